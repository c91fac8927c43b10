"""Kill the daemon at random moments while inbox, HTTP and Kafka feed it, and count what goes wrong.

Each source feeds a portfolio of cells, with restatements, and one of payments. After every kill, all that was
acknowledged must be in the store. At the end every commit must equal a clean run's, byte for byte, and the
results topic must hold every result of the Kafka portfolios.
"""

import json
import random
import threading
import time
from collections import Counter
from pathlib import Path

import httpx

from filters.model.settings import Settings
from state_store.store import Store
from state_store.verify import verify
from stream.events.messages import parse_message
from stream.portfolios.cache import Portfolios
from stream.portfolios.settings_policy import SettingsPolicy
from stream.sources.kafka_settings import ENVIRONMENT_PREFIX
from tests.support.loopback import Broker, Served, diagonals, eventually

SOURCES = ("inbox", "http", "kafka")
SETTINGS = {"particles": 64, "scenarios": 200, "horizon": 5}
ROUNDS_A_PORTFOLIO = 8


def batch(source: str, turn: int) -> list[dict]:
    """A diagonal, a restatement of it, some payments and the close of their year."""
    generation, step = divmod(turn, ROUNDS_A_PORTFOLIO)
    diagonal, year = diagonals(f"{source}-cells-{generation}", step + 1)[-1], 2001 + step
    cell = diagonal["cells"][-1]
    restated = diagonal | {"id": f"fix-{year}", "cells": [cell | {"incremental": cell["incremental"] + 5}]}
    paying = {"portfolio": f"{source}-payments-{generation}"}
    payments = [
        {"origin": origin, "date": f"{year}-06-30", "amount": 300 / (1 + year - origin) + turn}
        for origin in range(2001, year + 1)
    ]
    return [
        diagonal,
        paying | {"id": f"paid-{year}", "payments": payments},
        restated,
        paying | {"id": f"close-{year}", "close": year},
    ]


def commits_in(store: Path) -> dict[str, bytes]:
    return {str(path.relative_to(store)): path.read_bytes() for path in store.glob("*/*/commits/*.json")}


class Trial:
    def __init__(self, folder: Path, kafka: Broker, seed: int) -> None:
        self.store, self.inbox, self.clean = folder / "store", folder / "inbox", folder / "clean"
        self.kafka, self.chance = kafka, random.Random(seed)
        self.sent: dict[str, list[dict]] = {source: [] for source in SOURCES}
        self.answered = 0
        self.tally: Counter[str] = Counter()
        name = kafka.new_name()
        self.topics = {flag: f"{name}.{flag}" for flag in ("topic", "results", "dead-letters")}
        for flag, topic in self.topics.items():
            kafka.create(topic, 2 if flag == "topic" else 1)
        self.inbox.mkdir()

    def start(self) -> Served:
        flags = [f"--{name}={value}" for name, value in SETTINGS.items()]
        flags += [f"--kafka-{flag}={topic}" for flag, topic in self.topics.items()]
        flags += [f"--kafka={self.kafka.address}", f"--kafka-group={self.topics['topic']}"]
        # With no cache, checkpoints are written and read between events, so kills land in those too.
        flags += [f"--cache-mb={self.chance.choice((0, 100))}", "--settle=0", "--port=0"]
        quick = {
            ENVIRONMENT_PREFIX + key.replace(".", "_").upper(): value
            for key, value in self.kafka.quick.items()
        }
        return Served("--store", self.store, "--inbox", self.inbox, *flags, environment=quick)

    def post(self, url: str) -> None:
        """As a client should: in order, and again from the first event that got no answer."""
        with httpx.Client(base_url=url, timeout=60, trust_env=False, verify=False) as client:
            for event in self.sent["http"][self.answered :]:
                try:
                    client.post("/events", json=event).raise_for_status()
                except httpx.TransportError:
                    return
                self.answered += 1

    def feed(self, served: Served, turn: int) -> threading.Thread:
        served.wait_for("ready")
        served.wait_for("partitions assigned")
        events = {source: batch(source, turn) for source in SOURCES}
        for source in SOURCES:
            self.sent[source] += events[source]
        self.kafka.send(self.topics["topic"], *events["kafka"])
        client = threading.Thread(target=self.post, args=[served.url])
        client.start()
        draft = self.inbox / f"{turn:05d}.tmp"
        draft.write_text("".join(json.dumps(event) + "\n" for event in events["inbox"]))
        draft.rename(draft.with_suffix(".jsonl"))
        return client

    def stored(self) -> set[tuple[str, str]]:
        logs = Store(self.store).logs()
        return {(commit.portfolio, commit.id) for log in logs for commit in log.commits()}

    def missing(self, events: list[dict]) -> int:
        return len({(event["portfolio"], event["id"]) for event in events} - self.stored())

    def live_and_die(self, turn: int) -> None:
        with self.start() as served:
            if turn and self.chance.random() < 0.15:
                served.wait_for("listening")
                time.sleep(self.chance.uniform(0, 0.5))
                self.tally["kills in start-up"] += not served.logged("ready")
                client = None
            else:
                client = self.feed(served, len(self.sent["http"]) // 4)
                # After a random number of results, so that the moment falls in the work on any machine.
                goal = len(served.logged("event taken")) + self.chance.randrange(8)
                eventually(lambda: len(served.logged("event taken")) >= goal)
                time.sleep(self.chance.uniform(0, 0.02))
        if client is not None:
            client.join()
        done = [
            json.loads(line) for path in self.inbox.glob("done/*") for line in path.read_text().splitlines()
        ]
        self.tally["acknowledged and lost"] += self.missing(done + self.sent["http"][: self.answered])
        for source in SOURCES:
            self.tally[f"kills with {source} events unfinished"] += self.missing(self.sent[source]) > 0
        self.tally["repeats"] += len(served.logged("event repeated"))

    def finish(self) -> None:
        everything = [event for source in SOURCES for event in self.sent[source]]
        with Portfolios(Store(self.clean, create=True), SettingsPolicy(Settings(**SETTINGS))) as portfolios:
            outcomes = [portfolios.take(parse_message(json.dumps(event))) for event in everything]
        due = {each.result for each in outcomes if each.result and each.portfolio.startswith("kafka")}
        with self.start() as served, self.kafka.reading(self.topics["results"]) as published:
            self.post(served.url)
            try:
                eventually(
                    lambda: due <= {each.value() for each in published()} and not self.missing(everything)
                )
            finally:
                self.tally["results not published"] = len(due ^ {each.value() for each in published()})
            self.tally["unclean stops"] = served.stop() != 0
        ours, clean = commits_in(self.store), commits_in(self.clean)
        self.tally["commits"] = len(clean)
        self.tally["commits that differ"] = sum(ours.get(key) != clean.get(key) for key in ours | clean)
        self.tally["damaged portfolios"] = sum(not verify(log).sound for log in Store(self.store).logs())


FAULTS = (
    "acknowledged and lost",
    "commits that differ",
    "results not published",
    "damaged portfolios",
    "unclean stops",
)


def run(folder: Path, kafka: Broker, kills: int, seed: int) -> Counter[str]:
    trial = Trial(folder, kafka, seed)
    for turn in range(kills):
        trial.live_and_die(turn)
    trial.finish()
    return trial.tally
