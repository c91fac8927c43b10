"""Storage in a folder."""

import errno
import os
import sys
import time
from types import SimpleNamespace

import pytest

from state_store.disk import DiskStorage
from tests.state_store.storage_contract import StorageContract


class TestDisk(StorageContract):
    @pytest.fixture
    def storage(self, tmp_path):
        return DiskStorage(tmp_path / "not" / "there" / "yet")


class TestDiskWithoutHardLinks(StorageContract):
    @pytest.fixture
    def storage(self, tmp_path, monkeypatch):
        def refuse(*_):
            raise OSError(errno.EPERM, "Operation not permitted")

        monkeypatch.setattr(os, "link", refuse)
        return DiskStorage(tmp_path)


def test_a_blob_is_flushed_before_it_is_named_and_its_folders_after(tmp_path, monkeypatch):
    steps, fsync, link = [], os.fsync, os.link
    monkeypatch.setattr(os, "fsync", lambda fd: (steps.append(os.fstat(fd).st_ino), fsync(fd)))
    monkeypatch.setattr(os, "link", lambda *paths: (steps.append("link"), link(*paths)))

    DiskStorage(tmp_path / "store").create("a/b", b"x")

    root, store, folder, blob = (
        (tmp_path / part).stat().st_ino for part in ("", "store", "store/a", "store/a/b")
    )
    assert steps == [root, store, blob, "link", folder]


def test_a_short_write_is_carried_on(tmp_path, monkeypatch):
    write = os.write
    monkeypatch.setattr(os, "write", lambda fd, data: write(fd, data[:3]))
    DiskStorage(tmp_path).create("a", b"0123456789")
    assert (tmp_path / "a").read_bytes() == b"0123456789"


def test_a_dead_writers_scratch_is_hidden_then_cleared(tmp_path):
    storage = DiskStorage(tmp_path)
    storage.create("a/kept", b"")
    old, fresh = tmp_path / "a/.writing-old", tmp_path / "a/.writing-fresh"
    old.touch()
    fresh.touch()
    os.utime(old, (time.time() - 3600,) * 2)

    assert storage.names("a") == ["kept"]
    storage.settle("a")
    assert (old.exists(), fresh.exists()) == (False, True)


@pytest.mark.parametrize(("refusal", "plain_flushes"), [(None, 0), (errno.ENOTSUP, 3), (errno.EIO, None)])
def test_on_macos_a_flush_reaches_the_medium_where_the_drive_allows(
    tmp_path, monkeypatch, refusal, plain_flushes
):
    asked, plain = [], []

    def control(descriptor, command):
        asked.append(command)
        if refusal:
            raise OSError(refusal, os.strerror(refusal))

    monkeypatch.setattr(sys, "platform", "darwin")
    monkeypatch.setitem(sys.modules, "fcntl", SimpleNamespace(fcntl=control, F_FULLFSYNC=51))
    monkeypatch.setattr(os, "fsync", plain.append)
    if plain_flushes is None:
        with pytest.raises(OSError, match="Input/output error"):
            DiskStorage(tmp_path).create("a", b"x")
    else:
        DiskStorage(tmp_path).create("a", b"x")
        assert (asked, len(plain)) == ([51] * 3, plain_flushes)
