"""Rows and columns of a list that must not add to the payments in silence."""

import pytest

from stream.reading.read import read_table
from tests.stream.reading.books import LAST, MOTOR, PAID_ONLY, read_totals, totals
from tests.stream.reading.cases import cures, paid_with, said
from tests.stream.reading.forms import text

PAYMENTS = [(claim, day, amount) for claim, day, is_payment, amount in MOTOR.transactions() if is_payment]


def payments(headers, cells):
    """`cells` gives the ends of one or more rows for each payment."""
    rows = ([c.name, c.accident, day, *end] for c, day, amount in PAYMENTS for end in cells(c, amount))
    return text([["Claim", "Loss Date", "Paid Date", *headers.split(",")], *rows])


def runs(headers, cells):
    rows = ([c.name, c.accident, day, *end] for c, day, *money in MOTOR.runs() for end in cells(*money))
    return text([["Claim", "Loss Date", "As At", *headers.split(",")], *rows])


def flags_in(refusal):
    return [flag for cure in cures(refusal) for flag in cure]


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Status", lambda _, x: [("Issued", x), *[("Cancelled", x)] * (x % 9 == 0)]),
        ("Voided", lambda _, x: [("N", x), *[("Y", x)] * (x % 9 == 0)]),
        ("Dr/Cr", lambda _, x: [("DR", x + 50), ("CR", 50)] if x % 9 == 0 else [("DR", x)]),
    ],
)
def test_cancelled_rows_and_unsigned_credits_are_refused_with_the_cure(header, cells):
    content = payments(f"{header},Amount", cells)
    assert paid_with(content, *flags_in(said(content, status=2))) == MOTOR.totals[0]


def test_cancelled_rows_that_are_reversed_need_no_option():
    def cells(_, x):
        return [("Issued", x), *[("Voided", x), ("Voided", -x)] * (x % 9 == 0)]

    assert read_totals(payments("Status,Paid", cells)) == PAID_ONLY


def test_a_claims_own_status_only_gives_a_warning():
    reading = read_table(
        payments("Policy,Paid", lambda c, x: [("Live" if c.accident.day % 5 else "Cancelled", x)])
    )
    assert totals(reading) == PAID_ONLY
    assert "'Policy' is 'Cancelled'" in reading.warnings[0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_reversal_is_taken_off_whatever_its_sign(sign):
    content = payments("Type,Amount", lambda _, x: [("Payment", x + 50), ("Payment Reversal", 50 * sign)])
    assert read_totals(content) == PAID_ONLY


@pytest.mark.parametrize("code", ["Premium Payment", "Reinsurance Payment"])
def test_a_payment_that_is_not_of_claims_is_never_guessed(code):
    content = payments("Type,Amount", lambda _, x: [("Claim Payment", x), (code, 50)])
    assert f"rows of type {code!r}" in said(content, status=2)
    assert read_totals(content, measures={code: "ignore"}) == PAID_ONLY


@pytest.mark.parametrize("header", ["Total Paid", "Paid to Date"])
def test_a_claims_total_on_each_of_its_rows_is_not_the_payment(header):
    content = payments(f"Amount,{header}", lambda claim, x: [(x, claim.paid(LAST))])
    assert "the same on all the rows of a claim" in said(content, status=2)
    assert read_totals(content, columns={"amount": "Amount"}) == PAID_ONLY


def test_recoveries_and_currencies_that_are_not_read_are_named():
    assert "'Recovered' is not taken off 'Paid'" in said(payments("Paid,Recovered", lambda _, x: [(x, 5)]))

    def cells(_, x):
        return [("USD" if x % 2 else "JPY", x)]

    assert "'Orig' holds" in said(payments("Orig,Paid", cells))
    assert "cannot be added" in said(payments("Curr,Paid", cells), status=2)
    assert read_totals(payments("Payment Currency,Paid USD", cells)) == PAID_ONLY


def described(describe):
    rows = ([c.name, c.accident, day, describe(paid, x), x] for c, day, paid, x in MOTOR.transactions())
    return text([["Claim", "Loss Date", "Transaction Date", "Narrative", "Amount"], *rows])


def test_free_text_may_tell_reserves_from_payments():
    content = described(lambda paid, x: f"Payment to vendor {x % 97}" if paid else f"Reserve set by {x % 53}")
    assert flags_in(said(content, status=2)) == ["--column", "measure=Narrative"]
    assert read_totals(content, columns={"measure": "Narrative"}) == MOTOR.totals


def test_amounts_that_fall_like_reserves_give_a_warning_under_any_codes():
    assert "as changes in reserves do" in said(described(lambda paid, x: 100 * paid + x % 9))


def test_a_claims_total_row_is_refused_with_the_cure():
    content = runs(
        "Part,Paid,Reserve", lambda p, o: [("A", p - p // 3, o), ("B", p // 3, 0), ("Total", p, o)]
    )
    assert "Total=ignore" in said(content, status=2)
    options = {"columns": {"measure": "Part"}, "measures": {"A": "paid", "B": "paid", "Total": "ignore"}}
    assert read_totals(content, **options) == MOTOR.totals


def test_a_run_that_is_given_twice_is_named():
    content = runs("Paid,Reserve", lambda *money: [money])
    again = [line for line in content.splitlines(keepends=True) if b",2023-12-31," in line]
    assert "twice with the same amount in the run of 2023-12" in said(content + b"".join(again))
    assert read_table(content).warnings == ()


@pytest.mark.parametrize(
    ("headers", "cells"),
    [
        ("Paid,Change in Reserve,Reserve", lambda p, o: [(p, -50, o)]),
        ("Paid,Incurred Movement,Total Incurred", lambda p, o: [(p, -50, p + o)]),
        ("Opening Reserve,Paid to date,Closing Reserve", lambda p, o: [(o // 2, p, o)]),
        ("ltd_paid,ltd_incurred", lambda p, o: [(p, p + o)]),
        ("Layer Paid,Layer Incurred", lambda p, o: [(p, p + o)]),
        ("Zahlungen bisher,Reserve", lambda p, o: [(p, o)]),
        ("BI Paid,PD Paid,BI Reserve,PD Reserve", lambda p, o: [(p - p // 4, p // 4, o - o // 4, o // 4)]),
        (
            "Ind Paid,Exp Paid,Ind Reserve,Exp Reserve",
            lambda p, o: [(p - p // 4, p // 4, o - o // 4, o // 4)],
        ),
    ],
)
def test_a_loss_runs_balance_is_found_among_its_columns(headers, cells):
    assert read_totals(runs(headers, cells)) == MOTOR.totals


@pytest.mark.parametrize("header", ["Change in Reserve", "Incurred Above Retention"])
def test_a_column_of_reserves_that_is_not_used_is_named(header):
    reading = read_table(runs(f"Paid,{header}", lambda *money: [money]))
    assert totals(reading) == PAID_ONLY
    assert repr(header) in reading.warnings[0]


@pytest.mark.parametrize(
    "rows",
    [
        lambda x: [("Payment", x + 40), ("Void Payment", -30), ("Recovery", 10)],
        lambda x: [("Payment", x + 40), ("Void Payment", 30), ("Recovery", -10)],
        lambda x: [("Payment", x + 40), ("Salvage", 30), ("Subrogation", -10)],
        lambda x: [("Payment", x + 20), ("Recovery", 30), ("Recovery Reversal", -10)],
        lambda x: [("Payment", x + 20), ("Recovery", -30), ("Recovery Reversal", 10)],
        lambda x: [("Payment", x + 20), ("Recovery", 30), ("Recovery Reversal", 10)],
    ],
)
def test_each_code_that_takes_money_off_has_a_sign_of_its_own(rows):
    assert paid_with(payments("Transaction Type,Amount", lambda _, x: rows(x))) == MOTOR.totals[0]
