"""What actual against expected, the alerts and the movement cost, beside the whole event, on one thread.

python -m benchmarks.explaining [--origins 10 100]
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from evoreserve import Cell, Event, Settings, State, update
from filters.fit import changes_in, steps_of
from filters.monitoring.actual_vs_expected import Monitor
from filters.monitoring.alerts import alerts
from filters.monitoring.movement import Position, movement
from filters.reserve.forecast import forecast
from stream.events.diagonals import split
from stream.validation import validate

HORIZON = 10


def least_cpu_time(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def measure(origins: int) -> None:
    noise = np.random.default_rng(0).lognormal(0, 0.1, (origins, HORIZON))
    cells = [
        Cell(origin=i + 1, development=j, incremental=float(1000 * j * 0.5**j * noise[i, j - 1]))
        for i in range(origins)
        for j in range(1, min(HORIZON, origins - i) + 1)
    ]
    *earlier, latest = split(Event(id="all", cells=tuple(cells)), "diagonal")
    history = Event(id="history", cells=tuple(cell for each in earlier for cell in each.cells))
    before, _ = update(State("default", Settings(horizon=HORIZON)), history, 1)
    after, changes = update(before, latest, 1)[0], changes_in(*validate(before, latest))
    (step,) = steps_of(changes.new, before.timeline)
    outlook = forecast(after, 1)

    def explain() -> object:
        monitor = Monitor(before)
        monitor.before_step(replace(before, ledger=changes.ledger), before.fit, step)
        return (
            monitor.actual_vs_expected(),
            alerts(monitor, outlook),
            movement(Position(before), Position(after)),
        )

    part, whole = least_cpu_time(explain, 50), least_cpu_time(lambda: update(before, latest, 1), 10)
    print(
        f"{origins} origins: {1e3 * part:.1f} ms of an event's {1e3 * whole:.1f} ms of CPU time ({part / whole:.0%})"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--origins", type=int, nargs="+", default=[10, 100])
    for count in parser.parse_args().origins:
        measure(count)
