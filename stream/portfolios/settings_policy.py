"""Which settings a portfolio runs on. Only an event changes those of a stored portfolio."""

from collections.abc import Collection
from dataclasses import dataclass, field

import msgspec
from msgspec.structs import replace

from filters.model.settings import Settings
from state_store.commit import Commit
from state_store.commit_log import Log
from state_store.errors import UnusableStore
from stream.portfolios.commit_fields import horizon_of, settings_of


@dataclass(frozen=True)
class SettingsPolicy:
    """`settings` are for new portfolios. `given` names those that the user chose, which a store must share.

    With `lateness_days`, a payment closes the periods that ended more than that many days before its date.
    """

    settings: Settings = field(default_factory=Settings)
    given: Collection[str] = ()
    threads: int | None = None
    lateness_days: int | None = None

    def check(self, commit: Commit, log: Log) -> None:
        """Refuse a portfolio whose latest result, in this commit, was made with other choices.

        What an event has changed since the portfolio started may be given as it is now, or as it was then.
        """
        stored, portfolio = settings_of(commit), commit.portfolio
        stored = replace(stored, horizon=horizon_of(commit) or stored.horizon)
        names = [name for name in Settings.__struct_fields__ if self._differs(name, stored)]
        if names:
            first = settings_of(next(each for each in log.commits() if each.has_result))
            names = [name for name in names if self._differs(name, first)]
        location = log.storage.location
        differences = [
            f"{name} is {_formatted(stored, name)} there and {_formatted(self.settings, name)} here"
            for name in names
        ]
        if differences:
            raise UnusableStore(
                f"Portfolio {portfolio!r} in {location} has other settings: {'; '.join(differences)}. "
                f"Leave them out to go on as stored, or apply them to its log in a new store with "
                f"`evoreserve rebuild --store {location} --to NEW` and the same options."
                + " `evoreserve judge` changes judgement, the horizon and discount rates in place."
                * bool({"judgement", "horizon", "discount"} & {*names})
            )

    def _differs(self, name: str, stored: Settings) -> bool:
        return name in self.given and getattr(stored, name) != getattr(self.settings, name)

    def applied_to(self, stored: Settings) -> Settings:
        """The stored settings, with those that the user chose in their place."""
        chosen = (name for name in Settings.__struct_fields__ if name in self.given)
        return replace(stored, **{name: getattr(self.settings, name) for name in chosen})


def _formatted(settings: Settings, name: str) -> str:
    value = getattr(settings, name)
    return "not set" if value is None else msgspec.json.encode(value).decode()
