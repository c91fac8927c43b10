"""Ordinary files that are easy to misread. `cases.json` gives what is right for each.

`paid` is paid to date. `names` is a word that a refusal or a warning must hold, and `never_paid` a wrong total.
"""

import json
from pathlib import Path

import pytest

from filters.errors import InputError
from stream.reading.read import read_table
from stream.reading.triangles.description import paid_to_date
from tests.stream.reading.cases import cures, paid_with, said
from tests.support.daemons import FEW, run

FOLDER = Path(__file__).parent / "data" / "unread"
CASES = {case["file"]: case["expect"] for case in json.loads((FOLDER / "cases.json").read_text())}


def paid(reading):
    return sum(map(paid_to_date, reading.events))


@pytest.mark.parametrize("file", [file for file, expect in CASES.items() if "paid" in expect])
def test_paid_to_date_is_right(file):
    assert paid(read_table(FOLDER / file)) == CASES[file]["paid"]


@pytest.mark.parametrize("file", [file for file, expect in CASES.items() if "names" in expect])
def test_what_is_not_plain_paid_claims_is_named(file):
    try:
        reading = read_table(FOLDER / file)
    except InputError as error:
        told = str(error)
    else:
        told = " ".join(reading.events[0].warnings)
        assert paid(reading) != pytest.approx(CASES[file].get("never_paid", 0), rel=0.01)
    assert CASES[file]["names"] in told.replace(file, "")


@pytest.mark.parametrize(
    "file",
    [
        "sheets_rpt_a.xlsx",
        "sheets_paid_plus_a.xlsx",
        "sheets_os_a.xlsx",
        "fr_charges_a.xlsx",
        "side_by_side_a.xlsx",
        "swissre_a.xlsx",
        "bermuda_a.csv",
        "abbr_pd_a.csv",
        "inc_is_incurred_a.csv",
        "measure_col_a.csv",
    ],
)
def test_every_form_of_one_book_gives_the_same_incurred(file):
    """`motor_incurred_a.csv` holds that book's incurred amounts alone."""
    (alone,), (event,) = (read_table(FOLDER / name).events for name in ("motor_incurred_a.csv", file))
    incurred = [cell.incurred or cell.cumulative + cell.case_reserve for cell in event.cells]
    assert incurred == pytest.approx([cell.cumulative for cell in alone.cells], rel=1e-12)


@pytest.mark.parametrize(
    ("file", "totals"),
    [("gross_net_a.xlsx", [22_829, 18_264]), ("units_mixed_a.xlsx", [22_829 + 13_981_000, 22_829])],
)
def test_each_cure_in_a_refusal_leads_to_its_right_figure(file, totals):
    content = (FOLDER / file).read_bytes()
    assert [paid_with(content, *cure) for cure in cures(said(content, status=2))] == totals


def test_a_loss_run_is_not_added_up_when_its_valuations_are_named_as_payment_dates():
    content, misnamed = (FOLDER / "lossrun_a.csv").read_bytes(), ["--column", "payment=eval_date"]
    assert "Give --cumulative for the first" in said(content, *misnamed, status=2)
    assert paid_with(content, *misnamed, "--cumulative") == CASES["lossrun_a.csv"]["paid"]


def test_the_result_and_the_report_say_what_was_projected(tmp_path):
    told = "what is projected is claim counts"
    result = json.loads(run("estimate", FOLDER / "count_only_a.csv", "--json", *FEW).stdout)
    assert told in result["warnings"][0]
    run("report", FOLDER / "count_only_a.csv", "--out", tmp_path / "report.html", *FEW)
    assert told in (tmp_path / "report.html").read_text(encoding="utf-8")
