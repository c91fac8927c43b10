import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

from evoreserve.cli.main import main
from evoreserve.evaluation import paper_comparison, paper_figures
from filters.model.settings import Settings
from stream.reading.read import read_table


def test_risk_margins_follow_from_the_papers_statistics():
    found = paper_comparison.margins(paper_figures.STATISTICS)
    assert (round(found["Diversification at 75%"], 3), round(found["Diversification at 95%"], 3)) == (
        0.272,
        0.234,
    )
    assert found == pytest.approx(paper_figures.MARGINS, abs=0.011)  # The paper rounds to the cent.


@pytest.mark.parametrize("line", ["one", "two"])
def test_the_simulated_cells_scatter_about_the_true_means_as_the_printed_power_and_dispersion_say(line):
    """The cells, the factors and the parameters come from different tables of the paper, and must fit together."""
    (table,) = read_table(str(paper_figures.DATA / "simulated.csv")).events
    log_means = paper_figures.log_means(line, "true")
    amounts, means = np.array(
        [
            (x.incremental, math.exp(log_means[str(x.origin), x.development]))
            for x in table.cells
            if x.line == line
        ]
    ).T
    power, dispersion = (
        paper_figures.SIMULATED_ERROR_MODELS[line][name][0] for name in ("power", "dispersion")
    )
    residuals = (amounts - means) / np.sqrt(dispersion * means**power)
    assert len(residuals) == len(log_means)
    # A Tweedie payment's excess kurtosis is p (2p − 1) φ μ^(p − 2).
    kurtosis = np.mean(power * (2 * power - 1) * dispersion * means ** (power - 2))
    assert residuals.mean() == pytest.approx(0, abs=3.3 / len(residuals) ** 0.5)
    assert np.mean(residuals**2) == pytest.approx(1, abs=3.3 * ((2 + kurtosis) / len(residuals)) ** 0.5)


def test_simulated_pair_is_fitted_as_well_as_its_cells_allow_and_the_intervals_hold_the_truth():
    """On line one the paper's 0.056 is less than the error that is left with Θ known."""
    found = paper_comparison.simulated(Settings(particles=512), threads=1)
    assert found["two: RMSE of log μ, smoothed"] <= found["two: RMSE of log μ, filtered"] <= 0.038
    for line, parameters in paper_figures.SIMULATED_ERROR_MODELS.items():
        error = f"{line}: RMSE of log μ, smoothed"
        assert found[error] < 1.05 * found[f"{error} with the true Θ"]
        for name, (truth, *_) in parameters.items():
            assert found[f"{line}: {name}, 5%"] < truth < found[f"{line}: {name}, 95%"]


def test_command_sets_every_filter_beside_the_paper(monkeypatch):
    found = paper_comparison.figures(2, quick=True, threads=1)
    monkeypatch.setattr("evoreserve.cli.analysis.paper.figures", lambda *_: found)  # So as to fit only once.
    rows = [json.loads(line) for line in CliRunner().invoke(main, ["paper", "--json"]).stdout.splitlines()]
    by_name = {row["name"]: row for row in rows}
    assert [round(by_name[f"{line}: RMSE of log μ, filtered"]["paper"], 3) for line in ("one", "two")] == [
        0.056,
        0.038,
    ]
    assert list(by_name["Total mean"]["ours"]) == ["marginal", "liu-west", "dual-kalman"]
    assert all(len(set(seeds)) == 2 for seeds in by_name["Total mean"]["ours"].values())
    (shown,) = [
        line for line in CliRunner().invoke(main, ["paper"]).stdout.splitlines() if "Total mean" in line
    ]
    assert "130,954" in shown
    assert shown.count("±") == 3
