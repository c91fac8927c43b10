"""Check every checksum and link of a store, and go on past a fault so that all are named."""

from dataclasses import dataclass, field
from functools import partial

from state_store.checkpoint_format import DamagedCheckpoint
from state_store.checkpoints import Checkpoints
from state_store.commit import Commit
from state_store.commit_log import Log
from state_store.errors import DamagedStore
from state_store.storage import read_ahead


@dataclass
class Finding:
    """What a portfolio's folder holds. The log can rebuild `damaged_checkpoints`; `faults` need a backup."""

    folder: str
    portfolio: str | None = None
    commits: int = 0
    results: int = 0
    checkpoints: int = 0
    faults: list[str] = field(default_factory=list)
    damaged_checkpoints: list[str] = field(default_factory=list)

    @property
    def sound(self) -> bool:
        return not self.faults and not self.damaged_checkpoints


def verify(log: Log) -> Finding:
    finding = Finding(log.folder)
    _verify_commits(log, finding)
    _verify_checkpoints(Checkpoints(log), finding)
    return finding


def _read(log: Log, number: int) -> tuple[Commit, str] | DamagedStore:
    try:
        return log.read(number)
    except DamagedStore as error:
        return error


def _verify_commits(log: Log, finding: Finding) -> None:
    checksums: dict[int, str | None] = {0: None}
    expected = 1
    # A listing made while a daemon writes may skip a new commit and show the next; a second one cannot.
    last = max(log.numbers(), default=0)
    numbers = [number for number in log.numbers() if number <= last]
    for number, found in zip(numbers, read_ahead(log.storage, partial(_read, log), numbers), strict=True):
        if number > expected:
            more = f", with the {number - expected - 1} after it" if number > expected + 1 else ""
            finding.faults.append(f"{log.place(log.key(expected))} is missing{more}. Restore from a backup.")
        expected = number + 1
        if isinstance(found, DamagedStore):
            finding.faults.append(str(found))
            continue
        commit, checksums[number] = found
        finding.portfolio = commit.portfolio
        finding.commits += 1
        finding.results += commit.has_result
        try:
            if number - 1 in checksums:
                log.check_link(commit, checksums[number - 1])
        except DamagedStore as error:
            finding.faults.append(str(error))


def _verify_checkpoints(checkpoints: Checkpoints, finding: Finding) -> None:
    for number, name in checkpoints.listing():
        try:
            checkpoints.check_not_ahead(number, name)
            checkpoints.read(number, name)
            finding.checkpoints += 1
        except FileNotFoundError:
            continue  # A running daemon has just pruned it.
        except DamagedCheckpoint as error:
            finding.damaged_checkpoints.append(f"{checkpoints.place(name)} is damaged: {error}")
        except DamagedStore as error:
            if str(error) not in finding.faults:
                finding.faults.append(str(error))
