"""An odd diagonal, a hard triangle and a noise-free one, with default settings.

    python -m benchmarks.hard_books DATA

It needs the `dev` extra. docs/accuracy.md says what the folder DATA holds.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas

import evoreserve

SEEDS = range(5)


def reserves(table: pandas.DataFrame, paid_only: bool, tripled: list[int]) -> np.ndarray:
    """As of 1997, with the payments of some calendar years tripled and the case reserves as they were."""
    year = table.origin + table.development - 1
    before = table.groupby(["portfolio", "origin"]).cumulative.shift(fill_value=0)
    changed = table.assign(
        incremental=(table.cumulative - before) * np.where(year.isin(tripled), 3, 1),
        case_reserve=table.incurred - table.cumulative,
    ).drop(columns=["cumulative", "incurred"])
    results = evoreserve.estimate(changed, as_of=1997, paid_only=paid_only)
    return np.array([result.total.mean for result in results.values()])


def odd_diagonals(data: Path) -> None:
    table = pandas.read_csv(data / "cas/meyers200_incurred.csv")
    table = table[table.portfolio.isin(table.portfolio.unique()[::10])]
    for paid_only in (True, False):
        usual = reserves(table, paid_only, [])
        for title, years in (
            ("the last", [1997]),
            ("the last but one", [1996]),
            ("the last two", [1996, 1997]),
        ):
            ratio = np.median(reserves(table, paid_only, years) / usual)
            print(
                f"paid_only={paid_only}: with {title} tripled, the median reserve is {ratio:.2f} times",
                flush=True,
            )


def mortgage() -> None:
    import chainladder

    def reserve(**settings: int) -> float:
        (result,) = evoreserve.estimate(chainladder.load_sample("mortgage"), **settings).values()
        return result.total.mean

    truth, found = reserve(particles=100_000), np.array([reserve(seed=seed) for seed in range(40)])
    errors = ", ".join(f"{each:+.1%}" for each in found[SEEDS] / truth - 1)
    print(f"mortgage: {truth:,.0f} with 100,000 particles; five seeds {errors}")
    print(f"  over 40 seeds: mean {found.mean() / truth - 1:+.1%}, SD {found.std(ddof=1) / truth:.1%}")


def noise_free() -> None:
    cells = [(i, j, 1000 * j * np.exp(-0.8 * j)) for i in range(1, 11) for j in range(1, 12 - i)]
    table = pandas.DataFrame(cells, columns=["origin", "development", "incremental"]).assign(exposure=2000)
    (result,) = evoreserve.estimate(table).values()
    print(f"A triangle with no noise: CV {result.total.sd / result.total.mean:.1%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    odd_diagonals(Path(sys.argv[1]))
    mortgage()
    noise_free()
