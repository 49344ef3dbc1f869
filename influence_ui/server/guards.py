"""What every request must pass, and the headers on every response."""

import logging
from collections.abc import Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIApplication

from flask import Response, current_app, request
from werkzeug.utils import redirect

from influence_core.analyses.errors import disk_error
from influence_ui.server.context import web_settings
from influence_ui.server.settings import host_name

_SAFE_METHODS = ("GET", "HEAD", "OPTIONS")
_STATIC = ("/assets/", "/_dash-component-suites/")
_HEADERS = {
    "Influence-Explorer": "1",  # by which assets/connection.js tells our refusals from a proxy's
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    "X-Robots-Tag": "noindex, nofollow",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}

log = logging.getLogger(__name__)


def content_policy(script_hashes: Iterable[str] = ()) -> str:
    """Plotly, Mantine and AG Grid write styles as they run, and export pictures through blobs."""
    return "; ".join(
        (
            "default-src 'self'",
            " ".join(("script-src 'self'", *dict.fromkeys(script_hashes))),
            "style-src 'self' 'unsafe-inline'",
            "img-src 'self' data: blob:",
            "font-src 'self' data:",
            "object-src 'none'",
            "base-uri 'none'",
            "form-action 'self'",
            "frame-ancestors 'none'",
        )
    )


def add_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    response.headers["Content-Security-Policy"] = current_app.config["CONTENT_POLICY"]
    if not request.path.startswith(_STATIC):
        response.headers["Cache-Control"] = "no-store"
    return response


def refusal(message: str, status: int) -> Response:
    return Response(message + "\n", status, mimetype="text/plain")


def unavailable(error: Exception) -> Response:
    """For a fault of the disk or the cache that no route has put into words."""
    log.error("A request failed", exc_info=error)
    return refusal(str(disk_error(error) if isinstance(error, OSError) else error), 503)


def unexpected(_: Exception) -> Response:
    """For an exception that nothing has caught. Flask has logged it."""
    return refusal(
        "The program met an error that it did not expect. If this happens again, tell whoever runs "
        "the server, whose log has the details.",
        500,
    )


def check_host() -> Response | None:
    if web_settings().answers_to(request.headers.get("Host", "")):
        return None
    return refusal(
        "This server does not answer to that name. To use it, list it in INFLUENCE_ALLOWED_HOSTS.",
        400,
    )


def check_origin() -> Response | None:
    """Browsers say where a request came from, and no page can forge that."""
    if request.method in _SAFE_METHODS or _is_from_here():
        return None
    return refusal("This request came from another site, so it was refused.", 403)


def _is_from_here() -> bool:
    if site := request.headers.get("Sec-Fetch-Site"):
        return site in ("same-origin", "none")
    origin = request.headers.get("Origin")
    if origin is None:  # not a browser
        return True
    # A proxy may have rewritten the Host header.
    same = origin.lower().partition("://")[2] == request.headers.get("Host", "").lower()
    return same or host_name(origin) in web_settings().public_names


def under_prefix(application: WSGIApplication, prefix: str) -> WSGIApplication:
    """Serve under a path prefix, whether or not the proxy strips it."""

    def serve(environ: dict[str, Any], start_response: StartResponse) -> Iterable[bytes]:
        path = environ.get("PATH_INFO", "")
        if path == prefix:  # relative links need the slash
            target = f"{prefix}/?{environ.get('QUERY_STRING', '')}".rstrip("?")
            return redirect(target, 308)(environ, start_response)
        if path.startswith(f"{prefix}/"):
            environ["PATH_INFO"] = path.removeprefix(prefix)
        environ["SCRIPT_NAME"] = prefix
        return application(environ, start_response)

    return serve if prefix else application
