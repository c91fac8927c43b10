"""Units, periods and kinds of amount in other words and languages."""

import pytest

from stream.reading.read import read_table
from tests.stream.reading.books import (
    FIRST,
    HOME,
    LAGS,
    MOTOR,
    PAID_ONLY,
    YEARS,
    across,
    read_totals,
    rows_of,
    wide,
)
from tests.stream.reading.cases import said
from tests.stream.reading.forms import text, workbook


def cells_of(rows):
    return {(int(c.origin), c.development): c.amount for c in read_table(text(rows)).events[0].cells}


@pytest.mark.parametrize(
    "lag",
    [
        "AWJ {}".format,
        "Année {}".format,
        lambda lag: f"Año {lag - 1}",
        lambda lag: f"{12 * lag} meses",
        lambda lag: f"{12 * lag - 12}-{12 * lag}",
        lambda lag: f"{12 * lag - 11}-{12 * lag} months",
    ],
)
def test_development_across(lag):
    assert cells_of(wide(MOTOR.paid, lag=lag)) == MOTOR.paid


@pytest.mark.parametrize(
    ("first", "later"), [("Alla fine dell'anno", "{} anni dopo"), ("Einde schadejaar", "{} jaar later")]
)
def test_development_in_words(first, later):
    assert (
        cells_of(across(MOTOR.paid, "", lambda lag: later.format(lag - 1) if lag > 1 else first))
        == MOTOR.paid
    )


@pytest.mark.parametrize(
    "names",
    [
        "mai juin juil. août sept. oct. nov. déc.",
        "Mai Jun Jul Aug Sep Okt Nov Dez",
        "mag giu lug ago set ott nov dic",
    ],
)
def test_the_names_of_months(names):
    months = dict(zip(YEARS, names.split(), strict=True))
    rows = ([f"{months[year]} 2023", lag, paid] for (year, lag), paid in MOTOR.paid.items())
    (event,) = read_table(text([["Origin", "Lag", "Cumulative"], *rows])).events
    expected = {(f"2023-{year - FIRST + 5:02}", lag): paid for (year, lag), paid in MOTOR.paid.items()}
    assert {(cell.origin, cell.development): cell.amount for cell in event.cells} == expected


@pytest.mark.parametrize(
    "title", ["Paid per period, rather than cumulative", "Not on a cumulative basis", "Cumulative: No"]
)
def test_titles_that_deny_being_cumulative(title):
    assert read_totals(text(wide(MOTOR.increments, title))) == PAID_ONLY


def test_counts_are_known_by_a_word_in_brackets():
    assert "what is projected is claim counts" in said(
        text(wide(MOTOR.counts, "Sinistri denunciati (numero)"))
    )


@pytest.mark.parametrize(
    "titles",
    [
        ("Paid in Canadian dollars", "Paid in US dollars"),
        ("Paid in Japanese yen", "Paid in Swiss francs"),
        ("Paid, zł", "Paid, Kč"),
        ("Units 1000", "Units 1"),
    ],
)
def test_sheets_in_different_money_are_refused(titles):
    sheets = {"Motor": wide(MOTOR.paid, titles[0]), "Home": wide(HOME.paid, titles[1])}
    assert "cannot be added" in said(workbook(sheets), status=2)


def test_units_in_a_column_of_a_wide_table_are_refused_and_currencies_in_the_names_of_lines_are_named():
    motor, home = wide(MOTOR.paid)[1:], wide(HOME.paid)[1:]
    rows = [*(["Motor", "EUR m", *row] for row in motor), *(["Home", "EUR k", *row] for row in home)]
    assert "cannot be added" in said(text([["LOB", "Unit", "AY", *LAGS], *rows]), status=2)
    rows = rows_of(MOTOR.paid, before=["Marine USD"]) + rows_of(HOME.paid, before=["Marine GBP"])
    assert "added up as one currency" in said(text([["LOB", "AY", "Dev", "Paid"], *rows]))
