import json
import os
import shutil
from concurrent.futures import ThreadPoolExecutor

import msgspec
import pytest
from msgspec.structs import replace

import stream.portfolios.portfolio
import stream.portfolios.stored
from filters.errors import InputError
from filters.smc.state import State
from state_store.errors import DamagedStore, UnusableStore
from state_store.store import Store
from state_store.verify import verify
from stream.portfolios.cache import CHECKPOINT_LAG
from stream.portfolios.portfolio import Conflict
from stream.update import update
from tests.support.daemons import (
    SMALL,
    contents,
    diagonals,
    filled,
    flip,
    history,
    message,
    opened,
    reserves,
    rows,
    take,
)

EVENTS = diagonals("motor", 5, ("a", "b"))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return folder, filled(folder, EVENTS)


def checkpoints(folder):
    return sorted(folder.glob("portfolios/*/checkpoints/*"))


def test_stored_results_are_those_of_the_bare_update(clean):
    state = State("motor", SMALL)
    for event, stored in zip(EVENTS, history(clean[0], "motor"), strict=True):
        state, result = update(state, message(event))
        assert stored == msgspec.json.encode(result)


@pytest.mark.parametrize("stop", [1, 3])
@pytest.mark.parametrize("cleanly", [True, False])
def test_a_stopped_and_resumed_run_leaves_the_same_files(tmp_path, clean, stop, cleanly):
    first = opened(tmp_path)
    take(first, *EVENTS[:stop])
    if cleanly:
        first.close()
    assert filled(tmp_path, EVENTS) == clean[1]
    assert contents(tmp_path) == contents(clean[0])


@pytest.mark.parametrize("name", ["liu-west", "dual-kalman"])
def test_the_papers_filters_recover_exactly_too(tmp_path, name):
    settings, events = replace(SMALL, filter=name), rows("motor", 4, "ab", 3)
    filled(tmp_path / "resumed", events[:2], settings)
    take(opened(tmp_path / "resumed", settings), events[2])
    filled(tmp_path / "resumed", events, settings)
    filled(tmp_path / "clean", events, settings)
    assert contents(tmp_path / "resumed") == contents(tmp_path / "clean")


def test_a_repeat_gets_the_first_result_and_changes_nothing(tmp_path, clean):
    shutil.copytree(clean[0], tmp_path, dirs_exist_ok=True)
    respelt = [cell | {"origin": int(cell["origin"])} for cell in reversed(EVENTS[2]["cells"])]
    with opened(tmp_path) as portfolios:
        outcomes = take(portfolios, EVENTS[2], EVENTS[2] | {"cells": respelt})
    assert [(each.status, each.result) for each in outcomes] == [("repeat", clean[1][2])] * 2
    assert contents(tmp_path) == contents(clean[0])


def test_refused_events_leave_no_trace(tmp_path, clean):
    quarterly = {
        "id": "q",
        "portfolio": "motor",
        "cells": [{"origin": "2003Q1", "development": 1, "incremental": 1}],
    }
    with opened(tmp_path) as portfolios:
        take(portfolios, *EVENTS[:2])
        with pytest.raises(Conflict, match="'close-2001' with other content"):
            take(portfolios, EVENTS[2] | {"id": "close-2001"})
        with pytest.raises(InputError, match="quarter"):
            take(portfolios, quarterly)
        with pytest.raises(InputError, match="no payments"):
            take(portfolios, {"id": "c", "portfolio": "nobody", "close": 2001})
        take(portfolios, *EVENTS[2:])
    assert contents(tmp_path) == contents(clean[0])


def test_a_restated_feed_ends_as_one_that_was_right_all_along(tmp_path, clean):
    right = EVENTS[1]["cells"][0]
    wrong = EVENTS[1] | {"cells": [right | {"incremental": 999.0}, *EVENTS[1]["cells"][1:]]}
    published = filled(tmp_path, [EVENTS[0], wrong, *EVENTS[2:]])
    assert reserves(published[-1]) != reserves(clean[1][-1])

    (restated,) = filled(tmp_path, [{"id": "fix", "portfolio": "motor", "cells": [right]}])

    assert reserves(restated) == reserves(clean[1][-1])
    assert history(tmp_path, "motor") == [*published, restated]


def test_the_whole_triangle_sent_each_year_gives_the_reserves_of_its_diagonals(tmp_path, clean):
    triangles = [
        event | {"cells": [cell for each in EVENTS[: year + 1] for cell in each["cells"]]}
        for year, event in enumerate(EVENTS)
    ]
    assert list(map(reserves, filled(tmp_path, triangles))) == list(map(reserves, clean[1]))


def test_a_ragged_feed_is_taken_whole_and_survives_restarts(tmp_path):
    """Lines at different times, a line added later, late cells, and cells past the horizon."""
    years = diagonals("motor", 6, ("a", "b", "c"))
    order = ["a1", "a2", "b2", "b1", "a4", "b3", "a3", "b4", "c1", "c2", "c3", "c4", "a6", "a5"]
    events = [
        {
            "id": id,
            "portfolio": "motor",
            "cells": [c for c in years[int(id[1]) - 1]["cells"] if c["line"] == id[0]],
        }
        for id in order
    ]
    results = [filled(tmp_path / "restarted", [event])[0] for event in events]

    assert results == filled(tmp_path / "clean", events)
    last = json.loads(results[-1])
    assert sorted(last["lines"]) == ["a", "b", "c"]
    assert last["total"]["paid"] == pytest.approx(sum(c["incremental"] for e in events for c in e["cells"]))


def test_a_writer_that_loses_the_race_goes_on_from_the_winners_commit(tmp_path, clean, monkeypatch):
    loser, winner = opened(tmp_path), opened(tmp_path)
    take(loser, *EVENTS[:2])

    def overtaken(*arguments):
        monkeypatch.undo()
        take(winner, EVENTS[2])
        return update(*arguments)

    monkeypatch.setattr(stream.portfolios.portfolio, "update", overtaken)
    take(loser, EVENTS[3])
    take(winner, EVENTS[4])
    assert history(tmp_path, "motor") == clean[1]


def test_two_writers_of_one_feed_take_each_event_once(tmp_path, clean):
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: filled(tmp_path, EVENTS), range(2))) == [clean[1]] * 2
    assert contents(tmp_path) == contents(clean[0])


def test_a_repeat_is_not_acknowledged_before_its_folder_is_flushed(tmp_path, monkeypatch):
    filled(tmp_path, EVENTS[:1])
    flushed = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.append(os.fstat(descriptor).st_ino))
    take(opened(tmp_path), EVENTS[0])
    assert next(tmp_path.glob("portfolios/*/commits")).stat().st_ino in flushed


@pytest.mark.parametrize("damage", ["flipped", "cut", "deleted", "another's"])
def test_a_damaged_checkpoint_is_rebuilt_from_the_log(tmp_path, clean, damage):
    filled(tmp_path / "store", EVENTS[:3])
    (path,) = checkpoints(tmp_path / "store")
    if damage == "flipped":
        flip(path)
    elif damage == "cut":
        path.write_bytes(path.read_bytes()[:-100])
    elif damage == "deleted":
        shutil.rmtree(path.parent)
    else:
        filled(tmp_path / "other", diagonals("other", 3))
        path.write_bytes(checkpoints(tmp_path / "other")[0].read_bytes())
    assert verify(Store(tmp_path / "store").log("motor")).sound == (damage == "deleted")

    filled(tmp_path / "store", EVENTS[3:])

    assert contents(tmp_path / "store") == contents(clean[0])


def test_recovery_takes_only_the_commits_after_the_checkpoint(tmp_path, monkeypatch):
    filled(tmp_path, EVENTS[:2])
    take(opened(tmp_path), EVENTS[2])
    taken = []
    for module in (stream.portfolios.portfolio, stream.portfolios.stored):
        monkeypatch.setattr(module, "update", lambda *a: (taken.append(a[1].id), update(*a))[1])
    filled(tmp_path, EVENTS[3:4])
    assert taken == ["close-2003", "close-2004"]


def test_a_log_that_lost_its_end_is_not_written_over(tmp_path):
    filled(tmp_path, EVENTS[:3])
    next(tmp_path.glob("portfolios/*/commits/*3.json")).unlink()
    with pytest.raises(DamagedStore, match=r"3\.json is missing"):
        filled(tmp_path, EVENTS[3:])


def test_the_checkpoint_lags_by_a_bounded_number_of_events(tmp_path):
    take(opened(tmp_path), *diagonals("motor", CHECKPOINT_LAG + 2, reach=4))
    assert [int(path.name[:10]) for path in checkpoints(tmp_path)] == [CHECKPOINT_LAG]


def test_the_cache_is_bounded_and_changes_no_result(tmp_path):
    feeds = [diagonals(f"book-{number}", 3) for number in range(5)]
    events = [event for year in zip(*feeds, strict=True) for event in year]
    with opened(tmp_path / "roomy") as roomy:
        take(roomy, *events)
    limit = roomy.cached_bytes * 2 // 5
    with opened(tmp_path / "tight", cache_bytes=limit) as tight:
        for event in events:
            take(tight, event)
            assert 0 < tight.cached_bytes <= limit
    assert contents(tmp_path / "tight") == contents(tmp_path / "roomy")


def test_a_portfolio_keeps_its_settings_and_refuses_others(tmp_path, clean):
    filled(tmp_path, EVENTS[:2])
    other = replace(SMALL, seed=7)
    with pytest.raises(UnusableStore, match=r"seed is 0 there and 7 here.*evoreserve rebuild"):
        take(opened(tmp_path, other, given={"seed"}), EVENTS[2])
    assert take(opened(tmp_path, other, given={"particles"}), EVENTS[2])[0].result == clean[1][2]
