"""A store's portfolios as users name them: without the emptied ones, and in any spelling."""

import time
import unicodedata
from collections import defaultdict
from contextlib import suppress

from filters.errors import InputError
from state_store.commit_log import Log, folder_of
from state_store.errors import DamagedStore
from state_store.store import Store
from stream.events.spelling import folded
from stream.portfolios.commit_fields import note_of

# A large store is listed again only once this many times the cost of its last listing has passed.
LISTING_PAUSE = 20
SMALL_STORE = 200


class ListedStore(Store):
    """A portfolio whose events are all withdrawn keeps its history, but has no name in the list and no result."""

    _by_hint: dict[str, list[Log]] | None = None
    _fresh_until = 0.0

    def portfolios(self, damage: list[DamagedStore] | None = None) -> list[str]:
        return [name for name in super().portfolios(damage) if not self.is_emptied(name)]

    def latest(self, portfolio: str) -> bytes | None:
        commit = self.log(portfolio).latest()
        return None if commit is None or note_of(commit).left else bytes(commit.result)

    def is_emptied(self, name: str) -> bool:
        log = self.log(name)
        with suppress(DamagedStore):  # Whoever reads the portfolio is told.
            return any(note_of(log.read(number)[0]).left == "nothing" for number in log.numbers()[-1:])
        return False

    def spelling_of(self, name: str) -> str:
        """The name itself if it is in use, or else one in use that differs only in case, spaces or Unicode form."""
        if self.log(name).numbers() and not self.is_emptied(name):
            return name
        by_hint, started = self._by_hint, time.monotonic()
        if by_hint is None or started >= self._fresh_until:
            logs, by_hint = self.logs(), defaultdict(list)
            for log in logs:
                by_hint[_hint(log.folder)].append(log)
            pause = LISTING_PAUSE * (time.monotonic() - started) if len(logs) > SMALL_STORE else 0
            self._by_hint, self._fresh_until = by_hint, started + pause
        forms = {
            name,
            folded(name),
            unicodedata.normalize("NFD", name),
            unicodedata.normalize("NFD", folded(name)),
        }
        for hint in sorted({_hint(folder_of(form)) for form in forms}):
            for log in by_hint.get(hint, ()):
                with suppress(DamagedStore):
                    other = self.name_in(log)
                    if other is not None and folded(other) == folded(name) and not self.is_emptied(other):
                        return other
        return name

    def named(self, portfolio: str | None) -> str:
        """The portfolio that a user means. The name may be left out where the store holds one."""
        if portfolio is not None and self.log(name := self.spelling_of(portfolio)).numbers():
            return name
        names = self.portfolios() or super().portfolios()
        if portfolio is None and len(names) == 1:
            return names[0]
        if not names:
            raise InputError(f"{self.location} has taken no event yet. Send one, or replay a file.")
        shown = ", ".join(map(repr, names[:10])) + (", …" if len(names) > 10 else "")
        lacking = "" if portfolio is None else f"There is no portfolio {portfolio!r}. "
        raise InputError(f"{lacking}Name one of the portfolios in {self.location}: {shown}.")


def listed(store: Store) -> ListedStore:
    return store if isinstance(store, ListedStore) else ListedStore(store.storage)


def _hint(folder: str) -> str:
    return folder.rpartition("-")[0]
