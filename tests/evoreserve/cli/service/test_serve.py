import json

import pytest

import evoreserve.cli.service.serve
from tests.support.daemons import FEW, client_of, diagonals, eventually, filled, history, run
from tests.support.loopback import Served


def test_the_daemon_serves_logs_json_and_stops_cleanly_on_sigterm(tmp_path):
    events, store, inbox = diagonals("motor", 2), tmp_path / "store", tmp_path / "inbox"
    (tmp_path / "token").write_text("sesame\n")
    flags = ["--port=0", "--settle=0", "--horizon=4", "--token-file", tmp_path / "token", *FEW]
    with Served("--store", store, "--inbox", inbox, *flags) as served, client_of(served.url) as client:
        assert client.post("/events", json=events[0]).status_code == 401
        client.post("/events", json=events[0], headers={"Authorization": "Bearer sesame"})
        (inbox / "second.tmp").write_text(json.dumps(events[1]))
        (inbox / "second.tmp").rename(inbox / "second.json")
        eventually((inbox / "done" / "second.json").exists)
        assert served.stop() == 0

    assert history(store, "motor") == filled(tmp_path / "clean", events)
    assert len(list(store.glob("*/*/checkpoints/0000000002-*"))) == 1
    assert [(each["portfolio"], each["event"], each["source"]) for each in served.logged("event taken")] == [
        ("motor", "close-2001", "http"),
        ("motor", "close-2002", "inbox"),
    ]
    assert all({"timestamp", "level", "message"} <= line.keys() for line in served.lines), served.lines
    assert served.lines[-1]["message"] == "stopped"
    assert "sesame" not in str(served.lines)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--host", "0.0.0.0", "--port", "0"], "needs a bearer token"),
        (["--port", "0", "--token-file", "absent"], "holds the token"),
        (["--inbox", "store"], "same folder"),
        (["--kafka", "unused", "--kafka-results", "evoreserve.events"], "its own"),
    ],
)
def test_bad_flags_are_refused_before_anything_is_made(tmp_path, monkeypatch, flags, cause):
    monkeypatch.chdir(tmp_path)
    assert cause in run("serve", "--store", "store", *flags, status=2, env={"EVORESERVE_TOKEN": ""}).stderr
    assert list(tmp_path.iterdir()) == []


def test_kafka_without_its_extra_says_which_to_install(tmp_path, monkeypatch):
    monkeypatch.setattr(evoreserve.cli.service.serve, "find_spec", lambda _: None)
    assert "[kafka]" in run("serve", "--store", tmp_path, "--kafka", "unused", status=2).stderr
