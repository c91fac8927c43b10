"""What can be wrong with a store, as opposed to an event."""

from filters.errors import InputError


class DamagedStore(Exception):
    """A commit is missing or fails its checksum. Only a backup can mend that."""


class UnusableStore(InputError):
    """The store is sound, but not for this version or these settings."""


class Fenced(OSError):
    """Another writer made this commit first. Nothing was written."""
