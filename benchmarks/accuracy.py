"""Score the default model on real and published squares, through the `evoreserve` command.

    python -m benchmarks.accuracy DATA [meyers cas young in_quarters learnt stability quarterly] [-- FLAGS]

docs/accuracy.md says what the folder DATA holds. FLAGS, such as --particles 256, go to every command.
"""

import csv
import subprocess
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np

from evoreserve.api.estimate import prepare
from evoreserve.config import Config
from evoreserve.evaluation.backtest import BANDS, band_of
from evoreserve.evaluation.holdout import Holdout
from evoreserve.evaluation.scores import Score, combine, score_lognormal
from filters.fit import fit_cells
from filters.kernels.runtime.threads import each_in_parallel
from filters.reserve.cells import FutureCells, forecast_lines, outstanding
from filters.reserve.scenarios import project
from filters.smc.state import State
from stream.validation import validate

LINES = ("comauto", "othliab", "ppauto", "wkcomp")
ALL_LINES = (*LINES, "medmal", "prodliab")
STEADY = list(BANDS)[:2]
BASES = {"with case reserves": (), "paid only": ("--paid-only",)}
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


def published_csr(row: dict[str, str]) -> Score:
    """Meyers' own percentile, and the CRPS of a lognormal with his mean and standard error."""
    score = score_lognormal(0.0, *(float(row[key]) for key in ("csr_ultimate", "csr_se", "outcome")))
    return msgspec.structs.replace(score, percentile=float(row["csr_percentile"]) / 100)


def meyers(data: Path) -> None:
    for basis, flags in BASES.items():
        trials = backtest(data / "cas/meyers200_incurred.csv", 1997, *flags)
        compare(f"Meyers' 200, {basis}", trials)
        for line in LINES:
            show(f"  {line}", (each.run_off.model for each in trials if each.portfolio.startswith(line)))
        steps = [step for each in trials for step in each.next_diagonals if step.mack]
        show("  Each step's next diagonal", (step.model for step in steps))
    show("  Mack's next diagonal", (step.mack for step in steps))
    show("Incurred chain ladder", filter(None, (each.run_off.incurred_chain_ladder for each in trials)))
    show("CSR (no reserve MAPE)", map(published_csr, rows_of(data / "cas/meyers200_published.csv")))


def young(data: Path) -> None:
    for basis, flags in BASES.items():
        trials = backtest(data / "cas/meyers200_incurred.csv", "1988,1989,1992", *flags)
        for year in sorted({each.as_of for each in trials}):
            show(f"As of {year}, {basis}", (each.run_off.model for each in trials if each.as_of == year))


def in_quarters(data: Path) -> None:
    """The same yearly figures as a store holds them once it has had a quarter-end."""
    rows = rows_of(data / "cas/meyers200_incurred.csv")
    with tempfile.TemporaryDirectory() as folder:
        with (book := Path(folder, "book.csv")).open("w", newline="") as file:
            writer = csv.DictWriter(file, rows[0])
            writer.writeheader()
            writer.writerows(row | {"development": 4 * int(row["development"])} for row in rows)
        trials = backtest(book, "1997Q4", "--development-as", "lag1", "--development-grain", "quarter")
    show("Meyers' 200, counted in quarters", (each.run_off.model for each in trials))


def learnt(data: Path) -> None:
    """Each line of business learns from its own fifty upper triangles."""
    header, *rows = (data / "cas/meyers200_incurred.csv").read_text().splitlines()
    trials = []
    with tempfile.TemporaryDirectory() as folder:
        book, priors = Path(folder, "book.csv"), Path(folder, "priors.toml")
        for line in LINES:
            book.write_text("\n".join([header, *(row for row in rows if row.startswith(line))]))
            evoreserve("learn-priors", book, "--as-of", 1997, "--out", priors)
            trials += backtest(book, 1997, "--config", priors)
        show("Meyers' 200, with each line's priors", (each.run_off.model for each in trials))


def cas(data: Path) -> None:
    for basis, flags in BASES.items():
        print(basis.capitalize())
        trials = {
            f"{line}-{each.portfolio.split()[0]}": each
            for line in ALL_LINES
            for each in backtest(data / f"cas/{line}_pos.csv", 1997, *flags)
        }
        scores = [each.run_off.model for each in trials.values() if each.run_off]
        finite = sum(np.isfinite(msgspec.structs.astuple(each)).all() for each in scores)
        print(f"{finite} of {len(trials)} squares have a finite forecast")
        far = sum(each.mean > 3 * each.outcome > 0 for each in scores)
        print(f"{far} ultimates are over three times a positive outcome")
        chosen = {row["portfolio"] for row in rows_of(data / "cas/meyers200.csv")}
        compare("The others that Mack can fit", (each for name, each in trials.items() if name not in chosen))
        groups = rows_of(data / "cas/meyers200_first_edition_groups.csv")
        for line, published in DEEP_TRIANGLE.items():
            first = [trials[f"{line}-{row['Group']}"].run_off.model for row in groups if row["lob"] == line]
            print(
                f"First edition's groups, {line}: MAPE {combine(first).mape:.1%}; DeepTriangle {published:.1%}"
            )
        by_steadiness("Every square with a band", trials.values())
        whole = with_positive_amounts(data)
        by_steadiness("With positive premium and paid", (trials[name] for name in whole))


def with_positive_amounts(data: Path) -> set[str]:
    """The squares in which every premium, and every known paid to date, is positive."""
    lowest: dict[str, float] = defaultdict(lambda: np.inf)
    for line in ALL_LINES:
        for row in rows_of(data / f"cas/{line}_pos.csv"):
            if int(row["DevelopmentYear"]) <= 1997:
                name = f"{line}-{row['GRCODE']}"
                amounts = (float(x) for key, x in row.items() if key.startswith(("CumPaid", "EarnedPremNet")))
                lowest[name] = min(lowest[name], *amounts)
    return {name for name, amount in lowest.items() if amount > 0}


def by_steadiness(title: str, trials: Iterable[Holdout]) -> None:
    bands = defaultdict(list)
    for each in trials:
        if each.run_off and (band := band_of(each.run_off)):
            bands["under 12%" if band in STEADY else band].append(each.run_off.model)
    print(title)
    for band, scores in sorted(bands.items()):
        each = combine(scores)
        print(
            f"  {band:<12}{each.count:>5}  inside 50% {each.coverage_50:.3f}  inside 90% {each.coverage:.3f}  "
            f"CV {each.cv:.3f}  log-SD of the error {each.error_log_sd:.3f}",
            flush=True,
        )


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


PARTS = {part.__name__: part for part in (meyers, cas, young, in_quarters, learnt, stability, quarterly)}

if __name__ == "__main__":
    split = sys.argv.index("--") if "--" in sys.argv else len(sys.argv)
    (folder, *names), FLAGS = sys.argv[1:split], sys.argv[split + 1 :]
    for name in names or PARTS:
        PARTS[name](Path(folder))
