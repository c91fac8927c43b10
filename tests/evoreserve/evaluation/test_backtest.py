import json

import chainladder
import msgspec
import numpy as np
import pytest
from click.testing import CliRunner
from scipy import integrate, stats

import evoreserve
from evoreserve.cli.main import main
from evoreserve.evaluation.backtest import gather
from evoreserve.evaluation.holdout import Forecasts, Holdout
from evoreserve.evaluation.scores import combine, score_lognormal, score_scenarios
from evoreserve.evidence.mack import mack

QUICK = {"particles": 64, "scenarios": 500}
FLAGS = ["--particles", "64", "--scenarios", "500"]


def write_squares(path, portfolios=6, hidden_factor=1.0, decay=0.6):
    random, rows = np.random.default_rng(0), ["portfolio,origin,development,incremental"]
    for k in range(portfolios):
        for i, j in np.ndindex(6, 6):
            amount = 500 * np.exp(-decay * j + 0.1 * random.normal()) * (hidden_factor if i + j > 5 else 1)
            rows.append(f"{'ab'[k % 2]}-{k},{2001 + i},{j + 1},{amount:.2f}")
    path.write_text("\n".join(rows))
    return str(path)


def test_mack_gives_his_published_figures():
    """Mack (1993), ASTIN Bulletin 23(2), tables 2 and 3: the Taylor and Ashe triangle."""
    cumulative = chainladder.load_sample("genins").values[0, 0]
    fitted = mack(cumulative)
    assert round(fitted.ultimate - np.nanmax(cumulative, axis=1).sum()) == 18_680_856
    assert round(fitted.standard_error) == 2_447_095


def test_crps_is_the_integral_that_defines_it():
    law = stats.lognorm(0.3, scale=100)
    integral = (
        integrate.quad(lambda x: law.cdf(x) ** 2, 0, 120)[0]
        + integrate.quad(lambda x: law.sf(x) ** 2, 120, 2000)[0]
    )
    closed = score_lognormal(0.0, law.mean(), law.std(), 120.0)
    sampled = score_scenarios(50.0, law.mean() - 50, law.ppf((np.arange(20_000) + 0.5) / 20_000) - 50, 120.0)
    for score, tolerance in ((closed, 1e-8), (sampled, 1e-4)):
        assert (score.crps, score.percentile) == pytest.approx((integral, law.cdf(120)), rel=tolerance)


def test_ks_is_scipys():
    scores = [score_lognormal(0.0, 100.0, 20.0, outcome) for outcome in (50.0, 90.0, 95.0, 130.0, 170.0)]
    combined = combine(scores)
    assert combined.ks == pytest.approx(
        100 * stats.kstest([each.percentile for each in scores], "uniform").statistic
    )
    assert combined.coverage == 0.6


def test_changing_a_hidden_cell_changes_no_forecast(tmp_path):
    plain, changed = (
        evoreserve.backtest(write_squares(tmp_path / f"{factor}.csv", 2, factor), as_of=2006, **QUICK)
        for factor in (1, 3)
    )
    for first, second in zip(plain.trials, changed.trials, strict=True):
        assert first.run_off.model.outcome < second.run_off.model.outcome
        for a, b in zip(
            (first.run_off, *first.next_diagonals), (second.run_off, *second.next_diagonals), strict=True
        ):
            assert (a.model.mean, a.model.sd, a.mack and a.mack.mean) == (
                b.model.mean,
                b.model.sd,
                b.mack and b.mack.mean,
            )


def test_the_forecast_that_is_scored_is_the_estimate(tmp_path):
    file = write_squares(tmp_path / "squares.csv", 1)
    (holdout,) = evoreserve.backtest(file, as_of=2006, **QUICK).trials
    total = evoreserve.estimate(file, as_of=2006, **QUICK)["a-0"].total
    assert holdout.run_off.model.mean == pytest.approx(total.paid + total.mean, rel=1e-12)
    assert holdout.run_off.model.outcome == pytest.approx(
        np.loadtxt(file, delimiter=",", skiprows=1, usecols=3).sum()
    )
    assert [step.valuation for step in holdout.next_diagonals] == [str(year) for year in range(2001, 2007)]


def test_a_portfolio_with_nothing_to_learn_from_does_not_stop_the_others(tmp_path):
    file = write_squares(tmp_path / "squares.csv")
    with (tmp_path / "squares.csv").open("a") as table:
        table.write("\nlate,2010,1,5\nempty,2006,1,0\nempty,2006,2,0\n")
    ran = CliRunner().invoke(main, ["backtest", file, "--as-of", "2006", "--json", *FLAGS])
    *trials, summary = map(json.loads, ran.stdout.splitlines())
    assert [each["portfolio"] for each in trials if "run_off" not in each] == ["late"]
    assert summary["overall"]["run_off"]["model"]["count"] == 7
    assert summary["overall"]["run_off"]["mack"]["count"] == 6
    assert list(summary["groups"]) == ["a", "b"]
    shown = CliRunner().invoke(main, ["backtest", file, "--as-of", "2006", *FLAGS]).stdout
    assert all(words in shown for words in ("P-P plot", "Mack", "Coverage", "late: No cell is known"))


def test_a_file_with_no_future_is_refused(tmp_path):
    ran = CliRunner().invoke(
        main, ["backtest", write_squares(tmp_path / "squares.csv", 1), "--as-of", "2030", *FLAGS]
    )
    assert (ran.exit_code, "nothing to score" in ran.stderr) == (2, True)


def test_learnt_priors_use_no_hidden_cell_and_sharpen_a_young_triangle(tmp_path):
    for factor in (1, 3):
        book = write_squares(tmp_path / "book.csv", hidden_factor=factor, decay=1.3)
        arguments = [
            "learn-priors",
            book,
            "--as-of",
            "2006",
            "--out",
            str(tmp_path / f"{factor}.toml"),
            "--passes",
            "2",
        ]
        assert CliRunner().invoke(main, [*arguments, *FLAGS]).exit_code == 0
    assert (tmp_path / "1.toml").read_text() == (tmp_path / "3.toml").read_text()
    young = write_squares(tmp_path / "young.csv", 1, decay=1.3)
    default, learnt = (
        evoreserve.backtest(young, as_of=2002, config=config, **QUICK)
        for config in (None, tmp_path / "1.toml")
    )
    assert learnt.overall.run_off.model.crps < default.overall.run_off.model.crps / 2


def test_several_dates_give_what_each_gives_alone_and_count_a_step_once(tmp_path):
    file = write_squares(tmp_path / "squares.csv", 2)
    ran = CliRunner().invoke(
        main, ["backtest", file, "--as-of", "2006,2004", "--as-of", "2004", "--json", *FLAGS]
    )
    *trials, summary = map(json.loads, ran.stdout.splitlines())
    for date in ("2004", "2006"):
        alone = json.loads(msgspec.json.encode(evoreserve.backtest(file, as_of=int(date), **QUICK)))
        assert [each for each in trials if each["as_of"] == date] == alone["trials"]
        assert summary["dates"][date] == alone["overall"]
    assert summary["overall"]["run_off"]["model"]["count"] == 4
    assert summary["overall"]["next_diagonals"] == alone["overall"]["next_diagonals"]


def test_a_band_holds_the_books_with_its_mack_cv_and_gives_their_coverage_cv_and_error():
    def trial(mack_cv, later):
        ours, macks = (score_lognormal(0.0, 100.0, 100 * cv, later) for cv in (0.2, mack_cv))
        return [Holdout(portfolio=str(later), run_off=Forecasts("1", ours, macks))]

    bands = gather([trial(0.05, 100.0), trial(0.059, 125.0), trial(0.03, 50.0), trial(0.25, 90.0)]).bands
    assert {name: each.model.count for name, each in bands.items()} == {"under 6%": 3, "over 25%": 1}
    steady = bands["under 6%"].model
    assert (steady.coverage_50, steady.coverage, steady.cv, steady.error_log_sd) == pytest.approx(
        (1 / 3, 2 / 3, 0.2, stats.tstd(np.log([1, 1.25, 0.5])))
    )


@pytest.mark.parametrize("last_diagonal", [10, 7])
def test_the_incurred_chain_ladder_forecasts_payments_exactly_if_it_is_the_truth(tmp_path, last_diagonal):
    """Also where the file ends while origins are still open, and whether or not our forecast is paid-only."""
    rows = ["origin,development,cumulative,incurred"] + [
        f"{2001 + i},{j + 1},{(9 + i) * (1 - 0.7 ** (j + 1))},{(9 + i) * (1 - 0.3 ** (j + 1))}"
        for i, j in np.ndindex(6, 6)
        if i + j <= last_diagonal
    ]
    (file := tmp_path / "square.csv").write_text("\n".join(rows))
    both, paid = (
        evoreserve.backtest(file, as_of=2006, paid_only=flag, **QUICK).trials[0].run_off
        for flag in (False, True)
    )
    assert both.incurred_chain_ladder.mean == pytest.approx(both.model.outcome)
    assert paid.incurred_chain_ladder == both.incurred_chain_ladder
    assert paid.model.mean != both.model.mean
    shown = CliRunner().invoke(main, ["backtest", str(file), "--as-of", "2005,2006", *FLAGS]).stdout
    assert all(words in shown for words in ("Incurred CL", "incurred chain ladder", "by date"))
