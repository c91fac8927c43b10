"""`replay` and `backtest` on a runner give the embedded loop's bytes."""

import signal
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from tests.support.cluster import cluster
from tests.support.daemons import (
    FEW,
    as_csv,
    contents,
    diagonals,
    eventually,
    filled,
    flip,
    history,
    opened,
    run,
    take,
)
from tests.support.s3 import s3_server

NAMES = [f"group-{number}" for number in range(8)]
EVENTS = [event for name in NAMES for event in diagonals(name, 6, reach=4)]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (path := tmp_path_factory.mktemp("file") / "claims.csv").write_text(as_csv(EVENTS))
    return path


@pytest.fixture(scope="module")
def embedded(file, tmp_path_factory):
    """What the embedded loop prints, and every file of its store."""
    store = tmp_path_factory.mktemp("embedded")
    return replay(file, store).stdout, contents(store)


@pytest.fixture(scope="module")
def dask():
    with cluster(2) as started:
        started.flags = ["--runner", "DaskRunner", "--dask_client_address", started.address]
        yield started


def replay(file, store, *flags, status=0):
    return run("replay", file, "--store", store, "--json", *FEW, *flags, status=status)


def backtest(file, *flags):
    return run("backtest", file, "--as-of", 2004, "--json", *FEW, *flags).stdout


def test_replay_on_the_fn_api_runner_gives_the_same_store(file, embedded, tmp_path):
    assert len(embedded[0].splitlines()) == len(EVENTS)
    assert (replay(file, tmp_path, "--runner", "FnApiRunner").stdout, contents(tmp_path)) == embedded


def test_bundles_that_run_twice_change_nothing_twice(file, embedded, tmp_path):
    printed = replay(file, tmp_path, "--runner=FnApiRunner", "--direct_runner_bundle_repeat=1").stdout
    assert (printed, contents(tmp_path)) == embedded


def test_a_runner_goes_on_where_the_store_stands_and_takes_restatements(file, tmp_path):
    (restated := tmp_path / "restated.csv").write_text(file.read_text().replace(",2002,1,", ",2002,1,1"))
    printed = []
    for store, flags in (("loop", []), ("beam", ["--runner", "FnApiRunner"])):
        replay(file, tmp_path / store, "--as-of", 2004)
        done = replay(restated, tmp_path / store, *flags)
        assert "24 of 48 events held nothing new" in done.stderr
        printed.append(done.stdout)
    assert printed[0] == printed[1]
    assert contents(tmp_path / "loop") == contents(tmp_path / "beam")


def test_a_refused_portfolio_is_named_and_the_others_are_finished(file, tmp_path):
    quarterly = {
        "id": "q",
        "portfolio": NAMES[0],
        "cells": [{"origin": "2001Q1", "development": 1, "incremental": 5}],
    }
    filled(tmp_path, [quarterly])
    done = replay(file, tmp_path, "--runner", "FnApiRunner", status=2)
    assert f"portfolio {NAMES[0]!r}, event 'diagonal-2001'" in done.stderr
    assert len(done.stdout.splitlines()) == len(EVENTS) - 6


def test_a_worker_checks_its_portfolio_whole_and_tells_of_a_horizon_that_is_kept(file, tmp_path):
    replay(file, store := tmp_path / "store", "--as-of", 2003, "--horizon", 3)
    last = f"{NAMES[0]},motor,2006,1,"
    (mistyped := tmp_path / "mistyped.csv").write_text(file.read_text().replace(last, f"{last}9000"))
    done = replay(mistyped, store, "--runner", "FnApiRunner", status=2)
    assert "The unit may be wrong" in done.stderr and "though the file reaches 4" in done.stderr
    assert [len(history(store, name)) for name in NAMES[:2]] == [3, 6]


def test_a_damaged_portfolio_is_named_and_the_others_are_finished(file, tmp_path):
    replay(file, tmp_path, "--as-of", 2003)
    flip(damaged := next(tmp_path.glob("portfolios/*/commits/0000000002.json")))
    done = replay(file, tmp_path, "--runner", "FnApiRunner", status=1)
    assert f"{damaged} fails its checksum" in done.stderr and "Traceback" not in done.stderr
    assert len(done.stdout.splitlines()) == 3 * (len(NAMES) - 1)


def test_beam_and_the_daemon_take_turns_on_a_store_in_s3(tmp_path):
    events = diagonals("motor", 6, reach=4)
    (file := tmp_path / "claims.csv").write_text(as_csv(events))
    with s3_server() as s3:
        stores = {s3.new_store(): ["--runner", "FnApiRunner"], tmp_path / "store": []}
        for store, flags in stores.items():
            replay(file, store, "--as-of", 2003, *flags)
            with opened(store) as portfolios:
                take(portfolios, events[3])
            replay(file, store, *flags)
            run("verify", "--store", store)
        on_s3, on_disk = (history(store, "motor") for store in stores)
    assert (on_s3, len(on_s3)) == (on_disk, 6)


def test_the_cluster_listens_only_on_loopback(dask):
    sockets = [each for process in dask.processes for each in psutil.Process(process.pid).net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN} == {"127.0.0.1"}


def test_backtest_gives_the_same_scores_on_each_runner(file, dask):
    assert backtest(file, "--runner", "FnApiRunner") == backtest(file, *dask.flags) == backtest(file)


def test_replay_on_two_dask_workers_gives_the_same_store(file, embedded, dask, tmp_path):
    assert (replay(file, tmp_path, *dask.flags).stdout, contents(tmp_path)) == embedded


def test_a_worker_killed_part_way_changes_nothing(tmp_path, dask):
    """It leaves one worker, so it comes last."""
    events = [event for name in NAMES[:4] for event in diagonals(name, 20, reach=4)]
    (file := tmp_path / "claims.csv").write_text(as_csv(events))
    store, (victim, survivor) = tmp_path / "beam", dask.workers

    def unfinished():
        return sum(0 < len(list(folder.glob("*.json"))) < 20 for folder in store.glob("portfolios/*/commits"))

    def freeze_in_a_portfolio():
        victim.send_signal(signal.SIGSTOP)
        eventually(lambda: psutil.Process(victim.pid).status() == psutil.STATUS_STOPPED)
        return unfinished() or victim.send_signal(signal.SIGCONT)

    def kill():
        """While the other worker is frozen, an unfinished portfolio is the victim's."""
        try:
            eventually(lambda: unfinished() and freeze_in_a_portfolio())
            victim.kill()
        finally:
            survivor.send_signal(signal.SIGCONT)

    survivor.send_signal(signal.SIGSTOP)
    with ThreadPoolExecutor(1) as pool:
        killing = pool.submit(kill)
        printed = replay(file, store, *dask.flags).stdout
    killing.result()

    assert victim.wait() == -signal.SIGKILL
    assert printed == replay(file, tmp_path / "loop").stdout
    assert contents(store, "**/[!.]*") == contents(tmp_path / "loop")
