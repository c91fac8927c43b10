import json

import pytest

from filters.errors import InputError
from filters.triangle.periods import Timeline
from stream.events.cells import Cell, parse_event

CELL = {"origin": "2023", "development": 2, "cumulative": 5}


def event(cell=None, **keys):
    return json.dumps({"id": "a", "cells": [CELL | (cell or {})], **keys})


def test_an_event_has_the_tables_defaults():
    parsed = parse_event(event())
    assert (parsed.portfolio, parsed.cells[0].line, parsed.timeline) == ("default", "all", Timeline())


def test_an_event_may_give_its_grain_its_first_age_and_its_year_end():
    assert parse_event(event(development_months=3, first_age=2, year_end=6)).timeline == Timeline(12, 3, 2, 6)


@pytest.mark.parametrize(
    ("text", "part"),
    [
        (event({"incremental": 1}), "both"),
        (event({"development": 0}), "development"),
        (event({"origin": "last year"}), "not a period"),
        (event({"cumulative": 1e31}), "not an amount"),
        (event({"cumulative": None}), "no amount"),
        (event({"paid": 1}), "paid"),
        (event({"origin": "2023Q1"}, development_months=12), "length of an origin"),
        (event(cells=[CELL, CELL | {"origin": "2023Q1"}]), "mix"),
        (event(year_end=13), "year_end"),
        (event()[:-1], "truncated"),
    ],
)
def test_a_bad_event_is_refused_with_its_place(text, part):
    with pytest.raises(InputError, match=f"^inbox/a.json: .*{part}"):
        parse_event(text, "inbox/a.json")


def test_a_whole_number_may_be_written_as_pandas_writes_it():
    written = '{"id": "a", "cells": [{"origin": 2023.0, "development": %s, "cumulative": 5.0}]}'
    assert parse_event(written % "1.0").cells == (Cell(origin=2023, development=1, cumulative=5),)
    with pytest.raises(InputError, match="development"):
        parse_event(written % "1.5")
