"""`replay` of the CAS squares in the embedded loop, and on one and two Dask workers. Then the sizing table.

    python -m benchmarks.beam FOLDER [--squares N] [--as-of 1997]

FOLDER holds the CAS Loss Reserve Database, as `*_pos.csv`. Each run is the whole command on an empty store,
with one thread a process. A cluster is up, with its kernels loaded, before its clock starts.
"""

import argparse
import csv
import hashlib
import math
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support.cluster import Cluster, cluster

SIZING_SQUARES = 48
COLUMNS = ("AccidentYear", "DevelopmentLag", "CumPaidLoss", "EarnedPremNet")
Squares = dict[str, list[list[str]]]


class Run(NamedTuple):
    wall: float
    command: float  # Processor seconds, as is the next.
    cluster: float
    events: int
    digest: str


def read_squares(folder: Path) -> Squares:
    squares = defaultdict(list)
    for path in sorted(folder.glob("*_pos.csv")):
        with path.open(newline="") as file:
            for row in csv.DictReader(file):
                plain = {name.partition("_")[0]: value for name, value in row.items()}
                name = f"{path.stem.removesuffix('_pos')}-{plain['GRCODE']}"
                squares[name].append([name, *(plain[column] for column in COLUMNS)])
    return squares


def write_sample(squares: Squares, count: int, path: Path) -> int:
    """Evenly spaced, so that each line of business has its share."""
    names, count = list(squares), min(count, len(squares))
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["portfolio", "origin", "development", "cumulative", "exposure"])
        for number in range(count):
            writer.writerows(squares[names[number * len(names) // count]])
    return count


def replay(file: Path, store: str, as_of: str | None, dask: Cluster | None) -> Run:
    def used() -> tuple[float, float]:
        processes = [psutil.Process(each.pid) for each in dask.processes] if dask else []
        return sum(os.times()[2:4]), sum(sum(each.cpu_times()[:2]) for each in processes)

    command = [sys.executable, "-m", "evoreserve", "replay", file, "--store", store, "--json", "--threads=1"]
    command += [f"--as-of={as_of}"] if as_of else []
    command += ["--runner=DaskRunner", f"--dask_client_address={dask.address}"] if dask else []
    before, start = used(), time.perf_counter()
    done = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONDONTWRITEBYTECODE": ""})
    wall, after = time.perf_counter() - start, used()
    if done.returncode:
        sys.exit(done.stderr.decode())
    digest = hashlib.sha256(done.stdout).hexdigest()
    return Run(wall, after[0] - before[0], after[1] - before[1], done.stdout.count(b"\n"), digest)


def compare(file: Path, as_of: str | None) -> None:
    runs = []
    for name, workers in (("embedded loop", 0), ("one worker", 1), ("two workers", 2)):
        with cluster(workers) if workers else nullcontext() as dask, tempfile.TemporaryDirectory() as store:
            runs.append(run := replay(file, store, as_of, dask))
        print(
            f"{name}: {run.events:,} events in {run.wall:.1f} s; processor time {run.command:.1f} s in the "
            f"command and {run.cluster:.1f} s in the cluster",
            flush=True,
        )
    loop, one, two = runs
    if len({run.digest for run in runs}) > 1:
        sys.exit("The histories differ.")
    print("The three histories are the same, byte for byte.")
    print(f"Two workers are {one.wall / two.wall:.2f} times as fast as one (wanted: at least 1.6).")
    print(
        f"One worker takes {one.wall / loop.wall:.2f} times as long as the embedded loop (wanted: at most 1.5), "
        f"and {(one.command + one.cluster) / loop.command:.2f} times its processor time."
    )


def size(file: Path, count: int) -> None:
    """Nine diagonals in one run, then the tenth in another, for which each state comes from the store."""
    with cluster(1) as dask, tempfile.TemporaryDirectory() as store:
        backfill, close = (replay(file, store, as_of, dask) for as_of in ("1996", "1997"))
        commits, checkpoints = (
            sum(path.stat().st_size for path in Path(store).glob(f"portfolios/*/{kind}/*")) / count
            for kind in ("commits", "checkpoints")
        )
    warm, cold = backfill.cluster / backfill.events, close.cluster / close.events
    print(
        f"\nOn {count} squares, an event costs the cluster {warm * 1e3:.0f} ms of processor time in a backfill and "
        f"{cold * 1e3:.0f} ms at a close. "
        f"A commit is {commits / 1e4:.0f} kB, a checkpoint {checkpoints / 1e6:.1f} MB.\n"
    )
    print(
        "| portfolios | ten-year backfill, core-hours | one close, core-hours | cores to close in an hour | store, GB |"
    )
    print("| ---: | ---: | ---: | ---: | ---: |")
    for portfolios in (10**power for power in range(3, 7)):
        hours, gigabytes = portfolios * cold / 3600, portfolios * (commits + checkpoints) / 1e9
        print(
            f"| {portfolios:,} | {portfolios * 10 * warm / 3600:,.2f} | {hours:,.2f} | {math.ceil(hours):,} "
            f"| {gigabytes:,.0f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--squares", type=int, default=779)
    parser.add_argument("--as-of", help="1997 replays only the upper triangles.")
    arguments = parser.parse_args()
    if not (squares := read_squares(arguments.folder)):
        parser.error(f"{arguments.folder} holds no *_pos.csv")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "squares.csv")
        print(f"{write_sample(squares, arguments.squares, file)} squares", flush=True)
        compare(file, arguments.as_of)
        size(file, write_sample(squares, min(arguments.squares, SIZING_SQUARES), file))


if __name__ == "__main__":
    main()
