"""How often alerts fire on portfolios simulated from the model, without an inflation shock and with one.

python -m benchmarks.alerts [--portfolios 300] [--lines 2] [--size 10] [--shock 0.2]
"""

import argparse
from collections import Counter

import numpy as np

from evoreserve import Settings, State, update
from tests.support.inflation_shock import STEADY, diagonals

KINDS = ("period", "line", "cell")


def measure(options: argparse.Namespace, parameters: dict) -> None:
    settings = Settings(horizon=options.size, particles=options.particles, scenarios=64)
    fired, percentiles, steps, caught = Counter(), [], 0, 0
    for seed in range(options.portfolios):
        state = State("default", settings)
        for event in diagonals(settings, options.lines, seed, parameters, 0.0):
            before, (state, result) = state, update(state, event, 1)
            if result.actual_vs_expected:
                steps += 1
                fired.update({alert.kind for alert in result.alerts} | ({"any"} if result.alerts else set()))
                percentiles += [cell.percentile for cell in result.actual_vs_expected.cells]
        *_, raised = diagonals(settings, options.lines, seed, parameters, options.shock)
        _, shocked = update(before, raised, 1)
        caught += any(alert.kind == "period" and alert.percentile > 0.5 for alert in shocked.alerts)
    rates = ", ".join(f"{kind} {fired[kind] / steps:.1%}" for kind in (*KINDS, "any"))
    inside = np.mean(np.abs(np.array(percentiles) - 0.5) < 0.45)
    print(f"  false alarms in {steps:,} diagonals: {rates}")
    print(f"  cells between their 5th and 95th percentiles: {inside:.1%} of {len(percentiles):,}")
    print(f"  shock of {options.shock:.0%} flagged at its diagonal: {caught / options.portfolios:.0%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"portfolios": 300, "lines": 2, "size": 10, "particles": 512, "shock": 0.2}.items():
        parser.add_argument(f"--{name}", type=type(default), default=default)
    arguments = parser.parse_args()
    for title, chosen in {"Parameters from the priors": {}, f"Steady lines, {STEADY}": STEADY}.items():
        print(title)
        measure(arguments, chosen)
