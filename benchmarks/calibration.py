"""How often the 90% interval of the total holds the outcome, on portfolios simulated from the default model.

    python -m benchmarks.calibration [--portfolios 300] [--lines 2 20] [--particles N]

Every line draws its own parameters from the priors, and its future is just like its past. So the first figure,
without the allowance for systemic risk, should be 0.9. The second has that allowance, as by default.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from msgspec.structs import replace

from benchmarks.books import model_of, upper_triangle
from evoreserve import Prior, Settings, State, update
from filters.model.synthetic import simulate_portfolio

SIZE = 10
FUTURE = np.add.outer(np.arange(SIZE), np.arange(SIZE)) >= SIZE


def covered(lines: int, particles: int | None, seed: int) -> list[bool]:
    model = model_of(SIZE)
    simulated = simulate_portfolio(model, range(SIZE), lines, seed=1000 * lines + seed)
    outcome = sum(line.increments[FUTURE].sum() for line in simulated)
    settings = Settings(particles=particles, horizon=SIZE, seed=seed)
    event = upper_triangle(model, [line.increments for line in simulated])
    calm = replace(settings, priors={"systemic_risk": Prior(0.0)})
    totals = [update(State("default", each), event, threads=1)[1].total for each in (calm, settings)]
    return [total.low < outcome < total.high for total in totals]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=300)
    parser.add_argument("--lines", type=int, nargs="+", default=[2, 20])
    parser.add_argument("--particles", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for lines in options.lines:
            found = list(pool.map(partial(covered, lines, options.particles), range(options.portfolios)))
            calm, whole = np.mean(found, axis=0)
            print(
                f"{lines} lines: coverage {calm:.3f}; with the allowance for systemic risk {whole:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
