"""Where a portfolio's checkpoints are kept. Each is named for the commit that it follows."""

import re
from contextlib import suppress

import msgspec

from filters.errors import InputError
from filters.model.settings import Settings
from filters.smc.state import State
from state_store.checkpoint_format import DamagedCheckpoint, load, pieces
from state_store.commit_log import Log
from state_store.errors import DamagedStore, UnusableStore

_NAME = re.compile(r"([0-9]{10})-[0-9a-f]{16}\.arrow")


def checkpoint_name(number: int, checksum: str) -> str:
    return f"{number:010d}-{checksum[:16]}.arrow"


class Checkpoints:
    def __init__(self, log: Log) -> None:
        self.log = log
        self.folder = f"{log.folder}/checkpoints"

    def listing(self) -> list[tuple[int, str]]:
        """The commit number and the file name of each checkpoint, newest first."""
        matches = map(_NAME.fullmatch, reversed(self.log.storage.names(self.folder)))
        return [(int(match[1]), match[0]) for match in matches if match]

    def place(self, name: str) -> str:
        return self.log.place(f"{self.folder}/{name}")

    def check_not_ahead(self, number: int, name: str) -> None:
        """A checkpoint is written after its commit, so one without it shows that the log lost its end."""
        if self.log.find(number) is None:
            raise DamagedStore(
                f"{self.log.place(self.log.key(number))} is missing, though {self.place(name)} follows it. "
                "Restore it from a backup, or delete that checkpoint and send the lost events again."
            )

    def read(self, number: int, name: str) -> State:
        """FileNotFoundError if it was pruned meanwhile; DamagedCheckpoint if it is not its commit's state."""
        commit, checksum = self.log.read(number)
        try:
            state = load(self.log.storage.read_writable(f"{self.folder}/{name}"))
        except DamagedCheckpoint:
            raise
        except InputError as error:
            raise UnusableStore(f"{self.place(name)}: {error}") from None
        if (
            name != checkpoint_name(number, checksum)
            or not commit.has_result
            or (state.portfolio, state.sequence) != (commit.portfolio, commit.sequence)
            or state.settings != msgspec.json.decode(commit.settings, type=Settings)
        ):
            raise DamagedCheckpoint("it is the state of another portfolio or history")
        return state

    def write(self, number: int, state: State) -> None:
        """Save the state that follows a commit, then prune the older ones."""
        storage = self.log.storage
        name = checkpoint_name(number, self.log.read(number)[1])
        with suppress(FileExistsError):  # Another writer's, of the same commit.
            storage.create(f"{self.folder}/{name}", pieces(state))
        listing = self.listing()
        if listing and listing[0][0] >= number:  # Never on a server's word alone that the new one is there.
            for older, older_name in listing:
                if older < number:
                    self.discard(older_name)

    def discard(self, name: str) -> None:
        self.log.storage.delete(f"{self.folder}/{name}")
