"""Results as the Python API returns them: the plain records, able to show themselves and to become data frames."""

from collections.abc import Iterable, Mapping
from typing import Any, TypeVar

import msgspec
from msgspec.structs import asdict, replace

from evoreserve.output.notebook import result_html, summaries_html
from evoreserve.output.text import headline
from filters import results as records

Value = TypeVar("Value")


class ByPeriod(dict[str, Value]):
    """Its keys are texts, and a number finds them too: `origins[2019]` is `origins["2019"]`."""

    def __getitem__(self, key: str | int) -> Value:
        return super().__getitem__(str(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(str(key))

    def get(self, key: str | int, default: Any = None) -> Any:
        return super().get(str(key), default)


class LineSummary(records.LineSummary, frozen=True, kw_only=True):
    def _repr_html_(self) -> str:
        return summaries_html("Origin", self.origins, self)


class Result(records.Result, frozen=True, kw_only=True):
    """What an event gives back. `msgspec.json.encode` of it is its public JSON; docs/results.md has each key."""

    lines: dict[str, LineSummary]  # type: ignore[assignment]

    def to_frame(self, table: str = "origins") -> Any:
        """A pandas data frame of one of the tables that docs/results.md lists."""
        return to_frame(self, table)

    def __repr__(self) -> str:
        return headline(self)

    def _repr_html_(self) -> str:
        return result_html(self)


class Results(dict[str, Result]):
    """A dict of results by portfolio, which a notebook shows as a table."""

    def to_frame(self, table: str = "origins") -> Any:
        return to_frame(self, table)

    def _repr_html_(self) -> str:
        if len(self) == 1:
            return result_html(*self.values())
        return summaries_html("Portfolio", {name: result.total for name, result in self.items()})


def public(record: records.Result) -> Result:
    fields = asdict(record)
    fields["cash_flows"] = ByPeriod(record.cash_flows)
    fields["lines"] = {
        name: LineSummary(
            **asdict(replace(line, origins=ByPeriod(line.origins), cash_flows=ByPeriod(line.cash_flows)))
        )
        for name, line in record.lines.items()
    }
    if (movement := record.movement) is not None:
        changes = {
            name: replace(line, origins=ByPeriod(line.origins)) for name, line in movement.lines.items()
        }
        fields["movement"] = replace(movement, lines=changes)
    return Result(**fields)


def by_portfolio(results: Iterable[records.Result]) -> Results:
    return Results({result.portfolio: public(result) for result in results})


def decoded(published: bytes) -> Result:
    return public(msgspec.json.decode(published, type=records.Result))


def to_frame(
    results: records.Result | Iterable[records.Result] | Mapping[str, records.Result], table: str = "origins"
) -> Any:
    """A pandas data frame of one of the tables that docs/results.md lists."""
    from evoreserve.output.tables import as_frame, tabulate  # Late, since pyarrow is slow to import.

    if isinstance(results, records.Result):
        results = [results]
    return as_frame(tabulate(results.values() if isinstance(results, Mapping) else results, table))
