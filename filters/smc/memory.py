"""About how much memory a fit and its forecast take, worked out before any of it is allocated."""

from filters.smc.state import State


def bytes_needed(state: State, lines: int, origins: int, particles: int, pruned: bool = True) -> float:
    """For `lines` lines of `origins` origins. Unless `pruned`, every factor of the history is kept."""
    settings, timeline, horizon = state.settings, state.timeline, state.horizon
    open_origins = min(origins, horizon // timeline.periods_per_origin + 1)
    if pruned and not settings.capabilities.refits:
        factors = open_origins * (1 + 2 / timeline.origins_per_year) + min(horizon, 30) + 8
    else:
        factors = origins * (2 + 4 / timeline.origins_per_year + 2 * timeline.periods_per_origin) + horizon
    each_line = factors * (factors + 3) / 2 if settings.capabilities.gaussians else 3 * (factors + horizon)
    each_scenario = lines + 2 * open_origins + horizon
    if settings.family == "gaussian":  # Its scenarios are drawn cell by cell, and summed afterwards.
        each_scenario += 4 * open_origins * horizon
    joint = (lines * factors) ** 2 if settings.capabilities.refits else 0.0
    return 8 * (particles * (lines * each_line + 8 * horizon) + settings.scenarios * each_scenario + joint)
