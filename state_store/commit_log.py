"""A portfolio's numbered, immutable commits, each linked to the one before."""

import hashlib
import re
from collections.abc import Iterator
from itertools import chain

from msgspec import Raw

from state_store.commit import NULL, Commit, seal, unseal
from state_store.errors import DamagedStore, Fenced
from state_store.storage import Storage, read_ahead

PORTFOLIOS = "portfolios"
_COMMIT_NAME = re.compile(r"([0-9]{10})\.json")


def folder_of(portfolio: str) -> str:
    """A name never becomes a path: the folder is a hint for people, then the name's hash."""
    hint = "-".join(re.findall(r"[a-z0-9]+", portfolio.lower()))[:40] or "portfolio"
    digest = hashlib.sha256(portfolio.encode(errors="surrogatepass")).hexdigest()
    return f"{PORTFOLIOS}/{hint}-{digest[:32]}"


class Log:
    """Reads a portfolio's folder. It remembers nothing, so any thread may use it while another writes."""

    def __init__(self, storage: Storage, folder: str) -> None:
        self.storage = storage
        self.folder = folder

    def key(self, number: int) -> str:
        return f"{self.folder}/commits/{number:010d}.json"

    def place(self, key: str) -> str:
        return f"{self.storage.location.rstrip('/')}/{key}"

    def numbers(self) -> list[int]:
        matches = map(_COMMIT_NAME.fullmatch, self.storage.names(f"{self.folder}/commits"))
        return [int(match[1]) for match in matches if match]

    def find(self, number: int) -> tuple[Commit, str] | None:
        """A commit and its checksum, or None if it has not been made."""
        key = self.key(number)
        try:
            commit, checksum = unseal(self.storage.read(key), self.place(key))
        except FileNotFoundError:
            return None
        if commit.number != number or folder_of(commit.portfolio) != self.folder:
            raise DamagedStore(f"{self.place(key)} belongs elsewhere. Restore the right one from a backup.")
        return commit, checksum

    def read(self, number: int) -> tuple[Commit, str]:
        found = self.find(number)
        if found is None:
            raise DamagedStore(f"{self.place(self.key(number))} is missing. Restore it from a backup.")
        return found

    def span(self, first: int, last: int) -> Iterator[tuple[Commit, str]]:
        """`read` of each number from `first` to `last`."""
        return read_ahead(self.storage, self.read, range(first, last + 1))

    def check_link(self, commit: Commit, previous: str | None) -> None:
        if commit.previous != previous:
            raise DamagedStore(
                f"{self.place(self.key(commit.number))} does not follow the commit before it: they come "
                "from different histories. Restore the portfolio's folder from one backup."
            )

    def commits(self) -> Iterator[Commit]:
        """Every commit in order, with its checksum and link checked."""
        previous = None
        for commit, checksum in self.span(1, max(self.numbers(), default=0)):
            self.check_link(commit, previous)
            previous = checksum
            yield commit

    def results(self, first: int, last: int) -> Iterator[bytes]:
        """The results in the commits from `first` to `last`."""
        return (bytes(commit.result) for commit, _ in self.span(first, last) if commit.has_result)

    def latest(self) -> Commit | None:
        """The commit that holds the latest result."""
        numbers = self.numbers()
        if not numbers:
            return None
        last, _ = self.read(numbers[-1])
        if last.has_result:
            return last
        return self.read(last.result_in)[0] if last.result_in else None


class LogWriter:
    """The end of a log, with the ids that it holds. One thread at a time."""

    def __init__(self, storage: Storage, portfolio: str) -> None:
        self.portfolio = portfolio
        self.log = Log(storage, folder_of(portfolio))
        self.ids: dict[str, int] = {}
        self.length = 0
        self.sequence = 0
        self.result_in = 0
        self._checksum: str | None = None
        self._listed: int | None = None
        self._settled = 0

    def skip_to(self, commit: Commit, checksum: str, ids: dict[str, int]) -> None:
        """Go on after a commit without reading those before it, whose ids an index has kept."""
        self.ids = ids
        self._advance(commit, checksum)

    def catch_up(self) -> Iterator[Commit]:
        """The commits that this writer has not seen: all at first, and later those of other writers."""
        if self._listed is None:
            self._listed = max(self.log.numbers(), default=0)
        later = iter(lambda: self.log.find(self.length + 1), None)
        for commit, checksum in chain(self.log.span(self.length + 1, self._listed), later):
            self.log.check_link(commit, self._checksum)
            yield commit
            self._advance(commit, checksum)

    def settle(self) -> None:
        """Call before acknowledging a commit that was read: its writer may have died before flushing it."""
        if self._settled < self.length:
            self.log.storage.settle(f"{self.log.folder}/commits")
            self._settled = self.length

    def append(
        self, id: str, message: bytes, *, derived: Raw = NULL, settings: Raw = NULL, result: bytes | None
    ) -> Commit:
        """The atomic step. Once this returns, the commit is durable and no other has its number."""
        number = self.length + 1
        commit = Commit(
            portfolio=self.portfolio,
            number=number,
            previous=self._checksum,
            id=id,
            sequence=self.sequence + (result is not None),
            result_in=self.result_in if result is None else number,
            message=Raw(message),
            derived=derived,
            settings=settings,
            result=NULL if result is None else Raw(result),
        )
        data, checksum = seal(commit)
        if self.length:  # The store may have been removed, or put back to a backup, under this writer.
            self.log.check_link(commit, self.log.read(self.length)[1])
        self.settle()
        try:
            self.log.storage.create(self.log.key(number), data)
        except FileExistsError:
            raise Fenced(f"Another writer made {self.log.place(self.log.key(number))} first.") from None
        self._advance(commit, checksum)
        self._settled = number
        return commit

    def _advance(self, commit: Commit, checksum: str) -> None:
        self.ids[commit.id] = commit.number
        self.length, self.sequence, self.result_in = commit.number, commit.sequence, commit.result_in
        self._checksum = checksum
