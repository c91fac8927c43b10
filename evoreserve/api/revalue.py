"""A store's latest results, valued in another way."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from evoreserve.api.estimate import configure
from evoreserve.api.load import Location, load_named
from evoreserve.output.results import Results, by_portfolio


def revalue(
    store: Location, *, portfolio: str | Sequence[str] = (), config: str | Path | None = None, **options: Any
) -> Results:
    """A store's latest results with other `discount`, `risk_adjustment`, `quantiles` or `one_year`. Stores nothing."""
    loaded = load_named(None, store, portfolio, None, configure(config, options))
    return by_portfolio(each.latest for each in loaded)
