"""`evoreserve backtest`."""

from collections.abc import Iterator, Sequence
from functools import partial
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click
import msgspec
import numpy as np
from msgspec.structs import asdict

from evoreserve.api.estimate import prepare
from evoreserve.cli.common.console import describe, printable, progress
from evoreserve.cli.common.model_options import json_option, modelling_options
from evoreserve.cli.common.runner_options import PassingCommand, runner_option
from evoreserve.cli.common.tables import decimals_for, print_json, print_table
from evoreserve.config import Config
from evoreserve.evaluation.backtest import Backtest, Standing, dates_of, gather, run_holdouts
from evoreserve.evaluation.holdout import Holdout, holdouts
from evoreserve.evaluation.scores import Scores

if TYPE_CHECKING:
    from stream.beam.runners import Runner

PLOT_ROWS, PLOT_COLUMNS = 20, 50


@click.command(cls=PassingCommand)
@click.argument("file")
@click.option(
    "--as-of",
    metavar="PERIODS",
    required=True,
    multiple=True,
    help="Forecast from the cells valued up to this period. Give several like 2021,2023, or repeat it.",
)
@json_option
@modelling_options
@runner_option
@click.option(
    "--scratch", metavar="DIR", help="With --runner: a folder or s3:// address that the workers share."
)
def command(
    file: str,
    as_of: tuple[str, ...],
    as_json: bool,
    config: Config,
    runner: "Runner | None",
    scratch: str | None,
) -> None:
    """Forecast each portfolio in FILE from what was known at --as-of, and score it against the rest.

    With --json there is a line for each portfolio and date, and a last one with the scores overall, by group,
    by date and by band of steadiness.
    """
    dates = dates_of(as_of)
    reading, _, settings = prepare(file, dates[0], config)
    describe(reading)
    if runner is None:
        trials = run_holdouts(reading.events, dates, settings, config.threads)
        outcome = gather(progress(trials, "Portfolios", len(reading.events)))
    else:
        from stream.beam.batch import map_tables

        work = partial(holdouts, dates=dates, settings=settings, threads=config.threads or 1)
        with TemporaryDirectory() as local:
            outcome = gather(map_tables(work, list[Holdout], reading.events, runner, scratch or local))
    if as_json:
        print_json(outcome.trials)
        click.echo(
            msgspec.json.encode({key: each for key, each in asdict(outcome).items() if key != "trials"})
        )
    else:
        _print(outcome)


def _print(outcome: Backtest) -> None:
    _print_trials(outcome)
    compared = [each.run_off for each in outcome.trials if each.run_off]
    if len(compared) >= 5:
        _heading("P-P plot of the outcomes: ● evoreserve, x Mack. A calibrated method follows the dots.")
        ours = [each.model.percentile for each in compared]
        click.echo("\n".join(pp_plot(ours, [each.mack.percentile for each in compared if each.mack])))
    headers = ["Method", "Count", "KS", "Coverage 50%", "Coverage 90%", "CRPS", "MAPE", "Reserve MAPE"]
    _heading("Each step's forecast of the next diagonal")
    print_table(["Group", *headers], [_standing_rows("all", outcome.overall.next_diagonals)], names=2)
    if len(compared) >= 5 and outcome.bands:
        _heading("The ranges to the horizon, by how steady the book is")
        columns = [
            "Mack's CV",
            "Method",
            "Count",
            "CV",
            "Log-SD of the error",
            "Coverage 50%",
            "Coverage 90%",
        ]
        print_table(columns, [_band_rows(*each) for each in outcome.bands.items()], names=2)
    if len(outcome.dates) > 1:
        _heading("The forecast to the horizon, by date")
        sections = [_standing_rows(date, tally.run_off) for date, tally in outcome.dates.items()]
        print_table(["As of", *headers], sections, names=2)
    _heading("The forecast to the horizon")
    tallies = [*outcome.groups.items(), ("all", outcome.overall)]
    print_table(["Group", *headers], [_standing_rows(name, each.run_off) for name, each in tallies], names=2)


def _heading(text: str) -> None:
    click.secho(f"\n{text}\n", bold=True)


def _print_trials(outcome: Backtest) -> None:
    headers = ["Portfolio", "As of", "Paid", "Outcome", "Forecast", "SD", "Percentile"]
    methods = ["Mack", "Incurred CL"] if outcome.overall.run_off.incurred_chain_ladder else ["Mack"]
    headers += [text for method in methods for text in (method, "Its SD", "Its percentile")]
    print_table(headers, [[_trial_row(each)[: len(headers)] for each in outcome.trials]], names=2)
    for each in outcome.trials:
        for warning in each.warnings:
            click.echo(printable(f"Warning: {each.portfolio}: {warning}"))


def _trial_row(trial: Holdout) -> list[str]:
    row = [trial.portfolio, trial.as_of]
    if trial.run_off is None:
        return row
    ours = trial.run_off.model
    money = f"z,.{decimals_for(ours.outcome)}f"
    row += [format(ours.paid, money), format(ours.outcome, money)]
    for each in (ours, trial.run_off.mack, trial.run_off.incurred_chain_ladder):
        row += [f"{each.mean:{money}}", f"{each.sd:{money}}", f"{each.percentile:.1%}"] if each else [""] * 3
    return row


def _methods(standing: Standing) -> list[tuple[str, Scores]]:
    """Ours is repeated for a chain ladder that covers fewer forecasts, so that like stands beside like."""
    methods, ours = [("evoreserve", standing.model)], standing.model
    for name, theirs, beside in (
        ("Mack", standing.mack, standing.model_beside_mack),
        ("incurred chain ladder", standing.incurred_chain_ladder, standing.model_beside_incurred),
    ):
        if beside and beside != ours:
            methods.append((f"evoreserve where {name} fits", ours := beside))
        methods.append((name, theirs))
    return [(name, each) for name, each in methods if each]


def _figures(style: str, *values: float | None) -> list[str]:
    return ["" if value is None else format(value, style) for value in values]


def _standing_rows(group: str, standing: Standing) -> Iterator[list[str]]:
    for name, each in _methods(standing):
        coverages = _figures(".3f", each.coverage_50, each.coverage)
        errors = _figures(".2%", each.crps, each.mape, each.reserve_mape)
        yield [group, name, f"{each.count:,}", f"{each.ks:.1f}", *coverages, *errors]


def _band_rows(band: str, standing: Standing) -> Iterator[list[str]]:
    for name, each in (("evoreserve", standing.model), ("Mack", standing.mack)):
        if each:
            figures = _figures(".3f", each.cv, each.error_log_sd, each.coverage_50, each.coverage)
            yield [band, name, f"{each.count:,}", *figures]


def pp_plot(ours: Sequence[float], macks: Sequence[float]) -> list[str]:
    """The outcomes' percentiles, upwards, against where uniform ones would lie."""
    grid = np.full((PLOT_ROWS, PLOT_COLUMNS), " ")
    levels = (np.arange(PLOT_COLUMNS) + 0.5) / PLOT_COLUMNS
    for mark, percentiles in (("·", levels), ("x", macks), ("●", ours)):
        if len(percentiles):
            heights = (np.quantile(percentiles, levels) * PLOT_ROWS).astype(int).clip(max=PLOT_ROWS - 1)
            grid[PLOT_ROWS - 1 - heights, np.arange(PLOT_COLUMNS)] = mark
    margins = ["100% ", *["     "] * (PLOT_ROWS - 2), "  0% "]
    rows = [f"{margin}│{''.join(row)}".rstrip() for margin, row in zip(margins, grid, strict=True)]
    return [*rows, f"     └{'─' * PLOT_COLUMNS}", f"      0%{'100%':>{PLOT_COLUMNS - 2}}"]
