import json

import numpy as np
import pytest
from click.testing import CliRunner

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
