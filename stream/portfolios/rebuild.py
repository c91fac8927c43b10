"""Take one store's log again into another, under other settings. Stopped, it goes on where it stands."""

from dataclasses import replace
from typing import Any

from msgspec import structs

from filters.model.settings import Settings
from filters.triangle.judgement import Judgement
from state_store.store import Store
from stream.portfolios.cache import Portfolios
from stream.portfolios.commit_fields import settings_of
from stream.portfolios.settings_policy import SettingsPolicy


def rebuild(
    old: Store, new: Store, name: str, policy: SettingsPolicy, replaces_judgement: bool = False
) -> list[str]:
    """Settings that `policy` does not name as given stay as the portfolio had them, and judgement is added up.

    Returns what the user should know of settings that did not end as they were given.
    """
    log, notes = old.log(name), []
    first = next((commit for commit in log.commits() if commit.has_result), None)
    settings = policy.settings if first is None else policy.applied_to(settings_of(first))
    if first is not None and not replaces_judgement:
        judgement = _sum(settings_of(first).judgement, settings.judgement)
        if judgement != settings.judgement:
            notes.append("The earlier judgement stays in force. To drop it, give --replace-judgement.")
        settings = structs.replace(settings, judgement=judgement)
    given = [name for name in settings.__struct_fields__ if name != "horizon" or "horizon" in policy.given]
    with Portfolios(new, replace(policy, settings=settings, given=given)) as portfolios:
        for commit in log.commits():
            with portfolios.using(name) as portfolio:
                portfolio.retake(commit)
            portfolios.tidy(name)
        portfolios.recover(name)
    latest = new.log(name).latest()
    final: Settings = settings if latest is None else settings_of(latest)
    return notes + [
        f"An event of the log changes the {each} that you gave. `evoreserve judge` sets it anew."
        for each in ("horizon", "discount")
        if each in policy.given and getattr(final, each) != getattr(settings, each)
    ]


def _sum(earlier: Judgement, later: Judgement) -> Judgement:
    """One that both hold counts once."""
    kinds: dict[str, Any] = {
        kind: tuple(item for item in items if item not in getattr(later, kind))
        for kind, items in structs.asdict(earlier).items()
    }
    return Judgement(**kinds) + later
