"""Each triangle here has one thing planted in it, which must be named as the cause of the gap."""

import math

import pytest
from msgspec.structs import replace

from evoreserve.evidence.portfolio import Evidence
from evoreserve.output.comparison import caveats, where_we_differ
from filters.triangle.judgement import BornhuetterFerguson, Exclusion, Judgement, Tail
from stream.events.cells import Cell
from tests.support.triangles import event, quick, run


def usual(j):
    return 400 * j**0.5 * math.exp(-0.6 * j)


def evidence_of(change=lambda i, j: 1.0, case=None, **settings):
    cells = [
        Cell(
            origin=2001 + i,
            development=j,
            incremental=usual(j) * change(i, j),
            exposure=1000.0,
            case_reserve=case and case(i, j) * sum(map(usual, range(j + 1, 11))),
        )
        for i in range(10)
        for j in range(1, 11 - i)
    ]
    state, (result,) = run([event(cells)], quick(**{"particles": 128} | settings))
    return Evidence(state, result, 1)


def large_claim(i, j):
    """Later cells of its own origin, and of later origins, show that it was chance.

    The other cells are 15% high or low, since in a triangle with no noise nothing can be chance.
    """
    return (6 if (i, j) == (6, 2) else 1) * (1 + 0.15 * (-1) ** (i + j * (j - 1) // 2))


EXCLUDED = Judgement(exclude=(Exclusion(origin=2007, development=2),))
JUDGED = Judgement(bornhuetter_ferguson=(BornhuetterFerguson(origin=2010, mean=2.0, sd=0.1),))
PLANTED = {
    "inflation has stopped": (
        "calendar_trend",
        "less inflation",
        {"change": lambda i, j: 1.12 ** min(i + j, 6)},
    ),
    "a tripled diagonal": ("calendar_trend", "of 2010", {"change": lambda i, j: 3 if i + j == 10 else 1}),
    "faster": ("settlement_speed", "more quickly", {"change": lambda i, j: math.exp(-0.025 * i * (j - 2))}),
    "slower": ("settlement_speed", "more slowly", {"change": lambda i, j: math.exp(0.015 * i * (j - 2))}),
    "one large claim": ("level", "origin 2007", {"change": large_claim}),
    "an excluded claim": ("judgement", "excluded", {"change": large_claim, "judgement": EXCLUDED}),
    "a late large claim": ("smoothing", "lower", {"change": lambda i, j: 30 if (i, j) == (1, 8) else 1}),
    "a tail factor": ("tail", "after the triangle", {"judgement": Judgement(tail=(Tail(factor=1.1),))}),
    "high case reserves": ("case_reserves", "weight", {"case": lambda i, j: 2 if i == 9 else 1}),
    "a loss ratio": ("judgement", "Bornhuetter", {"judgement": JUDGED}),
}


@pytest.mark.parametrize("name", PLANTED)
def test_the_planted_cause_is_the_main_driver(name):
    driver, words, planted = PLANTED[name]
    evidence = evidence_of(**planted)
    difference = evidence.differences["all"]
    assert next(iter(difference.drivers)) == driver
    assert difference.chain_ladder + sum(difference.drivers.values()) == pytest.approx(
        evidence.result.total.mean
    )
    gap, why, *_ = where_we_differ(difference, evidence.result.lines["all"], "{:.0f}".format)
    assert ("above" if difference.drivers[driver] > 0 else "below") in gap
    assert words in why


def test_the_tail_is_all_that_is_reserved_after_the_triangles_last_development():
    evidence = evidence_of(horizon=13, judgement=Judgement(tail=(Tail(factor=1.1),)))
    later = sum(sum(means[-3:]) for means in evidence.state.expectations["all"].values())
    tail = evidence.result.total.ultimate * (1 - 1 / 1.1)
    assert evidence.differences["all"].drivers["tail"] == pytest.approx(later + tail)
    *steps, last = evidence.factors["all"]
    assert [(each.start, each.paid is None) for each in steps] == [(j, j >= 10) for j in range(1, 13)]
    assert (last.start, last.end, last.implied) == (13, None, 1.1)


def test_the_implied_factors_are_those_of_the_expected_payments():
    evidence = evidence_of()
    (*_, older, newest), means = (
        evidence.result.lines["all"].origins.values(),
        evidence.state.expectations["all"],
    )
    first, second, *_ = evidence.factors["all"]
    assert first.implied == pytest.approx(1 + means[2010][0] / newest.paid)
    opening = older.paid + newest.paid + means[2010][0]
    assert second.implied == pytest.approx(1 + (means[2009][0] + means[2010][1]) / opening)


def test_a_figure_that_another_version_published_is_not_put_down_to_the_data():
    today = evidence_of()
    line = today.result.lines["all"]
    published = replace(today.result, lines={"all": replace(line, mean=line.mean + 100)})
    drivers = Evidence(today.state, published, 1).differences["all"].drivers
    assert drivers == pytest.approx(today.differences["all"].drivers | {"earlier_version": 100})


def test_a_triangle_too_thin_for_the_chain_ladder_is_not_given_causes():
    evidence = evidence_of(lambda i, j: (i + 1) % 2)
    assert list(evidence.differences["all"].drivers) == ["rest"]
    assert any("few positive amounts" in text for text in caveats(evidence.lines["all"]))


def test_views_that_a_judgement_has_moved_are_not_quoted_for_the_case_reserves_driver():
    evidence = evidence_of(case=lambda i, j: 3 if i >= 7 else 1, judgement=JUDGED)
    text = " ".join(where_we_differ(evidence.differences["all"], evidence.result.lines["all"], str))
    assert "the forecast uses them" in text and "point to" not in text
