"""The inbox source: a folder of files, taken in name order.

Delivery is at least once. A file stays until each of its events is durable or refused, and only then moves
to `done/`, or to `rejected/` beside its reasons. Read again after a crash, its events are repeats.

A file of several events is first rehearsed, portfolio by portfolio, so that a mistake in it stores nothing.
"""

import os
import sys
import time
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

import msgspec

from filters import limits
from filters.errors import InputError
from stream.daemon.backlog import Backlog, Taker, Ticket
from stream.events.messages import Rehearsal, by_portfolio
from stream.events.spelling import folded
from stream.logs import log
from stream.reading.options import ReadOptions
from stream.sources.inbox_file import Delivery, read_delivery, spelt
from stream.sources.inbox_watcher import Arrivals, Signature, WatchedFile, open_for_writing, signature_of

SETTLE_SECONDS = 1.0
# In settling times: the wait for a file that looks cut short, and the longest that one holds up later files.
GRACE = 5
PATIENCE = 10
READ_AHEAD = 2_000
RETRY_SECONDS = 2.0


@dataclass(eq=False)
class _File:
    path: Path
    signature: Signature
    reasons: list[str]
    unfinished: int
    accepted: int = 0
    delivery: Delivery | None = None  # Its events, until they are handed over.
    portfolios: set[str] = field(default_factory=set)
    rehearsals: int = 0  # Those that are not finished.
    is_checked: bool = False


class Inbox:
    name = "inbox"

    def __init__(
        self, daemon: Taker, folder: Path, options: ReadOptions, settle_seconds: float = SETTLE_SECONDS
    ) -> None:
        self._daemon = daemon
        self._folder = folder
        self._options = options
        self._settle = settle_seconds
        self._arrivals = Arrivals(folder)
        self._backlog = Backlog[tuple[_File, str]](daemon, self.name)
        self._open: dict[str, _File] = {}
        self._held: list[_File] = []
        self._doubtful: dict[str, Signature] = {}
        self._passed: set[str] = set()
        self._claim = _claim(folder)

    def run(self) -> None:
        log.info("watching the inbox", folder=str(self._folder))
        interval, next_scan = min(0.25, max(0.01, self._settle / 4)), 0.0
        try:
            while not self._daemon.stopping.is_set():
                self._collect()
                if time.monotonic() >= next_scan:
                    next_scan = time.monotonic() + (interval if self._turn() else RETRY_SECONDS)
                self._backlog.changed.wait(interval)
            self._backlog.wait_until_still()
            self._collect()
            self._turn()
        finally:
            if self._claim is not None:
                os.close(self._claim)

    def _turn(self) -> bool:
        """Put the finished files away and start on new ones. False if the folder gave trouble."""
        sound = True
        for file in [file for file in self._open.values() if not file.unfinished]:
            try:
                self._put_away(file)
            except OSError as error:
                log.error("file not put away; trying again", file=spelt(file.path), reason=str(error))
                sound = False
        try:
            self._scan()
        except OSError as error:
            log.error("inbox not read; trying again", folder=str(self._folder), reason=str(error))
            return False
        return sound

    def _scan(self) -> None:
        waiting = [watched for watched in self._arrivals.scan() if watched.path.name not in self._open]
        names = {watched.path.name for watched in waiting}
        self._passed &= names
        self._doubtful = {name: signature for name, signature in self._doubtful.items() if name in names}
        self._daemon.metrics.lag.labels(self.name).set(len(self._backlog) + len(waiting))
        for watched in waiting:
            if self._daemon.stopping.is_set() or self._backlog.moving + self._held_events() >= READ_AHEAD:
                return
            if (delivery := self._read_if_whole(watched)) is not None:
                self._start(watched, delivery)
            elif time.monotonic() - watched.seen_at <= max(PATIENCE * self._settle, 1.0):
                return
            elif watched.path.name not in self._passed:
                self._passed.add(watched.path.name)
                log.warning("file is still being written; later ones go first", file=spelt(watched.path))

    def _read_if_whole(self, watched: WatchedFile) -> Delivery | None:
        path, in_grace = watched.path, watched.quiet_seconds < GRACE * self._settle
        if watched.quiet_seconds < self._settle or open_for_writing(path):
            return None
        if in_grace and self._doubtful.get(path.name) == watched.signature:
            return None
        try:
            delivery = read_delivery(path, self._options)
        except FileNotFoundError:
            return None
        except Exception as error:
            log.exception("file could not be read", file=spelt(path))
            delivery = Delivery(reasons=[f"{spelt(path)}: internal error: {error!r}"], cut_short=True)
        if in_grace and delivery.cut_short:
            self._doubtful[path.name] = watched.signature
            return None
        return delivery if signature_of(path) == watched.signature else None

    def _start(self, watched: WatchedFile, delivery: Delivery) -> None:
        file = _File(watched.path, watched.signature, delivery.reasons, len(delivery.events))
        self._open[file.path.name] = file
        log.info("file read", file=spelt(file.path), events=len(delivery.events), notes=delivery.notes)
        for reason in delivery.reasons:
            self._daemon.refuse(self.name, reason, file=spelt(file.path))
        file.delivery, file.portfolios = delivery, {folded(each.portfolio) for _, each in delivery.events}
        self._held.append(file)
        self._release()

    def _held_events(self) -> int:
        """Those behind a failure do not count, so that other portfolios go on."""
        return sum(file.unfinished for file in self._held) if self._backlog.running else 0

    def _release(self) -> None:
        """Start on the files that no earlier one holds up. One that is being checked holds up its portfolios."""
        blocked: set[str] = set()
        for file in list(self._held):
            assert file.delivery is not None
            if not file.rehearsals and not file.portfolios & blocked:
                if len(file.delivery.events) > 1 and not file.is_checked:
                    self._rehearse(file, file.delivery)
                else:
                    for place, message in file.delivery.events:
                        self._backlog.add(Ticket(message, (file, place), file.delivery.identity))
                    file.unfinished, file.delivery = len(file.delivery.events), None
                    self._held.remove(file)
                    continue
            blocked |= file.portfolios

    def _rehearse(self, file: _File, delivery: Delivery) -> None:
        """Any fault stops a table. Of a list of events, the valid ones are taken unless one is a plain mistake."""
        groups = by_portfolio(message for _, message in delivery.events)
        file.is_checked, file.rehearsals = True, len(groups)
        for name, messages in groups.items():
            rehearsal = Rehearsal(
                id=spelt(file.path)[: limits.NAME_LENGTH],
                portfolio=name,
                rehearse=tuple(msgspec.json.encode(each).decode() for each in messages),
                guards_only=delivery.identity == "id",
            )
            self._backlog.add(Ticket(rehearsal, (file, spelt(file.path)), delivery.identity))

    def _collect(self) -> None:
        for ticket in self._backlog.collect():
            file, place = ticket.origin
            if ticket.reason is not None:
                file.reasons.append(f"{place}: {ticket.reason}")
            if not isinstance(ticket.message, Rehearsal):
                file.unfinished -= 1
                file.accepted += ticket.reason is None
                continue
            file.rehearsals -= 1
            if ticket.reason is not None:
                file.delivery = Delivery()
        self._release()

    def _put_away(self, file: _File) -> None:
        """A file that changed since it was read stays, and is read again."""
        if signature_of(file.path) == file.signature:
            target = _free_name(self._folder / ("rejected" if file.reasons else "done"), file.path.name)
            if file.reasons:
                explanation = target.with_name(f"{target.name}.reason.txt")
                explanation.write_bytes(_explained(file).encode(errors="backslashreplace"))
            file.path.rename(target)
            # A link's own signature is its target's, which a relative link loses by moving.
            if not target.is_symlink() and signature_of(target) != file.signature and not file.path.exists():
                target.rename(file.path)
            elif file.reasons:
                log.warning("file rejected", file=spelt(file.path), reason=file.reasons[0], to=str(target))
        del self._open[file.path.name]


def _explained(file: _File) -> str:
    lines = list(file.reasons)
    if file.accepted:
        lines.append(f"Events taken from the file: {file.accepted}. It is safe to mend it and send it whole.")
    elif file.is_checked:
        lines.append("Nothing was taken from the file.")
    return "\n".join(lines) + "\n"


def _free_name(folder: Path, name: str) -> Path:
    """Never over an earlier file, and with room for the suffix of its reasons."""
    folder.mkdir(exist_ok=True)
    while len(os.fsencode(name)) > 230:
        name = name[1:]
    first = folder / name
    later = (first.with_stem(f"{first.stem}.{copy}") for copy in count(2))
    return next(path for path in later if not os.path.lexists(path)) if os.path.lexists(first) else first


def _claim(folder: Path) -> int | None:
    """Lock the folder while this process lives, since two readers would not keep its order."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}. Give a folder for the inbox.") from None
    if not os.access(folder, os.R_OK | os.W_OK):
        raise InputError(f"{folder}: files cannot be moved out of this inbox. Let the daemon write to it.")
    if sys.platform == "win32":
        return None
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(f"Another daemon is reading {folder}. Stop it, or give another inbox.") from None
    except OSError:
        log.warning("the inbox cannot be locked; run only one daemon on it", folder=str(folder))
    return descriptor
