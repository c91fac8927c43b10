"""The Kafka source against a broker: Tansu, or the one that EVORESERVE_TEST_KAFKA names."""

import errno
import json
import logging
import time
from contextlib import ExitStack

import pytest

import stream.sources.kafka
from filters.errors import InputError
from state_store.disk import DiskStorage
from stream.daemon.service import Daemon
from stream.sources.kafka import Kafka
from stream.sources.kafka_settings import KafkaSettings, client_settings
from tests.support import kills
from tests.support.daemons import diagonals, eventually, filled, history, holding, opened, web
from tests.support.kafka import Topics
from tests.support.loopback import broker

EVENTS = diagonals("motor", 3)


@pytest.fixture(scope="module")
def kafka():
    with broker() as started:
        yield started


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("clean"), EVENTS)


@pytest.fixture
def topics(kafka, tmp_path):
    return Topics(kafka, tmp_path, 1)


def test_results_and_dead_letters_are_published_and_a_restart_reads_nothing_twice(topics, clean):
    conflict = EVENTS[1] | {"id": "close-2001"}
    topics.send(EVENTS[0], b"not json", conflict, EVENTS[1])
    with topics.served():
        dead = topics.published(2, topic=2)
        topics.published(2)
    assert [(each.value(), dict(each.headers())["offset"]) for each in dead] == [
        (b"not json", b"1"),
        (json.dumps(conflict).encode(), b"2"),
    ]
    assert b"other content" in dict(dead[1].headers())["reason"]
    assert topics.committed() == 4

    topics.send(EVENTS[2])
    with topics.served():
        results = topics.published(3)
    assert [(each.key(), each.value()) for each in results] == [(b"motor", result) for result in clean]
    assert history(topics.store, "motor") == clean


def test_a_result_that_was_committed_but_never_published_is_published(topics, clean):
    filled(topics.store, EVENTS[:2])
    topics.send(*EVENTS)
    with topics.served():
        assert [each.value() for each in topics.published(3)] == clean


def test_an_offset_waits_for_our_commit_while_other_portfolios_go_on(topics, clean, monkeypatch):
    create = DiskStorage.create

    def full(storage, key, data):
        if "motor" in key:
            raise OSError(errno.ENOSPC, "No space left on device")
        create(storage, key, data)

    first, second = diagonals("other", 2)
    topics.send(first, *EVENTS, second)
    with monkeypatch.context() as patch:
        patch.setattr(DiskStorage, "create", full)
        with topics.served():
            assert [each.key() for each in topics.published(2)] == [b"other"] * 2
    assert topics.committed() == 1
    with topics.served():
        eventually(lambda: topics.committed() == 5)
    assert history(topics.store, "motor") == clean


def test_an_offset_waits_for_the_broker_to_take_the_result(topics, clean, monkeypatch):
    monkeypatch.setattr(stream.sources.kafka, "FLUSH_SECONDS", 0.1)
    topics.send(EVENTS[0])
    with topics.served(**{"producer.linger.ms": "60000"}):
        eventually(lambda: history(topics.store, "motor"))
        time.sleep(3 * stream.sources.kafka.COMMIT_SECONDS)
        assert topics.committed() == 0
    assert topics.committed() == 1  # A stop sends what is waiting.
    assert topics.published(1)[0].value() == clean[0]


def test_a_result_too_large_for_its_topic_comes_as_its_total_and_a_route_to_the_rest(topics):
    topics.send(*diagonals("motor/é", 2, "abcd"))
    with topics.served(**{"producer.message.max.bytes": "3000"}):
        letters = topics.published(2)
    with web(topics.store) as (_, client):
        for letter, result in zip(letters, map(json.loads, history(topics.store, "motor/é")), strict=True):
            short = json.loads(letter.value())
            assert client.get(short.pop("full_result")).json() == [result]
            assert "total" in short and short.items() < result.items()
            assert (letter.key().decode(), letter.headers()) == ("motor/é", [("abridged", b"true")])
    assert topics.committed() == 2


def test_a_tombstone_is_named_as_one_and_changes_nothing(topics, clean):
    topics.send(EVENTS[0], None, EVENTS[1])
    with topics.served():
        (letter,) = topics.published(1, topic=2)
        assert [each.value() for each in topics.published(2)] == clean[:2]
    assert b"tombstone" in dict(letter.headers())["reason"]


def test_a_partition_far_ahead_is_paused_and_resumed(topics, monkeypatch, tmp_path_factory):
    monkeypatch.setattr(stream.sources.kafka, "READ_AHEAD", 2)
    events = diagonals("motor", 6)
    with topics.served() as daemon:
        with holding(daemon, "motor"):
            topics.send(*events)
            eventually(lambda: any(each.paused for each in list(daemon.source._partitions.values())))
            assert len(daemon.source._backlog) == 2
        results = [each.value() for each in topics.published(6)]
    assert results == filled(tmp_path_factory.mktemp("clean"), events)


def test_members_join_and_leave_and_every_event_is_taken_once_in_order(kafka, tmp_path, tmp_path_factory):
    topics, names = Topics(kafka, tmp_path, 4), [f"book-{number}" for number in range(6)]
    years = list(zip(*(diagonals(name, 4) for name in names), strict=True))
    with ExitStack() as later:
        with topics.served() as first:
            topics.send(*years[0])
            topics.published(6)
            with holding(first, names[0]):  # An event is in hand while the partitions move.
                topics.send(*years[1])
                second = later.enter_context(topics.served())
                eventually(lambda: len(first.source._partitions) == len(second.source._partitions) == 2)
                topics.send(*years[2])
        topics.send(*years[3])
        eventually(lambda: topics.committed() == 24)
    expected = filled(clean := tmp_path_factory.mktemp("clean"), [event for year in years for event in year])
    assert [history(tmp_path, name) for name in names] == [history(clean, name) for name in names]
    with kafka.reading(topics.names[1]) as so_far:
        eventually(lambda: {each.value() for each in so_far()} == set(expected))


def test_kills_over_inbox_http_and_kafka_leave_the_history_of_a_clean_run(kafka, tmp_path):
    tally = kills.run(tmp_path, kafka, kills=3, seed=0)
    assert tally["commits"] >= 24
    assert [fault for fault in kills.FAULTS if tally[fault]] == []


def test_client_settings_pass_through_from_a_file_and_the_environment(tmp_path):
    path = tmp_path / "client.properties"
    path.write_bytes(
        b"\xef\xbb\xbf# TLS\r\nsecurity.protocol = SASL_SSL\r\nproducer.linger.ms=9\r\nsasl.password=old\r\n"
    )
    settings = KafkaSettings(
        "here", client=client_settings(path, {"EVORESERVE_KAFKA_CLIENT_SASL_PASSWORD": "a=b"})
    )
    for role in ("consumer", "producer"):
        assert settings.of(role).items() >= {"security.protocol": "SASL_SSL", "sasl.password": "a=b"}.items()
        assert ("linger.ms" in settings.of(role)) == (role == "producer")


@pytest.mark.parametrize(
    "client", [{"enable.auto.commit": "true"}, {"producer.acks": "0"}, {"request.required.acks": "1"}]
)
def test_settings_that_would_lose_events_are_refused(client):
    with pytest.raises(InputError, match="could be lost"):
        KafkaSettings("here", client=client)


@pytest.mark.parametrize("client", [{"acks": "-1"}, {"acks": "ALL"}, {"enable.auto.commit": "False"}])
def test_another_spelling_of_a_safe_setting_is_taken(client):
    assert KafkaSettings("here", client=client).of("producer")["acks"] == "all"


def test_kerberos_is_refused_with_the_cure(topics, tmp_path):
    settings = KafkaSettings(
        topics.kafka.address, client={"security.protocol": "SASL_PLAINTEXT", "sasl.mechanism": "GSSAPI"}
    )
    with pytest.raises(InputError, match="has no Kerberos"):
        Kafka(Daemon(opened(tmp_path)), settings)


def test_secrets_stay_out_of_logs_and_errors(topics, caplog, tmp_path):
    caplog.set_level(logging.DEBUG, "evoreserve")
    secret = {"sasl.password": "hunter2", "sasl.username": "me", "sasl.mechanism": "PLAIN", "debug": "conf"}
    with topics.served(**secret) as daemon:
        eventually(lambda: "sasl.username" in caplog.text)
    with pytest.raises(InputError, match=r"security\.protocol") as refusal:
        Kafka(daemon, KafkaSettings(topics.kafka.address, client=secret | {"security.protocol": "hunter2"}))
    assert "hunter2" not in f"{caplog.text} {refusal.value} {daemon.source._settings}"
    for line in ("sasl.password hunter2", "sasl.password='hunter2'"):
        (tmp_path / "bad").write_text(line)
        with pytest.raises(InputError, match="line 1") as refusal:
            client_settings(tmp_path / "bad", {})
        assert "hunter2" not in str(refusal.value)
