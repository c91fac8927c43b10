"""The liu-west filter in vectorised NumPy, to check and to time the compiled one against."""

import numpy as np

from filters.fit import changes_in, steps_of
from filters.kernels.common import tweedie
from filters.kernels.paper.likelihood import SQUARES
from filters.model import priors
from filters.model.factors import Kind, split
from filters.paper import liu_west_likelihood
from filters.paper.liu_west import SHRINKAGE, STATIC_START_SD, LiuWest
from filters.paper.origin_steps import is_calendar
from filters.smc.state import Fit, State
from stream.validation import validate

TABLE = liu_west_likelihood.normalisers(priors.POWERS[0])


def log_density(amounts, log_means, power, variation):
    """Tweedie's, as (cells, particles), but for the −log y that all particles share."""
    down, up, log_dispersion = power - 1, 2 - power, 2 * np.log(variation)
    log_amounts = np.log(np.where(amounts > 0, amounts, 1.0))[:, None]
    log_precision, u = up * log_amounts - log_dispersion, log_means - log_amounts
    precision = np.exp(log_precision)
    first, second = tweedie.corrections.py_func(power)
    result = 0.5 * log_precision - 0.5 * np.log(2 * np.pi) + (first + second / precision) / precision
    rough = np.flatnonzero(log_precision < TABLE.smooth)
    x = ((down**-0.5 - TABLE.first[0]) * TABLE.density[0])[rough % len(power)]
    y = (log_precision.ravel()[rough] - TABLE.first[1]) * TABLE.density[1]
    i, j = x.astype(np.intp), y.astype(np.intp).clip(min=0)
    a, b, c, d = TABLE.table.reshape(-1, 4).take(1 + i * SQUARES[1] + j, axis=0).T
    result.ravel()[rough] = a + (y - j) * b + (x - i) * (c + (y - j) * d)
    result -= precision * ((np.exp(-down * u) - 1) / down + (np.exp(up * u) - 1) / up)
    result[amounts <= 0] = -np.exp(up * log_means[amounts <= 0] - log_dispersion) / up
    return result


def normalise(log_weights):
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


class NumpyFilter:
    """For Tweedie cells, and lines that all start in the first row."""

    def __init__(self, model, count, seed):
        self.model, self.count, self.random = model, count, np.random.default_rng(seed)
        self.shrinkage = SHRINKAGE if model.settings.shrinkage is None else model.settings.shrinkage

    def normals(self, rows):
        return self.random.standard_normal((rows, self.count), dtype=np.float32)

    def parameters(self, theta, names):
        model, by_line = self.model, theta.reshape(-1, len(self.model.learnt), self.count)
        return model.fixed | {
            name: priors.from_standard(name, model.priors[name], by_line[:, k])
            for k, name in enumerate(model.learnt)
            if name in names
        }

    def value(self, parameters, name, line):
        return parameters[name][line] if name in self.model.learnt else np.full(self.count, parameters[name])

    def draw_new_factors(self, row, factors, parameters=None):
        """Add the row's new factors: drawn, or without `parameters` at their expected values."""
        shocks = {}
        for line, new_factor in row.new_factors:
            value = sum(
                x * factors[line, code] if x != 1 else factors[line, code]
                for code, x in new_factor.parents.items()
            )
            value = value + new_factor.shift if new_factor.shift or not new_factor.parents else value
            if parameters is not None:
                (kind, index), (z,), variance = split(new_factor.code), self.normals(1), new_factor.base
                if new_factor.weight:
                    variance += (
                        new_factor.weight * self.value(parameters, f"{kind.name.lower()}_step", line) ** 2
                    )
                if kind == Kind.CALENDAR:
                    if index not in shocks:
                        (shocks[index],) = self.normals(1)
                    loading = self.value(parameters, "loading", line)
                    z = loading * shocks[index] + np.sqrt(1 - loading**2) * z
                value = value + np.sqrt(variance) * z
            factors[line, new_factor.code] = np.broadcast_to(value, self.count)

    def log_likelihood(self, row, factors, parameters):
        total = np.zeros(self.count)
        for line, each in enumerate(row.lines.values()):
            used = each.terms.used()
            design = np.einsum("ct,ctu->cu", each.terms.weights, each.terms.labels[:, :, None] == used)
            log_means = design @ np.stack([factors[line, code] for code in used.tolist()])
            log_means += each.terms.offset[:, None]
            error_model = (self.value(parameters, name, line) for name in ("power", "variation"))
            total += log_density(each.amounts, log_means, *error_model).sum(axis=0)
        return total

    def shrink(self, values, weights):
        """The look-ahead values, and the root of their jitter's covariance."""
        mean = (values @ weights)[:, None]
        gaps = values - mean
        covariance = (gaps * weights) @ gaps.T
        root = np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-30))
        return self.shrinkage * gaps + mean, ((1 - self.shrinkage**2) ** 0.5 * root).astype(np.float32)

    def run(self, rows, centres):
        """The weights, Θ by name as (lines, particles), and the last row's retained factors by line and label."""
        count, learnt = self.count, self.model.learnt
        given = [centres.get(line, {}).get(name) for line in rows[0].lines for name in learnt]
        centre, spread = np.array([(0, 1) if x is None else (x, STATIC_START_SD) for x in given]).T[
            :, :, None
        ]
        theta, factors, history = centre + spread * self.normals(len(given)), {}, []
        ancestors, ahead, weights = np.arange(count), np.zeros(count), None
        for at, row in enumerate(rows):
            if at:
                calendars = [each for each in factors if is_calendar(each[1])]
                theta, theta_root = self.shrink(theta, weights)
                psi, psi_root = self.shrink(np.stack([factors.pop(each) for each in calendars]), weights)
                expected = factors | dict(zip(calendars, psi, strict=True))
                self.draw_new_factors(row, expected)
                ahead = self.log_likelihood(row, expected, self.parameters(theta, ("power", "variation")))
                totals = np.cumsum(weights * np.exp(ahead - ahead[weights > 0].max()).clip(max=1.0))
                points = (np.arange(count) + self.random.random()) * (totals[-1] / count)
                ancestors = np.searchsorted(totals[:-1], points)
                theta = theta.take(ancestors, axis=1) + theta_root @ self.normals(len(theta))
                psi = psi.take(ancestors, axis=1) + psi_root @ self.normals(len(psi))
                factors = {each: values[ancestors] for each, values in factors.items()}
                factors |= zip(calendars, psi, strict=True)
            parameters = self.parameters(theta.clip(-priors.REACH, priors.REACH, out=theta), learnt)
            self.draw_new_factors(row, factors, parameters)
            weights = normalise(self.log_likelihood(row, factors, parameters) - ahead[ancestors])
            history.append((ancestors, {each: x for each, x in factors.items() if not is_calendar(each[1])}))
            retained = {
                (n, code) for n, each in enumerate(row.lines.values()) for code in each.retained.tolist()
            }
            parents = {
                (n, code)
                for later in rows[at + 1 :]
                for n, new_factor in later.new_factors
                for code in new_factor.parents
            }
            factors = {
                each: x
                for each, x in factors.items()
                if each in (retained if is_calendar(each[1]) else parents)
            }
        chosen = np.arange(count)
        for ancestors, drawn in reversed(history):
            factors |= {
                each: x[chosen] for each, x in drawn.items() if each in retained and each not in factors
            }
            chosen = ancestors[chosen]
        return weights, parameters, factors


def planned(event, settings, threads=None):
    """The filter, and the rows and start that it makes of a triangle."""
    state, incoming = validate(State(event.portfolio, settings), event)
    changes = changes_in(state, incoming)
    state = State(state.portfolio, settings, 0, state.timeline, state.horizon, changes.ledger)
    method = LiuWest(state, state.model, threads)
    return method, *method.plan(Fit(), steps_of(changes.new, state.timeline))
