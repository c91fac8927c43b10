import json

import numpy as np
import pytest
from click.testing import CliRunner
from msgspec.structs import replace

import evoreserve
from evoreserve.cli.main import main
from stream.events.cells import parse_event
from stream.reading.read import read_table

TRUE = {"power": 1.3, "variation": 0.03, "rise": 1.0, "decay": -0.5}


def invoke(*arguments):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)])


def test_table_and_feed_hold_the_cells_that_python_gives(tmp_path):
    options = ["--origins", 5, "--portfolios", 2, "--first-origin", "2020Q3", "--seed", 4]
    drawn = evoreserve.simulate(origins=5, portfolios=2, first_origin="2020Q3", seed=4)
    assert invoke("--out", tmp_path / "a.csv", "--truth", tmp_path / "truth.jsonl", *options).exit_code == 0
    for event in read_table(str(tmp_path / "a.csv")).events:
        assert set(event.cells) == set(drawn[event.portfolio].triangle.cells)
    feed = [parse_event(line) for line in invoke("--feed", "diagonal", *options).stdout.splitlines()]
    assert [event.id for event in feed[:2]] == ["diagonal-2020Q3", "diagonal-2020Q4"]
    assert {cell for event in feed[5:] for cell in event.cells} == set(drawn["portfolio-2"].triangle.cells)
    first = json.loads((tmp_path / "truth.jsonl").read_text().splitlines()[0])
    future = set(drawn["portfolio-1"].square.cells) - set(drawn["portfolio-1"].triangle.cells)
    assert first["valuation"] == "2021Q3"
    assert sum(line["outstanding"] for line in first["lines"].values()) == pytest.approx(
        sum(c.amount for c in future)
    )


def test_diagnosis_finds_the_true_factors_and_law_on_the_same_scale(tmp_path):
    fixed = [f"--set={name}={value}" for name, value in TRUE.items()]
    invoke("--out", tmp_path / "a.csv", "--preset", "hoerl", "--lines", 1, "--origins", 12, *fixed)
    truth = evoreserve.simulate(preset="hoerl", lines=1, origins=12, parameters=TRUE)["default"].truth["all"]
    line = evoreserve.diagnose(tmp_path / "a.csv", preset="hoerl")["default"].lines["all"]
    for name, path in line.factors.items():
        errors = [
            (x.smoothed - truth.factors[name][at]) / x.smoothed_sd for at, x in path.items() if x.smoothed_sd
        ]
        assert np.abs(errors).max() < 4
    found = line.parameters["dispersion"]
    assert abs(np.log(found.mean / truth.parameters["dispersion"])) < np.log(found.high / found.low)


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["--set", "power"], "Write it like"),
        (["--set", "powre=1.2"], "no prior named 'powre'"),
        (["--set", "power=nan"], "Give one between"),
        (["--set", "power=1.2", "--family", "gamma"], "given twice"),
        (["--origins", 0], "Keep it from 1"),
        (["--origins", 1000, "--lines", 100], "number of cells"),
        (["--first-origin", "spring"], "not a period"),
        (["--set", "level_step=90"], "beyond any amount"),
        (["--feed", "row", "--out", "feed.csv"], "End its name in .jsonl"),
    ],
)
def test_bad_usage_names_its_cure(arguments, cure):
    result = invoke(*arguments)
    assert result.exit_code == 2
    assert cure in result.stderr


def test_case_reserves_reach_the_table_and_the_truth_and_leave_the_payments(tmp_path):
    files = ["--out", tmp_path / "a.csv", "--truth", tmp_path / "truth.jsonl"]
    assert invoke("--case-reserves", "--origins", 5, "--lines", 1, "--square", *files).exit_code == 0
    cells = read_table(str(tmp_path / "a.csv")).events[0].cells
    truth = json.loads((tmp_path / "truth.jsonl").read_text())["lines"]["all"]
    assert {replace(x, case_reserve=None) for x in cells} == set(
        evoreserve.simulate(origins=5, lines=1)["default"].square.cells
    )
    assert all((cell.case_reserve > 0) == (cell.development < 5) for cell in cells)
    latest = sum(cell.case_reserve for cell in cells if int(cell.origin) + cell.development == 2006)
    assert (truth["case_reserve"], truth["ibnr"]) == pytest.approx((latest, truth["outstanding"] - latest))
    assert list(truth["case_strength"]) == ["2001", "2002", "2003", "2004", "2005"]


def test_case_reserves_are_the_reported_part_of_what_is_still_to_pay_and_foresee_some_of_it():
    parameters = {"power": 1.3, "variation": 0.2, "rise": 1.0, "decay": -0.5}
    books = evoreserve.simulate(origins=6, lines=1, portfolios=200, parameters=parameters, case_reserves=True)
    ratios = []
    for book in books.values():
        first, *later = (cell for cell in book.square.cells if cell.origin == "2001")
        truth = book.truth["all"]
        mean = np.exp(truth.log_means["2001"][1:]).sum()
        held = first.case_reserve / truth.case_strength["2001"]
        ratios.append([held / mean, sum(cell.incremental for cell in later) / mean])
    held, paid = np.array(ratios).T
    # Half is unreported at the accident, that halves in 0.8 years, and the average accident is half a year old.
    assert abs(held.mean() - (1 - 0.5 * 0.5 ** (0.5 / 0.8))) < 3.3 * held.std() / len(held) ** 0.5
    assert np.corrcoef(held, paid)[0, 1] > 0.4
