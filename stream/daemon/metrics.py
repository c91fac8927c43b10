"""The daemon's Prometheus metrics. docs/service.md lists them."""

import msgspec
from msgspec import Struct
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)
OUTCOMES = ("taken", "gathered", "unchanged", "repeat", "refused", "throttled", "failed")


class _Total(Struct):
    mean: float
    sd: float


class _Diagnostics(Struct):
    ess: float | None = None


class Headline(Struct):
    """The few figures of a result that are logged and exported."""

    portfolio: str
    sequence: int
    valuation: str
    total: _Total
    diagnostics: _Diagnostics


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.events = Counter(
            "evoreserve_events",
            "Events, by what came of them.",
            ["source", "outcome"],
            registry=self.registry,
        )
        self.latency = Histogram(
            "evoreserve_event_latency_seconds",
            "From an event's entering the queue to its being durable.",
            ["source"],
            buckets=SECONDS,
            registry=self.registry,
        )
        self.checkpoint_failures = Counter(
            "evoreserve_checkpoint_failures", "Checkpoints that could not be written.", registry=self.registry
        )
        self.lag = self._gauge("lag_events", "Events that a source holds and has not finished.", "source")
        self.lag_seconds = self._gauge("lag_seconds", "Age of the oldest of them that was read.", "source")
        self.source_up = self._gauge("source_up", "1 while a source can read and publish.", "source")
        self.ready = self._gauge("ready", "1 once the kernels are loaded and the first portfolios recovered.")
        self.unrecovered = self._gauge(
            "unrecovered_portfolios", "Stored portfolios not yet read since the start."
        )
        self.cache = self._gauge("cache_bytes", "Size of the states in memory.")
        self.broken = self._gauge("broken_portfolios", "Portfolios whose log is damaged or unusable.")
        self._reserve = self._gauge("reserve", "Mean outstanding claims.", "portfolio")
        self._sd = self._gauge("reserve_sd", "Standard deviation of outstanding claims.", "portfolio")
        self._ess = self._gauge("effective_sample_size", "As a share of the particles.", "portfolio")
        self._sequence = self._gauge("sequence", "Results so far.", "portfolio")
        self._sequences: dict[str, int] = {}

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"evoreserve_{name}", meaning, labels, registry=self.registry)

    def add_source(self, source: str) -> None:
        """Start its counters at zero, or a rate would miss the first failure."""
        for outcome in OUTCOMES:
            self.events.labels(source, outcome)

    def is_newer(self, result: bytes) -> bool:
        """Whether a result comes after the last one noted for its portfolio."""
        headline = msgspec.json.decode(result, type=Headline)
        return headline.sequence > self._sequences.get(headline.portfolio, 0)

    def note_result(self, result: bytes) -> Headline:
        headline = msgspec.json.decode(result, type=Headline)
        self._sequences[headline.portfolio] = headline.sequence
        self._reserve.labels(headline.portfolio).set(headline.total.mean)
        self._sd.labels(headline.portfolio).set(headline.total.sd)
        self._sequence.labels(headline.portfolio).set(headline.sequence)
        if headline.diagnostics.ess is not None:
            self._ess.labels(headline.portfolio).set(headline.diagnostics.ess)
        return headline
