"""Logins, the read-only mode, and requests from other sites."""

import pytest

from vetowatch import ConfigError
from vetowatch_dashboard.app import create_app
from vetowatch_dashboard.export import as_text
from vetowatch_store.sql.silences import active_silences

SILENCE = {
    "output": "silence-outcome.children",
    "outputs": {"id": "silence-outcome", "property": "children"},
    "inputs": [{"id": "silence-pressed", "property": "data", "value": {}}],
    "state": [
        {"id": f"silence-{name}", "property": "value", "value": value}
        for name, value in {"pattern": "*", "until": "1h", "note": ""}.items()
    ],
    "changedPropIds": ["silence-pressed.data"],
}


@pytest.fixture
def client(configured):
    return lambda **dashboard: create_app(configured(dashboard=dashboard)).server.test_client()


def act(client, **options):
    return client.post("/_dash-update-component", json=SILENCE, **options)


def test_another_address_needs_a_login_or_a_waiver(client):
    with pytest.raises(ConfigError, match="--allow-anonymous"):
        client(host="0.0.0.0")
    assert client(host="0.0.0.0", allow_anonymous=True).get("/", headers={"Host": "watch.example"}).status_code == 200


def test_without_a_login_only_loopback_names_are_served(client):
    statuses = [
        client().get("/", headers={"Host": host}).status_code for host in ("localhost:1", "[::1]:1", "evil.example")
    ]
    assert statuses == [200, 200, 403]


def test_a_password_guards_every_route_and_the_name_is_recorded(client, database):
    site = client(host="0.0.0.0", password="pässword")
    for path in ("/", "/alarms.csv", "/_dash-layout", "/assets/live.js"):
        assert [site.get(path, auth=auth).status_code for auth in (None, ("kim", "wrong"))] == [401, 401]
    assert act(site).status_code == 401
    assert site.get("/healthz").status_code == 200
    assert act(site, auth=("kim", "pässword")).status_code == 200
    assert [silence.who for silence in active_silences(database)] == ["kim"]
    assert "ssword" not in site.get("/_dash-layout", auth=("kim", "pässword")).text


def test_a_header_counts_only_from_a_trusted_proxy(client, database):
    site, named = client(user_header="X-User", trusted_proxies=["127.0.0.2"]), {"X-User": "lee"}
    assert act(site, headers=named).status_code == 403
    assert act(site, environ_base={"REMOTE_ADDR": "127.0.0.2"}).status_code == 403
    assert act(site, headers=named, environ_base={"REMOTE_ADDR": "127.0.0.2"}).status_code == 200
    assert [silence.who for silence in active_silences(database)] == ["lee"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Origin": "http://evil.example"},
        {"Origin": "null"},
    ],
)
def test_another_site_cannot_act(client, database, headers):
    assert act(client(), headers=headers).status_code == 403
    assert act(client(), content_type="text/plain").status_code == 403
    assert "frame-ancestors 'none'" in client().get("/").headers["Content-Security-Policy"]
    assert active_silences(database) == []


def test_read_only_is_enforced_by_the_server(client, database):
    assert "read-only" in act(client(read_only=True)).text
    assert active_silences(database) == []


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("+1", "'+1"),
        ("-a", "'-a"),
        ("\t=1", "'\t'=1"),
        ("a;=1", "a;'=1"),
        ("1e5", "'1e5"),
        ("TRUE", "'TRUE"),
        ("Kühler", "Kühler"),
    ],
)
def test_exported_text_stays_text(value, cell):
    assert as_text(value) == cell
