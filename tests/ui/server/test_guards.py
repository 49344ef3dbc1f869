import pytest

from influence_ui.factory import create_app

CSV = b"g,y\na,1\n"


@pytest.fixture
def connect(tmp_path, monkeypatch):
    def connecting(**settings):
        for name, value in {"data_dir": tmp_path, **settings}.items():
            monkeypatch.setenv(f"INFLUENCE_{name.upper()}", str(value))
        server = create_app().server
        server.before_request_funcs[None].remove(server.extensions["influence.service"].start)
        return server.test_client()

    return connecting


def test_headers_and_health(connect):
    client = connect()
    headers = client.get("/").headers
    assert headers["Referrer-Policy"] == "no-referrer"
    assert "default-src 'self'" in headers["Content-Security-Policy"]
    assert "unsafe-eval" not in headers["Content-Security-Policy"]
    assert [client.get(path).json["status"] for path in ("/health", "/ready")] == ["ok", "ok"]


def test_only_known_host_names_are_answered(connect):
    client = connect(allowed_hosts="stats.example.org")
    hosts = ("localhost:8050", "stats.example.org", "other.example.org")
    assert [client.get("/", headers={"Host": host}).status_code for host in hosts] == [
        200,
        200,
        400,
    ]


@pytest.mark.parametrize(
    "header", [{"Origin": "https://other.example"}, {"Sec-Fetch-Site": "cross-site"}]
)
def test_changes_from_another_site_are_refused(connect, header):
    client = connect()
    for path in ("/uploads?name=d.csv", "/_dash-update-component"):
        assert client.post(path, data=CSV, headers=header).status_code == 403
    assert client.post("/uploads?name=d.csv", data=CSV).status_code == 200


def test_the_password_guards_every_route(connect):
    client = connect(password="s3cret")
    for rule in client.application.url_map.iter_rules():
        if rule.rule not in ("/health", "/ready"):
            method = "POST" if "POST" in rule.methods else "GET"
            assert client.open(rule.rule, method=method).status_code == 401, rule.rule
    assert client.post("/", data={"password": "guess"}).status_code == 401
    assert (
        client.post("/explore?analysis=1", data={"password": "s3cret"}).location
        == "/explore?analysis=1"
    )
    assert client.get("/_dash-layout").status_code == 200


def test_a_prefix_works_whether_or_not_the_proxy_strips_it(connect):
    client = connect(path_prefix="/stats")
    for path in ("/stats/", "/"):
        assert "/stats/assets/base.css" in client.get(path).text


def test_uploads_past_the_limit_and_unknown_links(connect):
    client = connect(max_upload_mb=1)
    refused = client.post("/uploads?name=d.csv", data=CSV * 200_000)
    assert refused.status_code == 413 and "INFLUENCE_MAX_UPLOAD_MB" in refused.json["error"]
    assert client.get("/download?analysis=" + "0" * 32).status_code == 404
