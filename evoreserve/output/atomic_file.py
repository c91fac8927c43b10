"""Write a user's file whole, or leave what was there."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filters.errors import InputError
from state_store.disk import flush


def check_target(out: str | os.PathLike[str], source: object = None) -> Path:
    """Before the work is done, so that a slip in the path does not waste it."""
    path = Path(os.path.realpath(out))
    if path.exists() and not path.is_file():
        raise InputError(f"{out} is not a file. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise InputError(f"{out} is in a folder that does not exist. Make it, or give another.")
    if isinstance(source, str | os.PathLike) and Path(os.path.realpath(source)) == path:
        raise InputError(f"{out} is the table that is being read. Give another file to write.")
    return path


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft beside the file, which takes its place if the block ends well."""
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.touch(exist_ok=False)
        yield draft
        with draft.open("r+b") as written:  # Or a power cut could leave an empty file in the old one's place.
            flush(written.fileno())
        if path.exists():
            draft.chmod(path.stat().st_mode)
        draft.replace(path)
    except PermissionError as error:
        raise InputError(f"{path}: {error.strerror}. Close it if it is open, or give another file.") from None
    finally:
        if os.path.lexists(draft):
            with suppress(OSError):
                draft.chmod(0o600)  # Windows deletes no read-only file.
            draft.unlink()
