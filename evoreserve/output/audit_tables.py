"""The audit trail, the judgements and the settings as tables that a reviewer can read."""

from collections.abc import Callable, Iterator

from msgspec.structs import asdict

from evoreserve.output.tables import TableRow
from filters.number_format import percent
from filters.smc.state import State
from stream.audit.trail import AuditRow, AuditTrail

_SOURCE = ("event", "by", "at", "reason")


def status_of(row: AuditRow) -> str:
    states = [f"withdrawn by the event {row.withdrawn_by}"] * (row.withdrawn_by is not None)
    return ", ".join([*states, *["recomputed"] * row.recomputed])


def settings_in_words(state: State) -> dict[str, str]:
    """Those in force, by their names in the config file. One that does not apply is left out."""
    settings = state.settings
    values = asdict(settings) | {
        "particles": settings.particle_count,
        "family": state.model.family,
        "horizon": f"{state.horizon}{'' if settings.horizon else ', which follows the data'}",
        "quantiles": tuple(map(percent, settings.quantiles)),
        "discount": tuple(map(percent, settings.discount)) or "none",
        "risk_adjustment": settings.risk_adjustment and percent(settings.risk_adjustment),
        "one_year_paths": settings.one_year_paths if settings.one_year else None,
        "priors": None if settings.priors else "the preset's",
        "judgement": None,
    }
    for name, prior in settings.priors.items():
        values[f"priors.{name}"] = f"median {prior.median:.6g}, spread {prior.spread:.6g}"
    return {name: _in_words(value) for name, value in values.items() if value not in (None, ())}


def _in_words(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_in_words, value))
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _audit_trail(trail: AuditTrail, _: Callable[[], State]) -> Iterator[TableRow]:
    for row in trail.rows:
        fields = asdict(row)
        yield {name: fields[name] for name in _TRAIL} | {"status": status_of(row) or None}


def _judgements(trail: AuditTrail, _: Callable[[], State]) -> Iterator[TableRow]:
    yield from map(asdict, trail.judgements)


def _settings(_: AuditTrail, state: Callable[[], State]) -> Iterator[TableRow]:
    for name, value in settings_in_words(state()).items():
        yield {"setting": name, "value": value}


_TRAIL = ("number", "event", "kind", "detail", "by", "at", "reason", "sequence", "valuation", "reserve")
# Each table's rows, and its columns after `portfolio`.
AUDIT_TABLES: dict[
    str, tuple[Callable[[AuditTrail, Callable[[], State]], Iterator[TableRow]], tuple[str, ...]]
] = {
    "audit_trail": (_audit_trail, (*_TRAIL, "status")),
    "judgements": (_judgements, ("kind", "line", "origin", "detail", *_SOURCE)),
    "settings": (_settings, ("setting", "value")),
}
