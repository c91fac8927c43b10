"""Mistakes, a withdrawal, judgement and a signature give the same history by every way in."""

import json
import shutil

import pytest

from evoreserve import Book, InputError
from stream.daemon.service import Daemon
from stream.reading.options import ReadOptions
from stream.sources.inbox import Inbox
from tests.state_store.freeze import CELLS, FROZEN
from tests.stream.beam.test_serve import pipeline
from tests.stream.beam.test_stateful_update import script, updated
from tests.support.daemons import contents, eventually, filled, history, opened, reserves, run, running, web
from tests.support.kafka import Topics
from tests.support.loopback import broker

RIGHT = CELLS[3] | {"cells": [cell | {"case_reserve": 90.0} for cell in CELLS[3]["cells"]]}
JUDGEMENT = {"id": "judge", "judgement": {"tail": [{"factor": 1.05, "sd": 0.02}]}, "discount": 0.03}
START = [event | {"portfolio": "new"} for event in CELLS[:3]]
NAMES = ("motor", "new")


def changed(id, **keys):
    return {"id": id, "cells": [cell | keys for cell in RIGHT["cells"] if cell["line"] == "a"]}


def to_both(*events):
    return [event | {"portfolio": name} for event in events for name in NAMES]


FEED = to_both(
    changed("far", origin=2040),
    changed("confirmed", origin=2040) | {"confirm": True},
    changed("misspelt", line="aa"),
    {"id": "undo", "withdraw": ["confirmed", "misspelt"], "by": "Ann", "reason": "Wrong files"},
    RIGHT,
    JUDGEMENT,
    {"id": "sign", "sign": "2005", "by": "Chief", "at": "2006-01-15T09:30:00Z"},
)


def started(folder):
    """Its "motor" is of format 1, and "new" is of today's."""
    filled(shutil.copytree(FROZEN / "format-1" / "marginal", folder), START)
    return folder


def by_book(store):
    refusals = []
    with Book(store) as book:
        for event in FEED:
            try:
                book.send(event)
            except InputError as error:
                refusals.append(str(error))
    return refusals


def by_http(store):
    with web(store) as (_, client):
        answers = [client.post("/events", json=event) for event in FEED]
    assert answers[-1].content == history(store, "new")[-1]
    return [each.json()["detail"] for each in answers if each.status_code == 422]


def dropped(inbox):
    inbox.mkdir()
    for number, event in enumerate(FEED):
        (inbox / f"{number:02}.json").write_text(json.dumps(event))
    return inbox


def reasons(inbox):
    return [text.decode() for text in contents(inbox, "rejected/*.txt").values()]


def by_inbox(store):
    daemon, inbox = Daemon(opened(store)), dropped(store.with_name("inbox"))
    with running(daemon, Inbox(daemon, inbox, ReadOptions(), 0.01)):
        eventually(lambda: not any(inbox.glob("*.json")))
    return reasons(inbox)


def by_inbox_on_beam(store):
    with pipeline(store, inbox := dropped(store.with_name("inbox"))) as until:
        until(lambda: not any(inbox.glob("*.json")))
    return reasons(inbox)


def by_kafka(store):
    with broker() as kafka:
        topics = Topics(kafka, store, 1)
        topics.send(*FEED)
        with topics.served():
            eventually(lambda: topics.committed() == len(FEED))
        new = [*history(store, "motor")[3:], *history(store, "new")[3:]]
        assert {each.value() for each in topics.published(len(new))} == set(new)
        return [dict(each.headers())["reason"].decode() for each in topics.published(2, topic=2)]


WAYS = [by_book, by_http, by_inbox, by_inbox_on_beam, by_kafka]


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    filled(store := started(tmp_path_factory.mktemp("clean") / "store"), to_both(RIGHT, JUDGEMENT))
    return store


@pytest.mark.parametrize("way", WAYS)
def test_the_feed_ends_as_a_clean_one_with_its_history_and_audit_trail(tmp_path, clean, way):
    store = started(tmp_path / "store")
    before = history(store, "motor")

    refusals = way(store)

    assert ["valuation of 2040" in each for each in refusals] == [True, True]
    assert history(store, "motor")[: len(before)] == before
    for name in NAMES:
        assert reserves(history(store, name)[-1]) == reserves(history(clean, name)[-1])
        log = Book(store).log(name)[-6:]
        assert [(row.kind, row.by, row.withdrawn_by) for row in log] == [
            ("cells", None, "undo"),
            ("cells", None, "undo"),
            ("withdraw", "Ann", None),
            ("cells", None, None),
            ("judge", None, None),
            ("sign", "Chief", None),
        ]
    run("verify", "--store", store)


def test_a_pipeline_of_ones_own_gives_the_embedded_loops_store(tmp_path):
    feed = [event for event in START + FEED if event["portfolio"] == "new"]
    results, (refused,) = updated(tmp_path / "beam", script(*reversed(list(enumerate(feed)))))
    filled(tmp_path / "loop", [event for event in feed if event["id"] != "far"])
    assert "valuation of 2040" in refused.reason
    assert results == history(tmp_path / "loop", "new")
    assert contents(tmp_path / "beam", "*/*/commits/*") == contents(tmp_path / "loop", "*/*/commits/*")
