"""`serve --runner`: an unbounded source gives results while the pipeline runs, with the daemon's promises."""

import errno
import json
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from apache_beam.runners.portability.fn_api_runner import FnApiRunner

from state_store.disk import DiskStorage
from stream.beam import runners, serve, source_adapter
from stream.beam.runners import Runner, choose_runner
from stream.beam.serve import Feeds, serve_on
from stream.beam.staging import Staging
from stream.reading.options import ReadOptions
from stream.sources.kafka_settings import KafkaSettings
from tests.support.daemons import FEW, as_csv, contents, diagonals, eventually, filled, history, opened
from tests.support.loopback import Served, broker

EVENTS = diagonals("motor", 4)


def drop(inbox, name, text):
    inbox.mkdir(exist_ok=True)
    (inbox / ".new").write_text(text)
    (inbox / ".new").rename(inbox / name)


def lines(events):
    return "".join(json.dumps(event) + "\n" for event in events)


@contextmanager
def pipeline(store, inbox=None, kafka=None, kafka_config=None):
    """Gives a way to wait for a condition, which fails at once if the pipeline has."""
    stopping, feeds = threading.Event(), Feeds(inbox, ReadOptions(), 0.0, kafka, kafka_config)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(serve_on, choose_runner("FnApiRunner"), opened(store), 2**30, feeds, stopping)

        def until(look):
            eventually(lambda: running.done() or look())
            assert not running.done(), running.result()

        try:
            yield until
        finally:
            stopping.set()
        running.result()


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(source_adapter, "STOP_CHECK_SECONDS", 0.05)


def test_the_command_gives_results_while_it_runs_and_stops_cleanly(tmp_path):
    store, inbox = tmp_path / "store", tmp_path / "inbox"
    clean = filled(tmp_path / "loop", EVENTS)
    drop(inbox, "1.jsonl", lines(EVENTS[:2]))
    flags = ("--store", store, "--inbox", inbox, "--settle", 0, "--horizon", 4, *FEW)
    with Served(*flags, "--runner", "FnApiRunner") as served:
        served.wait_for("event taken")
        eventually((inbox / "done/1.jsonl").exists)
        assert (history(store, "motor"), served.process.poll()) == (clean[:2], None)

        drop(inbox, "2.jsonl", lines([*EVENTS[1:], EVENTS[0] | {"id": EVENTS[1]["id"]}]))
        eventually((inbox / "rejected/2.jsonl").exists)
        assert "line 4: portfolio 'motor' already has" in (inbox / "rejected/2.jsonl.reason.txt").read_text()
        assert served.stop() == 0
    assert contents(store) == contents(tmp_path / "loop")


def test_a_file_stays_until_the_store_has_it_whatever_fails(tmp_path, monkeypatch):
    """The disk is full for a while, and then the first receipt of a commit is lost."""
    create, write, failures, lost = DiskStorage.create, Staging.write, [], []
    full = threading.Event()

    def create_unless_full(self, key, data):
        if "/commits/" in key and full.is_set():
            failures.append(key)
            raise OSError(errno.ENOSPC, "No space left on device")
        create(self, key, data)

    def lose_one(self, name, data):
        return lost.append(name) if b"taken" in data and not lost else write(self, name, data)

    monkeypatch.setattr(DiskStorage, "create", create_unless_full)
    monkeypatch.setattr(Staging, "write", lose_one)
    monkeypatch.setattr(source_adapter, "RESEND_SECONDS", 0.5)
    store, inbox = tmp_path / "store", tmp_path / "inbox"
    full.set()
    drop(inbox, "claims.csv", as_csv(EVENTS))
    with pipeline(store, inbox) as until:
        until(lambda: len(failures) >= 2)
        assert (inbox / "claims.csv").exists()
        full.clear()
        until((inbox / "done/claims.csv").exists)
    assert (len(lost), [json.loads(each)["event"] for each in history(store, "motor")]) == (1, ["claims.csv"])


def test_a_reader_that_the_runner_deserted_lets_go_and_another_starts(tmp_path, monkeypatch):
    monkeypatch.setattr(source_adapter, "DESERTED_SECONDS", 0.0)
    with pipeline(tmp_path / "store", inbox := tmp_path / "inbox") as until:
        until(lambda: serve._relays)
        (first,) = serve._relays.values()
        until(lambda: first.ended)
        monkeypatch.setattr(source_adapter, "DESERTED_SECONDS", 600.0)
        drop(inbox, "1.jsonl", lines(EVENTS[:1]))
        until((inbox / "done/1.jsonl").exists)
    assert len(history(tmp_path / "store", "motor")) == 1


class LikeFlink(FnApiRunner):
    """The job runs elsewhere, and does not end when its readers do. A cancelled one raises."""

    def __init__(self, cancel_works):
        super().__init__()
        self.cancel_works, self.over, self.readers_had_ended = cancel_works, threading.Event(), None

    def run_pipeline(self, pipeline, options):
        self.job = threading.Thread(target=super().run_pipeline, args=(pipeline, options))
        self.job.start()
        return self

    def wait_until_finish(self):
        assert self.over.wait(100)
        raise RuntimeError("Pipeline failed in state CANCELLED")

    def cancel(self):
        self.job.join(10)
        self.readers_had_ended = not self.job.is_alive()
        self.over.set()
        if not self.cancel_works:
            raise RuntimeError("no answer")


@pytest.mark.parametrize("cancel_works", [True, False])
def test_a_job_that_outlives_its_readers_is_cancelled_after_a_stop(tmp_path, monkeypatch, cancel_works):
    flink, stopping = LikeFlink(cancel_works), threading.Event()
    monkeypatch.setattr(runners, "_instance", lambda _: flink)
    monkeypatch.setattr(runners, "LINGER_SECONDS", 0)
    drop(inbox := tmp_path / "inbox", "1.jsonl", lines(EVENTS[:1]))
    arguments = opened(tmp_path / "store"), 2**30, Feeds(inbox, ReadOptions(), 0.0, None, None), stopping
    with ThreadPoolExecutor(1) as pool:
        serving = pool.submit(serve_on, Runner("Flink", (), frozenset()), *arguments)
        eventually(lambda: serving.done() or (inbox / "done/1.jsonl").exists())
        stopping.set()
        assert (serving.exception() is None) if cancel_works else "Cancel it" in str(serving.exception())
    assert flink.readers_had_ended


def test_kafka_gets_results_and_dead_letters_while_the_pipeline_runs(tmp_path):
    clean = filled(tmp_path / "loop", EVENTS)
    with broker() as kafka:
        config = tmp_path / "client.properties"
        config.write_text("\n".join(map("=".join, kafka.quick.items())))
        name = kafka.new_name()
        settings = KafkaSettings(kafka.address, f"{name}.events", f"{name}.results", f"{name}.dead", name)
        for topic in (settings.topic, settings.results, settings.dead_letters):
            kafka.create(topic)
        kafka.send(settings.topic, *EVENTS[:2], b"not json", *EVENTS[2:])
        with (
            pipeline(tmp_path / "store", None, settings, config) as until,
            kafka.reading(settings.results) as results,
            kafka.reading(settings.dead_letters) as dead,
        ):
            until(lambda: len(results()) >= len(EVENTS) and dead())
            assert [each.value() for each in results()] == clean
            assert [each.value() for each in dead()] == [b"not json"]
    assert history(tmp_path / "store", "motor") == clean
