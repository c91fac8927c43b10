"""Tell when a file that appears in a folder has been written to its end."""

import os
import signal
import stat
import sys
import time
from dataclasses import dataclass
from pathlib import Path

SCRATCH_PREFIXES = (".", "~$")
SCRATCH_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", ".swp", "~")

Signature = tuple[int, int, int]


def signature_of(path: Path) -> Signature | None:
    """Changes when a file is written or replaced. None for what is not a regular file."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_ino, status.st_size, status.st_mtime_ns) if stat.S_ISREG(status.st_mode) else None


def open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. False where that cannot be asked."""
    if sys.platform != "linux":
        return False
    import fcntl

    try:
        with path.open("rb") as file:
            # Opening a leased file signals the holder, by default with one that would end us.
            fcntl.fcntl(file, fcntl.F_SETSIG, signal.SIGURG)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_RDLCK)
            fcntl.fcntl(file, fcntl.F_SETLEASE, fcntl.F_UNLCK)
    except BlockingIOError:
        return not _on_a_share(path)
    except OSError:
        return False
    return False


def _on_a_share(path: Path) -> bool:
    """NFS and SMB refuse every lease that their server has not backed, so their refusal says nothing."""
    device = path.stat().st_dev
    wanted = f"{os.major(device)}:{os.minor(device)}"
    try:
        mounts = Path("/proc/self/mountinfo").read_text(errors="replace").splitlines()
    except OSError:
        return False
    kinds = (line.partition(" - ")[2] for line in mounts if line.split()[2] == wanted)
    return any(kind.startswith(("nfs", "cifs", "smb")) for kind in kinds)


@dataclass
class WatchedFile:
    path: Path
    signature: Signature
    seen_at: float
    changed_at: float

    @property
    def quiet_seconds(self) -> float:
        return time.monotonic() - self.changed_at


class Arrivals:
    """Watches by polling, which works on network shares too."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._known: dict[str, WatchedFile] = {}

    def scan(self) -> list[WatchedFile]:
        """The folder's files in name order, without those whose name says that they are unfinished."""
        now, known = time.monotonic(), {}
        for path in sorted(self._folder.iterdir(), key=lambda path: path.name):
            name = path.name
            if name.startswith(SCRATCH_PREFIXES) or name.lower().endswith(SCRATCH_SUFFIXES):
                continue
            if (signature := signature_of(path)) is not None:
                watched = known[name] = self._known.get(name) or WatchedFile(path, signature, now, now)
                if watched.signature != signature:
                    watched.signature, watched.changed_at = signature, now
        self._known = known
        return list(known.values())
