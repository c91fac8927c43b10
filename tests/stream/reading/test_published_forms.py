"""The layouts of Schedule P, Solvency II, IFRS 17, annual reports and lag reports, with made-up numbers."""

import pytest

from stream.reading.read import read_table
from tests.stream.reading.books import (
    BOTH_LINES,
    HOME,
    LAGS,
    LAST,
    MOTOR,
    PAID_ONLY,
    YEARS,
    across,
    long,
    read_totals,
    rows_of,
    scaled,
    side_by_side,
    stacked,
    totals,
    wide,
)
from tests.stream.reading.cases import said
from tests.stream.reading.forms import text, workbook


def by_calendar_year(triangle, before=None):
    return [[year, *(triangle.get((year, end - year + 1), before) for end in YEARS)] for year in YEARS]


def schedule_p(part, title, triangle):
    rows = [["Prior", "000", *range(500, 1200, 100)], *by_calendar_year(triangle, "XXX")]
    return [
        [f"SCHEDULE P - PART {part}B - PRIVATE PASSENGER AUTO LIABILITY/MEDICAL"],
        [
            None,
            None,
            f"{title} AND DEFENSE AND COST CONTAINMENT EXPENSES REPORTED AT YEAR END ($000 OMITTED)",
        ],
        [None, None, *LAGS],
        [None, "Years in Which Losses Were Incurred", *YEARS],
        *([f"{number}.", *row] for number, row in enumerate(rows, 1)),
    ]


PARTS = {
    "Part 2": schedule_p(2, "INCURRED NET LOSSES", MOTOR.ultimate),
    "Part 3": schedule_p(3, "CUMULATIVE PAID NET LOSSES", MOTOR.paid),
    "Part 4": schedule_p(4, "BULK AND IBNR RESERVES ON NET LOSSES", MOTOR.bulk),
}


def test_schedule_ps_case_reserves_are_part_2_less_parts_3_and_4():
    assert read_totals(text(stacked(*PARTS.values()))) == MOTOR.totals
    assert read_totals(workbook({name: rows[3:] for name, rows in PARTS.items()})) == MOTOR.totals


def test_incurred_that_includes_ibnr_gives_no_case_reserves():
    def annual_report(title, triangle):
        title += " claims and allocated claim adjustment expenses, net of reinsurance"
        return [[title], ["Accident year", *YEARS], *by_calendar_year(triangle)]

    report = stacked(annual_report("Incurred", MOTOR.ultimate), annual_report("Cumulative paid", MOTOR.paid))
    assert read_totals(text(report)) == PAID_ONLY
    assert read_totals(text(stacked(PARTS["Part 2"], PARTS["Part 3"]))) == PAID_ONLY


@pytest.mark.parametrize(
    "label", ["2015 & Pr.", "≤2015", "Pre-2016", "Vorjahre", "2015-", "2010-2015", "B/F"]
)
def test_a_prior_row_is_left_out_with_a_warning(label):
    header, *rows = wide(MOTOR.paid)
    prior = [label, *range(9000, 9800, 100)]
    in_long = long("AY,Dev,Paid", MOTOR.paid) + [[label, lag, 9000 + lag] for lag in LAGS]
    for table in ([header, prior, *rows], [header, *rows, prior], in_long):
        reading = read_table(text(table))
        assert totals(reading) == PAID_ONLY
        assert "Prior row" in reading.warnings[0]


@pytest.mark.parametrize("label", ["PY", "Aiemmat"])
def test_a_triangles_prior_row_may_have_any_name(label):
    header, *rows = wide(MOTOR.paid)
    prior = [label, *(9000 + lag**2 for lag in LAGS)]
    assert read_totals(text([header, prior, *rows])) == read_totals(text([header, *rows, prior])) == PAID_ONLY


def solvency_ii(title, triangle):
    def row(year):
        label = f"N-{LAST - year}".removesuffix("-0")
        return [
            label,
            f"R0{250 - 10 * (LAST - year)}",
            *(triangle.get((year, lag)) for lag in range(1, 12)),
            9,
        ]

    return [
        [title],
        [None, None, "Development year"],
        ["Year", None, *range(10), "10 & +", "In Current year"],
        [None, None, *(f"C{10 * number:04}" for number in range(1, 13))],
        ["Prior", "R0100", *[None] * 10, 77, 77],
        *map(row, YEARS),
    ]


@pytest.mark.parametrize(
    ("paid", "estimate"),
    [
        ("Gross Claims Paid (non-cumulative)", "Gross undiscounted Best Estimate Claims Provisions"),
        ("Sinistres payés bruts (non cumulés)", "Meilleure estimation provisions pour sinistres brutes"),
    ],
)
def test_solvency_iis_case_reserves_are_rbns_and_not_the_best_estimate(paid, estimate):
    provisions = {key: case + MOTOR.bulk[key] for key, case in MOTOR.case.items()}
    public = stacked(solvency_ii(paid, MOTOR.increments), solvency_ii(estimate, provisions))
    rbns = solvency_ii("Gross Reported but not Settled Claims (RBNS)", MOTOR.case)
    assert read_totals(text(public)) == PAID_ONLY
    assert read_totals(text(public + rbns)) == MOTOR.totals


NUMBERS = "One Two Three Four Five Six Seven"
ORDINALS = "first second third fourth fifth sixth seventh eighth"
LATER = {
    "later": ["At end of accident year", *(f"{number} years later" for number in NUMBERS.split())],
    "current": ["Current year", *(f"{number} years later" for number in NUMBERS.split())],
    "german": ["Am Ende des Anfalljahres", *(f"{number} Jahre später" for number in range(1, 8))],
    "n": ["N", *(f"N+{number}" for number in range(1, 8))],
    "ordinals": [f"End of {ordinal} year" for ordinal in ORDINALS.split()],
}


@pytest.mark.parametrize("style", LATER)
def test_development_may_be_in_words_down_or_across(style):
    label = dict(zip(LAGS, LATER[style], strict=True)).get
    for rows in (across(MOTOR.paid, "Accident year", label), wide(MOTOR.paid, lag=label)):
        assert read_table(text(rows)).events == read_table(text(wide(MOTOR.paid))).events


def test_an_unknown_first_column_of_development_is_not_passed_over():
    content = text(wide(MOTOR.paid, lag=lambda lag: lag - 1 or "Initial"))
    assert "this may be the first development period" in said(content, status=2)


def test_an_ifrs_17_note_gives_its_payments_and_not_its_estimates():
    label = dict(zip(LAGS, LATER["later"], strict=True)).get
    header, *estimates = across(MOTOR.ultimate, "Accident year", label)
    _, *payments = across(scaled(MOTOR.paid, -1), "", label)
    rows = [header, ["Estimate of ultimate claims costs"], *estimates, ["Cumulative payments"], *payments]
    assert read_totals(text([*rows, ["Effect of discounting", *range(-8, 0)]])) == PAID_ONLY


@pytest.mark.parametrize("month", ["{}-{:02}", "{}{:02}"])
def test_a_lag_report_may_have_either_month_down(month):
    months = [month.format(2022 + number // 12, number % 12 + 1) for number in range(14)]
    paid = {(i, j): round(9000 * 0.45 ** abs(j - i - 1)) + i for i in range(14) for j in range(i, 14)}
    paid_down = [[name, *(paid.get((i, j)) for i in range(14))] for j, name in enumerate(months)]
    incurred_down = [[name, *(paid.get((i, j), 0) for j in range(14))] for i, name in enumerate(months)]
    for rows in (
        [["Paid Month \\ Incurred Month", *months], *paid_down],
        [["Incurred month", *months], *incurred_down],
        [["INCR_MO", "PD_MO", "PD_AMT"], *([months[i], months[j], x] for (i, j), x in paid.items())],
    ):
        assert read_totals(text(rows)) == (sum(paid.values()), None)


@pytest.mark.parametrize("mark", ["*", " (a)", "¹", "[1]", "\n(unaudited)", " 1)"])
def test_footnote_marks_do_not_count(mark):
    header = ["Accident year", *(f"{year}{mark}" for year in YEARS[:-1]), LAST]
    assert read_totals(text([header, *by_calendar_year(MOTOR.paid)])) == PAID_ONLY


def pairs(*triangles):
    return [[year, *(triangle.get((year, lag)) for lag in LAGS for triangle in triangles)] for year in YEARS]


def one_after_another(*triangles):
    return [[year, *(triangle.get((year, lag)) for triangle in triangles for lag in LAGS)] for year in YEARS]


MEASURES = {"Incurred": MOTOR.incurred, "Paid": MOTOR.paid}
BESIDE = {
    "titles": side_by_side(
        wide(MOTOR.paid, "Paid"), wide(MOTOR.incurred, "Booked"), wide(MOTOR.counts, "Counts")
    ),
    "names in the headers": [
        ["AY", *(f"{name}_{12 * lag}" for name in MEASURES for lag in LAGS)],
        *one_after_another(*MEASURES.values()),
    ],
    "pandas": [
        [None, *(name for name in MEASURES for _ in LAGS)],
        ["dev", *LAGS, *LAGS],
        ["origin"],
        *one_after_another(*MEASURES.values()),
    ],
    "columns in turn": [
        [None, *(cell for lag in LAGS for cell in (12 * lag, None))],
        ["AY", *[*MEASURES] * len(LAGS)],
        *pairs(*MEASURES.values()),
    ],
    "rows in turn": [
        ["AY", "Item", *LAGS],
        *(
            [year if name == "Incurred" else None, name, *(own.get((year, lag)) for lag in LAGS)]
            for year in YEARS
            for name, own in MEASURES.items()
        ),
    ],
    "a split header": [
        ["Accident", "Development", "Cumulative", "Case"],
        ["Year", "Year", "Paid", "Reserves"],
        ["(1)", "(2)", "(3)", "(4)"],
        *rows_of(MOTOR.paid, MOTOR.case),
    ],
}


@pytest.mark.parametrize("layout", BESIDE)
def test_measures_may_stand_side_by_side(layout):
    assert read_totals(text(BESIDE[layout])) == MOTOR.totals


def test_each_line_may_have_a_row_of_triangles():
    def row(name, line):
        return [[name], *side_by_side(wide(line.paid, "Paid"), wide(line.incurred, "Incurred"))]

    assert read_totals(text(stacked(row("Motor", MOTOR), row("Home", HOME)))) == BOTH_LINES
