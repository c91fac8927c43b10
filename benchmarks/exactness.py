"""Each filter's distance from the exact posterior, where there is one: Θ fixed and log-normal cells.

    python -m benchmarks.exactness [--seeds 8] [--variation 0.6]

The exact posterior is the dense Gaussian of `tests.support.hoerl_gaussian`.

Where a row pins the factors down more tightly than they step, as with `--variation 0.2`, liu-west's second
weights divide by a look-ahead that is far too sharp. Their tail is then heavy, and it converges more slowly.
"""

import argparse

import numpy as np

from tests.support.hoerl_gaussian import THETA, distance, known_model, triangles


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="simulated portfolios for each figure")
    parser.add_argument(
        "--variation", type=float, default=THETA["variation"], help="of a cell about its mean"
    )
    given = parser.parse_args()
    seeds, THETA["variation"] = range(given.seeds), given.variation
    cases = [(f"marginal, by {by}s", {"particles": 2}, by) for by in ("row", "diagonal")]
    cases += [
        (f"liu-west, ξ = {xi}, {count:,}", {"filter": "liu-west", "particles": count, "shrinkage": xi}, "row")
        for xi in (1.0, 0.98)
        for count in (2_000, 20_000, 200_000)
    ]
    cases.append(("dual-kalman", {"filter": "dual-kalman", "particles": 2}, "row"))
    print(f"{'':32}{'one line':>22}{'two lines':>22}\n{'':32}" + f"{'error':>12}{'SD ratio':>10}" * 2)
    for name, changes, by in cases:
        figures = [
            np.mean(
                [distance(known_model(seed=s, **changes), triangles(lines, s), by) for s in seeds], axis=0
            )
            for lines in (1, 2)
        ]
        print(f"{name:32}" + "".join(f"{error:12.2g}{ratio:10.3f}" for error, ratio in figures))


if __name__ == "__main__":
    main()
