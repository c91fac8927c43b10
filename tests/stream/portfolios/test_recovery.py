"""A new process reads a portfolio's index, and only the commits after it."""

import shutil

import pytest

from state_store import log_index
from state_store.disk import DiskStorage
from stream.portfolios.portfolio import Conflict
from tests.support.daemons import contents, diagonals, filled, flip, opened, take

COMMITS = "*/*/commits/*.json"


def paid(number, year, **keys):
    payment = {"origin": year, "date": f"{year}-05-05", "amount": 100.1 + number, "line": "motor"}
    return {"id": f"paid-{number}", "portfolio": "home", "payments": [payment | keys]}


def close(year):
    return {"id": f"shut-{year}", "portfolio": "home", "close": year}


EVENTS = [
    *diagonals("home", 2),
    paid(1, 2003),
    paid(2, 2003, origin=2002),
    close(2003),
    {"id": "signed", "portfolio": "home", "sign": "2003", "by": "A"},
    paid(3, 2004, line="MOTOR"),
    paid(4, 2003),
    paid(5, 2004, origin=2003),
    {"id": "undo", "portfolio": "home", "withdraw": ["paid-4"], "reason": "Paid twice."},
    paid(6, 2004, exposure=1000.0),
    close(2004),
    diagonals("home", 1, ["other"])[0] | {"id": "other"},
    paid(7, 2005),
    paid(8, 2004),
    close(2005),
]


@pytest.fixture(autouse=True)
def frequent_indexes(monkeypatch):
    monkeypatch.setattr(log_index, "COMMITS_APART", 3)


@pytest.fixture
def reads(monkeypatch):
    keys, read = [], DiskStorage.read
    monkeypatch.setattr(DiskStorage, "read", lambda storage, key: keys.append(key) or read(storage, key))
    return keys


def test_a_restart_before_every_event_gives_the_commits_of_one_run(tmp_path):
    results = filled(tmp_path / "once", EVENTS)
    assert [filled(tmp_path / "often", [event])[0] for event in EVENTS] == results
    assert contents(tmp_path / "often", COMMITS) == contents(tmp_path / "once", COMMITS)
    assert [path.stem for path in tmp_path.glob("often/*/*/index/*")] == ["0000000015"]


def test_a_restart_reads_no_more_of_a_long_log_than_of_a_short_one(tmp_path, reads):
    counts = []
    for length in (9, 60):
        filled(store := tmp_path / str(length), [*(paid(n, 2001) for n in range(length)), close(2001)])
        reads.clear()
        filled(store, [paid(length, 2002)])
        counts.append(len(reads))
    assert counts[0] == counts[1] < 20


def test_ids_and_signatures_from_before_the_index_are_still_known(tmp_path):
    results = filled(tmp_path, EVENTS)
    with opened(tmp_path) as portfolios:
        (repeat,) = take(portfolios, EVENTS[0])
        assert (repeat.status, repeat.result) == ("repeat", results[0])
        with pytest.raises(Conflict):
            take(portfolios, paid(9, 2006) | {"id": "paid-1"})
        with pytest.raises(ValueError, match="signed already"):
            take(portfolios, EVENTS[5] | {"id": "again"})


@pytest.mark.parametrize("fault", ["damaged", "another history", "another release", "ahead of the log"])
def test_an_unsound_index_is_passed_over_and_replaced(tmp_path, monkeypatch, fault):
    store, clean = tmp_path / "store", tmp_path / "clean"
    filled(clean, EVENTS[:9])
    with monkeypatch.context() as patch:
        if fault == "another release":
            patch.setattr(log_index, "_release", lambda: "0.0")
        filled(store, EVENTS[:6])
    (index,) = store.glob("*/*/index/*")
    if fault == "damaged":
        flip(index)
    elif fault == "another history":
        filled(tmp_path / "other", [paid(number, 2001) for number in range(20, 26)])
        shutil.copy(next(tmp_path.glob("other/*/*/index/*")), index)
    elif fault == "ahead of the log":
        shutil.copy(next(clean.glob("*/*/index/*")), index.parent)
        index.unlink()

    filled(store, EVENTS[6:7])
    assert [path.stem for path in store.glob("*/*/index/*")] == ["0000000007"]
    filled(store, EVENTS[7:9])
    assert contents(store, COMMITS) == contents(clean, COMMITS)


def test_a_cache_for_half_the_portfolios_of_a_close_spares_about_half_the_reads(tmp_path, reads):
    years = list(zip(*(diagonals(f"book-{number}", 7, reach=2) for number in range(10)), strict=True))
    with opened(tmp_path / "one") as one:
        take(one, *(year[0] for year in years))
    with opened(tmp_path / "all", cache_bytes=6 * one.cached_bytes) as portfolios:
        for year in years:
            reads.clear()
            take(portfolios, *year)
    assert sum("checkpoints" in key for key in reads) <= 6


def test_busy_portfolios_displace_those_that_have_gone_quiet(tmp_path, reads):
    quiet, busy = ([diagonals(f"{kind}-{n}", 7, reach=2) for n in range(3)] for kind in ("quiet", "busy"))
    with opened(tmp_path / "one") as one:
        take(one, *quiet[0])
    with opened(tmp_path / "all", cache_bytes=3.5 * one.cached_bytes) as portfolios:
        for year in [*zip(*quiet, strict=True), *zip(*busy, strict=True)]:
            reads.clear()
            take(portfolios, *year)
    assert not any("checkpoints" in key for key in reads)
