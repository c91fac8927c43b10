"""The scenarios behind a result, as a long table. Within a portfolio, one number is one future in every row."""

from collections.abc import Iterator
from typing import Literal

import numpy as np
import pyarrow as pa

from evoreserve.output.tables import schema_of
from filters.reserve.cells import FutureCells, forecast_lines, reserved
from filters.reserve.forecast import discounts, periods_ahead
from filters.reserve.scenarios import project
from filters.smc.state import State

Detail = Literal["line", "origin", "period"]


def scenario_schema(by: Detail) -> pa.Schema:
    return schema_of(dict.fromkeys(["portfolio", "line", by, "scenario", "amount", "present_value"]))


def scenario_batches(state: State, by: Detail, threads: int | None) -> Iterator[pa.Table]:
    """They are the very scenarios of the result. `present_value` is null where there is no discounting."""
    model, count, timeline = state.model, state.settings.scenarios, state.timeline
    wanted, labels = {}, {}
    for line in forecast_lines(state):
        origins, developments = reserved(state, model, line)
        ahead = periods_ahead(state, model, origins, developments)
        keys = {"line": 0 * origins, "origin": origins, "period": state.fit.now + 1 + ahead}[by]
        distinct, groups = np.unique(keys, return_inverse=True)
        spell = timeline.origin_label if by == "origin" else timeline.calendar_label
        labels[line] = [line] if by == "line" else [*map(spell, distinct.tolist())]
        worth = np.vstack([np.ones(len(keys)), discounts(state, model, origins, developments)])
        wanted[line] = FutureCells(origins, developments, np.vstack([groups, groups + len(distinct)]), worth)
    for line, scenarios in project(state, model, wanted, count, threads):
        for column, label in enumerate(labels[line]):
            texts = {"portfolio": state.portfolio, "line": line, by: label}
            values = scenarios.payments[:count, column + len(labels[line])]
            columns = {name: pa.repeat(text, count) for name, text in texts.items()} | {
                "scenario": np.arange(1, count + 1),
                "amount": scenarios.payments[:count, column],
                "present_value": values if state.settings.discount else pa.nulls(count),
            }
            yield pa.table(columns, schema=scenario_schema(by))
