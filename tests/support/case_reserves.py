"""A steady simulated line with case reserves, and ways to spoil them."""

from functools import cache

from msgspec.structs import replace

import evoreserve
from filters.model.priors import Prior
from tests.support.triangles import event, last, quick

STEADY = {
    "power": 1.3,
    "variation": 0.06,
    "rise": 0.9,
    "decay": -0.7,
    "level_step": 0.04,
    "rise_step": 0.02,
    "calendar_step": 0.02,
    "inflation_step": 0.002,
    "shock_share": 0.0,
    "jump_share": 0.0,
}
# Systemic risk follows the weight. Without it two forecasts of an origin can be compared draw for draw.
EXACT = {"priors": {"systemic_risk": Prior(0.0)}}


@cache
def simulated(origins=10, first="2001", lines=1, seed=1, horizon=None):
    options = {"origins": origins, "first_origin": first, "lines": lines, "seed": seed, "horizon": horizon}
    return evoreserve.simulate(parameters=STEADY, case_reserves=True, **options)["default"]


def book():
    """Origins 2001 to 2010."""
    return simulated().triangle.cells


def year(cell):
    return int(cell.origin) + cell.development - 1


def times(factor, chosen, cells=None):
    """The chosen cells' case reserves are multiplied by `factor`, or with None taken away."""
    return [
        replace(cell, case_reserve=None if factor is None else cell.case_reserve * factor)
        if chosen(cell)
        else cell
        for cell in cells or book()
    ]


def at(origin, development):
    return lambda cell: (cell.origin, cell.development) == (str(origin), development)


def valued(cells, **settings):
    return last([event(cells)], quick(**{"particles": 32, "scenarios": 200} | settings))


def line_of(cells, **settings):
    return valued(cells, **settings).lines["all"]


def says(result, words):
    return any(words in text for text in result.warnings)


def adequacy_alerts(result):
    return [alert for alert in result.alerts if alert.kind == "case_adequacy"]
