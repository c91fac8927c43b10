import json

import msgspec
import numpy as np
import pytest

from evoreserve import Book
from filters.errors import InputError
from tests.support.daemons import as_csv, diagonals, filled, reserves

EVENTS = diagonals("motor", 4)


def test_a_book_takes_events_in_any_form_and_is_read_again(tmp_path):
    with_numpy = EVENTS[2] | {
        "cells": [{k: np.array(v)[()] for k, v in c.items()} for c in EVENTS[2]["cells"]]
    }
    with Book(tmp_path / "book", particles=32, scenarios=50, horizon=4) as book:
        results = [book.send(event) for event in (EVENTS[0], json.dumps(EVENTS[1]), with_numpy)]
        assert book.send(EVENTS[0]) == results[0]
    assert list(map(msgspec.json.encode, results)) == filled(tmp_path / "clean", EVENTS[:3])
    again = Book(tmp_path / "book")
    assert (again.portfolios(), again.history(), again.latest("motor")) == (["motor"], results, results[-1])


def test_sending_and_replaying_go_on_from_each_other(tmp_path):
    (tmp_path / "claims.csv").write_text(as_csv(EVENTS))
    with Book(tmp_path / "book", particles=32, scenarios=50, horizon=4) as book:
        book.send(EVENTS[0])
        assert [result.valuation for result in book.replay(tmp_path / "claims.csv", as_of=2003)] == [
            "2002",
            "2003",
        ]
        last = book.send(EVENTS[3])
    assert reserves(msgspec.json.encode(last)) == reserves(filled(tmp_path / "clean", EVENTS)[-1])


def test_mistakes_are_named(tmp_path):
    book = Book(tmp_path, particles=32, scenarios=50)
    with pytest.raises(InputError, match="no event yet"):
        book.latest()
    with pytest.raises(InputError, match="no NaN"):
        book.send(EVENTS[1] | {"cells": [EVENTS[1]["cells"][0] | {"incremental": float("nan")}]})
    book.send(EVENTS[0])
    with pytest.raises(InputError, match="'motor'"):
        book.history("home")
    with pytest.raises(InputError, match="evoreserve rebuild"):
        Book(tmp_path, particles=64).send(EVENTS[1])
