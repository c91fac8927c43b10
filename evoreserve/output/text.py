"""Results in words and short tables, as the terminal, a notebook and the report all show them."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from msgspec.structs import asdict

from filters.number_format import decimals_for, percent, some_of
from filters.reserve.risk_measures import SOLVENCY_LEVEL
from filters.results import Movement, Result, Summary
from filters.triangle.judgement import Judgement

# Above this many, the rest of a list is counted and not shown.
MOST_ROWS = 40


def decimals_of(result: Result) -> int:
    return decimals_for(result.total.mean or result.total.paid)


def has_case_reserves(summaries: Iterable[Summary]) -> bool:
    return any(each.case_reserve is not None for each in summaries)


def summary_headers(summary: Summary, with_case: bool) -> list[str]:
    case = ["Case reserve", "IBNR", "Open at horizon"] * with_case
    return ["Paid", "Reserve", "SD", *map(percent, summary.quantiles), *case]


def summary_figures(summary: Summary, decimals: int, with_case: bool) -> list[str]:
    case = [summary.case_reserve, summary.ibnr, summary.open_at_horizon] * with_case
    values = (summary.paid, summary.mean, summary.sd, *summary.quantiles.values(), *case)
    return ["" if value is None else f"{value:z,.{decimals}f}" for value in values]


def tail_in_words(result: Result) -> str:
    """Empty if no line has a tail factor."""
    judgement = result.judgement or Judgement()
    tails = {line: judgement.about(result.portfolio, line).tail for line in result.lines}
    factors = {each[-1].factor if each else None for each in tails.values()}
    if factors <= {None}:
        return ""
    if len(factors) == 1:
        return f"a tail factor of {factors.pop():g}"
    named = [f"{each[-1].factor:g} on {line}" for line, each in tails.items() if each]
    return f"a tail factor of {some_of(named)}"


def findings(result: Result) -> Iterator[str]:
    """What a result holds besides its table of reserves, its alerts and its warnings. It may hold users' text."""
    total, decimals = result.total, decimals_of(result)

    def money(amount: float, sign: str = "") -> str:
        return f"{amount:{sign}z,.{decimals}f}"

    def by_level(figures: Mapping[str, float]) -> str:
        return ", ".join(f"{money(figure)} at {percent(level)}" for level, figure in figures.items())

    if result.recomputed:
        yield "This result was recomputed by a rebuild, and is not what was published at the time."
    tail = tail_in_words(result)
    yield (
        f"Reserve to development {result.horizon}{f', with {tail}' if tail else ''}: {money(total.mean)} "
        f"(simulation error {money(total.simulation_error)})."
    )
    for name, line in islice(result.lines.items(), MOST_ROWS):
        if line.views:
            views = (
                f"{key} {money(each.mean)} (SD {money(each.sd)}, weight {each.weight:.0%})"
                for key, each in line.views.items()
            )
            yield f"Views{f' of {name}' * (len(result.lines) > 1)}: {', '.join(views)}."
    if total.variance_shares and total.sd:
        shares = (f"{key.replace('_', ' ')} {x:.0%}" for key, x in asdict(total.variance_shares).items())
        yield f"Shares of the variance: {', '.join(shares)}."
    yield f"Risk margin: {by_level(total.risk_margin)}."
    yield f"TVaR: {by_level(total.tvar)}."
    if len(result.lines) > 1:
        benefits = (f"{x:.0%} at {percent(level)}" for level, x in result.diversification_benefit.items())
        yield f"Diversification benefit: {', '.join(benefits)}."
    if result.discounted:
        yield f"Discounted {rates_in_words(result.discounted.rates)}: {money(result.discounted.mean)}."
    if adjustment := result.risk_adjustment:
        yield (
            f"IFRS 17 risk adjustment at {percent(adjustment.confidence)}: {money(adjustment.amount)}, "
            f"for a liability of {money(adjustment.liability)}."
        )
    if year := result.one_year:
        yield (
            f"One-year view: SD {money(year.sd)}, and a loss of {money(year.quantiles[str(SOLVENCY_LEVEL)])} "
            f"at {percent(SOLVENCY_LEVEL)} ({year.paths:,} paths)."
        )
    if result.movement:
        if not math.isclose(result.movement.closing, total.mean):
            published = money(result.movement.closing)
            yield f"The movement is to the published reserve of {published}, before it was valued anew."
        yield from _movement(result.movement, result.since, money)
    if incurred := result.incurred_vs_expected:
        yield f"Incurred moved by {money(incurred.actual, '+')} against {money(incurred.expected, '+')} expected."


def _movement(moved: Movement, since: str | None, money: Callable[..., str]) -> Iterator[str]:
    yield (
        f"Movement{'' if since is None else f' since the close signed as {since}'}: "
        f"opening {money(moved.opening)}, expected payments {money(-moved.expected_payments, '+')}, "
        f"re-estimation {money(moved.re_estimation, '+')}, new origins {money(moved.new_origins, '+')}."
    )
    if moved.corrections or moved.assumption_changes:
        yield (
            f"Of the re-estimation: experience {money(moved.experience, '+')}, "
            f"corrections {money(moved.corrections, '+')}, "
            f"assumption changes {money(moved.assumption_changes, '+')}."
        )
    restated = f", and {money(moved.restated_payments, '+')} was restated" if moved.restated_payments else ""
    if moved.actual_payments or moved.expected_payments or restated:
        yield (
            f"The earlier origins paid {money(moved.actual_payments)}{restated}. "
            f"{ultimate_in_words(moved)} moved by {money(moved.change_in_ultimate, '+')}."
        )


def ultimate_in_words(moved: Movement) -> str:
    """The subject of a sentence about `change_in_ultimate`."""
    return "Apart from the addition of new origins, the ultimate" if moved.new_origins else "The ultimate"


def rates_in_words(rates: Sequence[float]) -> str:
    if len(set(rates)) == 1:
        return f"at {percent(rates[0])}"
    return f"on a curve from {percent(rates[0])} at 1 year to {percent(rates[-1])} at {len(rates)}"


def headline(result: Result) -> str:
    decimals = decimals_of(result)
    return (
        f"<Result {result.sequence} of {result.portfolio!r} at {result.valuation}: "
        f"reserve {result.total.mean:z,.{decimals}f}, SD {result.total.sd:,.{decimals}f}, "
        f"lines {len(result.lines)}, alerts {len(result.alerts)}, warnings {len(result.warnings)}>"
    )
