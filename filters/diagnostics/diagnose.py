"""How well the model fits a portfolio, and what it has made of the past: `diagnose(state)`."""

from filters.diagnostics.correlation import between_lines
from filters.diagnostics.exploratory import explore
from filters.diagnostics.results import Diagnosis
from filters.diagnostics.smoothing import diagnose_lines
from filters.smc.state import State


def diagnose(state: State, threads: int | None = None) -> Diagnosis:
    """Runs the state's ledger again with every factor kept, so it costs more than an event does."""
    lines = diagnose_lines(state, threads)
    return Diagnosis(
        portfolio=state.portfolio,
        valuation=state.timeline.calendar_label(state.fit.now),
        filter=state.settings.filter,
        lines=lines,
        pairs=between_lines(state, lines),
        static=explore(state),
    )
