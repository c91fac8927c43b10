import json
import random

import pytest

from filters.errors import InputError
from state_store.store import Store
from stream.events.aggregation import Aggregator
from stream.events.messages import parse_message
from stream.portfolios.commit_fields import message_of, note_of
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from tests.stream.reading.books import MOTOR
from tests.stream.reading.forms import text
from tests.support.daemons import contents, filled, history, opened, reserves, take


def paying(id, *payments, **more):
    keys = ("origin", "date", "amount", "line")
    return {"id": id, "payments": [dict(zip(keys, each, strict=False)) for each in payments], **more}


def cells(id, *rows):
    return {"id": id, "cells": [{"origin": o, "development": d, "incremental": x} for o, d, x in rows]}


def released(folder):
    """The cells that the filter was given, result by result."""
    commits = (commit for commit in Store(folder).log("default").commits() if commit.has_result)
    events = (note_of(commit).event or message_of(commit) for commit in commits)
    return [[(c.origin, c.development, c.incremental) for c in event.cells] for event in events]


FIRST = paying("a", (2021, "2021-03-01", 60), (2021, "2021-12-31", 40), (2021, "2022-01-01", 30))
SECOND = paying("b", (2022, "2022-07-01", 110), (2021, "2022-12-31", 20), (2023, "2023-02-01", 120))


def test_payments_wait_durably_and_become_the_diagonal_of_their_period(tmp_path):
    feed = [FIRST, {"id": "c1", "close": 2021}, SECOND, {"id": "c2", "close": "2022"}]
    results = [filled(tmp_path / "paid", [event])[0] for event in feed]  # A restart after each.

    by_cells = filled(
        tmp_path / "cells", [cells("c1", (2021, 1, 100)), cells("c2", (2021, 2, 50), (2022, 1, 110))]
    )
    assert results == [None, by_cells[0], None, by_cells[1]]


def test_repeated_payments_count_once(tmp_path):
    filled(tmp_path, [FIRST, FIRST, {"id": "c", "close": 2021}, FIRST])
    assert released(tmp_path) == [[("2021", 1, 100)]]


def test_a_closed_cell_with_no_payment_is_a_zero(tmp_path):
    filled(tmp_path, [paying("a", (2021, "2021-05-05", 9), (2023, "2023-05-05", 7), close=2023)])
    assert released(tmp_path) == [
        [("2021", 1, 9), ("2021", 2, 0), ("2021", 3, 0), ("2022", 1, 0), ("2022", 2, 0), ("2023", 1, 7)]
    ]


def test_a_watermark_closes_only_the_periods_that_ended_before_it(tmp_path):
    marks = [
        {"id": day, "watermark": day} for day in ("2021-12-31", "2022-01-01", "2022-12-31", "2021-01-01")
    ]
    results = filled(tmp_path, [FIRST, *marks])
    assert [result is not None for result in results] == [False, False, True, False, False]
    assert json.loads(results[2])["valuation"] == "2021"


def test_with_an_allowed_lateness_a_payment_closes_the_period_before(tmp_path):
    with opened(tmp_path, lateness_days=30) as portfolios:
        outcomes = take(
            portfolios, FIRST, paying("b", (2022, "2022-01-30", 1)), paying("c", (2022, "2022-01-31", 1))
        )
    assert [outcome.status for outcome in outcomes] == ["gathered", "gathered", "taken"]
    assert filled(tmp_path, [paying("late", (2021, "2021-06-01", 5))]) != [None]  # It stays closed.


def test_a_payment_for_a_closed_period_is_a_restatement(tmp_path):
    closes, late = (
        [{"id": f"c{y}", "close": y} for y in (2021, 2022)],
        paying("late", (2021, "2021-08-01", 25)),
    )
    on_time = filled(tmp_path / "on-time", [FIRST, SECOND, late, *closes])
    published = filled(tmp_path / "late", [FIRST, SECOND, *closes])[2:]

    (restated,) = filled(tmp_path / "late", [late])

    assert reserves(restated) == reserves(on_time[-1]) != reserves(published[-1])
    assert history(tmp_path / "late", "default") == [*published, restated]


def test_sums_are_exact_in_any_order(tmp_path):
    amounts = [0.1, 0.2, -0.3, 1e15, -1e15]
    for seed in range(3):
        random.Random(seed).shuffle(amounts)
        payments = [(2021, "2021-01-01", 5), *((2021, "2022-01-01", amount) for amount in amounts)]
        filled(tmp_path / str(seed), [paying("a", *payments, close=2022)])
        assert released(tmp_path / str(seed)) == [[("2021", 1, 5), ("2021", 2, 0)]]


def test_fiscal_years_and_quarterly_development_place_each_payment(tmp_path):
    payments = [
        (2022, "2021-07-01", 1),
        (2022, "2021-09-30", 2),
        (2022, "2021-10-01", 4),
        (2022, "2022-01-01", 8),
    ]
    filled(
        tmp_path, [paying("a", *payments, year_end=6, development_months=3), {"id": "c", "close": "2021-12"}]
    )
    assert released(tmp_path) == [[("2022", 1, 3), ("2022", 2, 4)]]


def test_a_line_opens_with_a_triangle_and_goes_on_with_payments(tmp_path):
    table = {
        "id": "t",
        "cells": [
            {"origin": o, "development": d, "cumulative": x}
            for o, d, x in ((2020, 1, 100), (2020, 2, 150), (2021, 1, 110))
        ],
    }
    results = filled(
        tmp_path, [table, paying("a", (2021, "2022-03-01", 55), (2022, "2022-03-01", 120), close=2022)]
    )
    assert released(tmp_path)[1] == [("2020", 3, 0), ("2021", 2, 55), ("2022", 1, 120)]
    assert json.loads(results[1])["total"]["paid"] == 150 + 110 + 55 + 120


@pytest.mark.parametrize(
    ("event", "cause"),
    [
        (paying("x", (2020, "2020-05-01", 1)), "given as cells up to 2020"),
        (cells("x", (2021, 1, 5)), "added up from payments since 2021"),
        (paying("x", (2023, "2022-05-01", 1)), "before its origin"),
        (paying("x", (7, "2022-05-01", 1)), "origin with its year"),
        (paying("x", ("2022Q1", "2022-05-01", 1)), "origins by quarter"),
        (paying("x", (2022, "2022-02-30", 1)), "not a date"),
        (paying("x", (2022, "01/02/2022", 1)), "not a date"),
        ({"id": "x", "close": 2202}, "hold no payment"),
        ({"id": "x", "close": "2021Q2"}, "ends inside a period"),
        ({"id": "x", "payments": []}, "empty"),
    ],
)
def test_doubtful_payments_are_refused_whole(tmp_path, event, cause):
    filled(tmp_path, [cells("t", (2020, 1, 90)), FIRST])
    before = contents(tmp_path)
    with pytest.raises(InputError, match=cause):
        filled(tmp_path, [event])
    assert contents(tmp_path) == before


def typed(id, *rows, **more):
    keys = ("origin", "date", "type", "amount")
    return {"id": id, "payments": [dict(zip(keys, row, strict=True)) for row in rows], **more}


def test_reserve_transactions_give_the_cells_of_the_same_list_as_a_file():
    rows = [
        (claim.accident.year, str(day), "PAY" if is_payment else "RES", amount + 0.1)
        for claim, day, is_payment, amount in MOTOR.transactions()
    ]
    file = text([["Accident Year", "Transaction Date", "Type", "Amount"], *rows])
    (table,) = read_table(file, ReadOptions(reserve_amounts="changes")).events
    message = parse_message(json.dumps(typed("a", *rows, close=2023)))
    aggregator = Aggregator().with_payments(message)
    assert aggregator.release(message, aggregator.closed_by(message, None)).event.cells == table.cells


@pytest.mark.parametrize(
    ("opening", "balance"), [({"incurred": 160}, 35), ({"case_reserve": 60}, 35), ({}, None)]
)
def test_reserve_transactions_go_on_from_the_triangles_balance(tmp_path, opening, balance):
    table = {"id": "t", "cells": [{"origin": 2020, "development": 1, "cumulative": 100, **opening}]}
    rows = (
        (2020, "2021-03-01", "payment", 30),
        (2020, "2021-03-01", "Estimate", -25),
        (2021, "2021-05-01", "RSV", 70),
    )
    filled(tmp_path, [table, typed("a", *rows, close=2021)])
    *_, commit = Store(tmp_path).log("default").commits()
    found = [(cell.incremental, cell.case_reserve) for cell in note_of(commit).event.cells]
    assert found == [(30, balance), (0, 70)]


@pytest.mark.parametrize(("code", "cause"), [("R", "'R' is not known"), ("salvage", "as a negative amount")])
def test_a_doubtful_type_is_refused(code, cause):
    with pytest.raises(InputError, match=cause):
        parse_message(json.dumps(typed("a", (2021, "2021-03-01", code, 5))))
