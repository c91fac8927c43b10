"""Priors of the case view. Those of the paid view are tested with the backtest."""

import tomllib

import numpy as np
import pandas
import pytest

import evoreserve
from filters.model.priors import CASE
from tests.support.daemons import run

ADEQUACY, EMERGENCE, VARIATION = -0.12, 0.8, 0.04


def table(portfolios=12, size=7):
    """Z is the opening case reserve times its adequacy, with noise and outliers. Two fifths of it are paid."""
    random, rows = np.random.default_rng(0), []
    for name in range(portfolios):
        for i in range(size):
            paid, case = 300.0, 700.0
            for k in range(size - i):
                rows.append((f"book-{name}", 2001 + i, k + 1, paid, case))
                # The floor is the model's, so that only the adequacy is off its prior.
                mean = (case + 0.02 * 0.6**k * (paid + case)) * np.exp(ADEQUACY + EMERGENCE * 0.5**k)
                precision = (mean / 1000) ** 0.5 / (VARIATION**2 * 1.65 ** min(k, 3))
                precision /= 12 if random.random() < 0.13 else 1
                z = mean * random.gamma(precision, 1 / precision) * np.exp(0.02 * random.normal())
                paid, case = paid + 0.4 * z, 0.6 * z
    return pandas.DataFrame(
        rows, columns=["portfolio", "origin", "development", "cumulative", "case_reserve"]
    )


def test_the_case_views_priors_move_to_the_books_own():
    learnt = evoreserve.learn_priors(table(), particles=16, passes=4).priors
    assert learnt["case_adequacy"].median == pytest.approx(ADEQUACY, abs=0.03)
    assert learnt["case_emergence"].median == pytest.approx(EMERGENCE, abs=0.06)
    assert learnt["case_emergence"].spread == CASE["case_emergence"].default.spread
    assert 0.6 < learnt["case_variation"].median / VARIATION < 1.4
    assert not {"case_step", "case_weight"} & learnt.keys()


def test_the_command_writes_them_unless_the_forecast_is_paid_only(tmp_path):
    table(5, 4).to_csv(tmp_path / "book.csv", index=False)
    command = ("learn-priors", tmp_path / "book.csv", "--particles", 16, "--passes", 1)
    run(*command, "--out", tmp_path / "priors.toml")
    assert "case_variation" in tomllib.loads((tmp_path / "priors.toml").read_text())["priors"]
    run(
        "estimate",
        tmp_path / "book.csv",
        "--config",
        tmp_path / "priors.toml",
        "--particles",
        16,
        "--scenarios",
        16,
    )
    assert "case_" not in run(*command, "--paid-only").stdout
