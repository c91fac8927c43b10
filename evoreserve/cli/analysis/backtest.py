"""`evoreserve backtest`."""

from collections.abc import Iterator, Sequence
from functools import partial
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

import click
import msgspec
import numpy as np

from evoreserve.api.estimate import prepare
from evoreserve.cli.common.console import describe, printable, progress
from evoreserve.cli.common.model_options import json_option, modelling_options
from evoreserve.cli.common.runner_options import PassingCommand, runner_option
from evoreserve.cli.common.tables import decimals_for, print_json, print_table
from evoreserve.config import Config
from evoreserve.evaluation.backtest import Backtest, Standing, gather, run_holdouts
from evoreserve.evaluation.holdout import Holdout, holdout
from evoreserve.evaluation.scores import Scores

if TYPE_CHECKING:
    from stream.beam.runners import Runner

PLOT_ROWS, PLOT_COLUMNS = 20, 50


@click.command(cls=PassingCommand)
@click.argument("file")
@click.option(
    "--as-of", metavar="PERIOD", required=True, help="Forecast from the cells valued up to this period."
)
@json_option
@modelling_options
@runner_option
@click.option(
    "--scratch", metavar="DIR", help="With --runner: a folder or s3:// address that the workers share."
)
def command(
    file: str, as_of: str, as_json: bool, config: Config, runner: "Runner | None", scratch: str | None
) -> None:
    """Forecast each portfolio in FILE from what was known at --as-of, and score it against the rest.

    With --json there is a line for each portfolio, and a last one with the scores overall and by group.
    """
    reading, _, settings = prepare(file, as_of, config)
    describe(reading)
    if runner is None:
        trials = run_holdouts(reading.events, as_of, settings, config.threads)
        outcome = gather(progress(trials, "Portfolios", len(reading.events)))
    else:
        from stream.beam.batch import map_tables

        work = partial(holdout, as_of=as_of, settings=settings, threads=config.threads or 1)
        with TemporaryDirectory() as local:
            outcome = gather(map_tables(work, Holdout, reading.events, runner, scratch or local))
    if as_json:
        print_json(outcome.trials)
        click.echo(msgspec.json.encode({"overall": outcome.overall, "groups": outcome.groups}))
    else:
        _print(outcome)


def _print(outcome: Backtest) -> None:
    headers = [
        "Portfolio",
        "Paid",
        "Outcome",
        "Forecast",
        "SD",
        "Percentile",
        "Mack",
        "Its SD",
        "Its percentile",
    ]
    print_table(headers, [[_trial_row(each) for each in outcome.trials]])
    for each in outcome.trials:
        for warning in each.warnings:
            click.echo(printable(f"Warning: {each.portfolio}: {warning}"))
    compared = [each.run_off for each in outcome.trials if each.run_off]
    if len(compared) >= 5:
        click.secho(
            "\nP-P plot of the outcomes: ● evoreserve, x Mack. A calibrated method follows the dots.\n",
            bold=True,
        )
        ours, macks = (
            [each.model.percentile for each in compared],
            [each.mack.percentile for each in compared if each.mack],
        )
        click.echo("\n".join(pp_plot(ours, macks)))
    tallies = [*outcome.groups.items(), ("all", outcome.overall)]
    headers = ["Group", "Method", "Count", "KS", "Coverage", "CRPS", "MAPE", "Reserve MAPE"]
    click.secho("\nEach step's forecast of the next diagonal\n", bold=True)
    print_table(headers, [_standing_rows("all", outcome.overall.next_diagonals)], names=2)
    click.secho("\nThe forecast to the horizon\n", bold=True)
    print_table(headers, [_standing_rows(name, tally.run_off) for name, tally in tallies], names=2)


def _trial_row(holdout: Holdout) -> list[str]:
    if holdout.run_off is None:
        return [holdout.portfolio]
    ours, mack = holdout.run_off.model, holdout.run_off.mack
    money = f"z,.{decimals_for(ours.outcome)}f"
    row = [holdout.portfolio, format(ours.paid, money), format(ours.outcome, money)]
    for score in (ours, mack) if mack else (ours,):
        row += [format(score.mean, money), format(score.sd, money), f"{score.percentile:.1%}"]
    return row


def _standing_rows(group: str, standing: Standing) -> Iterator[list[str]]:
    methods: list[tuple[str, Scores | None]] = [("evoreserve", standing.model), ("Mack", standing.mack)]
    if standing.model_beside_mack != standing.model:
        methods.insert(1, ("evoreserve where Mack fits", standing.model_beside_mack))
    for name, each in methods:
        if each:
            shares = [
                "" if share is None else f"{share:.2%}" for share in (each.crps, each.mape, each.reserve_mape)
            ]
            yield [group, name, f"{each.count:,}", f"{each.ks:.1f}", f"{each.coverage:.3f}", *shares]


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
