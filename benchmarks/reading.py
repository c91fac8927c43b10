"""Time the reading of claim-level payments against pyarrow's bare parse of the same file.

    python -m benchmarks.reading [--rows 5000000] [--repeats 3] [--against CHECKOUT] [FILE]

Without a file, payments are simulated. Each measurement runs in a process of its own, after a small
file has been read to pay for the imports; the best of the repeats is shown. `--against` also times the
reader of another checkout, in turn with this one's.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

from evoreserve import read_table

READERS = {"pyarrow": pyarrow.csv.read_csv, "evoreserve": read_table}
LINES = np.array(["Motor", "Property", "Liability", "Marine", "Workers"])


def simulate(path: Path, rows: int) -> Path:
    """Twenty years of payments in five lines, written in blocks so that this process stays small."""
    random, days = np.random.default_rng(0), 20 * 365
    with path.open("wb") as file:
        for start in range(0, rows, 100_000):
            count = min(100_000, rows - start)
            accident = random.integers(0, days, count)
            payment = accident + random.exponential(500, count).astype(int) % (days - accident)
            columns = {
                "claim_id": np.arange(start, start + count),
                "line": LINES[random.integers(0, len(LINES), count)],
                "accident_date": np.datetime64("2005-01-01") + accident,
                "payment_date": np.datetime64("2005-01-01") + payment,
                "amount": random.lognormal(7, 1.5, count).round(2),
            }
            options = pyarrow.csv.WriteOptions(include_header=not start, quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns), file, options)
    return path


def measure(reader: str, path: str, warm_up: str) -> None:
    READERS[reader](warm_up)
    wall, cpu = time.perf_counter(), time.process_time()
    READERS[reader](path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps([time.perf_counter() - wall, time.process_time() - cpu, peak]))


def run(reader: str, path: Path, warm_up: Path, checkout: Path = Path(__file__).parents[1]) -> list[float]:
    command = [sys.executable, __file__, "--measure", reader, str(path), str(warm_up)]
    output = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout)})
    return [float(figure) for figure in json.loads(output)]


def best(reader: str, path: Path, warm_up: Path, repeats: int) -> np.ndarray:
    """The least wall and CPU seconds, and the most bytes."""
    runs = np.array([run(reader, path, warm_up) for _ in range(repeats)])
    figures = np.append(runs[:, :2].min(axis=0), runs[:, 2].max())
    print(
        f"{reader:11}{path.stat().st_size / 1e6:6.0f} MB  wall {figures[0]:6.3f} s  CPU {figures[1]:6.3f} s "
        f" peak {figures[2] / 1e6:5.0f} MB"
    )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file", nargs="?", type=Path, help="a CSV file of payments")
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--measure", nargs=3, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.measure:
        measure(*arguments.measure)
        return
    with tempfile.TemporaryDirectory() as folder:
        warm_up = simulate(Path(folder, "small.csv"), 30_000)
        whole = arguments.file or simulate(Path(folder, "whole.csv"), arguments.rows)
        parsed, read = (best(reader, whole, warm_up, arguments.repeats) for reader in READERS)
        print("Against pyarrow: wall {:.2f} times, CPU {:.2f} times".format(*(read / parsed)))
        if arguments.against:
            pairs = [
                [run("evoreserve", whole, warm_up), run("evoreserve", whole, warm_up, arguments.against)]
                for _ in range(arguments.repeats)
            ]
            own, other = np.min(pairs, axis=0)
            print(
                "Against the other checkout: wall {:.2f}, CPU {:.2f}, memory {:.2f} times".format(
                    *(own / other)
                )
            )
        if not arguments.file:
            tenth = best(
                "evoreserve",
                simulate(Path(folder, "tenth.csv"), arguments.rows // 10),
                warm_up,
                arguments.repeats,
            )
            print("Ten times the rows: wall {:.1f} times, CPU {:.1f} times".format(*(read / tenth)))


if __name__ == "__main__":
    main()
