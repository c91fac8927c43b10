import errno
import json
import os
import sys
import time
from contextlib import contextmanager

import pytest

import stream.sources.inbox
from filters.errors import InputError
from state_store.disk import DiskStorage
from stream.daemon.service import Daemon
from stream.reading.options import ReadOptions
from stream.sources.inbox import Inbox
from stream.sources.inbox_file import read_delivery
from tests.support.daemons import (
    as_csv,
    contents,
    diagonals,
    eventually,
    filled,
    history,
    holding,
    opened,
    reserves,
    running,
)

EVENTS = diagonals("motor", 4)


class Box:
    def __init__(self, folder):
        self.store, self.folder = folder / "store", folder / "inbox"
        self.folder.mkdir()

    @contextmanager
    def served(self, settle=0.0):
        daemon = Daemon(opened(self.store))
        with running(daemon, Inbox(daemon, self.folder, ReadOptions(), settle)):
            yield daemon

    def drop(self, name, *parts):
        text = "".join(part if isinstance(part, str) else json.dumps(part) + "\n" for part in parts)
        (self.folder / "draft.tmp").write_text(text)
        (self.folder / "draft.tmp").rename(self.folder / name)

    def waiting(self):
        return sorted(path.name for path in self.folder.iterdir() if path.is_file())

    def deliver(self, name, *parts):
        self.drop(name, *parts)
        eventually(lambda: name not in self.waiting())

    def results(self, name="motor"):
        return history(self.store, name)


@pytest.fixture
def box(tmp_path):
    return Box(tmp_path)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("clean"), EVENTS)


def test_files_are_taken_in_name_order_and_put_away(box, clean):
    box.drop("3.json", json.dumps([EVENTS[3]], indent=2))
    box.drop("2.jsonl", EVENTS[1], "\n", EVENTS[2], EVENTS[1])
    box.drop("1.json", json.dumps(EVENTS[0], indent=2))
    for unfinished in (".0.json", "0.json.part", "~$0.xlsx"):
        box.drop(unfinished, "{")
    with box.served():
        eventually(lambda: len(box.waiting()) == 3)
    assert box.results() == clean
    assert sorted(contents(box.folder, "*/*")) == ["done/1.json", "done/2.jsonl", "done/3.json"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le"])
def test_events_are_read_as_windows_saves_them(tmp_path, encoding):
    path = tmp_path / "EVENTS.JSONL"
    path.write_bytes("".join(json.dumps(event) + "\r\n" for event in EVENTS).encode(encoding))
    delivery = read_delivery(path, ReadOptions())
    assert [event.id for _, event in delivery.events] == [event["id"] for event in EVENTS]


def test_a_bad_file_is_rejected_with_its_reason_and_the_daemon_goes_on(box, clean):
    with box.served():
        box.deliver("good.json", EVENTS[0])
        box.deliver("bad.csv", "nothing,that\nwe,know\n")
        box.deliver("bad.json", '{"id": "x", "cells": [')
        box.deliver("bad.json", "")
        box.deliver("mixed.jsonl", {"id": "x"}, EVENTS[1], EVENTS[2] | {"id": "close-2001"}, EVENTS[2])
    assert box.results() == clean[:3]
    rejected = {name: text.decode() for name, text in contents(box.folder / "rejected").items()}
    assert rejected["bad.json"] == '{"id": "x", "cells": ['
    assert "truncated" in rejected["bad.json.reason.txt"]
    assert "holds no event" in rejected["bad.2.json.reason.txt"]
    assert "bad.csv" in rejected["bad.csv.reason.txt"]
    missing, conflict, taken = rejected["mixed.jsonl.reason.txt"].splitlines()
    assert "line 1" in missing and "`cells`" in missing
    assert "line 3" in conflict and "other content" in conflict
    assert "taken from the file: 2" in taken


def test_a_table_sent_again_is_harmless_and_a_correction_back_takes_effect(box):
    first = as_csv(EVENTS)
    second = first.replace(str(EVENTS[1]["cells"][0]["incremental"]), "999")
    with box.served():
        box.deliver("claims.csv", first)
        box.deliver("claims.csv", first)
        box.deliver("copy.csv", first)
        assert len(box.results()) == 1
        box.deliver("claims.csv", second)
        box.deliver("copy.csv", first)  # Sent again, it must not undo the correction.
        assert len(box.results()) == 2
        box.deliver("claims.csv", first)
    original, corrected, restored = box.results()
    assert reserves(original) == reserves(restored) != reserves(corrected)
    assert [json.loads(each)["event"] for each in box.results()] == [
        "claims.csv",
        "claims.csv#2",
        "claims.csv#3",
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells that a file is open")
def test_a_file_is_not_read_while_its_writer_has_it_open(box, clean):
    with box.served(), (box.folder / "claims.csv").open("w") as file:
        file.write(as_csv(EVENTS[:2]))
        file.flush()
        box.deliver("later.json", diagonals("other", 1)[0])  # It waits its turn, but not for ever.
        assert box.results() == []
        file.write(as_csv(EVENTS[2:]).split("\n", 1)[1])
        file.close()
        eventually(lambda: not box.waiting())
    assert list(map(reserves, box.results())) == [reserves(clean[-1])]


@pytest.mark.parametrize(("name", "text"), [("a.json", json.dumps(EVENTS[0])), ("a.csv", as_csv(EVENTS[:1]))])
def test_a_file_that_is_cut_short_is_given_time_to_grow(box, clean, monkeypatch, name, text):
    monkeypatch.setattr(stream.sources.inbox, "GRACE", 10_000)
    with box.served(settle=0.02):
        box.drop(name, text[:-12])
        time.sleep(0.2)
        with (box.folder / name).open("a") as file:
            file.write(text[-12:])
        eventually(lambda: not box.waiting())
    assert list(map(reserves, box.results())) == [reserves(clean[0])]


def test_a_file_that_is_replaced_while_it_is_taken_is_read_again(box, clean):
    with box.served() as daemon:
        with holding(daemon, "motor"):
            box.drop("latest.json", EVENTS[0])
            eventually(
                lambda: daemon.metrics.registry.get_sample_value(
                    "evoreserve_lag_seconds", {"source": "inbox"}
                )
            )
            box.drop("latest.json", EVENTS[1])
        eventually(lambda: not box.waiting())
    assert box.results() == clean[:2]


def test_a_slow_portfolio_holds_up_no_other(box, clean):
    """Portfolios that share a file wait for each other's check, since the file is checked whole."""
    with box.served() as daemon, holding(daemon, "slow"):
        box.drop("1.jsonl", *diagonals("slow", 9))
        box.deliver("2.jsonl", *EVENTS)
        assert box.results() == clean
        assert box.waiting() == ["1.jsonl"]


def test_on_a_full_disk_the_file_stays_and_its_order_holds(box, clean, monkeypatch):
    create, attempts = DiskStorage.create, []

    def full(storage, key, data):
        if key.endswith("2.json") and len(attempts) < 2:
            attempts.append(box.waiting())
            raise OSError(errno.ENOSPC, "No space left on device")
        create(storage, key, data)

    monkeypatch.setattr(DiskStorage, "create", full)
    with box.served():
        box.deliver("all.jsonl", *EVENTS)
    assert attempts == [["all.jsonl"]] * 2
    assert box.results() == clean
    assert list(contents(box.folder)) == ["done/all.jsonl"]


def test_a_file_that_could_not_be_put_away_is_not_taken_twice(box, clean, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EIO, "Input/output error")

    box.drop("1.jsonl", *EVENTS[:2])
    box.drop("2.csv", as_csv(EVENTS))
    with monkeypatch.context() as patch:
        patch.setattr(os, "rename", refuse)
        with box.served():
            eventually(lambda: len(box.results()) == 3)
    before = contents(box.store)
    with box.served():
        eventually(lambda: not box.waiting())
    assert contents(box.store) == before


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_any_file_name_will_do(box):
    names = [os.fsdecode(b"caf\xe9.csv"), "x" * 251 + ".csv"]
    with box.served():
        box.deliver(names[0], as_csv(EVENTS[:1]))
        box.deliver(names[1], as_csv(EVENTS[:2]))
        for name in names:
            box.deliver(name, "rubbish")
    assert len(box.results()) == 2
    assert len(contents(box.folder, "rejected/*.reason.txt")) == 2


def test_a_second_daemon_is_kept_out_of_the_inbox(box):
    with box.served() as daemon, pytest.raises(InputError, match="Another daemon"):
        Inbox(daemon, box.folder, ReadOptions())
