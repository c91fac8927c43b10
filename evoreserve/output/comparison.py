"""Our reserve against the classical methods, in words."""

import math
from collections.abc import Callable, Iterator, Sequence

from evoreserve.evidence.benchmarks import LineBenchmarks
from evoreserve.evidence.portfolio import Difference
from filters.number_format import some_of
from filters.results import LineSummary

Amount = Callable[[float], str]

METHODS = {
    "evoreserve": "Our reserve",
    "chain_ladder": "Paid chain ladder",
    "incurred_chain_ladder": "Incurred chain ladder",
    "bornhuetter_ferguson": "Bornhuetter-Ferguson",
    "cape_cod": "Cape Cod",
}
DRIVERS = {
    "calendar_trend": "Calendar trend",
    "settlement_speed": "Settlement speed",
    "level": "Level",
    "tail": "Tail",
    "case_reserves": "Case reserves",
    "judgement": "Judgement",
    "smoothing": "Smoothing",
    "rest": "The rest",
    "earlier_version": "Earlier version",
}
_JUDGED = {
    "exclude": "the excluded cells",
    "inflation": "the view on inflation",
    "bornhuetter_ferguson": "the Bornhuetter-Ferguson loss ratio",
}
# Within this share of the chain ladder's reserve, a gap is not worth explaining.
CLOSE = 0.01
# A driver gets a sentence from this share of the largest one.
NAMED = 0.25


def bridge(difference: Difference) -> list[tuple[str, float]]:
    """The drivers, largest first, and then the rest."""
    return sorted(difference.drivers.items(), key=lambda item: item[0] == "rest")


def where_we_differ(difference: Difference, summary: LineSummary, amount: Amount) -> Iterator[str]:
    """The gap, the origins that hold it, and its main drivers."""
    yield the_gap(difference, amount)
    size = max(abs(difference.chain_ladder), abs(difference.ours))
    largest = max(map(abs, difference.drivers.values()), default=0.0)
    for driver, part in difference.drivers.items():
        if abs(part) >= max(NAMED * largest, CLOSE * size):
            yield about_a_driver(driver, difference, summary, amount)


def the_gap(difference: Difference, amount: Amount) -> str:
    theirs, gap = difference.chain_ladder, difference.ours - difference.chain_ladder
    if abs(gap) <= CLOSE * abs(theirs):
        return f"Our reserve is within {CLOSE:.0%} of the paid chain ladder's {amount(theirs)}."
    share = f" ({abs(gap) / theirs:,.0%})" if theirs > 0 else ""
    text = (
        f"Our reserve is {amount(abs(gap))}{share} {'above' if gap > 0 else 'below'} "
        f"the paid chain ladder's {amount(theirs)}"
    )
    error = difference.standard_error or 0.0
    text += (
        f". That is {abs(gap) / error:,.1f} times Mack's standard error." if abs(gap) < 100 * error else "."
    )
    shares = sorted(((part / gap, origin) for origin, part in difference.by_origin.items()), reverse=True)
    gross = math.fsum(part for part, _ in shares if part > 0)  # Before other origins offset it.
    for count in (1, 2, 3):
        if count < len(shares) and math.fsum(part for part, _ in shares[:count]) > gross * 2 / 3:
            origins = [origin for origin in difference.by_origin if origin in {x for _, x in shares[:count]}]
            return f"{text} Most of the gap is in origin{'s' * (count > 1)} {_listed(origins)}."
    return text


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))


def about_a_driver(driver: str, difference: Difference, summary: LineSummary, amount: Amount) -> str:
    part = difference.drivers[driver]
    effect = f"{'+' if part > 0 else '−'}{amount(abs(part))}"
    return f"{DRIVERS[driver]}, {effect}: {_why(driver, part > 0, difference, summary, amount)}"


def _why(driver: str, is_up: bool, difference: Difference, summary: LineSummary, amount: Amount) -> str:
    match driver:
        case "calendar_trend" if (shock := summary.calendar_shock) and (shock.size > 0) != is_up:
            return (
                f"the chain ladder carries the unusual payments of {shock.period} into its factors, "
                f"and we give them a {shock.chance_lasting:.0%} chance of lasting."
            )
        case "calendar_trend":
            return (
                f"we expect {'more' if is_up else 'less'} inflation from here on than the chain ladder's "
                "factors carry forward from past diagonals."
            )
        case "settlement_speed":
            return (
                f"we read the later origins as paying more {'slowly' if is_up else 'quickly'} than the earlier ones, "
                f"so {'more' if is_up else 'less'} remains than the average factors say."
            )
        case "level":
            return (
                f"origin {difference.level_origin}, above all, has paid {'less' if is_up else 'more'} than its "
                "size and its neighbours suggest. The chain ladder multiplies that up, and we put part of it "
                "down to chance."
            )
        case "tail":
            return "we reserve for payments after the triangle's last development, and the chain ladder does not."
        # The views include these judgements, and the driver does not.
        case "case_reserves" if summary.views and not (
            difference.judgement.inflation or difference.judgement.bornhuetter_ferguson
        ):
            paid, case = summary.views["paid"], summary.views["case"]
            return (
                f"they point to {amount(case.mean)} where payments alone point to {amount(paid.mean)}, "
                f"and have {case.weight:.0%} of the weight."
            )
        case "case_reserves":
            return "the forecast uses them, and the paid chain ladder does not."
        case "judgement":
            kinds = [words for kind, words in _JUDGED.items() if getattr(difference.judgement, kind)]
            return f"our reserve allows for {_listed(kinds)}, and the chain ladder does not."
        case "earlier_version":
            return "an earlier version of the model published this result. The other drivers are today's model's."
        case "smoothing":
            return (
                "we smooth the development pattern and give less weight to odd cells, "
                f"so our fit's age-to-age factors are {'higher' if is_up else 'lower'} than the triangle's."
            )
        case _ if difference.level_origin is None:
            return "this triangle, or this model, does not let the gap be split any further."
        case _:
            return (
                "our reserve is a mean over all that is uncertain, less expected recoveries, "
                "where the chain ladder follows one central path."
            )


def caveats(line: LineBenchmarks) -> Iterator[str]:
    """Why a method is missing, or should be read with care."""
    if line.paid_ladder is None:
        yield "No origin has positive payments at two developments, so there is no paid chain ladder."
    elif "cape_cod" not in line.methods:
        yield "Bornhuetter-Ferguson and Cape Cod need an exposure, and this line has none."
    if line.incurred_ladder is None and any(line.incurred):
        yield "No origin has positive incurred amounts at two developments, so there is no incurred chain ladder."
    for name, ladder in (("paid", line.paid_ladder), ("incurred", line.incurred_ladder)):
        if ladder is None:
            continue
        if ladder.is_interpolated:
            yield (
                f"Some origins stand between the developments at which the {name} triangle has factors. Their "
                "share developed is interpolated, and they have no standard error."
            )
        if not ladder.is_sound:
            yield f"The {name} chain ladder rests on few positive amounts. Read it with care."
    if line.incurred_ladder and (end := line.incurred_ladder.developments[-1]) < max(map(max, line.paid)):
        yield f"The incurred factors end at development {end}, and later ones are taken as 1."
    for name, origins in line.methods.items():
        if None not in origins:
            lacking = some_of([label for label in line.labels if label not in origins])
            yield f"{METHODS[name]} has no total, since origin {lacking} lacks the figures that it needs."
