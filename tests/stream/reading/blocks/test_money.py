"""Units, currencies, signs and ratios."""

import pytest

from stream.reading.read import read_table
from tests.stream.reading.books import (
    HOME,
    MOTOR,
    PAID_ONLY,
    long,
    read_totals,
    rows_of,
    scaled,
    stacked,
    wide,
)
from tests.stream.reading.cases import cures, paid_with, said
from tests.stream.reading.forms import text, workbook


def two_lines(first, second):
    return text(stacked(wide(MOTOR.paid, "Motor", first), wide(HOME.paid, "Home", second)))


@pytest.mark.parametrize(
    ("first", "second", "times"),
    [
        ("in EUR", "in TEUR", 1_000),
        ("£'000", "£m", 1_000),
        ("en milliers d'euros", "en millions d'euros", 1_000),
        ("tkr", "mkr", 1_000),
        ("₹ lakhs", "₹ crores", 100),
        ("元", "万元", 10_000),
    ],
)
def test_different_units_are_refused_with_the_factor_that_converts_them(first, second, times):
    content = two_lines(first, second)
    cure, _ = cures(said(content, status=2))
    assert paid_with(content, *cure) == MOTOR.totals[0] + times * HOME.totals[0]


def test_one_unit_in_two_spellings_is_added():
    assert read_totals(two_lines("$000", "in thousands of dollars"))[0] == MOTOR.totals[0] + HOME.totals[0]


@pytest.mark.parametrize(
    "content",
    [
        two_lines("Amounts in TRY", "Amounts in USD"),
        workbook({"Motor": wide(MOTOR.paid, cell="${}".format), "Home": wide(HOME.paid, cell="€{}".format)}),
        workbook(
            {
                "Motor": [*wide(MOTOR.paid), [], ["All amounts in thousands"]],
                "Home": [*wide(HOME.paid), [], ["All amounts in millions"]],
            }
        ),
        text(
            long("LOB,Unit,AY,Dev,Paid", MOTOR.paid, before=["Motor", "thousands"])
            + rows_of(HOME.paid, before=["Home", "millions"])
        ),
    ],
    ids=["titles", "cells", "notes", "a column"],
)
def test_a_unit_is_seen_wherever_it_stands(content):
    assert "cannot be added" in said(content, status=2)


def test_payments_that_are_all_negative_are_turned_with_a_warning():
    content = text(wide(scaled(MOTOR.paid, -1), "Cumulative paid"))
    assert read_totals(content) == PAID_ONLY
    assert paid_with(content, *cures(read_table(content).warnings[0])[0]) == -MOTOR.totals[0]


def ratios(title, cell):
    return text(wide(MOTOR.ratios(MOTOR.paid), title, cell=cell, premium=("Earned premium", MOTOR.premium)))


@pytest.mark.parametrize(
    ("title", "cell"),
    [("Motor", "{:.6%}".format), ("Paid as % of premium", lambda x: 100 * x), ("Quote", float)],
)
def test_ratios_are_multiplied_by_the_premium(title, cell):
    assert read_totals(ratios(title, cell)) == (pytest.approx(MOTOR.totals[0], abs=0.01), None)


@pytest.mark.parametrize("times", [1, 100])
def test_ratios_with_no_label_are_refused_with_the_cure(times):
    content = ratios("Motor", lambda x: times * x)
    assert paid_with(content, *cures(said(content, status=2))[0]) == pytest.approx(MOTOR.totals[0])


@pytest.mark.parametrize(
    ("title", "triangle"),
    [
        ("Zahlungen, nicht kumuliert", MOTOR.increments),
        ("Pagos no acumulados", MOTOR.increments),
        ("Paid in the year (not to date)", MOTOR.increments),
        ("Paid (not incremental)", MOTOR.paid),
    ],
)
def test_a_title_may_say_what_the_amounts_are_not(title, triangle):
    assert read_totals(text(wide(triangle, title))) == PAID_ONLY
