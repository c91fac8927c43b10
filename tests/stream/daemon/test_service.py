import errno
import threading
from functools import partial

import pytest
from msgspec.structs import replace

import stream.daemon.service
import stream.portfolios.portfolio
from state_store.disk import DiskStorage
from state_store.errors import DamagedStore, UnusableStore
from stream.daemon.recovery import FIRST_PORTFOLIOS
from stream.daemon.service import Busy, Daemon, Stopping
from stream.daemon.worker_pool import WorkerPool
from stream.update import update
from tests.support.daemons import (
    SMALL,
    contents,
    diagonals,
    eventually,
    filled,
    flip,
    holding,
    message,
    opened,
    running,
    take,
)


def sent(daemon, event):
    return daemon.submit(message(event), "test")


def test_keys_take_turns_and_each_keeps_its_order():
    turns, gate, order = WorkerPool(1), threading.Event(), []
    turns.submit("gate", gate.wait)
    for job in ("a1", "a2", "a3", "b1", "b2"):
        turns.submit(job[0], lambda job=job: order.append(job))
    gate.set()
    turns.close()
    assert order == ["a1", "b1", "a2", "b2", "a3"]


def test_portfolios_in_parallel_leave_the_files_of_one_at_a_time(tmp_path):
    events = [
        event for year in zip(*(diagonals(f"b{n}", 3) for n in range(6)), strict=True) for event in year
    ]
    expected = filled(tmp_path / "serial", events)
    with running(Daemon(opened(tmp_path / "parallel", cache_bytes=1))) as daemon:
        futures = [sent(daemon, event) for event in events]
        assert [future.result().result for future in futures] == expected
    assert contents(tmp_path / "parallel") == contents(tmp_path / "serial")


def test_a_broken_portfolio_fails_alone_and_is_mended_by_its_backup(tmp_path, monkeypatch):
    broken, buggy, sound = (diagonals(name, 3) for name in ("broken", "buggy", "sound"))
    filled(tmp_path, broken[:2])
    path = next(tmp_path.glob("portfolios/broken*/commits/*1.json"))
    backup = path.read_bytes()
    flip(path)
    monkeypatch.setattr(
        stream.portfolios.portfolio, "update", lambda *a: 1 / 0 if a[0].portfolio == "buggy" else update(*a)
    )

    with running(Daemon(opened(tmp_path))) as daemon:
        assert isinstance(sent(daemon, broken[2]).exception(), DamagedStore)
        assert isinstance(sent(daemon, buggy[0]).exception(), ZeroDivisionError)
        assert sent(daemon, sound[0]).result().status == "taken"
        assert daemon.metrics.registry.get_sample_value("evoreserve_broken_portfolios") == 1
        path.write_bytes(backup)
        assert sent(daemon, broken[2]).result().status == "taken"
        assert daemon.metrics.registry.get_sample_value("evoreserve_broken_portfolios") == 0


def test_checkpoints_catch_up_in_recovery_and_when_idle(tmp_path, monkeypatch):
    monkeypatch.setattr(stream.daemon.service, "IDLE_SECONDS", 0)
    events = diagonals("motor", 3)
    take(opened(tmp_path), *events[:2])
    with running(Daemon(opened(tmp_path))) as daemon:
        assert list(tmp_path.glob("*/*/checkpoints/0000000002-*"))
        sent(daemon, events[2]).result()
        eventually(lambda: list(tmp_path.glob("*/*/checkpoints/0000000003-*")))


def test_a_start_waits_for_the_first_portfolios_only(tmp_path, monkeypatch):
    names = [f"book-{number:02}" for number in range(FIRST_PORTFOLIOS + 4)]
    filled(tmp_path, [diagonals(name, 1)[0] for name in names])
    read, let_through = DiskStorage.read, threading.Event()

    def stuck_after_the_first(storage, key):
        if any(name in key for name in names[FIRST_PORTFOLIOS:]):
            assert let_through.wait(60)
        return read(storage, key)

    monkeypatch.setattr(DiskStorage, "read", stuck_after_the_first)
    with running(Daemon(opened(tmp_path))) as daemon:
        value = daemon.metrics.registry.get_sample_value
        assert sent(daemon, diagonals("new", 1)[0]).result().status == "taken"
        assert value("evoreserve_unrecovered_portfolios") == 4
        let_through.set()
        eventually(lambda: value("evoreserve_unrecovered_portfolios") == 0)
        assert [value("evoreserve_sequence", {"portfolio": name}) for name in names] == [1] * len(names)


def test_other_settings_stop_the_daemon_wherever_their_portfolio_lies(tmp_path):
    filled(tmp_path, [diagonals(f"book-{number:02}", 1)[0] for number in range(FIRST_PORTFOLIOS)])
    filled(tmp_path, diagonals("last", 1), other := replace(SMALL, seed=7))
    with pytest.raises(UnusableStore, match="'book-00'"):
        Daemon(opened(tmp_path, other, given=["seed"]))
    with pytest.raises(UnusableStore, match="'last'"):
        Daemon(opened(tmp_path, given=["seed"])).run([])


def test_a_result_whose_write_landed_in_an_outage_is_announced_once(tmp_path, monkeypatch):
    first, second = diagonals("motor", 2)
    create, heard = DiskStorage.create, []

    def lands_and_fails(*arguments):
        create(*arguments)
        raise OSError(errno.EIO, "No answer")

    with running(Daemon(opened(tmp_path / "store"))) as daemon:
        daemon.listen(lambda outcome: heard.append(outcome.result))
        sent(daemon, first).result()
        with monkeypatch.context() as patch:
            patch.setattr(DiskStorage, "create", lands_and_fails)
            assert isinstance(sent(daemon, second).exception(), OSError)
        for event in (first, second, second):
            sent(daemon, event).result()
    assert heard == filled(tmp_path / "clean", [first, second])


def test_a_stop_finishes_the_event_in_hand_and_hands_back_the_rest(tmp_path):
    with running(Daemon(opened(tmp_path))) as daemon, holding(daemon, "motor"):
        first, second = (sent(daemon, event) for event in diagonals("motor", 2))
        eventually(lambda: daemon.portfolios._slots["motor"].users == 2)
        daemon.stopping.set()
    assert first.result().status == "taken"
    assert isinstance(second.exception(), Stopping)
    assert len(list(tmp_path.glob("*/*/checkpoints/0000000001-*"))) == 1


def test_large_events_fill_the_queue_sooner(tmp_path):
    payments = [{"origin": 2001, "date": "2001-01-01", "amount": 1}] * 3000
    with running(Daemon(opened(tmp_path), queue_limit=4)) as daemon, holding(daemon, "default"):
        daemon.submit(message({"id": "large", "payments": payments}), "test", bounded=True)
        with pytest.raises(Busy):
            daemon.submit(message(diagonals("other", 1)[0]), "test", bounded=True)


def test_a_source_that_dies_stops_the_daemon_with_its_error(tmp_path):
    class Dying:
        name = "dying"

        def run(self):
            raise OSError("gone")

    with pytest.raises(OSError, match="gone"):
        Daemon(opened(tmp_path)).run([Dying()])


def test_a_checkpoint_that_cannot_be_written_is_counted(tmp_path, monkeypatch):
    create = DiskStorage.create

    def no_room_for_checkpoints(storage, key, data):
        if "checkpoints" in key:
            raise OSError("No space left on device")
        create(storage, key, data)

    monkeypatch.setattr(DiskStorage, "create", no_room_for_checkpoints)
    with running(Daemon(opened(tmp_path))) as daemon:
        failures = partial(daemon.metrics.registry.get_sample_value, "evoreserve_checkpoint_failures_total")
        assert failures() == 0
        assert daemon.submit(message(diagonals("motor", 1)[0]), "test").result().status == "taken"
        eventually(lambda: failures() == 1)
