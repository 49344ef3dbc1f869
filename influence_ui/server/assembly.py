"""Put the Flask side together."""

from typing import Any

from dash import Dash
from flask import Flask

from influence_core.analyses import Service, ServiceError, Settings
from influence_core.analyses.logs import configure_logging
from influence_ui.server import guards
from influence_ui.server.context import remember_visitor
from influence_ui.server.password import Gate
from influence_ui.server.routes import routes
from influence_ui.server.settings import WebSettings

_CALLBACK_BYTES = 50_000_000


def create_server() -> Flask:
    """A Flask app with the guards and routes, as the environment's settings ask."""
    configure_logging()
    web = WebSettings.from_environment()
    service = Service(Settings.from_environment(shared=web.shared))
    server = Flask(__name__, static_folder=None)
    server.extensions |= {"influence.service": service, "influence.settings": web}
    server.config.update(
        DEBUG=False, MAX_CONTENT_LENGTH=_CALLBACK_BYTES, CONTENT_POLICY=guards.content_policy()
    )
    server.wsgi_app = guards.under_prefix(server.wsgi_app, web.prefix)  # type: ignore[method-assign,assignment]

    server.before_request(guards.check_host)
    if web.password:
        server.before_request(Gate(web.password, service.settings.data_dir))
    server.before_request(guards.check_origin)
    # Not before: a server that forks after importing us would lose the threads.
    server.before_request(service.start)
    server.after_request(guards.add_headers)
    server.after_request(remember_visitor)
    for fault in (ServiceError, OSError):
        server.register_error_handler(fault, guards.unavailable)
    server.register_error_handler(500, guards.unexpected)
    server.register_blueprint(routes)
    return server


def dash_options() -> dict[str, Any]:
    return {
        "routes_pathname_prefix": "/",
        "requests_pathname_prefix": WebSettings.from_environment().prefix + "/",
    }


def attach(app: Dash) -> None:
    """Call last: the content security policy lists the app's inline scripts."""
    app.server.config["CONTENT_POLICY"] = guards.content_policy(app.csp_hashes())
