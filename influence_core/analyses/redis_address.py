"""INFLUENCE_REDIS_URL, read in one way for the cache, the state of jobs and Celery."""

import ssl
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlencode, urlsplit

from influence_core.analyses.settings import SettingError


def without_tls_options(url: str) -> str:
    parts = urlsplit(url)
    rest = [(name, value) for name, value in parse_qsl(parts.query) if not name.startswith("ssl_")]
    return parts._replace(query=urlencode(rest)).geturl()


def tls_options(url: str) -> dict[str, Any]:
    """The address's `ssl_` options. With rediss://, the certificate and its name are checked."""
    from redis.connection import parse_url

    try:
        given = {name: value for name, value in parse_url(url).items() if name.startswith("ssl_")}
    except ValueError:  # its text may quote a part of the password
        raise SettingError(
            "INFLUENCE_REDIS_URL cannot be read. Write it as rediss://:PASSWORD@HOST:PORT/0, with "
            "signs such as / and # in the password percent-encoded."
        ) from None
    if not url.startswith("rediss://"):
        if given:
            raise SettingError(
                f"INFLUENCE_REDIS_URL has {next(iter(given))}, so it must begin with rediss://."
            )
        return {}
    for name in ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile"):
        if name in given and not Path(given[name]).is_file():
            raise SettingError(
                f"INFLUENCE_REDIS_URL has {name}={given[name]}, but there is no such file."
            )
    # Celery's manual spells it CERT_REQUIRED, and redis-py knows only "required".
    demand = given.pop("ssl_cert_reqs", "required").lower().removeprefix("cert_")
    if demand not in ("required", "optional", "none"):
        raise SettingError("Take ssl_cert_reqs out of INFLUENCE_REDIS_URL, or set it to required.")
    return {"ssl_cert_reqs": demand, "ssl_check_hostname": demand != "none"} | given


def connect(url: str, **options: Any) -> Any:
    """A Redis client, which opens its connection when it is first used."""
    import redis

    options |= tls_options(url)
    return redis.from_url(
        without_tls_options(url), socket_timeout=10, socket_connect_timeout=2, **options
    )


def check_certificate(url: str) -> None:
    """Raises SettingError if Redis's certificate is refused. A Redis that is down passes."""
    if not url.startswith("rediss://"):
        return
    import redis

    try:
        with connect(url) as client:
            client.ping()
    except redis.RedisError as error:
        cause: BaseException | None = error
        while cause and not isinstance(cause, ssl.SSLCertVerificationError):
            cause = cause.__cause__ or cause.__context__
        if isinstance(cause, ssl.SSLCertVerificationError):
            raise SettingError(
                f"Redis's certificate was refused: {cause.verify_message.rstrip('.')}. "
                "INFLUENCE_REDIS_URL must use a host name that the certificate holds. If your own "
                "authority signed it, add ?ssl_ca_certs=/path/to/authority.pem to that address."
            ) from None
