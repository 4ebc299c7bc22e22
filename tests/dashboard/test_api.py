"""The API, against its own description."""

import jsonschema
import pytest

from tests.services.owner import Owner
from tests.services.sites import MONITOR, Sites
from vetowatch_dashboard.app import create_app


@pytest.fixture
def client(configured, database):
    sites = Sites(pumps=12)
    Owner(configured(monitor=MONITOR), database).feed([*sites.records(140), *sites.records(40, ("site-2/",))]).commit()
    return lambda **dashboard: create_app(configured(dashboard=dashboard)).server.test_client()


@pytest.fixture
def call(client):
    site = client()
    description = site.get("/api/v1/openapi.json").json

    def call(method, route, status=200, query="", body=None, **path):
        response = site.open(f"/api/v1{route.format(**path)}{query}", method=method, json=body)
        assert response.status_code == status, response.text
        responses = description["paths"][f"/api/v1{route}"][method.lower()]["responses"]
        schema = responses["200" if status == 200 else "default"]["content"]["application/json"]["schema"]
        jsonschema.validate(response.json, schema | {"components": description["components"]})
        return response.json

    return call


def test_lists_are_paged_under_their_own_names(call):
    names, query = [], "?limit=25&search=SITE-"
    while query:
        page = call("GET", "/series", query=query)
        names, query = names + [row["series"] for row in page["series"]], page["next"]
    assert (len(set(names)), len(names), page["total"]) == (60, 60, 60)
    assert call("GET", "/series", query="?page=9")["series"] == []
    calm = call("GET", "/series", query="?show=monitoring&search=site-1/")["series"]
    assert [(row["state"], row["detectable"] > 0) for row in calm] == [("monitoring", True)] * 12

    alarms = call("GET", "/alarms", query="?sort=size")["alarms"]
    sizes = [alarm["after"] / alarm["before"] for alarm in alarms]
    assert (len(alarms), sizes) == (12, sorted(sizes, reverse=True))
    assert call("GET", "/alarms/{id}", id=alarms[0]["id"]) == alarms[0]
    [episode] = call("GET", "/episodes")["episodes"]
    assert (episode["state"], episode["series"], episode["groups"][0]["pattern"]) == ("ongoing", 12, "site-2/*")
    assert call("GET", "/episodes/{id}", id=alarms[0]["episode"]) == episode
    assert call("GET", "/episodes/{id}/members", id=episode["id"])["members"][0]["id"] == alarms[0]["id"]
    assert call("GET", "/episodes", query="?search=site-1")["total"] == 0


def test_actions_count_first_and_share_one_dialect(call, database):
    [episode] = call("GET", "/episodes")["episodes"]
    for pattern, count in {"SITE-2": 12, "Site-[12]/*": 24, "site-2/pump-1": 1, "2/PUMP-1": 3, "nobody": 0}.items():
        body = {"pattern": pattern, "dry_run": True}
        assert call("POST", "/resets", body=body)["count"] == count
        assert call("POST", "/silences", body=body | {"until": "1h"}) == {"count": count, "ids": []}
    assert database.query("SELECT 1 FROM resets UNION ALL SELECT 1 FROM silences") == []

    [silence] = call("POST", "/silences", body={"episode": episode["id"], "until": "1h"})["ids"]
    assert [own["pattern"] for own in call("GET", "/silences")["silences"]] == ["site-2/*"]
    assert sum(row["silenced"] for row in call("GET", "/series")["series"]) == 12
    assert call("POST", "/silences", body={"episode": episode["id"], "until": "1 hour"})["ids"] == [silence]  # a retry
    assert call("GET", "/alarms", query="?status=silenced")["total"] == 12
    call("DELETE", "/silences/{id}", id=silence)
    first = call("GET", "/alarms")["alarms"][0]["id"]
    assert call("POST", "/acknowledgements", body={"alarms": [f"'{first}"]})["count"] == 1
    assert call("POST", "/acknowledgements", body={"episode": episode["id"], "note": "seen"})["count"] == 11
    assert call("POST", "/resets", body={"episode": episode["id"], "note": "new"})["count"] == 12
    done = call("GET", "/episodes/{id}/actions", id=episode["id"])["actions"]
    assert [(own["kind"], own["note"], own["count"]) for own in done[:2]] == [
        ("reset", "new", 12),
        ("acknowledged", "seen", 11),
    ]
    call("POST", "/retirements", 404, body={"pattern": "site-2/*"})  # none is stale
    assert call("POST", "/retirements", body={"pattern": "site-2/pump-1"})["count"] == 1
    assert call("GET", "/episodes", query="?state=open")["episodes"] == []


def test_mistakes_get_a_status_and_a_reason(call):
    assert "limit" in call("GET", "/alarms", 400, "?limit=0")["error"]
    assert "serch" in call("GET", "/series", 400, "?serch=a")["error"]
    assert call("GET", "/alarms", query="?search=%00")["total"] == 0
    call("GET", "/episodes/{id}", 404, id=10**30)
    call("GET", "/alarms/{id}", 404, id="none")
    call("DELETE", "/silences/{id}", 404, id=10**30)
    call("POST", "/resets", 400, body={})
    call("POST", "/resets", 404, body={"pattern": "nobody"})
    call("POST", "/silences", 400, body={"pattern": "a", "until": "soon"})
    call("POST", "/acknowledgements", 400, body={"alarms": "a"})


def test_it_is_behind_the_login_and_the_read_only_mode(client):
    site, body = client(password="p", read_only=True), {"pattern": "*", "until": "1h"}
    assert [site.get("/api/v1/episodes", auth=auth).status_code for auth in (None, ("kim", "p"))] == [401, 200]
    assert site.post("/api/v1/silences", json=body, auth=("kim", "p")).status_code == 403
    assert site.delete("/api/v1/marks/1", auth=("kim", "p")).status_code == 403
    assert site.post("/api/v1/marks", json={"pattern": "a", "text": "b"}, auth=("kim", "p")).status_code == 403
    assert site.delete("/api/v1/silences/1", auth=("kim", "p")).status_code == 403
    assert client().post("/api/v1/silences", json=body, headers={"Origin": "http://evil.example"}).status_code == 403


@pytest.mark.parametrize("prefix", ["", "/a/b"])
def test_unknown_paths_give_404_under_any_prefix(client, prefix):
    site = client(prefix=prefix)
    for path in ("/", "/alarms", "/episode", "/healthz", "/assets/live.js", "/alarms.csv", "/api/v1/series"):
        assert [site.get(own + path).status_code for own in (prefix, "")] == [200, 200], path
    for path in ("/nothing", "/alarms/1", "/api/v1/nothing", "/api/v2/series", "/assets/nothing.js"):
        assert site.get(prefix + path).status_code == 404, path
    assert "error" in site.get(f"{prefix}/api/v1/nothing").json
    assert f'src="{prefix}/assets/live.js' in site.get(f"{prefix}/").text
