"""The optional password in front of every route but the two health checks."""

import hmac
import logging
import secrets
import threading
import time
from collections import deque
from contextlib import suppress
from ipaddress import ip_network
from pathlib import Path

from flask import Response, request

from influence_core.analyses import ServiceError, files
from influence_ui.server.context import set_cookie, url, web_settings
from influence_ui.server.guards import refusal
from influence_ui.server.proxies import IPAddress, client_address

_COOKIE = "influence_access"
_DAYS = 30
_GUESSES_A_MINUTE = 10
# One machine can take any address of its IPv6 /64 network, but a whole office may share that too.
_NETWORK_GUESSES_A_MINUTE = 100
_SECRET_BYTES = 32
_SECRET_RETRY_SECONDS = 60
_OPEN = ("/health", "/ready")

log = logging.getLogger(__name__)

# It stands alone, because the style sheets are behind the password too.
_FORM = """<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>Influence Explorer</title>
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><style>
body {font: 15px/1.5 system-ui, sans-serif; color: #1c2430; background: #f6f7f9; margin: 0}
form {display: grid; gap: 10px; max-width: 340px; margin: 18vh auto 0; padding: 28px;
  background: #fff; border: 1px solid #dde1e7; border-radius: 8px}
h1 {font-size: 20px} h1, p {margin: 0} label {font-weight: 600; margin-top: 8px}
input, button {font: inherit; padding: 8px 10px; border: 1px solid #7d8694; border-radius: 6px}
button {background: #1c2430; border-color: #1c2430; color: #fff; cursor: pointer}
[role=alert] {color: #a8231b}
</style></head><body><main><form method="post">
<h1>Influence Explorer</h1><p>This server needs a password. Whoever runs it can give it to you.</p>
<label for="password">Password</label>
<input id="password" name="password" type="password" autocomplete="current-password"
  required autofocus>
<p role="alert">MESSAGE</p><button>Open</button></form></main></body></html>"""


class Gate:
    """The form appears at the address that was asked for, so a shared link survives it whole."""

    def __init__(self, password: str, data_dir: str) -> None:
        self._password, self._work = password.encode(), Path(data_dir) / "work"
        self._guesses: deque[tuple[float, IPAddress | None]] = deque(maxlen=10_000)
        self._lock, self._secret_lock = threading.Lock(), threading.Lock()
        self._key, self._key_until = secrets.token_bytes(_SECRET_BYTES), float("-inf")
        self._told_of_proxy = False

    def __call__(self) -> Response | None:
        if request.path in _OPEN or self._admits(request.cookies.get(_COOKIE, "")):
            return None
        if request.method == "POST" and request.mimetype == "application/x-www-form-urlencoded":
            return self._refuse(request.form.get("password", "")) or self._welcome()
        if request.authorization and request.authorization.password:  # a script
            return self._refuse(request.authorization.password)
        return _challenge("", 401)

    def _refuse(self, guess: str) -> Response | None:
        client = self._client()
        with self._lock:
            if self._must_wait(client):
                return _challenge("Too many tries. Wait a minute, then try again.", 429)
            if hmac.compare_digest(guess.encode(), self._password):
                return None
            self._guesses.append((time.monotonic(), client))
        return _challenge("That is not the password.", 401)

    def _client(self) -> IPAddress | None:
        peer, forwarded = request.remote_addr or "", request.headers.get("X-Forwarded-For", "")
        client = client_address(peer, forwarded, web_settings().proxies)
        ignored = forwarded and client == client_address(peer, "", ())
        if ignored and client and client.is_private and not self._told_of_proxy:
            self._told_of_proxy = True
            log.warning(
                "Wrong passwords that come through %s all count against one client. If that is "
                "your proxy, list it in INFLUENCE_TRUSTED_PROXIES and let it set X-Forwarded-For.",
                client,
            )
        return client

    def _must_wait(self, client: IPAddress | None) -> bool:
        since = time.monotonic() - 60
        recent = [by for at, by in self._guesses if at > since]
        if recent.count(client) >= _GUESSES_A_MINUTE:
            return True
        if client is None or client.version == 4:
            return False
        network = ip_network((client, 64), strict=False)
        return sum(by in network for by in recent if by) >= _NETWORK_GUESSES_A_MINUTE

    def _welcome(self) -> Response:
        # A path that began with two slashes would name another site.
        target = url("/" + request.full_path.lstrip("/\\")).rstrip("?")
        response = Response(status=303, headers={"Location": "".join(target.split())})
        until = str(int(time.time()) + _DAYS * 86400)
        set_cookie(response, _COOKIE, f"{until}.{self._signature(until)}", days=_DAYS)
        return response

    def _admits(self, cookie: str) -> bool:
        until, _, signature = cookie.partition(".")
        genuine = hmac.compare_digest(signature.encode(), self._signature(until).encode())
        return genuine and int(until) > time.time()

    def _signature(self, until: str) -> str:
        """It depends on the password, so changing that signs everyone out."""
        return hmac.new(self._secret() + self._password, until.encode(), "sha256").hexdigest()

    def _secret(self) -> bytes:
        """All processes share a stored key. While there can be none, each uses its own."""
        with self._secret_lock:
            if time.monotonic() >= self._key_until:
                try:
                    self._key, self._key_until = _stored_secret(self._work), float("inf")
                except ServiceError:
                    self._key_until = time.monotonic() + _SECRET_RETRY_SECONDS
                    log.warning(
                        "The data directory cannot be written, so sign-ins end with this process."
                    )
            return self._key


def signed_out() -> Response:
    """Ends this browser's sign-in. Its list of analyses hangs on another cookie, which stays."""
    response = Response(status=204)
    set_cookie(response, _COOKIE, "", days=0)
    return response


def _stored_secret(work: Path) -> bytes:
    path = work / "secret"

    def read() -> bytes | None:
        with suppress(FileNotFoundError):
            if len(secret := path.read_bytes()) == _SECRET_BYTES:
                return secret
        return None

    with files.disk_faults():
        if secret := read():  # without the lock, which a read-only directory would refuse
            return secret
        with files.Lock(work / "secret.lock")():
            if not (secret := read()):
                with files.writing(path) as file:
                    file.write(secret := secrets.token_bytes(_SECRET_BYTES))
            return secret


def _challenge(message: str, status: int) -> Response:
    if "text/html" not in request.headers.get("Accept", ""):
        return refusal(message or "This server needs a password. Reload the page.", status)
    return Response(_FORM.replace("MESSAGE", message), status, mimetype="text/html")
