"""The warnings of the paper's filters."""

from collections.abc import Iterator

import numpy as np

from filters.smc.state import State

# With an effective sample size or a number of surviving ancestors under this, liu-west has collapsed.
FEW = 100


def collapse(state: State, ess: float) -> Iterator[str]:
    """`ess` is the smallest of the event's steps, as a share of the particles."""
    if (posterior := next(iter(state.fit.posteriors.values()), None)) is None:
        return
    count, ancestors = len(posterior.weights), len(np.unique(posterior.lineage[:, 0]))
    if min(ess * count, ancestors) < FEW:
        yield (
            f"The liu-west filter has collapsed. Its smallest effective sample size in this event was "
            f"{ess * count:,.0f} of {count:,} particles, and the surviving ancestors from its first step "
            f"number {ancestors:,}. "
            "The ranges are too narrow, and the reserve moves from seed to seed by far more than its "
            "simulation error. Compare several seeds, or use the marginal filter."
        )


def unused_increments(state: State) -> Iterator[str]:
    rows = (row for rows in state.ledger.values() for row in rows.values())
    if spans := sum(each.periods > 1 for row in rows for each in row.increments):
        yield (
            f"{spans} of the increments span several developments, after a missing cell. They count as paid, "
            f"but the {state.settings.filter} filter learns nothing from them; the marginal filter does."
        )
