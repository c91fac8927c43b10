"""Score the default model on real and published squares, through the `evoreserve` command.

    python benchmarks/accuracy.py DATA [meyers learnt cas stability quarterly] [-- FLAGS]

docs/accuracy.md says what the folder DATA holds. FLAGS, such as --particles 256, go to every command.
"""

import csv
import subprocess
import sys
import tempfile
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np

from evoreserve.api.estimate import prepare
from evoreserve.config import Config
from evoreserve.evaluation.holdout import Holdout
from evoreserve.evaluation.scores import Score, combine
from filters.fit import fit_cells
from filters.kernels.runtime.threads import each_in_parallel
from filters.reserve.cells import FutureCells, forecast_lines, outstanding
from filters.reserve.scenarios import project
from filters.smc.state import State
from stream.validation import validate

LINES = ("comauto", "othliab", "ppauto", "wkcomp")
ALL_LINES = (*LINES, "medmal", "prodliab")
# Kuo (2019), DeepTriangle: a deep learning approach to loss reserving. It also uses case reserves.
DEEP_TRIANGLE = {"comauto": 0.043, "othliab": 0.109, "ppauto": 0.025, "wkcomp": 0.046}


def evoreserve(*arguments: object) -> bytes:
    command = [sys.executable, "-m", "evoreserve", *map(str, arguments), *FLAGS]
    return subprocess.run(command, check=True, capture_output=True).stdout


def backtest(file: Path, as_of: object, *flags: object) -> list[Holdout]:
    *trials, _ = evoreserve("backtest", file, "--as-of", as_of, "--json", *flags).splitlines()
    return [msgspec.json.decode(line, type=Holdout) for line in trials]


def show(title: str, scores: Iterable[Score]) -> None:
    each = combine(list(scores))
    print(
        f"{title:<44}{each.count:>5}  KS {each.ks:4.1f}  coverage {each.coverage:.3f}  CRPS {each.crps:6.2%}  "
        f"MAPE {each.mape:6.2%}  reserve MAPE {each.reserve_mape:6.2%}",
        flush=True,
    )


def compare(title: str, trials: Iterable[Holdout]) -> None:
    both = [each.run_off for each in trials if each.run_off and each.run_off.mack]
    show(title, (each.model for each in both))
    show("  Mack", (each.mack for each in both))


def rows_of(path: Path) -> list[dict[str, str]]:
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def meyers(data: Path) -> None:
    trials = backtest(data / "cas/meyers200.csv", 1997)
    compare("Meyers' 200", trials)
    for line in LINES:
        compare(line, [each for each in trials if each.portfolio.startswith(line)])
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "calm.toml").write_text("priors.systemic_risk = { median = 0.0 }")
        calm = backtest(data / "cas/meyers200.csv", 1997, "--config", f"{folder}/calm.toml")
    show("Without systemic risk", (each.run_off.model for each in calm))
    for year in (1988, 1989, 1992):
        young = backtest(data / "cas/meyers200.csv", year)
        show(f"As of {year}", (each.run_off.model for each in young))
    steps = [step for each in trials for step in each.next_diagonals if step.mack]
    show("Each step's next diagonal", (step.model for step in steps))
    show("  Mack", (step.mack for step in steps))


def learnt(data: Path) -> None:
    """Each line of business learns from its own fifty upper triangles; and then all learn together."""
    header, *rows = (data / "cas/meyers200.csv").read_text().splitlines()
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        book, priors = Path(folder, "book.csv"), Path(folder, "priors.toml")
        for line in LINES:
            book.write_text("\n".join([header, *(row for row in rows if row.startswith(line))]))
            evoreserve("learn-priors", book, "--as-of", 1997, "--out", priors)
            trials += backtest(book, 1997, "--config", priors)
        show("Meyers' 200, with each line's priors", (each.run_off.model for each in trials))
        evoreserve("learn-priors", data / "cas/meyers200.csv", "--as-of", 1997, "--out", priors)
        trials = backtest(data / "cas/meyers200.csv", 1997, "--config", priors)
        show("  with one set for all", (each.run_off.model for each in trials))


def cas(data: Path) -> None:
    trials = {
        f"{line}-{each.portfolio.split()[0]}": each
        for line in ALL_LINES
        for each in backtest(data / f"cas/{line}_pos.csv", 1997)
    }
    sound = [
        each
        for each in trials.values()
        if each.run_off and np.isfinite(msgspec.structs.astuple(each.run_off.model)).all()
    ]
    print(f"{len(sound)} of {len(trials)} squares have a finite forecast")
    chosen = {row["portfolio"] for row in rows_of(data / "cas/meyers200.csv")}
    compare(
        "The other squares that Mack can fit", (each for name, each in trials.items() if name not in chosen)
    )
    groups = rows_of(data / "cas/meyers200_first_edition_groups.csv")
    for line, published in DEEP_TRIANGLE.items():
        scores = combine(
            [trials[f"{line}-{row['Group']}"].run_off.model for row in groups if row["lob"] == line]
        )
        print(f"First edition's groups, {line}: MAPE {scores.mape:.1%}; DeepTriangle {published:.1%}")


def stability(data: Path) -> None:
    """A reserve is the average of its scenarios' expected payments. How far can the most extreme one move it?"""

    def pull(event, threads) -> float:
        state = fit_cells(*validate(State(event.portfolio, settings), event), threads).state
        wanted = {
            line: FutureCells.by_origin(*outstanding(state, state.model, line))
            for line in forecast_lines(state)
        }
        sums = [each.expected.sum(axis=1) for _, each in project(state, state.model, wanted, 10_000, threads)]
        return max((np.abs(each - each.mean()).max() / abs(each.sum()) for each in sums), default=0.0)

    pulls = []
    for line in ALL_LINES:
        _, events, settings = prepare(data / f"cas/{line}_pos.csv", 1997, Config())
        pulls += each_in_parallel(pull, events, None)
    print(f"Of {len(pulls)} squares, the most that one scenario in 10,000 moves a mean is {max(pulls):.2%}")


def quarterly(data: Path) -> None:
    file = data / "quarterly/squares.csv"
    trials = backtest(file, "2010Q4")
    for environment in sorted({each.portfolio.split("-")[0] for each in trials}):
        compare(environment, [each for each in trials if each.portfolio.startswith(environment)])


PARTS = {part.__name__: part for part in (meyers, learnt, cas, stability, quarterly)}

if __name__ == "__main__":
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    (folder, *names), FLAGS = sys.argv[1:split], sys.argv[split + 1 :]
    for name in names or PARTS:
        PARTS[name](Path(folder))
