"""Reserves on chainladder's samples of paid and incurred, and how often the case view's checks fire on CAS data.

    python -m benchmarks.case_reserves [DATA] [--particles N]

DATA is the folder that docs/accuracy.md describes. Without it only the samples are run.
"""

import argparse
import warnings
from collections import Counter
from pathlib import Path

import chainladder
import numpy as np

import evoreserve
from evoreserve.api.estimate import prepare
from evoreserve.config import Config
from filters.case.fit import fit_line
from filters.case.model import case_model
from filters.fit import changes_in
from filters.smc.state import State
from stream.validation import validate

SAMPLES = {
    "friedland_uspp": ("Paid Claims", "Reported Claims"),
    "mcl": ("paid", "incurred"),
    "usaa": ("paid", "incurred"),
    "berqsherm": ("Paid", "Incurred"),
    "quarterly": ("paid", "incurred"),
    "prism_oqdq": ("Paid", "Incurred"),
}
HEADERS = (
    "Sample",
    "Paid chain ladder",
    "Incurred chain ladder",
    "Reserve",
    "SD",
    "Open at horizon",
    "Case weight",
    "Alerts",
)


def chain_ladders(triangle: chainladder.Triangle, measures: tuple[str, str]) -> list[float]:
    """Volume-weighted with no tail, less paid to date."""
    triangle = triangle.incr_to_cum()
    paid = np.nansum(triangle[measures[0]].latest_diagonal.values)
    return [
        np.nansum(chainladder.Chainladder().fit(triangle[each]).ultimate_.values) - paid for each in measures
    ]


def samples(particles: int | None) -> None:
    print(f"| {' | '.join(HEADERS)} |\n|{' --- |' * len(HEADERS)}")
    for name, measures in SAMPLES.items():
        triangle = chainladder.load_sample(name)
        for portfolio, result in evoreserve.estimate(triangle, particles=particles).items():
            for key, line in result.lines.items():
                part = next((each for each in (portfolio, key) if each not in ("default", "all")), "")
                ladders = chain_ladders(triangle.loc[part] if part else triangle, measures)
                amounts = [f"{each:z,.0f}" for each in (*ladders, line.mean, line.sd, line.open_at_horizon)]
                alerts = sorted(x.period for x in result.alerts if (x.kind, x.line) == ("case_adequacy", key))
                row = [
                    f"`{name}` {part}".strip(),
                    *amounts,
                    f"{line.views['case'].weight:.0%}",
                    ", ".join(alerts),
                ]
                print(f"| {' | '.join(row)} |", flush=True)


def alarms(title: str, files: list[Path]) -> None:
    """The checks read only the ledger, so no paid view is fitted."""
    counts = Counter()
    for file in files:
        _, events, settings = prepare(file, 1997, Config())
        for event in events:
            state, incoming = validate(State(event.portfolio, settings), event)
            (rows,) = changes_in(state, incoming).ledger.values()
            _, outcomes = fit_line(case_model(state.model), None, rows, settings.judgement)
            fired = [bool(x.shift) and x.shift.origin is None for x in outcomes if len(x.actual) or x.shift]
            counts.update(
                squares=bool(fired),
                diagonals=len(fired),
                alerts=sum(fired),
                ever=any(fired),
                latest=bool(fired) and bool(outcomes[-1].shift) and outcomes[-1].shift.origin is None,
                cells=sum(bool(x.shift) and x.shift.origin is not None for x in outcomes),
            )
    print(
        f"{title}: case_adequacy on {counts['alerts']} of {counts['diagonals']:,} diagonals "
        f"({counts['alerts'] / counts['diagonals']:.2%}); in {counts['ever']} of {counts['squares']} triangles, "
        f"and in {counts['latest']} at 1997. One origin's case reserve was named on {counts['cells']} diagonals."
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", nargs="?", type=Path)
    parser.add_argument("--particles", type=int)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    samples(arguments.particles)
    if arguments.data:
        alarms("Meyers' 200", [arguments.data / "cas/meyers200_incurred.csv"])
        alarms("All CAS squares", sorted(arguments.data.glob("cas/*_pos.csv")))
