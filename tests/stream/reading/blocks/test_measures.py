"""What is not paid claims is never added to them in silence."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filters.errors import InputError
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from tests.stream.reading.books import (
    BOTH_LINES,
    HOME,
    LAST,
    MOTOR,
    PAID_ONLY,
    Line,
    long,
    read_totals,
    rows_of,
    scaled,
    side_by_side,
    stacked,
    totals,
    wide,
)
from tests.stream.reading.cases import cures, paid_with, said
from tests.stream.reading.forms import text, workbook

TITLES = [
    ("Pagos acumulados", "Siniestros incurridos", "Reserva de siniestros pendientes"),
    ("Betaalde schade", "Schadelast", "Schadevoorziening"),
    ("Utbetalt", "Inträffad skadekostnad", "Kvarstående reserv"),
    ("Maksetut korvaukset", "Korvauskulut", "Vahinkokohtaiset varaukset"),
    ("已决赔款", "已报案赔款", "未决赔款"),
    ("Disbursed", "Total Cost", "File Estimates"),
    ("Cash", "Booked", "Open"),
    ("P", "I", "R"),
    ("Sheet1", "Sheet2", "Sheet3"),
]


@pytest.mark.parametrize(("paid", "incurred", "case"), TITLES)
def test_incurred_is_told_from_paid_under_any_titles(paid, incurred, case):
    def pair(line):
        return stacked(wide(line.incurred, incurred), wide(line.paid, paid))

    three = {case: wide(MOTOR.case), paid: wide(MOTOR.paid), incurred: wide(MOTOR.incurred)}
    assert read_totals(text(pair(MOTOR))) == MOTOR.totals
    assert read_totals(text(stacked(*([[title], *rows] for title, rows in three.items())))) == MOTOR.totals
    assert read_totals(workbook({"Motor": pair(MOTOR), "Home": pair(HOME)})) == BOTH_LINES


def test_a_sheet_for_each_measure_may_hold_the_same_lines():
    sheets = {
        "Paid": stacked(wide(MOTOR.paid, "Motor"), wide(HOME.paid, "Home")),
        "Booked": stacked(wide(MOTOR.incurred, "Motor"), wide(HOME.incurred, "Home")),
    }
    assert read_totals(workbook(sheets)) == BOTH_LINES


def test_incurred_and_case_reserves_give_the_same_cells():
    def cells(header, triangle):
        (event,) = read_table(text(long(f"AY,Dev,Paid,{header}", MOTOR.paid, triangle))).events
        return [
            cell.incurred - cell.cumulative if cell.incurred else cell.case_reserve for cell in event.cells
        ]

    assert cells("Incurred", MOTOR.incurred) == cells("Outstanding", MOTOR.case) == list(MOTOR.case.values())


def test_bulk_reserves_are_taken_out_of_the_cas_files_incurred():
    rows = long(
        "AccidentYear,Lag,IncurLoss_B,CumPaidLoss_B,BulkLoss_B",
        MOTOR.ultimate,
        MOTOR.paid,
        MOTOR.bulk,
    )
    assert read_totals(text(rows)) == MOTOR.totals


def test_paid_is_incurred_less_case_reserves_where_it_is_not_given():
    assert read_totals(text(long("AY,Dev,Incurred,Case reserve", MOTOR.incurred, MOTOR.case))) == MOTOR.totals


@pytest.mark.parametrize(
    ("title", "triangle"),
    [
        ("Workings", MOTOR.square),
        ("Future", {key: paid for key, paid in MOTOR.square.items() if key not in MOTOR.paid}),
        ("Yearly", MOTOR.increments),
        ("Volumes", MOTOR.counts),
        ("Paid 2022", {key: paid for key, paid in MOTOR.paid.items() if sum(key) <= LAST}),
    ],
)
def test_workings_are_left_out_with_a_warning(title, triangle):
    reading = read_table(text(stacked(wide(triangle, title), wide(MOTOR.paid, "Paid"))))
    assert totals(reading) == PAID_ONLY
    assert f"{title!r}: this block is left out" in reading.warnings[0]


@pytest.mark.parametrize("name", ["Motor", "Motor total"])
def test_a_subtotal_is_left_out_with_its_case_reserves(name):
    pairs = (MOTOR.paid, HOME.paid), (MOTOR.case, HOME.case)
    both = [{key: one[key] + two[key] for key in one} for one, two in pairs]
    rows = long("LOB,AY,Dev,Paid,Case reserve", *both, before=[name])
    for line, own in {"Motor BI": MOTOR, "Motor PD": HOME, "Marine": LINES[1]}.items():
        rows += rows_of(own.paid, own.case, before=[line])
    assert read_totals(text(rows)) == tuple(map(sum, zip(BOTH_LINES, LINES[1].totals, strict=True)))


@pytest.mark.parametrize(
    ("header", "past", "future"), [("Status", "Actual", "Projected"), ("is_forecast", "N", "Y")]
)
def test_rows_that_are_marked_as_a_forecast_are_left_out(header, past, future):
    rows = ([past if key in MOTOR.paid else future, *key, paid] for key, paid in MOTOR.square.items())
    assert read_totals(text([[header, "AY", "Dev", "Paid"], *rows])) == PAID_ONLY


@pytest.mark.parametrize(
    "title", ["Outstanding claims valuation 2023", "IBNR study: Motor", "# Source: ledger"]
)
def test_a_title_may_name_the_study_and_not_the_measure(title):
    reading = read_table(text(wide(MOTOR.paid, title)))
    assert totals(reading) == PAID_ONLY
    assert not any("what is projected" in warning for warning in reading.warnings)


NET = {(year, lag): round(paid * (0.75 + year % 4 / 100)) for (year, lag), paid in MOTOR.paid.items()}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Brutto", "Netto"),
        ("Avant réassurance", "Après réassurance"),
        ("Paid 100%", "Paid our share"),
        ("Paid", "Paid after RI"),
        ("Paid", "Paid excl large"),
        ("Motor", "Motor indexed"),
        ("Motor", "Salvage"),
    ],
)
def test_the_same_claims_again_are_refused_with_the_cure(first, second):
    content = text(stacked(wide(MOTOR.paid, first), wide(NET, second)))
    assert paid_with(content, *cures(said(content, status=2))[0]) == MOTOR.totals[0]


def test_an_unknown_block_that_runs_off_is_refused_with_the_cure():
    content = text(stacked(wide(MOTOR.paid, "Settled"), wide(MOTOR.case, "Held")))
    assert "--measure 'Held=case_reserve'" in said(content, status=2)
    assert read_totals(content, measures={"Held": "case_reserve"}) == MOTOR.totals


def test_an_unknown_column_of_measures_is_refused_with_the_cure():
    rows = long("Item,AY,Dev,Value", MOTOR.paid, before=["Cash"]) + rows_of(MOTOR.incurred, before=["Booked"])
    assert "--column measure='Item'" in said(text(rows), status=2)
    assert read_totals(text(rows), columns={"measure": "Item"}) == MOTOR.totals


@pytest.mark.parametrize("names", [("Motor", "Motor fleet"), ("Line A", "Line B"), ("Zorg", "Brand")])
def test_lines_that_are_alike_are_still_lines(names):
    alike = scaled(MOTOR.paid, 0.9)
    content = text(stacked(wide(MOTOR.paid, names[0]), wide(alike, names[1])))
    assert read_totals(content) == (pytest.approx(1.9 * MOTOR.totals[0], abs=4), None)


@pytest.mark.parametrize(
    ("title", "triangle", "projected"),
    [
        ("Schadenaufwand", MOTOR.incurred, "incurred claims"),
        ("Claims closed with payment", MOTOR.counts, "claim counts"),
        ("# claims reported", MOTOR.counts, "claim counts"),
    ],
)
def test_with_no_payments_a_warning_says_what_is_projected(title, triangle, projected):
    assert f"what is projected is {projected}" in read_table(text(wide(triangle, title))).warnings[0]


@pytest.mark.parametrize(
    "rows", [wide(MOTOR.case, "Provisions dossier par dossier"), long("AY,Dev,Outstanding", MOTOR.case)]
)
def test_case_reserves_alone_are_refused(rows):
    assert "holds only case reserves" in said(text(rows), status=2)


LINES = [
    Line(seed, size, days, claims=8) for seed, size, days in ((3, 40, 90), (4, 900, 400), (5, 20_000, 700))
]
NOT_PAID = {
    "incurred": lambda line: line.incurred,
    "case reserves": lambda line: line.case,
    "bulk reserves": lambda line: line.bulk,
    "ultimates": lambda line: line.ultimate,
    "counts": lambda line: line.counts,
    "a square": lambda line: line.square,
    "increments": lambda line: line.increments,
    "ratios": lambda line: {key: round(ratio, 4) for key, ratio in line.ratios(line.paid).items()},
    "net": lambda line: scaled(line.paid, 0.7),
    "thousands": lambda line: scaled(line.incurred, 0.001),
}
LAYOUTS = {
    "stacked": lambda blocks: text(stacked(*(wide(amounts, title) for title, amounts in blocks))),
    "side by side": lambda blocks: text(side_by_side(*(wide(amounts, title) for title, amounts in blocks))),
    "sheets": lambda blocks: workbook({title: wide(amounts) for title, amounts in blocks}),
    "a column": lambda blocks: text(
        [
            ["Measure", "AY", "Dev", "Value"],
            *(row for title, amounts in blocks for row in rows_of(amounts, before=[title])),
        ]
    ),
}
unseen_words = st.from_regex(r"[A-Z][a-zäøçж]{2}[qxz][a-z]{1,5}", fullmatch=True)


@pytest.mark.parametrize("kind", NOT_PAID)
@settings(derandomize=True, max_examples=25, deadline=None, database=None)
@given(
    line=st.sampled_from(LINES),
    layout=st.sampled_from(list(LAYOUTS)),
    own=st.sampled_from(["Paid", "Motor", "Motor paid", "Cumulative"]) | unseen_words.map("{} 1".format),
    title=st.sampled_from(["{1}", "Motor {1}", "{1} claims", "{0} {1}"]),
    word=unseen_words,
    first=st.booleans(),
)
def test_a_block_under_an_unseen_title_never_changes_paid_in_silence(
    kind, line, layout, own, title, word, first
):
    blocks = [(own, line.paid), (title.format(own, word), NOT_PAID[kind](line))]
    try:
        reading = read_table(
            LAYOUTS[layout](blocks[::-1] if first else blocks), ReadOptions(amounts="cumulative")
        )
    except InputError as error:
        assert "--measure" in str(error) or "--column" in str(error)
    else:
        assert totals(reading)[0] == line.totals[0] or any("--measure" in told for told in reading.warnings)


def test_incurred_amounts_that_lie_below_the_payments_are_not_added_up_to_pass_them():
    shares = (0.35, 0.65, 0.8, 0.85, 0.88, 0.89, 0.89)
    rows = [
        {"origin": 2017 + i, "development": j, "Cumulative Paid": 1000 + 10 * j, "Incurred": 1000 * share}
        for i in range(7)
        for j, share in enumerate(shares[: 7 - i], 1)
    ]
    (event,) = read_table(rows).events
    assert [cell.incurred for cell in event.cells] == [row["Incurred"] for row in rows]


def rough_incurred():
    """A small line's, with a late claim in an old year and reserves below zero for expected recoveries."""
    return HOME.incurred | {(2017, 7): 2 * HOME.paid[2017, 7], (2018, 4): HOME.paid[2018, 4] // 2}


SLOW = Line(13, size=9_000, days=700, claims=12)


@pytest.mark.parametrize(("line", "incurred"), [(SLOW, SLOW.incurred), (HOME, rough_incurred())])
def test_incurred_that_only_roughly_meets_paid_is_refused_with_the_cure(line, incurred):
    content = text(stacked(wide(line.paid, "Rigel"), wide(incurred, "Vega")))
    cure = cures(said(content, status=2))[0]
    assert cure == ["--measure", "Vega=incurred"]
    assert paid_with(content, *cure) == line.totals[0]


BOTH = {key: paid + HOME.paid[key] for key, paid in MOTOR.paid.items()}
PREMIUM = {(year, lag): round(MOTOR.premium[year] * (1 - 0.4**lag)) for year, lag in MOTOR.paid}


@pytest.mark.parametrize(
    ("sheets", "expected"),
    [
        ({"Motor cum": MOTOR.paid, "Motor incr": MOTOR.increments}, PAID_ONLY),
        ({"Motor": MOTOR.paid, "of which bodily injury": HOME.paid}, PAID_ONLY),
        ({"Paid loss": MOTOR.paid, "Paid ALAE": HOME.paid, "Paid loss & ALAE": BOTH}, (BOTH_LINES[0], None)),
        ({"Motor": MOTOR.paid, "Home": HOME.paid, "Personal Lines": BOTH}, (BOTH_LINES[0], None)),
        ({"GWP": PREMIUM, "Paid": MOTOR.paid, "Incurred": MOTOR.incurred}, MOTOR.totals),
        ({"P3 paid": MOTOR.paid, "P6 premiums earned direct": PREMIUM}, PAID_ONLY),
    ],
)
def test_copies_parts_totals_and_premium_are_left_out_with_a_warning(sheets, expected):
    reading = read_table(workbook({name: wide(triangle) for name, triangle in sheets.items()}))
    assert totals(reading) == expected
    assert "left out" in reading.warnings[0]


def test_lines_in_proportion_stay_lines_though_one_is_the_sum_of_the_others():
    lines = {name: wide(scaled(MOTOR.paid, n)) for n, name in enumerate(["Motor", "Home", "Marine"], 1)}
    assert read_totals(workbook(lines)) == (6 * MOTOR.totals[0], None)


def test_a_sheet_that_was_copied_with_its_title_is_known_by_its_name_and_its_numbers():
    sheets = {
        "Paid": wide(MOTOR.paid, "Cumulative paid"),
        "Reported": wide(MOTOR.incurred, "Cumulative paid"),
    }
    assert read_totals(workbook(sheets)) == MOTOR.totals


@pytest.mark.parametrize(
    ("first", "second", "triangle"),
    [
        ("Paid by AY", "Paid by UWY", HOME.paid),
        ("Paid unlimited", "Paid limited", scaled(MOTOR.paid, 0.9)),
        ("Motor paid pre RI", "Motor paid post RI", scaled(MOTOR.paid, 0.8)),
    ],
)
def test_another_view_of_the_same_claims_is_refused_with_the_cure(first, second, triangle):
    content = workbook({first: wide(MOTOR.paid), second: wide(triangle)})
    assert paid_with(content, *cures(said(content, status=2))[0]) == MOTOR.totals[0]
