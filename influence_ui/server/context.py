"""Who is asking, and of which instance."""

import hashlib
import re
import secrets

from flask import Response, current_app, g, request

from influence_core.analyses import Service, Workspace
from influence_ui.server.settings import WebSettings

_VISITOR = "influence_visitor"
_TOKEN = re.compile(r"[\w-]{43}", re.ASCII)


def service() -> Service:
    return current_app.extensions["influence.service"]


def web_settings() -> WebSettings:
    return current_app.extensions["influence.settings"]


def url(path: str) -> str:
    """The address of one of our routes, such as "/uploads", under the path prefix."""
    return web_settings().prefix + path


def workspace() -> Workspace:
    """The current visitor's. Only a hash of their cookie is ever stored."""
    return Workspace(service(), hashlib.sha256(_token().encode()).hexdigest()[:32])


def remember_visitor(response: Response) -> Response:
    """Each page renews the cookie. A refused request must not replace it."""
    is_page = response.mimetype == "text/html" and response.status_code == 200
    if is_page or g.get("new_visitor"):
        set_cookie(response, _VISITOR, _token(), days=400)
    return response


def set_cookie(response: Response, name: str, value: str, *, days: int) -> None:
    response.set_cookie(
        name,
        value,
        max_age=days * 86400,
        path=url("/"),
        httponly=True,
        samesite="Lax",
        secure=request.is_secure or request.headers.get("X-Forwarded-Proto") == "https",
    )


def _token() -> str:
    token = request.cookies.get(_VISITOR, "")
    if _TOKEN.fullmatch(token):
        return token
    return g.setdefault("new_visitor", secrets.token_urlsafe(32))
