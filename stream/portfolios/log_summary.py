"""All that a portfolio keeps of its log besides the ids: small, and fit to be stored as JSON."""

from msgspec import Struct

from filters.model.settings import Settings
from state_store.commit import FORMAT, Commit
from stream.portfolios.commit_fields import keys_of, note_of, settings_of


class LogSummary(Struct, kw_only=True):
    settings: Settings | None = None  # Those of the first result, before any event changed them.
    result_format: int = FORMAT  # Of the commit that holds the latest result.
    has_payments: bool = False
    is_emptied: bool = False  # Whether every event of claims data is withdrawn.
    # Format 1 kept the reach of a replayed file among the settings, where it looks like a horizon that was chosen.
    horizon_is_from_a_file: bool = False
    withdrawals: dict[str, tuple[str, ...]] = {}  # The ids that each one names, oldest first.
    last_withdrawal: int = 0  # Its commit's number.
    signatures: dict[str, str] = {}  # Labels, by the event's id.

    def add(self, commit: Commit) -> None:
        """Take in the next commit. To do so twice is harmless."""
        keys = keys_of(commit)
        if commit.number == 1:
            self.horizon_is_from_a_file = commit.format == 1 and commit.id.startswith(("diagonal-", "row-"))
        self.horizon_is_from_a_file &= not keys.horizon
        if commit.has_result:
            self.settings, self.result_format = self.settings or settings_of(commit), commit.format
        self.has_payments |= bool(keys.payments)
        self.is_emptied = bool(keys.withdraw) and note_of(commit).left == "nothing"
        if keys.withdraw:
            self.withdrawals[commit.id], self.last_withdrawal = keys.withdraw, commit.number
        if keys.sign is not None:
            self.signatures[commit.id] = keys.sign

    def withdrawn(self, more: dict[str, tuple[str, ...]] | None = None) -> dict[str, str]:
        """Each event that no longer counts, with the withdrawal that says so. A withdrawn withdrawal says nothing."""
        found: dict[str, str] = {}
        for id, named in reversed((self.withdrawals | (more or {})).items()):
            if id not in found:
                found |= dict.fromkeys(named, id)
        return found
