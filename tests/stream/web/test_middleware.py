import pytest

from filters.errors import InputError
from stream.web.middleware import is_loopback
from stream.web.server import listen
from tests.support.daemons import diagonals, web

(EVENT,) = diagonals("motor", 1)


def test_only_loopback_may_go_without_a_token():
    assert all(map(is_loopback, ["127.0.0.1", "127.0.0.9", "::1", "localhost"]))
    assert not any(map(is_loopback, ["0.0.0.0", "::", "", "localhost.example"]))
    with pytest.raises(InputError, match="EVORESERVE_TOKEN"):
        listen("0.0.0.0", 0, None)


def test_a_port_in_use_is_refused_with_the_cure():
    with listen("127.0.0.1", 0, None) as taken, pytest.raises(InputError, match="--port"):
        listen("127.0.0.1", taken.getsockname()[1], None)


def test_with_a_token_only_the_probes_are_open(tmp_path):
    with web(tmp_path, token="sesame") as (daemon, client):
        for authorization in (
            "",
            "Bearer",
            "Bearer sesam",
            "Bearer sesame2",
            "sesame",
            "Basic !",
            b"Bearer \xe9",
        ):
            answer = client.post("/events", json=EVENT, headers={"Authorization": authorization})
            assert answer.status_code == 401
        for path in ("/portfolios", "/portfolios/motor", "/results", "/metrics", "/openapi.json"):
            assert client.get(path).status_code == 401
        assert daemon.store.portfolios() == []
        assert [client.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 200]
        assert (
            client.post("/events", json=EVENT, headers={"Authorization": "Bearer sesame"}).status_code == 200
        )
        assert client.get("/portfolios", auth=("anyone", "sesame")).json() == ["motor"]
        foreign = {"Origin": "http://site.example"}
        assert client.post("/events", json=EVENT, auth=("", "sesame"), headers=foreign).status_code == 403


def test_without_a_token_other_sites_pages_are_refused(tmp_path):
    with web(tmp_path) as (daemon, client):
        for headers in ({"Origin": "http://site.example"}, {"Origin": "null"}, {"Host": "site.example"}):
            assert client.post("/events", json=EVENT, headers=headers).status_code == 403
        assert daemon.store.portfolios() == []
        own = {"Origin": str(client.base_url).rstrip("/")}
        assert client.post("/events", json=EVENT, headers=own).status_code == 200
