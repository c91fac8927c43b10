import hashlib
import json

import pytest

from filters.errors import InputError
from state_store.commit import unseal
from state_store.commit_log import LogWriter
from state_store.errors import DamagedStore, Fenced, UnusableStore
from state_store.store import MARKER, Store
from state_store.verify import verify


def written(folder, name="motor", results=(b'{"n": 1}', None, b'{"n":2.50}', None)):
    store = Store(folder, create=True)
    writer = LogWriter(store.storage, name)
    for number, result in enumerate(results):
        writer.append(f"event-{number}", b"{}", result=result)
    return store, sorted((folder / writer.log.folder).glob("commits/*"))


def test_results_come_back_as_the_bytes_that_went_in(tmp_path):
    store, _ = written(tmp_path)
    assert list(store.history("motor")) == [b'{"n": 1}', b'{"n":2.50}']
    assert store.latest("motor") == b'{"n":2.50}'
    assert store.latest("other") is None


def test_a_commit_is_plain_json_that_anyone_can_check(tmp_path):
    _, (first, second, *_) = written(tmp_path)
    assert json.loads(first.read_bytes())["sha256"] == hashlib.sha256(first.read_bytes()[86:-2]).hexdigest()
    assert json.loads(second.read_bytes())["commit"]["previous"] == json.loads(first.read_bytes())["sha256"]


def test_every_flipped_byte_and_every_cut_is_found(tmp_path):
    data = written(tmp_path)[1][0].read_bytes()
    for at in range(len(data)):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]):
            with pytest.raises(DamagedStore):
                unseal(damaged, "file")


def test_a_second_writer_is_fenced_and_can_catch_up(tmp_path):
    store = Store(tmp_path, create=True)
    first, second = LogWriter(store.storage, "motor"), LogWriter(store.storage, "motor")
    first.append("a", b"{}", result=b"1")
    with pytest.raises(Fenced):
        second.append("b", b"{}", result=b"2")
    assert [commit.id for commit in second.catch_up()] == ["a"]
    second.append("b", b"{}", result=b"2")
    assert list(store.history("motor")) == [b"1", b"2"]


def test_a_writer_never_fills_a_hole_in_the_log(tmp_path):
    store, files = written(tmp_path)
    files[1].unlink()
    with pytest.raises(DamagedStore, match=r"0000000002\.json is missing"):
        list(LogWriter(store.storage, "motor").catch_up())


def test_a_writer_stops_when_its_log_is_taken_from_under_it(tmp_path):
    store, files = written(tmp_path)
    writer = LogWriter(store.storage, "motor")
    list(writer.catch_up())
    files[-1].unlink()
    with pytest.raises(DamagedStore, match=r"4\.json is missing"):
        writer.append("next", b"{}", result=None)


def test_verification_names_every_fault(tmp_path):
    store, files = written(tmp_path / "ours", results=[b"1"] * 7)
    _, others = written(tmp_path / "theirs", results=[b"2"] * 7)
    files[0].write_bytes(b"torn")
    files[2].unlink()
    files[4].write_bytes(files[3].read_bytes())
    files[6].write_bytes(others[6].read_bytes())

    faults = verify(store.log("motor")).faults

    expected = (
        "1.json fails its checksum",
        "3.json is missing",
        "5.json belongs elsewhere",
        "7.json does not",
    )
    assert [part in fault for part, fault in zip(expected, faults, strict=True)] == [True] * 4
    assert store.portfolios() == ["motor"]


def test_a_name_never_becomes_a_path(tmp_path):
    names = ["../../up", "/etc/x", ".", "..", "a/b", "a\\b", "A/B", "nul", "a\0b", "é" * 200, " "]
    for name in names:
        store, _ = written(tmp_path / "store", name)
    assert store.portfolios() == sorted(names)
    assert [path.name for path in tmp_path.iterdir()] == ["store"]
    assert len({path.name.lower() for path in tmp_path.glob("store/portfolios/*")}) == len(names)


def test_a_newer_format_is_refused_with_the_cure(tmp_path):
    store, files = written(tmp_path)
    body = b'{"format":99,"whatever":"else"}'
    files[-1].write_bytes(
        b'{"sha256":"%s","commit":%s}\n' % (hashlib.sha256(body).hexdigest().encode(), body)
    )
    with pytest.raises(UnusableStore, match=r"has format 99.*Upgrade"):
        store.latest("motor")
    (tmp_path / MARKER).write_text('{"format": 99}')
    with pytest.raises(UnusableStore, match=r"has format 99.*Upgrade"):
        Store(tmp_path, create=True)


def test_what_is_no_store_is_refused_and_left_alone(tmp_path):
    with pytest.raises(InputError, match="no store at"):
        Store(tmp_path / "absent")
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="not a folder"):
        Store(tmp_path / "file", create=True)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
