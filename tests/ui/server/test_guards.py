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


def test_a_file_that_is_sent_again_is_kept_once(connect):
    client = connect()

    def send(query, content=CSV):
        return client.post(f"/uploads?{query}", data=content).json

    first = send("name=d.csv&repeated=1")
    assert send("name=d.csv&repeated=1") == first
    saved = client.get(f"/download?analysis={first['analysis']}").data
    assert send("name=d.influence&repeated=1", saved) == first
    assert len(client.application.extensions["influence.service"].store.uploads()) == 1
    others = [send("name=d.csv&repeated=1", CSV + b"b,2\n"), send("name=e.csv&repeated=1")]
    client.delete_cookie("influence_visitor")
    others.append(send("name=d.csv&repeated=1"))
    assert len({answer["upload"] for answer in (first, *others)}) == 4


def test_an_unexpected_error_is_put_into_words(connect, monkeypatch):
    client = connect()
    monkeypatch.setattr("influence_ui.sharing.missing_page", lambda: 1 / 0)
    answer = client.post(
        "/_dash-update-component",
        json={
            "output": "page.children",
            "outputs": {"id": "page", "property": "children"},
            "inputs": [{"id": "route", "property": "data", "value": {"page": "explore"}}],
            "state": [{"id": "address", "property": "data", "value": "?analysis=" + "0" * 32}],
        },
    )
    assert (answer.status_code, answer.mimetype) == (500, "text/plain")
    assert "did not expect" in answer.text and "Influence-Explorer" in answer.headers


def test_signing_out_needs_a_password_and_keeps_the_visitor(connect):
    assert "Sign out" not in connect().get("/_dash-layout").text
    client = connect(password="s3cret", path_prefix="/stats")
    assert client.get("/stats/connection").status_code == 401
    client.post("/stats/connection", data={"password": "s3cret"})
    client.get("/stats/")
    assert "Sign out" in client.get("/stats/_dash-layout").text
    client.post("/stats/sign-out", headers={"Sec-Fetch-Site": "cross-site"})
    assert client.get("/stats/connection").status_code == 204
    assert client.post("/stats/sign-out").status_code == 204
    assert client.get("/stats/connection").status_code == 401
    assert client.get_cookie("influence_visitor", path="/stats/")
