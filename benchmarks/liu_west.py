"""The compiled liu-west filter against the same algorithm in vectorised NumPy.

    python -m benchmarks.liu_west [FILE] [--particles 50000] [--repeats 7] [--threads N]

Both start from the same rows and static GLM, and end with every open origin's factors for each particle.
The NumPy version has the product's own savings: the table of Tweedie normalisers, factors read through
their ancestors only at the end, and single-precision normals. Its products of matrices go to BLAS. The rest of
it is in double precision, where the compiled filter is in single. On a busy machine BLAS's threads spin and
flatter the ratio; there, compare CPU time with OPENBLAS_NUM_THREADS=1 and --threads 1.
"""

import argparse
import time
from importlib.resources import files

import numpy as np

from filters.model.settings import Settings
from filters.smc.state import Fit
from stream.events.diagonals import largest_development
from stream.reading.read import read_table
from tests.support.numpy_liu_west import NumpyFilter, planned


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default=str(files("evoreserve") / "data" / "ontario.csv"))
    parser.add_argument("--particles", type=int, default=Settings(filter="liu-west").particle_count)
    parser.add_argument("--repeats", type=int, default=7)
    parser.add_argument("--threads", type=int)
    given = parser.parse_args()
    event = read_table(given.file).events[0]
    settings = Settings(filter="liu-west", particles=given.particles, horizon=largest_development([event]))
    method, rows, centres = planned(event, settings, given.threads)
    jobs = {
        "rows and GLM, for either": lambda: planned(event, settings),
        "compiled": lambda: method.follow(Fit(), rows, centres, None),
        "NumPy": lambda: NumpyFilter(method.model, given.particles, 0).run(rows, centres),
    }
    best = {}
    for name, job in jobs.items():
        times = []
        for _ in range(given.repeats + 1):
            start = np.array([time.perf_counter(), time.process_time()])
            job()
            times.append(np.array([time.perf_counter(), time.process_time()]) - start)
        best[name] = np.min(times[1:], axis=0)
        print(f"{name:26}{best[name][0]:8.3f} s wall{best[name][1]:8.3f} s CPU")
    wall, processor = best["NumPy"] / best["compiled"]
    print(f"The compiled filter is {wall:.1f} times as fast by the clock, and {processor:.1f} by CPU time.")


if __name__ == "__main__":
    main()
