"""A daemon's three topics, and librdkafka's test cluster, which can be told to fail."""

import ctypes
from contextlib import contextmanager
from ctypes import c_char_p, c_int, c_size_t, c_void_p

from confluent_kafka import Consumer, TopicPartition, cimpl

from stream.daemon.service import Daemon
from stream.sources.kafka import Kafka
from stream.sources.kafka_settings import KafkaSettings
from tests.support.daemons import eventually, opened, running
from tests.support.loopback import Broker

PRODUCE, FETCH, JOIN_GROUP = 0, 1, 11  # The numbers of these requests in Kafka's protocol.


class Topics:
    """Events, results and dead letters on a broker, with a daemon to serve them."""

    def __init__(self, kafka, folder, partitions):
        self.kafka, self.store, self.partitions = kafka, folder, partitions
        self.group = kafka.new_name()
        self.names = [f"{self.group}.{kind}" for kind in ("events", "results", "dead")]
        for name, count in zip(self.names, (partitions, 1, 1), strict=True):
            kafka.create(name, count)

    def send(self, *events):
        self.kafka.send(self.names[0], *events)

    @contextmanager
    def served(self, **client):
        daemon = Daemon(opened(self.store))
        client = self.kafka.quick | self.kafka.security | client
        settings = KafkaSettings(self.kafka.address, *self.names, self.group, client)
        daemon.source = Kafka(daemon, settings)
        with running(daemon, daemon.source):
            yield daemon

    def published(self, count, topic=1):
        with self.kafka.reading(self.names[topic]) as so_far:
            eventually(lambda: len(so_far()) >= count)
            return so_far()

    def committed(self):
        consumer = Consumer(self.kafka.client | {"group.id": self.group})
        asked = [TopicPartition(self.names[0], number) for number in range(self.partitions)]
        try:
            return sum(max(0, each.offset) for each in consumer.committed(asked, 30))
        finally:
            consumer.close()


def _call(name, *arguments, returns=c_int):
    function = getattr(ctypes.CDLL(cimpl.__file__), f"rd_kafka_{name}")
    function.restype = returns
    return function(*(each.encode() if isinstance(each, str) else each for each in arguments))


class FaultyBroker(Broker):
    """One broker on loopback, inside this process."""

    def __init__(self, cluster):
        self._cluster = cluster
        super().__init__(_call("mock_cluster_bootstraps", cluster, returns=c_char_p).decode())
        self.tell("group_initial_rebalance_delay_ms", 0)

    def tell(self, order, *arguments):
        _call(f"mock_{order}", self._cluster, *arguments)

    def create(self, topic, partitions=1):
        self.tell("topic_create", topic, partitions, 1)

    def refuse(self, request, error, times):
        self.tell("push_request_errors_array", request, c_size_t(times), (c_int * times)(*[error] * times))


@contextmanager
def faulty_broker():
    settings = c_void_p(_call("conf_new", returns=c_void_p))
    _call("conf_set", settings, "log_level", "0", None, c_size_t(0))
    owner = c_void_p(_call("new", 0, settings, None, c_size_t(0), returns=c_void_p))
    cluster = c_void_p(_call("mock_cluster_new", owner, 1, returns=c_void_p))
    try:
        yield FaultyBroker(cluster)
    finally:
        _call("mock_cluster_destroy", cluster)
        _call("destroy", owner)
