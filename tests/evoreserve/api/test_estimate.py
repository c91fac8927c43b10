import json
import subprocess
import sys

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner

import evoreserve
from evoreserve.cli.main import main
from tests.support.triangles import ONTARIO

FLAGS = ["--particles", "64", "--scenarios", "400"]


def estimate(*arguments, file=ONTARIO):
    return CliRunner().invoke(main, ["estimate", str(file), *map(str, arguments)])


def test_json_has_the_promised_keys_and_is_the_python_result():
    ran = estimate("--json", *FLAGS)
    result = json.loads(ran.stdout)
    assert (
        ran.stdout_bytes
        == msgspec.json.encode(evoreserve.estimate(ONTARIO, particles=np.int64(64), scenarios=400)["default"])
        + b"\n"
    )
    assert {
        "portfolio",
        "sequence",
        "event",
        "valuation",
        "filter",
        "diversification_benefit",
        "warnings",
    } < set(result)
    for summary in (result["total"], result["lines"]["AB"], result["lines"]["AB"]["origins"]["10"]):
        assert {"paid", "mean", "sd", "simulation_error", "quantiles", "risk_margin"} <= set(summary)
        assert list(summary["quantiles"]) == ["0.5", "0.75", "0.95", "0.995"]
        assert summary["risk_margin"]["0.75"] == max(
            summary["quantiles"]["0.75"] - summary["mean"], summary["sd"] / 2
        )
    power = result["lines"]["AB"]["parameters"]["power"]
    assert 1 < power["low"] < power["mean"] < power["high"] < 2
    assert 0 < result["diagnostics"]["ess"] <= 1


def test_as_of_hides_later_cells_and_keeps_the_horizon():
    result = json.loads(estimate("--json", "--as-of", 3, *FLAGS).stdout)
    assert (result["valuation"], result["horizon"], list(result["lines"]["AB"]["origins"])) == (
        "3",
        10,
        ["1", "2", "3"],
    )


def test_flags_go_over_the_config_file(tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text(
        "particles = 64\nscenarios = 400\nseed = 1\nquantiles = [0.9]\nthreads = 1\n", encoding="utf-8-sig"
    )
    assert (
        estimate("--json", "--config", config, "--seed", 2).stdout
        == estimate("--json", *FLAGS, "--seed", 2, "--quantiles", 0.9).stdout
    )


def test_a_prior_in_the_config_file_takes_effect(tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text("[priors]\npower = { median = 1.7 }\n")
    result = json.loads(estimate("--json", "--config", config, *FLAGS).stdout)
    assert result["lines"]["DI"]["parameters"]["power"] == {"mean": 1.7, "low": 1.7, "high": 1.7}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("partcles = 5", "Did you mean 'particles'?"),
        ("particles = 'many'", "`particles`"),
        ("particles = 10_000_000_000", "Give 2 to 1,000,000"),
        ("quantiles = [75]", "between 0 and 1"),
        ("quantiles = [nan]", "between 0 and 1"),
        ("threads = 0", "threads is 0"),
        ("particles 5", "line 1"),
        ("[priors]\nlevl = { median = 1 }", "no prior named 'levl'"),
        ("[priors]\nvariation = { median = -1, spread = 1 }", "variation has median -1"),
        ("[reading]\ngrane = 'year'", "Did you mean 'grain'?"),
        ("[[judgement.inflation]]\nfuture = 5", "judgement.inflation[0].future"),
    ],
)
def test_a_bad_config_file_is_named_with_the_fault(tmp_path, text, words):
    config = tmp_path / "settings.toml"
    config.write_text(text)
    ran = estimate("--config", config)
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert "settings.toml" in ran.stderr
    assert words in ran.stderr


def test_a_name_is_shown_as_text(tmp_path):
    file = tmp_path / "claims.csv"
    file.write_text("line,origin,development,incremental\n[red]x[/blue]\x1b[2J,1,1,5\n")
    shown = estimate(*FLAGS, file=file).stdout
    assert "[red]x[/blue]" in shown
    assert "\x1b" not in shown


def test_help_needs_neither_numba_nor_arrow():
    code = (
        "import sys, evoreserve.cli.main as m; m.main(['--help'], standalone_mode=False); print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "estimate" in loaded
    assert not {"numba", "numpy", "pyarrow"} & set(loaded)


def test_every_public_name_imports():
    assert all(getattr(evoreserve, name).__name__ == name for name in evoreserve.__all__)
