"""The service beside the bare `update`: throughput, latency, processor time and memory.

    python -m benchmarks.service [--portfolios 1000] [--years 20] [--particles N] [--scenarios N]

Clients post a diagonal of each one-line portfolio in turn, year after year, to `evoreserve serve` on loopback.
That order is the cache's worst case: each event whose state does not fit reads a checkpoint and writes
one. After each year the daemon is suspended, and a sample of the same events goes through `update` in this
process, on as many threads as there are clients. The store needs about 7 MB a portfolio by default.
"""

import argparse
import http.client
import json
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from urllib.parse import urlsplit

import msgspec
import numpy as np
import psutil

from filters.model.settings import Settings
from filters.smc.state import State
from stream.events.cells import parse_event
from stream.update import update, warm_up
from tests.support.loopback import Served, diagonals

MB = 1e6


@dataclass
class Timing:
    latencies: list[float] = field(default_factory=list)
    wall: float = 0.0
    processor: float = 0.0

    def run(self, work: Callable, items: Sequence, clients: int, clock: Callable[[], float]) -> list:
        def timed(item: object) -> object:
            start = time.perf_counter()
            answer = work(item)
            self.latencies.append(time.perf_counter() - start)
            return answer

        start, used = time.perf_counter(), clock()
        with ThreadPoolExecutor(clients) as pool:
            answers = list(pool.map(timed, items))
        self.wall += time.perf_counter() - start
        self.processor += clock() - used
        return answers

    def figures(self) -> dict[str, float]:
        count = len(self.latencies)
        return {
            "events a second": count / self.wall,
            "wall ms an event": 1000 * self.wall / count,
            "p50 latency, ms": 1000 * np.quantile(self.latencies, 0.5),
            "p99 latency, ms": 1000 * np.quantile(self.latencies, 0.99),
            "processor ms an event": 1000 * self.processor / count,
        }


def poster(url: str, process: psutil.Process, memory: list[int]) -> Callable[[bytes], bytes]:
    """Posts on one connection a thread, and notes the daemon's resident memory after each answer."""
    own = threading.local()

    def post(body: bytes) -> bytes:
        if not hasattr(own, "connection"):
            own.connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=300)
        own.connection.request("POST", "/events", body)
        answer = own.connection.getresponse()
        result = answer.read()
        if answer.status != 200:
            raise RuntimeError(f"{answer.status}: {result!r}")
        memory.append(process.memory_info().rss)
        return result

    return post


def measure(arguments: argparse.Namespace, store: str) -> tuple[Timing, Timing, list[int]]:
    chosen = {name: value for name in ("particles", "scenarios") if (value := getattr(arguments, name))}
    names = [f"book-{number:04d}" for number in range(arguments.portfolios)]
    feeds = [[json.dumps(event).encode() for event in diagonals(name, arguments.years)] for name in names]
    states = {name: State(name, Settings(**chosen)) for name in names[: arguments.sample]}
    service, bare, memory = Timing(), Timing(), []

    def take(event: object) -> object:
        states[event.portfolio], result = update(states[event.portfolio], event)
        return result

    warm_up(Settings(**chosen))
    flags = [f"--{name}={value}" for name, value in chosen.items()]
    with Served("--store", store, "--port=0", f"--cache-mb={arguments.cache_mb}", *flags) as served:
        served.wait_for("ready")
        url, process, served.keep_lines = served.url, psutil.Process(served.process.pid), False
        for bodies in zip(*feeds, strict=True):
            post = poster(url, process, memory)
            answers = service.run(post, bodies, arguments.clients, lambda: sum(process.cpu_times()[:2]))
            process.suspend()
            sample = [parse_event(body) for body in bodies[: arguments.sample]]
            results = bare.run(take, sample, arguments.clients, time.process_time)
            process.resume()
            if [msgspec.json.encode(result) for result in results] != answers[: len(sample)]:
                raise RuntimeError("the service and the bare update disagree")
    return service, bare, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    for flag, default in {
        "portfolios": 1000,
        "years": 20,
        "clients": 2,
        "sample": 30,
        "cache-mb": 1024,
    }.items():
        parser.add_argument(f"--{flag}", type=int, default=default, help=f"default: {default}")
    parser.add_argument("--particles", type=int)
    parser.add_argument("--scenarios", type=int)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as store:
        service, bare, memory = measure(arguments, store)
    print(f"{arguments.portfolios:,} portfolios, {len(memory):,} events, {arguments.clients} clients\n")
    print(f"{'':24}{'service':>10}{'update':>10}{'ratio':>8}")
    for (name, ours), theirs in zip(service.figures().items(), bare.figures().values(), strict=True):
        print(f"{name:24}{ours:10.1f}{theirs:10.1f}{ours / theirs:8.2f}")
    tenths = [np.median(part) / MB for part in np.array_split(memory, 10)]
    print("\nresident MB, median of each tenth of the run:", " ".join(f"{each:.0f}" for each in tenths))
    print(f"largest: {max(memory) / MB:.0f} MB; last tenth over sixth: {tenths[-1] / tenths[5]:.3f}")


if __name__ == "__main__":
    main()
