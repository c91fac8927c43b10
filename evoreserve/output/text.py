"""Results in words and short tables, as the terminal, a notebook and the report all show them."""

from collections.abc import Iterator, Mapping, Sequence

from filters.number_format import decimals_for, percent
from filters.reserve.risk_measures import SOLVENCY_LEVEL
from filters.results import Result, Summary

# Above this many, the rest of a list is counted and not shown.
MOST_ROWS = 40


def decimals_of(result: Result) -> int:
    return decimals_for(result.total.mean or result.total.paid)


def summary_headers(summary: Summary) -> list[str]:
    return ["Paid", "Reserve", "SD", *map(percent, summary.quantiles)]


def summary_figures(summary: Summary, decimals: int) -> list[str]:
    values = (summary.paid, summary.mean, summary.sd, *summary.quantiles.values())
    return [f"{value:z,.{decimals}f}" for value in values]


def findings(result: Result) -> Iterator[str]:
    """What a result holds besides its table of reserves, its alerts and its warnings. No name is in it."""
    total, decimals = result.total, decimals_of(result)

    def money(amount: float, sign: str = "") -> str:
        return f"{amount:{sign}z,.{decimals}f}"

    def by_level(figures: Mapping[str, float]) -> str:
        return ", ".join(f"{money(figure)} at {percent(level)}" for level, figure in figures.items())

    yield (
        f"Reserve to development {result.horizon}: {money(total.mean)} "
        f"(simulation error {money(total.simulation_error)})."
    )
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
    if moved := result.movement:
        yield (
            f"Movement: opening {money(moved.opening)}, expected payments {money(-moved.expected_payments, '+')}, "
            f"re-estimation {money(moved.re_estimation, '+')}, new origins {money(moved.new_origins, '+')}."
        )
        restated = (
            f", and {money(moved.restated_payments, '+')} was restated" if moved.restated_payments else ""
        )
        yield (
            f"The earlier origins paid {money(moved.actual_payments)}{restated}, "
            f"so their ultimate moved by {money(moved.change_in_ultimate, '+')}."
        )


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
