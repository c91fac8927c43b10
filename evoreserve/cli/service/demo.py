"""`evoreserve demo`."""

import queue
import tempfile
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from importlib.resources import as_file, files
from pathlib import Path

import click
import msgspec
from msgspec.structs import replace

from evoreserve.api.estimate import prepare
from evoreserve.api.load import load_portfolios
from evoreserve.api.simulate import simulate
from evoreserve.cli.common.console import note
from evoreserve.cli.common.model_options import json_option, modelling_options
from evoreserve.cli.common.tables import print_results
from evoreserve.config import Config
from evoreserve.output.atomic_file import check_target
from filters.errors import InputError
from filters.results import Result
from state_store.store import Store
from stream import logs
from stream.daemon.service import Daemon
from stream.events.cells import Event
from stream.events.diagonals import Order, split
from stream.portfolios.cache import Portfolios
from stream.portfolios.portfolio import Outcome
from stream.portfolios.settings_policy import SettingsPolicy
from stream.reading.options import ReadOptions
from stream.sources.inbox import Inbox
from stream.update import warm_up

PORTFOLIO, SIMULATED = "ontario", "simulated"
INTRODUCTION = """\
Ontario auto accident benefits: two lines, ten accident years (Côté, Genest and Abdallah, 2016).
Each {} lands as a file in the daemon's inbox, and is committed to a store with its result.
"""
SECOND_INTRODUCTION = """
A simulated line with case reserves. Its reserve blends a view from payments with one from case reserves.
"""
TYPICAL_BOOK = {
    "power": 1.3,
    "variation": 0.1,
    "rise": 1.0,
    "decay": -0.7,
    "level_step": 0.05,
    "calendar_step": 0.03,
}
ROW = "{:<13}  {:>5}  {:>9}  {:>9}  {:>9}  {:>9}"


@click.command()
@click.option("--store", metavar="DIR", help="Keep the store here. Default: it is thrown away.")
@click.option(
    "--report", metavar="FILE", help="Write the report here. Default: a new file in the temporary folder."
)
@modelling_options
@json_option
def command(store: str | None, report: str | None, config: Config, as_json: bool) -> None:
    """Stream the Ontario triangles through the daemon, diagonal by diagonal, and show the reserve moving.

    A simulated book with case reserves follows. --json and --store hold Ontario alone.
    """
    logs.configure("text", "warning")
    if report is not None:
        check_target(report)
    with as_file(files("evoreserve") / "data" / "ontario.csv") as path:
        _, (table,), settings = prepare(path, None, config)
    by: Order = "diagonal" if settings.capabilities.any_order else "row"
    policy = SettingsPolicy(settings, threads=config.threads)
    with tempfile.TemporaryDirectory(prefix="evoreserve-demo-") as scratch:
        stores = {PORTFOLIO: Store(store or Path(scratch, "store"), create=True)}
        if stores[PORTFOLIO].latest(PORTFOLIO) is not None:
            raise InputError(
                f"{store} already holds {PORTFOLIO!r}. See it with `show`, or give a new folder."
            )
        note(INTRODUCTION.format(by))
        warm_up(settings)
        events = split(replace(table, portfolio=PORTFOLIO), by)
        _stream(Portfolios(stores[PORTFOLIO], policy), Path(scratch, "inbox"), events, as_json)
        if not as_json and settings.capabilities.full_model and not settings.paid_only:
            stores[SIMULATED] = Store(Path(scratch, SIMULATED), create=True)
            _with_case_reserves(Portfolios(stores[SIMULATED], policy), Path(scratch, "second-inbox"))
        if report is not None or not as_json:
            _write_report(stores, report, config.threads)


def _with_case_reserves(portfolios: Portfolios, inbox: Path) -> None:
    (book,) = simulate(lines=1, parameters=TYPICAL_BOOK, case_reserves=True).values()
    cells = tuple(replace(cell, line="liability") for cell in book.triangle.cells)
    note(SECOND_INTRODUCTION)
    _stream(
        portfolios, inbox, split(replace(book.triangle, portfolio=SIMULATED, cells=cells), "diagonal"), False
    )
    click.echo(f"\nThe simulation went on to pay {book.truth['all'].outstanding:,.0f}.")


def _stream(portfolios: Portfolios, inbox: Path, events: Sequence[Event], as_json: bool) -> None:
    with closing(_through_the_inbox(Daemon(portfolios), inbox, events)) as lines:
        if as_json:
            for line in lines:
                click.echo(line)
        else:
            _show(events, lines)


def _write_report(stores: dict[str, Store], out: str | None, threads: int | None) -> None:
    from evoreserve.report.write import write_subjects

    loaded = [
        each
        for name, store in stores.items()
        for each in load_portfolios(None, store.location, Config(), [name])
    ]
    path = write_subjects(loaded, out or Path(tempfile.mkdtemp(prefix="evoreserve-"), "report.html"), threads)
    note(f"\nThe report is in {path}\nNext, your own triangle: evoreserve report FILE")


def _show(events: Sequence[Event], lines: Iterator[bytes]) -> None:
    click.secho(ROW.format("Event", "Cells", "Paid", "Reserve", "Change", "SD"), bold=True)
    results: list[Result] = []
    for event, line in zip(events, lines, strict=True):
        results.append(result := msgspec.json.decode(line, type=Result))
        change = f"{result.total.mean - results[-2].total.mean:+,.0f}" if len(results) > 1 else ""
        paid, mean, sd = (f"{x:,.0f}" for x in (result.total.paid, result.total.mean, result.total.sd))
        click.echo(ROW.format(event.id, len(event.cells), paid, mean, change, sd))
    print_results(results[-1:], False)


def _through_the_inbox(daemon: Daemon, folder: Path, events: Sequence[Event]) -> Generator[bytes, None, None]:
    """Drop each event in the inbox once the one before has its result."""
    outcomes = queue.SimpleQueue[Outcome]()
    daemon.listen(outcomes.put)
    inbox = Inbox(daemon, folder, ReadOptions(), settle_seconds=0)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(daemon.run, [inbox])
        try:
            for event in events:
                draft = folder / f"{event.id}.tmp"
                draft.write_bytes(msgspec.json.encode(event))
                draft.rename(draft.with_suffix(".json"))
                yield _next_result(daemon, outcomes, folder / "rejected" / f"{event.id}.json")
        finally:
            daemon.stopping.set()
            running.result()


def _next_result(daemon: Daemon, outcomes: queue.SimpleQueue[Outcome], rejected: Path) -> bytes:
    while not daemon.stopping.is_set():
        try:
            return outcomes.get(timeout=0.1).result or b""
        except queue.Empty:
            if rejected.exists():
                raise InputError(Path(f"{rejected}.reason.txt").read_text("utf-8").strip()) from None
    raise click.ClickException("The daemon stopped before the demo's end.")
