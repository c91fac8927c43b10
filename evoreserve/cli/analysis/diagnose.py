"""`evoreserve diagnose`."""

from collections.abc import Iterable
from typing import get_args

import click

from evoreserve.api.diagnose import diagnoses
from evoreserve.cli.common.console import describe, printable
from evoreserve.cli.common.input_options import portfolio_option
from evoreserve.cli.common.model_options import as_of_option, json_option, modelling_options
from evoreserve.cli.common.tables import print_json, print_table
from evoreserve.config import Config
from filters.diagnostics.results import Association, Diagnosis, LineDiagnosis, StaticLine
from stream import logs
from stream.events.diagonals import Order

# A wider triangle is not laid out as a grid.
WIDEST = 20


@click.command()
@click.argument("file", required=False)
@click.option("--store", metavar="DIR", help="Read a store, and not FILE.")
@click.option(
    "--by",
    type=click.Choice(get_args(Order)),
    help="Feed FILE in this order. It decides what `filtered` has seen.",
)
@portfolio_option
@as_of_option
@json_option
@modelling_options
def command(
    file: str | None,
    store: str | None,
    by: Order | None,
    names: tuple[str, ...],
    as_of: str | None,
    as_json: bool,
    config: Config,
) -> None:
    """How well the model fits each portfolio in FILE or a store, beside a static GLM. Stores nothing."""
    logs.configure("text", "warning")
    found = diagnoses(file, store, config, names, as_of, by, describe)
    if as_json:
        print_json(found)
        return
    for each in found:
        _heading(f"{each.portfolio}, valued at {each.valuation}, by the {each.filter} filter")
        if not each.lines:
            click.echo("No line has a payment, so there is no fit to diagnose.")
        for name, line in each.lines.items():
            _print_ratios(name, line)
            _print_residuals(name, line, each.static.lines.get(name))
            _print_factors(name, line)
            _print_parameters(name, line, each.static.lines.get(name))
        _print_pairs(each)


def _heading(text: str) -> None:
    click.secho(f"\n{printable(text)}\n", bold=True)


def _print_ratios(name: str, line: LineDiagnosis) -> None:
    _heading(f"{name}: observed over fitted")
    developments = list(line.residuals.development)
    if len(developments) > WIDEST:
        worst = sorted(line.cells, key=lambda cell: -abs(cell.residual))[:10]
        rows = [
            [cell.origin, str(cell.development), f"{cell.ratio:z.2f}", f"{cell.residual:z.1f}"]
            for cell in worst
        ]
        print_table(["Origin", "Development", "Ratio", "Pearson residual"], [rows])
        click.echo(f"These are the furthest of {len(line.cells):,} cells, all of which --json gives.")
        return
    ratios = {(cell.origin, str(cell.development)): f"{cell.ratio:z.2f}" for cell in line.cells}
    rows = [
        [origin, *(ratios.get((origin, j), "") for j in developments)] for origin in line.residuals.origin
    ]
    print_table(["Origin", *developments], [rows])


def _print_residuals(name: str, line: LineDiagnosis, static: StaticLine | None) -> None:
    _heading(f"{name}: observed less fitted, as a share of fitted")
    sections = []
    for way in ("origin", "development", "calendar"):
        theirs = {} if static is None else getattr(static.residuals, way)
        sections.append(
            [
                [way, period, f"{share:+z.1%}", f"{theirs[period]:+z.1%}" if period in theirs else ""]
                for period, share in getattr(line.residuals, way).items()
            ]
        )
    print_table(["By", "Period", "Model", "Static GLM"], sections, names=2)


def _print_factors(name: str, line: LineDiagnosis) -> None:
    periods = dict.fromkeys(
        [*line.factors["level"], *(each for path in line.factors.values() for each in path)]
    )
    for kind in ("filtered", "smoothed"):
        curves = line.curves if kind == "smoothed" else {}
        rows = []
        for period in periods:
            found = [path.get(period) for path in line.factors.values()]
            row = [f"{getattr(x, kind):z.3f} ± {getattr(x, f'{kind}_sd'):.3f}" if x else "" for x in found]
            if period in curves:
                row += [f"{curves[period].mean:.2f}", f"{curves[period].variance:.2f}"]
            rows.append([period, *row])
        _heading(f"{name}: {kind} factors, with their SDs")
        extra = ["Curve's mean", "Variance"] if curves else []
        print_table(["Period", *map(str.capitalize, line.factors), *extra], [rows])


def _print_parameters(name: str, line: LineDiagnosis, static: StaticLine | None) -> None:
    _heading(f"{name}: parameters")
    theirs = (
        {} if static is None else {"power": f"{static.power:.4g}", "dispersion": f"{static.dispersion:.4g}"}
    )
    rows = [
        [key, *(f"{x:.4g}" for x in (each.mean, each.low, each.high)), theirs.get(key, "")]
        for key, each in line.parameters.items()
    ]
    print_table(["Parameter", "Mean", "5%", "95%", "Static GLM"], [rows])


def _measures(found: Association | None) -> Iterable[str]:
    for each in (found.pearson, found.spearman, found.kendall) if found else ():
        yield f"{each.value:z.3f} ({each.p_value:.3f})"


def _print_pairs(found: Diagnosis) -> None:
    if not found.pairs:
        return
    static, sections = {pair.lines: pair for pair in found.static.pairs}, []
    for pair in found.pairs:
        before = static.get(pair.lines)
        associations = {
            "static GLM's residuals by cell": before.cells if before else None,
            "static GLM's residuals by calendar period": before.calendar if before else None,
            "model's residuals by cell": pair.cells,
            "model's residuals by calendar period": pair.calendar,
            "filtered calendar factors": pair.calendar_factors,
        }
        rows = [[*pair.lines, what, *_measures(each)] for what, each in associations.items() if each]
        sections.append(
            [*rows, [*pair.lines, "calendar steps, as implied", f"{pair.implied_correlation:.3f}"]]
        )
    _heading("Association between lines, with p-values")
    print_table(["Line", "Line", "Of", "Pearson", "Spearman", "Kendall"], sections, names=3)
