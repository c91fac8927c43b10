"""Take one store's log again into another, under other settings. Stopped, it goes on where it stands."""

from dataclasses import replace

from state_store.store import Store
from stream.portfolios.cache import Portfolios
from stream.portfolios.commit_fields import settings_of
from stream.portfolios.settings_policy import SettingsPolicy


def rebuild(old: Store, new: Store, name: str, policy: SettingsPolicy) -> None:
    """Settings that `policy` does not name as given stay as the portfolio had them."""
    log = old.log(name)
    latest = log.latest()
    settings = policy.settings if latest is None else policy.applied_to(settings_of(latest))
    given = [name for name in settings.__struct_fields__ if name != "horizon" or settings.horizon is not None]
    with Portfolios(new, replace(policy, settings=settings, given=given)) as portfolios:
        for commit in log.commits():
            with portfolios.using(name) as portfolio:
                portfolio.retake(commit)
            portfolios.tidy(name)
        portfolios.recover(name)
