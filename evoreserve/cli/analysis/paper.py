"""`evoreserve paper`."""

from functools import partial
from itertools import groupby
from statistics import fmean, stdev

import click

from evoreserve.cli.common.console import progress
from evoreserve.cli.common.model_options import json_option
from evoreserve.cli.common.tables import print_json, print_table
from evoreserve.evaluation.paper_comparison import figures


@click.command()
@click.option("--seeds", type=click.IntRange(1, 1000), default=5, metavar="N", show_default=True)
@click.option("--quick", is_flag=True, help="About a tenth of each filter's particles.")
@click.option("--threads", type=click.IntRange(1, 1024), metavar="N", help="Default: every core.")
@json_option
def command(seeds: int, quick: bool, threads: int | None, as_json: bool) -> None:
    """Our figures beside those of Avanzi, Taylor, Vu and Wong, for all three filters.

    Each of ours is a mean over seeds, with the standard deviation between them.
    """
    found = figures(seeds, quick, threads, partial(progress, description="Fits"))
    if as_json:
        print_json(found)
        return
    for title, group in groupby(found, lambda each: each.table):
        table = list(group)
        ours = list(dict.fromkeys(name for each in table for name in each.ours))
        has_truth = any(each.truth is not None for each in table)
        rows = [
            [
                each.name,
                *([_shown([] if each.truth is None else [each.truth])] if has_truth else []),
                *(_shown(values) for values in [[each.paper], *(each.ours.get(name, []) for name in ours)]),
            ]
            for each in table
        ]
        click.secho(f"\n{title}\n", bold=True)
        print_table(["", *(["truth"] if has_truth else []), "paper", *ours], [rows])


def _shown(values: list[float]) -> str:
    if not values:
        return ""
    form = "z,.0f" if abs(fmean(values)) >= 50 else "z.3f"
    return format(fmean(values), form) + (f" ± {stdev(values):{form}}" if len(values) > 1 else "")
