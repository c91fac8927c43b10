import os
from pathlib import Path

import pytest

from evoreserve.output.atomic_file import replacing
from filters.errors import InputError


def test_a_draft_is_flushed_before_it_replaces_the_file(tmp_path, monkeypatch):
    (path := tmp_path / "report.html").write_text("old")
    seen = []
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: seen.append((os.fstat(descriptor).st_size, path.read_text()))
    )
    with replacing(path) as draft:
        draft.write_text("newer")
    assert (seen, path.read_text()) == ([(5, "old")], "newer")


def test_a_read_only_file_on_windows_is_named_and_no_draft_is_left(tmp_path, monkeypatch):
    """Windows neither replaces nor deletes a read-only file."""

    def unless_read_only(call):
        def guarded(*paths):
            if not paths[-1].stat().st_mode & 0o200:
                raise PermissionError(13, "Access is denied")
            return call(*paths)

        return guarded

    (path := tmp_path / "signed.xlsx").write_text("old")
    path.chmod(0o444)
    for name in ("replace", "unlink"):
        monkeypatch.setattr(Path, name, unless_read_only(getattr(Path, name)))
    with pytest.raises(InputError, match="Access is denied"), replacing(path) as draft:
        draft.write_text("new")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]
