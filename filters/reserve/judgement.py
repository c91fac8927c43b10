"""The judgements that change only the forecast: a tail factor, and Bornhuetter-Ferguson for one origin."""

import math

import numpy as np

from filters.arrays import Floats, Integers
from filters.model.glm import Model
from filters.reserve.cells import FutureCells
from filters.reserve.paid_view import payment_pattern
from filters.smc.particles import Posterior
from filters.triangle.judgement import Judgement, Tail
from filters.triangle.ledger import Row, Rows
from filters.triangle.periods import parse_period


def bornhuetter_ferguson(
    model: Model, posterior: Posterior, rows: Rows, cells: FutureCells, judgement: Judgement
) -> tuple[Floats, Floats]:
    """By cell: the log of loss ratio × exposure × its share of the pattern, and its log-SD; or -1 for no judgement."""
    logs, sds = np.zeros(len(cells.origins)), np.full(len(cells.origins), -1.0)
    for each in judgement.bornhuetter_ferguson:
        origin = parse_period(each.origin).number
        if (exposure := rows.get(origin, Row()).exposure or 0.0) > 0:
            own = cells.origins == origin
            shares = payment_pattern(model, posterior, rows)[cells.developments[own] - 1]
            logs[own] = np.log(np.maximum(each.mean * exposure * shares / posterior.scaling.unit, 1e-100))
            sds[own] = math.sqrt(math.log1p((each.sd / each.mean) ** 2))
    return logs, sds


def tail_excess(tail: Tail, count: int, random: np.random.Generator) -> Floats:
    """The factor less 1 in each of `count` scenarios: lognormal, with exactly its mean."""
    if not tail.sd or tail.factor == 1:
        return np.full(count, tail.factor - 1)
    log_sd = math.sqrt(math.log1p((tail.sd / (tail.factor - 1)) ** 2))
    draws: Floats = np.exp(log_sd * random.standard_normal(count))
    return (tail.factor - 1) * draws / float(draws.mean())


def tail_bases(tail: Tail, rows: Rows, origins: Integers, horizon: int) -> Floats:
    """What each origin has paid up to the horizon, less the part of that whose tail has been paid since."""
    bases = []
    for row in (rows[origin] for origin in origins.tolist()):
        within = next(
            (each.paid for each in reversed(row.increments) if each.development <= horizon), row.paid
        )
        bases.append(max(within - (row.paid - within) / (tail.factor - 1), 0.0) if tail.factor > 1 else 0.0)
    return np.array(bases)
