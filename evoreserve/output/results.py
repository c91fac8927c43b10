"""Results of several portfolios or events, as data frames and in a notebook."""

from collections.abc import Iterable, Mapping
from typing import Any

from evoreserve.output.text import result_html, summaries_html
from filters.results import Result


def to_frame(results: Result | Iterable[Result] | Mapping[str, Result], table: str = "origins") -> Any:
    """A pandas data frame of one of the tables that docs/results.md lists."""
    from evoreserve.output.tables import as_frame, tabulate

    if isinstance(results, Result):
        results = [results]
    return as_frame(tabulate(results.values() if isinstance(results, Mapping) else results, table))


class Results(dict[str, Result]):
    """A dict of results by portfolio, which a notebook shows as a table."""

    def to_frame(self, table: str = "origins") -> Any:
        return to_frame(self, table)

    def _repr_html_(self) -> str:
        if len(self) == 1:
            return result_html(*self.values())
        return summaries_html("Portfolio", {name: result.total for name, result in self.items()})
