import errno
import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import pytest
from fastapi import APIRouter
from prometheus_client.parser import text_string_to_metric_families

import stream.daemon.recovery
from filters.errors import InputError
from state_store.disk import DiskStorage
from stream.daemon.service import Daemon
from stream.web.server import Http, listen
from tests.support.daemons import (
    client_of,
    contents,
    diagonals,
    eventually,
    filled,
    history,
    holding,
    opened,
    web,
)

EVENTS = diagonals("motor", 3)


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder, extra = tmp_path_factory.mktemp("store"), APIRouter()

    @extra.get("/portfolios/{name:path}/extra")
    def refusing(name: str):
        raise InputError(f"not for {name}")

    with web(folder, queue_limit=8, body_bytes=100_000, routers=[extra]) as (daemon, client):
        yield folder, daemon, client


def test_a_posted_event_is_answered_with_its_stored_result(service, tmp_path):
    folder, _, client = service
    answers = [client.post("/events", json=event).content for event in (*EVENTS, EVENTS[0])]
    assert answers[:3] == filled(tmp_path, EVENTS) == history(folder, "motor")
    assert answers[3] == answers[0]
    assert "motor" in client.get("/portfolios").json()
    assert client.get("/portfolios/motor").content == answers[2]
    assert client.get("/portfolios/motor/history").json() == list(map(json.loads, answers[:3]))
    assert client.get("/portfolios/motor/history?after=1&limit=1").json() == [json.loads(answers[1])]
    assert client.get("/portfolios/motor/history?after=3").json() == []


def test_payments_get_a_receipt_and_their_close_a_result(service):
    client = service[2]
    payments = [{"origin": 2024, "date": "2024-05-05", "amount": 9}]
    answer = client.post("/events", json={"id": "p", "portfolio": "paying", "payments": payments})
    assert (answer.status_code, answer.json()) == (202, {"portfolio": "paying", "event": "p"})
    assert client.get("/portfolios/paying").status_code == 404
    assert (
        client.post("/events", json={"id": "c", "portfolio": "paying", "close": 2024}).json()["total"]["paid"]
        == 9
    )


@pytest.mark.parametrize("name", ["../../up", "a/history", "a/b", "50% é?#", "<script>", "two\nlines"])
def test_any_name_can_be_read_back(service, name):
    client = service[2]
    result = client.post("/events", json=diagonals(name, 1)[0]).json()
    assert client.get(f"/portfolios/{quote(name, safe='')}").json() == result
    assert client.get(f"/portfolios/{quote(name, safe='')}/history").json() == [result]


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (b"", 422, "truncated"),
        (b"\xff\xfe", 422, "malformed"),
        (b'{"id": "x", "cells": [{"origin": 1, "development": 0}]}', 422, "cells[0].development"),
        (b'{"id": "x", "cells": [{"origin": 1, "development": 1, "paid": 1}]}', 422, "`paid`"),
        (b'{"id": "x", "cells": [{"origin": 1, "development": 1, "incremental": NaN}]}', 422, "NaN}"),
        (b'{"id": "x", "cells": ' + b"[" * 90_000, 413, "nested"),
        (b" " * 100_001, 413, "100,000 bytes"),
        (lambda: iter([b" " * 60_000] * 2), 413, "100,000 bytes"),
        (json.dumps(EVENTS[1] | {"id": "close-2001"}), 409, "other content"),
    ],
    ids=range(9),
)
def test_a_bad_request_gets_its_cause_and_changes_nothing(service, body, status, cause):
    folder, _, client = service
    client.post("/events", json=EVENTS[0])
    before = contents(folder, "*/*/commits/*")
    answer = client.post("/events", content=body() if callable(body) else body)
    assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), answer.text
    assert contents(folder, "*/*/commits/*") == before


def test_a_large_body_is_refused_before_it_is_sent(service):
    with socket.create_connection(("127.0.0.1", service[2].base_url.port), timeout=30) as connection:
        connection.sendall(b"POST /events HTTP/1.1\r\nHost: localhost\r\nContent-Length: 999999999\r\n\r\n")
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_a_portfolio_that_fills_its_share_of_the_queue_is_throttled_alone(service):
    _, daemon, client = service
    slow = diagonals("slow", 3)
    with ThreadPoolExecutor(2) as pool, holding(daemon, "slow"):
        waiting = [pool.submit(client.post, "/events", json=event) for event in slow[:2]]
        eventually(lambda: daemon.waiting == 2)
        answer = client.post("/events", json=slow[2])
        assert (answer.status_code, answer.headers["retry-after"]) == (429, "1")
        assert client.post("/events", json=diagonals("quick", 1)[0]).status_code == 200
    assert [each.result().status_code for each in waiting] == [200, 200]
    assert client.post("/events", json=slow[2]).status_code == 200


def test_a_full_disk_fails_the_event_unacknowledged(service, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    client, (first, second) = service[2], diagonals("full", 2)
    client.post("/events", json=first)
    with monkeypatch.context() as patch:
        patch.setattr(DiskStorage, "create", full)
        answer = client.post("/events", json=second)
        assert (answer.status_code, "No space" in answer.text) == (503, True)
        assert client.get("/portfolios/full").json()["sequence"] == 1
    assert client.post("/events", json=second).json()["sequence"] == 2


def test_new_results_are_streamed_once_each(service):
    client, events = service[2], diagonals("live", 2)
    with client.stream("GET", "/results?portfolio=live") as answer:
        lines = filter(None, answer.iter_lines())
        assert next(lines) == ": listening"
        posted = [client.post("/events", json=e).text for e in (events[0], events[0], EVENTS[0], events[1])]
        assert [next(lines), next(lines)] == [f"data: {posted[0]}", f"data: {posted[3]}"]
    eventually(lambda: not service[1]._listeners)


def test_metrics_follow_the_events(tmp_path):
    with web(tmp_path) as (_, client):
        result = [client.post("/events", json=event) for event in (EVENTS[0], {}, *EVENTS[:2])][-1].json()
        families = text_string_to_metric_families(client.get("/metrics").text)
    found = {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}
    counts = [
        found["evoreserve_events_total", outcome, "http"]
        for outcome in ("taken", "repeat", "refused", "failed")
    ]
    assert counts == [2, 1, 1, 0]
    assert found["evoreserve_event_latency_seconds_count", "http"] == 3
    assert found["evoreserve_lag_events", "http"] == 0
    assert found["evoreserve_reserve", "motor"] == result["total"]["mean"]
    assert found["evoreserve_effective_sample_size", "motor"] == result["diagnostics"]["ess"]


def test_an_added_router_comes_before_the_names_and_shares_the_errors(service):
    answer = service[2].get("/portfolios/motor/extra")
    assert (answer.status_code, answer.json()) == (422, {"detail": "not for motor"})


def test_readiness_waits_for_the_kernels_and_a_stop_ends_the_streams(tmp_path, monkeypatch):
    compiled = threading.Event()
    monkeypatch.setattr(stream.daemon.recovery, "warm_up", lambda *_: compiled.wait(60))
    daemon = Daemon(opened(tmp_path))
    http = Http(daemon, listen("127.0.0.1", 0, None))
    with ThreadPoolExecutor(1) as pool, client_of(http.url) as client:
        pool.submit(daemon.run, [http])
        try:
            assert (client.get("/healthz").status_code, client.get("/readyz").status_code) == (200, 503)
            compiled.set()
            eventually(lambda: client.get("/readyz").status_code == 200)
            with client.stream("GET", "/results") as answer:
                daemon.stopping.set()
                assert answer.read() == b": listening\n\n"
        finally:
            daemon.stopping.set()
