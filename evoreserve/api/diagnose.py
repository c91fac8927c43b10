"""The diagnosis of each portfolio in a table or a store."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from evoreserve.api.estimate import configure, prepare
from evoreserve.api.load import Location, chosen_names, fitted, load_portfolios
from evoreserve.config import Config
from filters.diagnostics import diagnose as diagnosis
from filters.diagnostics.results import Diagnosis
from filters.errors import InputError
from filters.smc.state import State
from stream.events.diagonals import Order
from stream.reading.read import Reading


def diagnose(
    source: object = None,
    *,
    store: Location | None = None,
    portfolio: str | Sequence[str] = (),
    as_of: str | int | None = None,
    by: Order | None = None,
    config: str | Path | None = None,
    **options: Any,
) -> dict[str, Diagnosis]:
    """Residuals, factors and associations of each portfolio in a table, a `State` or a store, by its name.

    A table is fitted as `estimate` fits it; with `by`, as a feed of diagonals or of rows.
    """
    chosen, names = configure(config, options), [portfolio] if isinstance(portfolio, str) else portfolio
    if isinstance(source, State):
        if not source.sequence or chosen.given or names or (store, as_of, by) != (None, None, None):
            raise InputError(
                "a state is diagnosed as it stands. Give one that has had an event, and no options."
            )
        return {source.portfolio: diagnosis.diagnose(source, chosen.threads)}
    return {each.portfolio: each for each in diagnoses(source, store, chosen, names, as_of, by)}


def diagnoses(
    source: object,
    store: Location | None,
    config: Config,
    names: Sequence[str],
    as_of: str | int | None,
    by: Order | None,
    on_reading: Callable[[Reading], None] = lambda _: None,
) -> Iterator[Diagnosis]:
    if by not in (None, "diagonal", "row"):
        raise InputError(f"by is {by!r}. Give 'diagonal' or 'row'.")
    if source is None or store is not None:
        if by is not None and store is not None:
            raise InputError(
                "a store is diagnosed in the order of its own events. Leave `by` out, or give a table."
            )
        states = (each.state() for each in load_portfolios(source, store, config, names, as_of))
    else:
        reading, tables, settings = prepare(source, as_of, config)
        on_reading(reading)
        by_name = {table.portfolio: table for table in tables}
        wanted = chosen_names(list(by_name), names, "The table")
        states = (fitted(by_name[name], settings, by, config.threads) for name in wanted)
    return (diagnosis.diagnose(state, config.threads) for state in states)
