"""The `serve` and `worker` commands."""

import argparse
import gc
import os
import signal
import socket
import sys
import threading
from typing import Any

from influence_core import limits
from influence_core.errors import InfluenceError


def add_parsers(subparsers: Any) -> None:
    parser = subparsers.add_parser("serve", help="start the dashboard (the default)")
    parser.add_argument("--host", help="the address to listen on (default: 127.0.0.1)")
    parser.add_argument("--port", type=int, help="the port to listen on (default: 8050)")
    parser.add_argument("--no-browser", action="store_true", help="do not open the browser")
    parser.set_defaults(run=serve)
    parser = subparsers.add_parser("worker", help="run jobs for a hosted instance, through Celery")
    parser.set_defaults(run=work)


def serve(arguments: argparse.Namespace) -> int:
    for name in ("host", "port"):
        if getattr(arguments, name) is not None:
            os.environ[f"INFLUENCE_{name.upper()}"] = str(getattr(arguments, name))
    gc.disable()  # imports make much that lives for ever, and collecting it slows start and pages
    from influence_core.analyses.redis_address import check_certificate
    from influence_core.analyses.worker import preload
    from influence_ui.cli import desktop, ports
    from influence_ui.factory import create_app

    flask = create_app().server
    gc.freeze()
    gc.enable()
    service, web = flask.extensions["influence.service"], flask.extensions["influence.settings"]
    check_certificate(service.settings.redis_url)
    listeners = ports.listen(web.host, web.port, web.prefix)
    server = _waitress(flask, web, listeners)
    url = ports.address(web.host, listeners[0].getsockname()[1], web.prefix)
    print(f"Influence Explorer is at {url}", flush=True)
    print(f"Analyses are kept in {service.settings.data_dir}. Ctrl-C stops it.", flush=True)
    if web.shared and not web.password:
        print("Anyone who can reach it can use it: set INFLUENCE_PASSWORD.", file=sys.stderr)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    service.start()
    threading.Thread(target=preload, daemon=True).start()
    hosted = web.shared or service.settings.redis_url
    if not (hosted or arguments.no_browser) and desktop.at_desktop():
        desktop.open_browser(url)
    try:
        server.run()
    finally:
        service.close()
    return 0


def work(arguments: argparse.Namespace) -> int:
    from influence_core.analyses import Service, Settings
    from influence_core.analyses.broker import Broker
    from influence_core.analyses.logs import configure_logging
    from influence_core.analyses.redis_address import check_certificate

    configure_logging()
    settings = Settings.from_environment(shared=True)
    workers = Service(settings).workers if settings.redis_url else None
    if not isinstance(workers, Broker):
        raise InfluenceError(
            "A worker needs INFLUENCE_REDIS_URL. Without Redis, the dashboard runs its own workers."
        )
    check_certificate(settings.redis_url)
    return workers.work()


def _waitress(flask: Any, web: Any, listeners: list[socket.socket]) -> Any:
    import logging

    from waitress import create_server

    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # it warns of every short wait
    # Up to twice the limit, a file that is too large gets our message instead of waitress's.
    largest = max(2 * limits.current().upload_mb * 10**6, flask.config["MAX_CONTENT_LENGTH"])
    return create_server(
        flask,
        sockets=listeners,
        threads=web.web_threads,
        ident="",
        connection_limit=400,
        max_request_body_size=largest,
        clear_untrusted_proxy_headers=False,  # only X-Forwarded-Proto is read, for cookies
    )
