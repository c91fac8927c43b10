"""Fail the Nth write, fsync, link, rename or deletion, for every N."""

import errno
import itertools
import os
import stat
from contextlib import suppress
from pathlib import Path

import pytest

from state_store.store import Store
from state_store.verify import verify
from tests.support.daemons import contents, diagonals, filled, message, opened, take

CALLS = ("write", "fsync", "link", "rename", "unlink", "mkdir")
FIRST, SECOND = diagonals("motor", 2)
EVENTS = [
    FIRST,
    {"id": "paid", "portfolio": "home", "payments": [{"origin": 2001, "date": "2001-05-05", "amount": 9}]},
    SECOND,
    {"id": "close", "portfolio": "home", "close": 2001},
    FIRST | {"id": "fix", "cells": [FIRST["cells"][0] | {"incremental": 240.0}]},
    {"id": "judge", "portfolio": "motor", "horizon": 3},
    {"id": "sign", "portfolio": "motor", "sign": "2002"},
    {"id": "undo", "portfolio": "motor", "withdraw": ["fix"]},
]


class Death(BaseException):
    pass


class Faulty:
    """The calls that change a disk. It knows what has been flushed, so it can also cut the power."""

    def __init__(self, patch, folder, failing, fatal):
        self.folder, self.failing, self.fatal, self.calls = folder, failing, fatal, 0
        self.flushed_sizes, self.flushed_names = {}, {}
        for name in CALLS:
            patch.setattr(os, name, self.wrapped(name, getattr(os, name)))

    def wrapped(self, name, call):
        def faulty(*arguments, **keywords):
            self.calls += 1
            if self.calls == self.failing and name == "write":
                call(arguments[0], arguments[1][: len(arguments[1]) // 2])
            if self.fatal and self.calls >= self.failing:
                raise Death
            if self.calls == self.failing:
                raise OSError(errno.ENOSPC, "No space left on device")
            return self.flush(*arguments) if name == "fsync" else call(*arguments, **keywords)

        return faulty

    def flush(self, descriptor):
        status = os.fstat(descriptor)
        if stat.S_ISDIR(status.st_mode):
            self.flushed_names[status.st_ino] = {entry.name for entry in os.scandir(descriptor)}
        else:
            self.flushed_sizes[status.st_ino] = status.st_size

    def cut_power(self, folder=None):
        """Lose every name and byte that was not flushed."""
        folder = folder or self.folder
        for path in folder.iterdir():
            if path.name not in self.flushed_names.get(folder.stat().st_ino, ()):
                path.rename(self.folder.with_name(f"lost-{self.failing}-{path.name}"))
            elif path.is_dir():
                self.cut_power(path)
            else:
                os.truncate(path, self.flushed_sizes.get(path.stat().st_ino, 0))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return filled(folder, EVENTS), contents(folder, "*/*/commits/*.json")


def assert_as_clean(store: Path, clean):
    assert contents(store, "*/*/commits/*.json") == clean[1]
    assert all(verify(log).sound for log in Store(store).logs())


def until_it_works(action):
    with suppress(OSError):
        return action()
    return action()


@pytest.mark.parametrize("hard_links", [True, False])
def test_a_failed_call_fails_one_event_unacknowledged_and_nothing_else(tmp_path, clean, hard_links):
    def no_link(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    for failing in itertools.count(1):
        store = tmp_path / str(failing)
        with pytest.MonkeyPatch.context() as patch:
            if not hard_links:
                patch.setattr(os, "link", no_link)
            disk = Faulty(patch, tmp_path, failing, fatal=False)
            with until_it_works(lambda: opened(store, cache_bytes=0)) as portfolios:  # noqa: B023
                results = [until_it_works(lambda: take(portfolios, event))[0].result for event in EVENTS]  # noqa: B023
        assert results == clean[0]
        assert_as_clean(store, clean)
        if disk.calls < failing:
            break
    assert failing > 50


@pytest.mark.parametrize("power_cut", [False, True])
def test_death_at_any_call_loses_nothing_that_was_acknowledged(tmp_path, clean, power_cut):
    for failing in itertools.count(1):
        (disk_root := tmp_path / str(failing)).mkdir()
        store, acknowledged = disk_root / "store", 0
        with pytest.MonkeyPatch.context() as patch, suppress(Death):
            disk = Faulty(patch, disk_root, failing, fatal=True)
            with opened(store, cache_bytes=0) as portfolios:
                for event in EVENTS:
                    portfolios.commit(message(event))
                    acknowledged += 1
                    portfolios.tidy(event["portfolio"])
        if power_cut:
            disk.cut_power()
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "fsync", lambda _: None)
            assert filled(store, EVENTS[acknowledged:]) == clean[0][acknowledged:]
        assert_as_clean(store, clean)
        if disk.calls < failing:
            break
    assert failing > 50
