"""Loss runs and reserve transactions give the cells of the triangles that the same claims make."""

import pytest

from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from tests.stream.reading.books import MOTOR, PAID_ONLY, YEARS, read_totals, totals
from tests.stream.reading.cases import cures, paid_with, said
from tests.stream.reading.forms import text, workbook


def assert_has_the_cells(content, paid=MOTOR.paid, **options):
    (event,) = read_table(content, ReadOptions(**options)).events
    cells = {(int(cell.origin), cell.development): cell for cell in event.cells}
    assert {key: cell.amount for key, cell in cells.items()} == paid
    assert {key: cell.case_reserve for key, cell in cells.items()} == MOTOR.case


def transactions(header, payment, reserve, balances=False):
    rows = (
        [claim.name, claim.accident, day, payment if is_payment else reserve, amount]
        for claim, day, is_payment, amount in MOTOR.transactions(balances)
    )
    return text([["Claim No", "Date of Loss", "Transaction Date", header, "Amount"], *rows])


@pytest.mark.parametrize("balances", [False, True])
@pytest.mark.parametrize(
    "words",
    [
        ("Type", "PAY", "RSV"),
        ("Activity", "Indemnity", "Estimate"),
        ("Nature", "Règlement", "Provision"),
        ("Buchungsart", "Zahlung", "Reserveänderung"),
        ("Class", "Payment", "Reserve"),
    ],
)
def test_reserve_transactions_give_case_reserves(words, balances):
    assert_has_the_cells(transactions(*words, balances), MOTOR.increments)


@pytest.mark.parametrize("balances", [False, True])
@pytest.mark.parametrize("words", [("Kind", "P", "R"), ("Flag", "1", "2"), ("Bucket", "Cash", "Held")])
def test_rows_that_behave_like_reserves_are_refused_with_the_cure(words, balances):
    content = transactions(*words, balances)
    flags = [flag for cure in cures(said(content, status=2)) for flag in cure]
    assert paid_with(content, *flags) == MOTOR.totals[0]


@pytest.mark.parametrize(
    "headers",
    [
        "ClaimNumber,LossDate,CreateTime,Subtype,TransactionAmount",
        "Claim #,DOI,Process Date,Financial Type,Amt",
        "Schaden-Nr.,Schadentag,Buchungstag,Vorgang,Betrag EUR",
        "Numero sinistro,Data accadimento,Data contabile,Causale,Importo",
    ],
)
def test_transactions_are_read_under_other_systems_headers(headers):
    _, *rows = transactions("Type", "Payment", "Reserve").splitlines(keepends=True)
    assert_has_the_cells(b"".join([headers.encode(), b"\n", *rows]), MOTOR.increments)


def test_an_unknown_type_code_is_never_guessed():
    content = transactions("Trans Code", "LP", "CR")
    assert "not known whether rows of type 'CR', 'LP' are payments" in said(content, status=2)
    assert_has_the_cells(content, MOTOR.increments, measures={"LP": "paid", "CR": "case_reserve"})


@pytest.mark.parametrize(("header", "codes"), [("Method", ("CHK", "EFT")), ("Coverage Type", ("BI", "PD"))])
def test_other_codes_are_all_payments(header, codes):
    payments = (row for row in MOTOR.transactions() if row[2])
    rows = ([claim.name, claim.accident, day, codes[x % 2], x] for claim, day, _, x in payments)
    assert read_totals(text([["Claim", "Loss Date", "Paid Date", header, "Amount"], *rows])) == PAID_ONLY


def test_pensions_that_never_fall_are_still_payments():
    months = [(year, month) for year in YEARS[:3] for month in range(1, 13)]
    rows = [[claim, "2016-01-05", f"{year}-{month:02}-15", year] for claim in "AB" for year, month in months]
    assert read_totals(text([["Claim", "Loss Date", "Paid Date", "Amount"], *rows]))[0] == 24 * sum(YEARS[:3])


def loss_runs(headers, amounts):
    rows = (
        [claim.name, claim.accident, day, *amounts(paid, case)] for claim, day, paid, case in MOTOR.runs()
    )
    return text([headers.split(","), *rows])


@pytest.mark.parametrize(
    "headers",
    [
        "ClaimRef,DOL,As At,Paid,Incurred",
        "File No,Date of Accident,Evaluated,PTD,Total Incurred",
        "Dossier,Date de survenance,Date d'arrêté,Règlements,Charge",
        "Claim,Loss Date,Date,Paid,Incurred",
    ],
)
def test_loss_runs_give_paid_to_date_and_case_reserves(headers):
    assert_has_the_cells(loss_runs(headers, lambda paid, case: (paid, paid + case)))


@pytest.mark.parametrize(
    "headers",
    ["IndemnityPaid,ExpensePaid,IndemnityRes,ExpenseRes", "Paid Loss,Paid ALAE,Loss Reserve,ALAE Reserve"],
)
def test_the_parts_of_a_claim_are_added_up(headers):
    content = loss_runs(
        f"Claim,Loss Date,Valuation Date,{headers}",
        lambda paid, case: (paid - paid // 5, paid // 5, case - case // 5, case // 5),
    )
    assert_has_the_cells(content)
    assert "are added up" in read_table(content).warnings[0]


def test_a_part_that_is_left_out_is_named_with_the_cure():
    payments = (row for row in MOTOR.transactions() if row[2])
    rows = ([claim.name, claim.accident, day, x - 1, 1] for claim, day, _, x in payments)
    content = text([["Claim", "Loss Date", "Paid Date", "Paid Loss", "Paid ALAE"], *rows])
    assert paid_with(content, *cures(read_table(content).warnings[0])[0]) == MOTOR.totals[0]


def test_each_loss_run_may_have_a_sheet_with_its_date_and_a_total():
    def sheet(year):
        rows = [[c.name, c.accident, paid, case] for c, day, paid, case in MOTOR.runs() if day.year == year]
        total = ["Total", None, *(sum(row[column] for row in rows) for column in (2, 3))]
        return [
            [f"Loss run valued as of 12/31/{year}"],
            ["Claim No", "Loss Date", "Paid", "Reserve"],
            *rows,
            total,
        ]

    assert_has_the_cells(workbook({f"YE{year}": sheet(year) for year in YEARS}))


def test_the_date_of_a_claims_last_payment_dates_nothing():
    def last_payment(claim, end):
        return max((day for day, _ in claim.payments if day <= end), default=None)

    rows = (
        [c.name, c.accident, last_payment(c, day), day, paid, case] for c, day, paid, case in MOTOR.runs()
    )
    assert_has_the_cells(text([["Claim", "Loss Date", "Paid Date", "Valuation Date", "Paid", "Case"], *rows]))


def test_claims_may_be_listed_by_accident_year_and_lag():
    rows = ([c.name, c.accident.year, day.year - c.accident.year, *money] for c, day, *money in MOTOR.runs())
    assert_has_the_cells(text([["Claim", "AY", "Lag", "Cumulative Paid", "Case"], *rows]))


def test_a_closed_claim_that_drops_out_keeps_what_it_paid():
    rows = (
        [claim.name, claim.accident, day, paid, case]
        for claim, day, paid, case in MOTOR.runs()
        if case or paid != claim.paid(day.year - 1)
    )
    reading = read_table(
        text([["Claim", "Loss Date", "Valuation Date", "Paid to date", "Outstanding"], *rows])
    )
    assert totals(reading) == MOTOR.totals
    assert "taken as closed" in reading.warnings[0]


def test_the_date_on_which_a_claim_was_processed_dates_no_payment():
    rows = (
        [c.name, c.accident, c.reserves[0][0], *money] for c, day, *money in MOTOR.runs() if day.year == 2023
    )
    headers = ["Claim", "Loss Date", "Processed Date", "Paid", "Reserve"]
    assert read_totals(text([["Loss run as of 12/31/2023"], headers, *rows])) == MOTOR.totals
