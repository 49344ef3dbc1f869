"""INFLUENCE_REDIS_URL alone says where Redis is, and its certificate is checked."""

from contextlib import closing
from dataclasses import replace

import pytest
import redis
from kombu import pools

from influence_core.analyses import Service, ServiceError, Workspace
from influence_core.analyses.settings import SettingError
from influence_ui.cli import main
from tests.browser.harness import free_port
from tests.core.analyses import chores
from tests.core.analyses.engines import WAIT, Hosted
from tests.deployment.tls import certificate

ORDER = {"copy": False, "step": "step", "route": "short", "seconds": 0}


@pytest.fixture(scope="module")
def hosted(tmp_path_factory):
    """A Redis with a plain port, and a TLS port whose certificate is for 127.0.0.1 alone."""
    folder = tmp_path_factory.mktemp("tls")
    with Hosted(folder, workers=1) as hosted:
        authority = certificate(folder, "authority")
        certificate(folder, "stranger")
        public, key = certificate(folder, "redis", "IP:127.0.0.1", authority)
        hosted.tls_port = free_port()
        options = ["--tls-port", str(hosted.tls_port), "--tls-auth-clients", "no"]
        hosted.start_redis(*options, "--tls-cert-file", public, "--tls-key-file", key)
        yield hosted


def address(hosted, host="127.0.0.1", authority="authority", rest=""):
    query = f"?ssl_ca_certs={hosted.log.parent / authority}.pem" if authority else ""
    return f"rediss://{host}:{hosted.tls_port}/0{query}{rest}"


def service(hosted, url):
    pools.reset()  # Celery would reuse the last test's connection, whatever its options
    return closing(Service(replace(hosted.settings, redis_url=url)))


def queued(hosted, database=0):
    """The number of messages that Celery has left in a database, which is then emptied."""
    with redis.Redis("127.0.0.1", hosted.port, database) as client:
        count = sum(map(client.llen, client.keys("influence.*short")))
        client.flushdb()
    return count


def elsewhere(hosted):
    """Another program's settings. Its broker is another database of the test's Redis."""
    other = f"redis://127.0.0.1:{hosted.port}/1"
    addresses = ("BROKER_URL", "BROKER_READ_URL", "BROKER_WRITE_URL", "RESULT_BACKEND")
    found = dict.fromkeys(addresses, other) | {"LOADER": "absent", "CONFIG_MODULE": "absent"}
    return found | {f"CELERY_{name}": value for name, value in found.items()} | {"APP": "absent"}


@pytest.mark.parametrize("rest", ["", "&ssl_cert_reqs=CERT_REQUIRED"])
def test_a_trusted_certificate_is_accepted(hosted, rest):
    with service(hosted, address(hosted, rest=rest)) as opened:
        opened.workers.submit(ORDER)
        assert opened.faults() == [] and opened.jobs.read("key") is None
    assert queued(hosted) == 1


@pytest.mark.parametrize(
    ("host", "authority", "cause"),
    [
        ("127.0.0.1", None, "unable to get local issuer"),
        ("127.0.0.1", "stranger", "unable to get local issuer"),
        ("localhost", "authority", "not valid for 'localhost'"),
    ],
)
def test_any_other_is_refused(hosted, host, authority, cause, monkeypatch, capsys):
    url = address(hosted, host, authority)
    with service(hosted, url) as opened:
        with pytest.raises(ServiceError):
            opened.workers.submit(ORDER)
        with pytest.raises(ServiceError):
            opened.jobs.read("key")
        assert opened.faults() == ["cache"]
    assert queued(hosted) == 0

    for name, value in (hosted.environment | {"INFLUENCE_REDIS_URL": url}).items():
        monkeypatch.setenv(name, value)
    for start in ("influence_ui.cli.ports.listen", "influence_core.analyses.broker.Broker.work"):
        monkeypatch.setattr(start, lambda *_: pytest.fail("It started"))
    monkeypatch.setattr("gc.freeze", lambda: None)
    for command in ("worker", "serve") if authority is None else ("worker",):
        assert main([command]) == 2
        said = capsys.readouterr().err
        assert "certificate was refused" in said and cause in said and "ssl_ca_certs" in said


def test_a_slip_in_the_address_is_named(hosted):
    for url, message in {
        address(hosted, authority="absent"): "no such file",
        address(hosted).replace("rediss:", "redis:"): "must begin with rediss",
        address(hosted, rest="&ssl_cert_reqs=yes"): "set it to required",
        address(hosted, host=":hidden/word@127.0.0.1"): "percent-encoded",
    }.items():
        with pytest.raises(SettingError, match=message) as raised:
            service(hosted, url)
        assert "hidden" not in str(raised.value)


@pytest.mark.parametrize("name", ["BROKER_URL", "BROKER_WRITE_URL", "CONFIG_MODULE", "LOADER"])
def test_celerys_variables_have_no_effect(hosted, monkeypatch, name):
    monkeypatch.setenv(f"CELERY_{name}", elsewhere(hosted)[name])
    with service(hosted, hosted.settings.redis_url) as opened:
        opened.workers.submit(ORDER)
    assert (queued(hosted), queued(hosted, 1)) == (1, 0)


@pytest.mark.slow
def test_a_worker_runs_a_job_over_tls_among_another_programs_variables(hosted, monkeypatch):
    url = address(hosted)
    own = hosted.environment | elsewhere(hosted) | {"INFLUENCE_REDIS_URL": url}
    monkeypatch.setattr(hosted, "environment", own)
    hosted.start_worker()
    with service(hosted, url) as opened:
        space = Workspace(opened, "test")
        analysis = space.create(space.add_upload(b"y\n1\n", "d.csv"))
        log = str(hosted.log.with_name("count"))
        assert space.ask(analysis, chores.counted, log=log, wait=WAIT).value == "result"
    with redis.Redis("127.0.0.1", hosted.port, 1) as other:
        assert other.keys() == []
