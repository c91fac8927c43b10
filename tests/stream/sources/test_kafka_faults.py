"""The Kafka source against librdkafka's test cluster, with the broker's errors injected."""

import json

import pytest
from confluent_kafka import Consumer, KafkaError, TopicPartition

from stream.sources import kafka, kafka_health, kafka_publisher, kafka_settings
from tests.support.daemons import diagonals, eventually, filled
from tests.support.kafka import FETCH, JOIN_GROUP, PRODUCE, Topics, faulty_broker

EVENTS = diagonals("motor", 6)
FORBIDDEN = KafkaError.TOPIC_AUTHORIZATION_FAILED
BRISK = {"reconnect.backoff.max.ms": "100", "topic.metadata.refresh.interval.ms": "200"}


@pytest.fixture
def topics(tmp_path, monkeypatch):
    monkeypatch.setitem(kafka_settings._WATCHING, "statistics.interval.ms", "100")
    monkeypatch.setattr(kafka, "NUDGE_SECONDS", 0.5)
    monkeypatch.setattr(kafka_health, "LOG_AFTER_SECONDS", 0)
    monkeypatch.setattr(kafka_publisher, "RESEND_SECONDS", 0.05)
    with faulty_broker() as broker:
        yield Topics(broker, tmp_path, 1)


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("clean"), EVENTS)


def gauge(daemon, name):
    return daemon.metrics.registry.get_sample_value(f"evoreserve_{name}", {"source": "kafka"})


def break_and_mend(topics, fault):
    """Yields once with the fault in place."""
    broker = topics.kafka
    if fault == "broker down":
        yield broker.tell("broker_set_down", 1)
        broker.tell("broker_set_up", 1)
    elif fault == "topic forbidden":
        yield broker.tell("topic_set_error", topics.names[0], FORBIDDEN)
        broker.tell("topic_set_error", topics.names[0], 0)
    else:
        request, error = {
            "reading forbidden": (FETCH, FORBIDDEN),
            "group forbidden": (JOIN_GROUP, KafkaError.GROUP_AUTHORIZATION_FAILED),
        }[fault]
        yield broker.refuse(request, error, 10_000)
        broker.tell("clear_request_errors", request)


@pytest.mark.parametrize("fault", ["broker down", "topic forbidden", "reading forbidden"])
def test_a_quiet_feed_that_dies_shows_and_so_does_its_return(topics, clean, fault, caplog):
    topics.send(EVENTS[0])
    with topics.served():
        topics.published(1)
    with topics.served(**BRISK, **{"fetch.error.backoff.ms": "50"}) as daemon:
        eventually(lambda: gauge(daemon, "source_up") == 1, 30)
        caplog.clear()
        for _ in break_and_mend(topics, fault):
            eventually(lambda: gauge(daemon, "source_up") == 0 and "kafka feed is down" in caplog.text, 30)
        eventually(lambda: gauge(daemon, "source_up") == 1, 30)
        topics.send(EVENTS[1])
        eventually(lambda: topics.committed() == 2)
    assert [each.value() for each in topics.published(2)] == clean[:2]


@pytest.mark.parametrize("fault", ["broker down", "topic forbidden", "group forbidden"])
def test_a_feed_that_is_dead_from_the_start_is_never_up(topics, fault, monkeypatch):
    judge, verdicts = kafka_health.Health.judge, []
    monkeypatch.setattr(
        kafka_health.Health,
        "judge",
        lambda health, *a: (judge(health, *a), verdicts.append(health._up._value.get())),
    )
    for _ in break_and_mend(topics, fault):
        with topics.served(**BRISK):
            eventually(lambda: len(verdicts) >= 10)
    assert not any(verdicts)


def test_results_that_cannot_be_published_show_and_are_published_later(topics, clean):
    topics.send(EVENTS[0])
    topics.kafka.refuse(PRODUCE, FORBIDDEN, 10_000)
    with topics.served(**BRISK) as daemon:
        eventually(lambda: daemon.source._publisher.fault and gauge(daemon, "lag_seconds") > 0.5, 30)
        assert (gauge(daemon, "source_up"), topics.committed()) == (0, 0)
        topics.kafka.tell("clear_request_errors", PRODUCE)
        assert topics.published(1)[0].value() == clean[0]
        eventually(lambda: (gauge(daemon, "source_up"), gauge(daemon, "lag_seconds")) == (1, 0), 30)


@pytest.mark.parametrize("error", [KafkaError.MSG_SIZE_TOO_LARGE, KafkaError.RECORD_LIST_TOO_LARGE])
def test_small_results_in_a_batch_that_is_too_large_are_all_published_whole(topics, clean, error):
    filled(topics.store, EVENTS)  # As repeats, their results come quickly enough to share a batch.
    topics.send(*EVENTS)
    topics.kafka.refuse(PRODUCE, error, 1)
    with topics.served(**{"producer.linger.ms": "200"}):
        eventually(lambda: topics.committed() == 6)
    assert sorted(each.value() for each in topics.published(6)) == sorted(clean)


def test_a_result_that_the_broker_refuses_alone_is_abridged(topics, clean):
    topics.send(EVENTS[0])
    topics.kafka.refuse(PRODUCE, KafkaError.MSG_SIZE_TOO_LARGE, 2)
    with topics.served():
        short = json.loads(topics.published(1)[0].value())
    assert (short["total"], "lines" in short) == (json.loads(clean[0])["total"], False)


def test_a_result_that_fits_in_no_form_leaves_a_dead_letter(topics):
    topics.send(EVENTS[0])
    topics.kafka.refuse(PRODUCE, KafkaError.MSG_SIZE_TOO_LARGE, 4)
    with topics.served():
        (letter,) = topics.published(1, topic=2)
    assert b"result is in the store" in dict(letter.headers())["reason"]
    assert topics.committed() == 1


def test_results_travel_compressed(topics):
    topics.send(*diagonals("motor", 10, "abcd")[-1:])
    with topics.served():
        result, received = topics.published(1)[0].value(), []
    counting = {"statistics.interval.ms": 50, "stats_cb": lambda text: received.append(json.loads(text))}
    reader = Consumer(topics.kafka.client | {"group.id": "counter"} | counting)
    reader.assign([TopicPartition(topics.names[1], 0, 0)])
    eventually(lambda: reader.poll(0.05) is None and received and received[-1]["rxmsgs"])
    reader.close()
    assert received[-1]["rx_bytes"] < 0.6 * len(result)
