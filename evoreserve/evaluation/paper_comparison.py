"""Run each filter on the paper's two data sets, and set what it finds beside what the paper prints."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import product
from typing import get_args

from msgspec import Struct
from msgspec.structs import replace

from evoreserve.api.load import fitted
from evoreserve.evaluation import paper_figures
from filters.diagnostics.correlation import associate, between_lines
from filters.diagnostics.exploratory import explore
from filters.diagnostics.results import Association, LineDiagnosis
from filters.diagnostics.smoothing import diagnose_lines
from filters.model.capabilities import FilterName
from filters.model.priors import Prior
from filters.model.settings import Settings
from filters.reserve import risk_measures
from filters.reserve.forecast import forecast
from filters.smc.state import State
from stream.reading.read import read_table

Figures = dict[str, float]
Run = tuple[FilterName, int]  # And its seed.
STEPS = ("level_step", "rise_step", "decay_step", "first_step", "second_step")
QUICK = {"marginal": 256, "liu-west": 5_000, "dual-kalman": 4}


class Figure(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """`ours` has a value for each seed by filter, or under "ours" the one value that no filter affects."""

    table: str
    name: str
    truth: float | None = None
    paper: float
    ours: dict[str, list[float]]


def figures(
    seeds: int,
    quick: bool = False,
    threads: int | None = None,
    progress: Callable[[list[Run]], Iterable[Run]] = iter,
) -> list[Figure]:
    """With `quick`, each filter has about a tenth of its particles."""
    found: dict[str, dict[str, list[Figures]]] = {"simulated": {}, "ontario": {}}
    for name, seed in progress(list(product(get_args(FilterName), range(seeds)))):
        settings = Settings(filter=name, seed=seed, particles=QUICK[name] if quick else None)
        found["simulated"].setdefault(name, []).append(simulated(settings, threads))
        found["ontario"].setdefault(name, []).append(ontario(settings, threads))
    truth, estimates = _printed_simulation()
    return [
        *_table("The static GLM's residuals on Ontario", paper_figures.STATIC, {"ours": [static()]}),
        *_table(
            "Risk margins from the paper's statistics",
            paper_figures.MARGINS,
            {"ours": [margins(paper_figures.STATISTICS)]},
        ),
        *_table("The simulated pair", estimates, found["simulated"], truth),
        *_table("Ontario", _printed_ontario(), found["ontario"]),
    ]


def _table(
    title: str, paper: Figures, ours: dict[str, list[Figures]], truth: Figures | None = None
) -> list[Figure]:
    return [
        Figure(
            table=title,
            name=name,
            truth=(truth or {}).get(name),
            paper=value,
            ours={key: [run[name] for run in runs] for key, runs in ours.items() if name in runs[0]},
        )
        for name, value in paper.items()
    ]


def _fitted(file: str, settings: Settings, threads: int | None) -> State:
    """By rows, as in the paper. Its own filters do that with a whole triangle, and start from its GLM."""
    (table,) = read_table(str(paper_figures.DATA / file)).events
    settings = replace(settings, horizon=max(cell.development for cell in table.cells))
    return fitted(table, settings, "row" if settings.capabilities.steps_by_diagonal else None, threads)


def _pearson(found: Association | None) -> float:
    assert found is not None  # The paper's lines share ten periods.
    return found.pearson.value


def static() -> Figures:
    found = explore(_fitted("ontario.csv", Settings(preset="hoerl-peak", particles=2), 1))
    (pair,), later = (
        found.pairs,
        [dict(list(line.residuals.calendar.items())[1:]) for line in found.lines.values()],
    )
    assert pair.cells is not None
    by_cell = (each.value for each in (pair.cells.pearson, pair.cells.spearman, pair.cells.kendall))
    return dict(
        zip(
            paper_figures.STATIC,
            [*by_cell, _pearson(pair.calendar), _pearson(associate(*later))],
            strict=True,
        )
    )


def margins(statistics: Mapping[str, Sequence[float]]) -> Figures:
    """From the mean, SD, and 75% and 95% points of each line and, last, of the total."""
    found: Figures = {}
    for at, level in enumerate(("75%", "95%"), 2):
        each = {
            f"{name} margin at {level}": risk_measures.risk_margin(x[0], x[1], x[at])
            for name, x in statistics.items()
        }
        *apart, together = each.values()
        found |= each | {
            f"Diversification at {level}": risk_measures.diversification_benefit(apart, together)
        }
    return found


def _error(line: str, estimates: Mapping[tuple[str, int], float]) -> float:
    truth = paper_figures.log_means(line, "true")
    return math.dist(list(truth.values()), [estimates[cell] for cell in truth]) / math.sqrt(len(truth))


def _logs(line: LineDiagnosis, field: str) -> dict[tuple[str, int], float]:
    return {(cell.origin, cell.development): math.log(getattr(cell, field)) for cell in line.cells}


def _error_knowing(state: State, line: str) -> float:
    """The error that is left when Θ need not be learnt, and so what these cells allow."""
    power, dispersion = (
        paper_figures.SIMULATED_ERROR_MODELS[line][key][0] for key in ("power", "dispersion")
    )
    true = {
        key: each[0] ** 0.5 for key, each in zip(STEPS, paper_figures.SIMULATED_VARIANCES[line], strict=False)
    }
    true |= {
        "power": power,
        "variation": (dispersion * state.fit.posteriors[line].scaling.unit ** (power - 2)) ** 0.5,
    }
    true["calendar_step"] = paper_figures.SIMULATED_CALENDAR_STEPS[line]
    settings = replace(state.settings, particles=2, priors={key: Prior(value) for key, value in true.items()})
    return _error(line, _logs(diagnose_lines(_fitted("simulated.csv", settings, 1), 1)[line], "fitted"))


def _interval(line: str, name: str, values: Iterable[float]) -> Figures:
    return dict(zip((f"{line}: {name}", f"{line}: {name}, 5%", f"{line}: {name}, 95%"), values, strict=True))


def simulated(settings: Settings, threads: int | None) -> Figures:
    found: Figures = {}
    state = _fitted("simulated.csv", replace(settings, preset="hoerl"), threads)
    for name, line in diagnose_lines(state, threads).items():
        found[f"{name}: RMSE of log μ, filtered"] = _error(name, _logs(line, "filtered"))
        found[f"{name}: RMSE of log μ, smoothed"] = _error(name, _logs(line, "fitted"))
        if settings.capabilities.full_model:
            found[f"{name}: RMSE of log μ, smoothed with the true Θ"] = _error_knowing(state, name)
        for key in ("power", "dispersion") if state.model.family == "tweedie" else ():
            each = line.parameters[key]
            found |= _interval(name, key, (each.mean, each.low, each.high))
        found |= {f"{name}: {key}": line.parameters[key].mean for key in STEPS[:3]}
    return found


def _printed_simulation() -> tuple[Figures, Figures]:
    """The truth, and the paper's estimates. It does not smooth, so its filtered error stands for each."""
    truth: Figures = {}
    found: Figures = {}
    for line, error_model in paper_figures.SIMULATED_ERROR_MODELS.items():
        error = _error(line, paper_figures.log_means(line, "paper"))
        found |= {
            f"{line}: RMSE of log μ, {kind}": error
            for kind in ("filtered", "smoothed", "smoothed with the true Θ")
        }
        for key, (true, *interval) in error_model.items():
            truth[f"{line}: {key}"] = true
            found |= _interval(line, key, interval)
        for key, (true, estimate) in zip(STEPS, paper_figures.SIMULATED_VARIANCES[line], strict=False):
            truth[f"{line}: {key}"], found[f"{line}: {key}"] = true**0.5, estimate**0.5
    return truth, found


def _reserves(statistics: Mapping[str, Sequence[float]], by_origin: Iterable[float]) -> Figures:
    found = {
        f"{name} {what}": value
        for name, values in statistics.items()
        for what, value in zip(("mean", "SD", "75%", "95%"), values, strict=True)
    }
    found |= {
        name: value for name, value in margins(statistics).items() if name.startswith("Diversification")
    }
    return found | {f"Mean of origin {origin}": mean for origin, mean in enumerate(by_origin, 2)}


def ontario(settings: Settings, threads: int | None) -> Figures:
    state = _fitted("ontario.csv", replace(settings, preset="hoerl-peak"), threads)
    outlook, lines = forecast(state, threads), diagnose_lines(state, threads)
    found = _reserves(
        {
            name: (each.mean, each.sd, each.quantiles["0.75"], each.quantiles["0.95"])
            for name, each in [*outlook.lines.items(), ("Total", outlook.total)]
        },
        (sum(line.origins[str(origin)].mean for line in outlook.lines.values()) for origin in range(2, 11)),
    )
    names = ("power", *STEPS) if state.model.family == "tweedie" else STEPS
    found |= {f"{name}: {key}": line.parameters[key].mean for name, line in lines.items() for key in names}
    (pair,) = between_lines(state, lines)
    correlations = pair.implied_correlation, _pearson(pair.calendar_factors), _pearson(pair.calendar)
    return found | dict(zip(paper_figures.CORRELATIONS, correlations, strict=True))


def _printed_ontario() -> Figures:
    found = _reserves(paper_figures.STATISTICS, paper_figures.BY_ORIGIN)
    for line, variances in paper_figures.ONTARIO_VARIANCES.items():
        found[f"{line}: power"] = paper_figures.ONTARIO_POWERS[line]
        found |= {f"{line}: {key}": variance**0.5 for key, variance in zip(STEPS, variances, strict=True)}
    return found | paper_figures.CORRELATIONS
