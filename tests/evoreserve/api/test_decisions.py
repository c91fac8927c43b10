"""Judgement, case reserves and a store of format 1, through a `Book`."""

import json
import shutil

import msgspec
import pandas as pd
import pytest

import evoreserve
from evoreserve import Book, InputError
from tests.state_store.freeze import CELLS, FROZEN, SETTINGS
from tests.support.daemons import history, run
from tests.support.triangles import ONTARIO

SMALL = {"particles": 32, "scenarios": 50}
PAID = pd.read_csv(ONTARIO).query("origin + development <= 7")
INCURRED = PAID.assign(incurred=(PAID.cumulative * (1 + 0.9 * 0.65**PAID.development)).round())
TAIL = {"tail": [{"factor": 1.05, "sd": 0.02}]}


def figures(result):
    return msgspec.json.encode([result.total, result.lines])


def estimated(table, **options):
    return figures(evoreserve.estimate(table, **SMALL, **options)["default"])


def by_origin(result):
    return {(name, i): each for name, line in result.lines.items() for i, each in line.origins.items()}


def expected_ratio(mean):
    return {"bornhuetter_ferguson": [{"line": "AB", "origin": 5, "mean": mean, "sd": 0.001}]}


@pytest.fixture(params=["paid", "incurred"])
def table(request):
    return PAID if request.param == "paid" else INCURRED


@pytest.fixture
def book(tmp_path, table):
    with Book(tmp_path / "store", **SMALL) as opened:
        opened.replay(table)
        yield opened


def test_a_tail_multiplies_each_ultimate_and_is_an_assumption_change(book, table):
    before, tried = book.latest(), book.what_if({"id": "judge", "judgement": TAIL})
    after = book.judge(TAIL, reason="Annuities")
    for key, each in by_origin(after).items():
        assert each.ultimate == pytest.approx(1.05 * by_origin(before)[key].ultimate, rel=1e-3)
    assert after.movement.assumption_changes == pytest.approx(after.total.mean - before.total.mean)
    assert figures(tried) == figures(after) == estimated(table, judgement=TAIL)
    assert figures(book.withdraw("judge", reason="None left")) == figures(before)


def test_bornhuetter_ferguson_is_linear_in_its_loss_ratio_and_touches_only_its_origin(book):
    before = by_origin(book.latest())
    low, high = (by_origin(book.judge(expected_ratio(mean), reason="Pricing")) for mean in (0.3, 0.6))
    assert [key for key in before if high[key].mean != before[key].mean] == [("AB", "5")]
    assert high["AB", "5"].mean == pytest.approx(2 * low["AB", "5"].mean, rel=1e-3)
    # The share yet to be paid, by the chain ladder. Our pattern is another estimate of the same.
    wide = PAID[PAID.line == "AB"].pivot(index="origin", columns="development", values="cumulative")
    factors = [wide[j + 1].sum() / wide[j][wide[j + 1].notna()].sum() for j in range(2, 6)]
    unpaid = 1 - 1 / pd.Series(factors).prod()
    assert high["AB", "5"].mean / (0.6 * before["AB", "5"].exposure) == pytest.approx(unpaid, abs=0.05)


def test_each_kind_of_assumption_survives_a_rebuild(book, table, tmp_path):
    judgement = TAIL | expected_ratio(0.5)
    tried = book.what_if({"id": "j", "judgement": judgement, "horizon": 8, "discount": [0.02, 0.03]})
    judged = book.judge(judgement, horizon=8, discount=[0.02, 0.03], reason="Review")
    assert (figures(tried), tried.discounted) == (figures(judged), judged.discounted)
    run("rebuild", "--store", tmp_path / "store", "--to", tmp_path / "new", "--seed", 5)
    assert figures(Book(tmp_path / "new").latest()) == estimated(
        table, judgement=judgement, horizon=8, discount=[0.02, 0.03], seed=5
    )


def test_a_tail_is_queried_when_the_horizon_moves_under_it(book):
    book.judge(TAIL, reason="Annuities")
    longer = pd.read_csv(ONTARIO).query("origin + development == 8")
    assert any("tail factor now applies from development 7" in each for each in book.send(longer).warnings)


def test_wrong_case_reserves_are_corrected_or_withdrawn_like_payments(tmp_path):
    wrong = INCURRED.query("development == 2")
    wrong = wrong.assign(incurred=wrong.incurred * 2)
    with Book(tmp_path, **SMALL) as book:
        right = book.replay(INCURRED)[-1]
        tried, restated = book.what_if(wrong), book.send(wrong, id="wrong")
        assert figures(tried) == figures(restated) != figures(right)
        assert restated.movement.corrections == pytest.approx(restated.total.mean - right.total.mean)
        assert figures(book.send(INCURRED, id="right")) == figures(right)
        assert figures(book.withdraw("right", reason="Was it?")) == figures(restated)
        assert figures(book.withdraw("wrong", reason="It was")) == figures(right)


def test_a_withdrawn_quarter_end_leaves_an_annual_portfolio_and_says_so(book):
    before = book.latest()
    cell = {"line": "AB", "origin": 6, "development": 5, "cumulative": 15_000}
    assert book.send({"id": "q1", "development_months": 3, "cells": [cell]}).horizon == 24
    after = book.withdraw("q1", reason="Too early")
    assert figures(after) == figures(before)
    assert "the horizon is 6" in after.warnings[0]


@pytest.mark.parametrize("horizon", ["soon", 0])
def test_a_bad_horizon_is_refused_with_its_cure(tmp_path, horizon):
    with Book(tmp_path, **SMALL) as book, pytest.raises(InputError, match=r"horizon is .*Give"):
        book.send(PAID)
        book.judge(horizon=horizon, reason="A slip")


@pytest.mark.parametrize("label", ["", " ", 2024])
def test_a_bad_label_is_refused_with_its_cure(tmp_path, label):
    with Book(tmp_path, **SMALL) as book:
        book.send(PAID)
        with pytest.raises(InputError, match=r"the label is .*like 2024Q4"):
            book.sign(label)


def test_a_file_of_judgement_that_is_not_toml_is_refused_with_an_example_of_one(tmp_path):
    (tmp_path / "a.toml").write_text("tail 1.05")
    with Book(tmp_path / "store", **SMALL) as book:
        book.send(PAID)
        with pytest.raises(InputError, match=r"a\.toml: .*line 1.*\[\[judgement\.tail\]\]"):
            book.judge(tmp_path / "a.toml", reason="Annuities")


def test_a_what_if_needs_no_id(tmp_path):
    with Book(tmp_path, **SMALL) as book:
        book.send(PAID)
        assert figures(book.what_if({"judgement": TAIL})) == estimated(PAID, judgement=TAIL)


def test_a_revaluation_says_that_its_movement_is_to_the_published_reserve(tmp_path):
    with Book(tmp_path, **SMALL) as book:
        published = book.replay(INCURRED)[-1].total.mean
    words = f"The movement is to the published reserve of {published:,.0f}"
    assert words in run("revalue", "--store", tmp_path, "--paid-only").stdout
    assert words not in run("revalue", "--store", tmp_path, "--discount", "3%").stdout


@pytest.fixture
def old(tmp_path):
    return shutil.copytree(FROZEN / "format-1" / "marginal", tmp_path / "old")


def test_a_format_1_store_takes_incurred_amounts_for_the_cells_that_it_has(old, tmp_path):
    table = pd.DataFrame([cell for event in CELLS for cell in event["cells"]]).assign(portfolio="motor")
    table["incurred"] = table.groupby(["line", "origin"]).incremental.cumsum() + 200 / table.development
    before = history(old, "motor")
    with Book(old) as book:
        first, *_, last = book.replay(table, by="row")
    run("rebuild", "--store", old, "--to", tmp_path / "new")
    with Book(tmp_path / "clean", **SETTINGS) as book:
        assert figures(book.replay(table, by="row")[-1]) == figures(last)
    assert last.total.case_reserve == pytest.approx(800)
    assert first.movement.opening == pytest.approx(json.loads(before[-1])["total"]["mean"])
    assert figures(Book(tmp_path / "new").latest("motor")) == figures(last)
    assert history(old, "motor")[: len(before)] == before
    run("verify", "--store", old)
