"""What an update costs beside a refit, and how that cost grows. Every figure is a ratio from this one run.

    python -m benchmarks.speed [peers case threads seeds start blas growth stream monthly]

It needs the `dev` extra, and a quiet machine. Settings are the defaults unless a line says otherwise.
NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma holds Numba to AVX2. With EVORESERVE_AGAINST naming a folder
that holds another version's source, `monthly` times that version too.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from benchmarks.books import model_of, typical_triangle, upper_triangle
from evoreserve import Book, Event, Settings, State, update
from filters.kernels.marginal.covariance import downdate
from filters.kernels.runtime.simd import WIDTH
from filters.kernels.runtime.simd_math import workspace
from stream.events.diagonals import split
from tests.support.checkpoints import dump

ONTARIO = str(files("evoreserve") / "data" / "ontario.csv")
COMMAND = str(Path(sys.executable).with_name("evoreserve"))


def seconds(work: Callable[[], object], repeats: int = 9) -> float:
    """The median wall time."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return statistics.median(times)


def in_turn(*works: Callable[[], object], repeats: int = 15) -> list[float]:
    """The median wall time of each. They take turns, so that the machine's drift is shared."""
    return np.median([[seconds(work, 1) for work in works] for _ in range(repeats)], axis=0).tolist()


def all_but_last(table: Event) -> tuple[Event, Event]:
    *earlier, latest = split(table, "diagonal")
    return replace(table, cells=tuple(cell for each in earlier for cell in each.cells)), latest


def last_step(
    size: int, lines: int = 1, months: int = 12, case_reserves: bool = False, **changes
) -> tuple[State, Event]:
    history, latest = all_but_last(typical_triangle(size, lines, months, case_reserves))
    return update(State("default", Settings(horizon=size, **changes)), history)[0], latest


def stored_event(table: Event, size: int) -> float:
    history, latest = all_but_last(table)
    with tempfile.TemporaryDirectory() as folder, Book(folder, horizon=size) as book:
        book.send(history)
        return seconds(lambda: book.send(latest), 1)


def bootstrap(table: Event) -> float:
    import chainladder

    from evoreserve import to_chainladder

    triangle = to_chainladder([table]).iloc[:, 0]  # The payments, without the exposure.

    def refit() -> None:
        samples = chainladder.BootstrapODPSample(n_sims=10_000, random_state=0).fit_transform(triangle)
        chainladder.Chainladder().fit(samples).ibnr_.sum("origin")

    with warnings.catch_warnings(action="ignore"):
        return seconds(refit, 1)


def peers() -> None:
    """They take turns, so that the machine's drift is shared."""
    for size, months, refits, events in ((10, 12, 9, 3), (40, 3, 2, 3)):
        tables = [typical_triangle(size, 1, months, case_reserves) for case_reserves in (False, True)]
        theirs, ours = [], []
        for _ in range(refits):
            theirs.append(bootstrap(tables[0]))
            ours += [[stored_event(table, size) for table in tables] for _ in range(events)]
        print(f"{size}×{size}: a bootstrap refit {np.median(theirs):.2f} s")
        for title, each in zip(("paid", "with case reserves"), np.median(ours, axis=0), strict=True):
            print(f"  a stored event, {title}: {each * 1e3:.1f} ms: {np.median(theirs) / each:.0f} times")


def case() -> None:
    for size, months in ((10, 12), (40, 3)):
        steps = [last_step(size, 1, months, case_reserves) for case_reserves in (False, True)]
        paid, both = in_turn(*(partial(update, *each) for each in steps), repeats=31)
        without, within = (len(dump(update(*each)[0])) for each in steps)
        print(
            f"{size}×{size}: case reserves add {both / paid - 1:.0%} to the time, "
            f"and {within / without - 1:.1%} to a checkpoint of {without / 1e6:.1f} MB"
        )


def threads() -> None:
    for size, months in ((10, 12), (40, 3)):
        state, event = last_step(size, 1, months)
        one, two = in_turn(partial(update, state, event, 1), partial(update, state, event, 2), repeats=31)
        print(f"{size}×{size}: one thread {one * 1e3:.0f} ms, two {two * 1e3:.0f} ms: {one / two:.2f} times")


def seeds() -> None:
    runs = [
        subprocess.check_output(
            [COMMAND, "estimate", ONTARIO, "--json", f"--seed={seed}"], stderr=subprocess.DEVNULL
        )
        for seed in range(48)
    ]
    means, errors = np.array(
        [[json.loads(run)["total"][key] for run in runs] for key in ("mean", "simulation_error")]
    )
    print(
        f"Ontario: {means.mean():,.0f}; "
        f"SD over the first 12 seeds {means[:12].std(ddof=1) / means.mean():.2%}, over 48 "
        f"{means.std(ddof=1) / means.mean():.2%}; simulation_error {errors.mean() / means.mean():.2%}"
    )


def start() -> None:
    def run(*command: str, **variables: str) -> Callable[[], object]:
        env = (
            os.environ | {"PYTHONDONTWRITEBYTECODE": ""} | variables
        )  # An installed package has its bytecode.
        return partial(subprocess.run, command, check=True, capture_output=True, env=env)

    numba, helped, warm = in_turn(
        run(sys.executable, "-c", "import numba"), run(COMMAND, "--help"), run(COMMAND, "estimate", ONTARIO)
    )
    print(
        f"import numba {numba:.2f} s; --help {helped / numba:.2f} times that; a warm estimate {warm / numba:.1f} times"
    )
    # A copy of the kernels' package under another path would not be found, so the cache is hidden instead.
    hide = "from filters.kernels.runtime import kernel_cache; kernel_cache._copy = lambda *_: None; "
    hide += "from evoreserve.cli.main import main; main()"
    with tempfile.TemporaryDirectory() as folder:
        cold = seconds(run(sys.executable, "-c", hide, "estimate", ONTARIO, NUMBA_CACHE_DIR=folder), 1)
    print(f"the first estimate, which compiles: {cold:.0f} s")


def blas() -> None:
    """The covariance update of a 40×40 quarterly line, on one core, beside the same products by BLAS."""
    import numba
    from threadpoolctl import threadpool_limits

    @numba.njit
    def repeatedly(count, covariance, gains, shrink, keep, scratch, packed):
        for _ in range(count):
            downdate(covariance, gains, shrink, keep, scratch, packed)

    random, size, cells, count = np.random.default_rng(0), 89, 40, 500
    entries = size * (size + 1) // 2
    shapes = ((entries, WIDTH), (cells, size, WIDTH), (cells, WIDTH))
    rest = np.arange(size), workspace((size + 7) * cells), workspace(entries)
    arrays = (*map(random.random, shapes), *rest)
    ours = 2 * entries * cells * WIDTH * count / seconds(lambda: repeatedly(count, *arrays))
    left, right, big = random.random((size, cells)), random.random((cells, size)), random.random((1000, 1000))
    with threadpool_limits(1):
        small = 2 * size * size * cells * count / seconds(lambda: [left @ right for _ in range(count)])
        peak = 2e9 / seconds(lambda: big @ big)
    print(
        f"covariance update {ours / 1e9:.0f} GFLOP/s; BLAS {small / 1e9:.0f} at that size, {peak / 1e9:.0f} at 1,000"
    )


def growth() -> None:
    cases = {
        "10×10, 1 line": (10, 1, 12, {}),
        "10×10, 384 particles": (10, 1, 12, {"particles": 384}),
        "10×10, 12,288 particles": (10, 1, 12, {"particles": 12_288}),
        "10×10, 2 lines": (10, 2, 12, {}),
        "10×10, 20 lines": (10, 20, 12, {}),
        "20×20": (20, 1, 12, {}),
        "40×40 quarterly": (40, 1, 3, {}),
    }
    times = {}
    for name, (size, lines, months, changes) in cases.items():
        state, event = last_step(size, lines, months, **changes)
        times[name] = seconds(lambda state=state, event=event: update(state, event), 5)
        megabytes = len(dump(update(state, event)[0])) / 1e6
        print(
            f"{name}: {times[name] * 1e3:,.0f} ms, "
            f"{times[name] / times['10×10, 1 line']:.1f} times; {megabytes:,.0f} MB"
        )
    print(f"20 lines cost {times['10×10, 20 lines'] / times['10×10, 2 lines']:.1f} times 2 lines")


def stream() -> None:
    """Steps 26 to 35 and 191 to 200 of a steady book are timed in turn, so that the machine's drift is shared."""
    curve = 1000 * np.arange(1, 11) * np.exp(-0.8 * np.arange(10))
    square = np.random.default_rng(0).gamma(curve / 20, 20, size=(200, 10))
    state, kept = State("default", Settings(horizon=10)), {}
    for number, event in enumerate(split(upper_triangle(model_of(10), [square]), "diagonal"), 1):
        if 25 < number <= 35 or number > 190:
            kept[number] = state, event
        state = update(state, event)[0]
    pairs = [[seconds(lambda at=at: update(*kept[at]), 5) for at in (26 + k, 191 + k)] for k in range(10)]
    early, late = np.sum(pairs, axis=0)
    sizes = [len(dump(update(*kept[at])[0])) for at in (30, 200)]
    print(
        f"the last steps take {late / early:.2f} times those about step 30; "
        f"the checkpoint is {sizes[1] / sizes[0]:.3f} times"
    )


def monthly() -> None:
    rows = [
        f"{cell.origin},{cell.development},{cell.incremental}" for cell in typical_triangle(120, 1, 1).cells
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "monthly.csv").write_text("\n".join(["origin,development,incremental", *rows]))
        for source in filter(None, [".", os.environ.get("EVORESERVE_AGAINST")]):
            command = [sys.executable, "-m", "evoreserve", "estimate", "--json"]
            quietly = {"cwd": source, "env": os.environ | {"PYTHONPATH": "."}, "stdout": subprocess.DEVNULL}
            subprocess.run([*command, ONTARIO], check=True, **quietly)  # It compiles the kernels.
            begun = time.perf_counter()
            _, status, usage = os.wait4(
                subprocess.Popen([*command, f"{folder}/monthly.csv"], **quietly).pid, 0
            )
            taken, memory = time.perf_counter() - begun, usage.ru_maxrss / 1e6
            print(f"120×120 monthly, from {source}: exit {status}, {taken:.1f} s, {memory:.2f} GB at most")


PARTS = {part.__name__: part for part in (monthly, peers, case, threads, seeds, start, blas, growth, stream)}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
        sys.stdout.flush()
