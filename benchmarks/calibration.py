"""How often the 90% interval of the total holds the outcome, on portfolios simulated from the default model.

    python -m benchmarks.calibration [--portfolios 300] [--lines 2 20] [--particles N]

Every line draws its own parameters from the priors. The outcome has the model's systemic factor in it; the
second figure leaves that out, as a portfolio would be whose future is just like its past.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.books import model_of, upper_triangle
from evoreserve import Settings, State, update
from filters.model.synthetic import simulate_portfolio
from filters.reserve.systemic_risk import systemic_variance

SIZE = 10
FUTURE = np.add.outer(np.arange(SIZE), np.arange(SIZE)) >= SIZE


def covered(lines: int, particles: int | None, seed: int) -> list[bool]:
    model, random = model_of(SIZE), np.random.default_rng([seed, lines])
    simulated = simulate_portfolio(model, range(SIZE), lines, seed=1000 * lines + seed)
    loading = np.array([line.parameters["loading"] for line in simulated])
    sd = np.sqrt([systemic_variance(model.fixed | line.parameters) for line in simulated])
    shocks = loading * random.normal() + np.sqrt(1 - loading**2) * random.normal(size=lines)
    outcomes = np.array([line.increments[FUTURE].sum() for line in simulated])
    settings = Settings(particles=particles, horizon=SIZE, seed=seed)
    event = upper_triangle(model, [line.increments for line in simulated])
    total = update(State("default", settings), event, threads=1)[1].total
    return [
        total.low < outcome < total.high
        for outcome in (outcomes @ np.exp(sd * shocks - sd**2 / 2), outcomes.sum())
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--portfolios", type=int, default=300)
    parser.add_argument("--lines", type=int, nargs="+", default=[2, 20])
    parser.add_argument("--particles", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for lines in options.lines:
            found = list(pool.map(partial(covered, lines, options.particles), range(options.portfolios)))
            whole, calm = np.mean(found, axis=0)
            print(
                f"{lines} lines: coverage {whole:.3f}; with no systemic change in the outcome {calm:.3f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
