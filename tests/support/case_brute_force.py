"""The case view by brute force, written from the equations in docs/case-reserves.md.

It is for a full triangle whose origins are as long as its development periods, and in which nothing is set aside.
Arrays are (origins, developments), with NaN in the future, and step j leads from development j to j + 1, from 0.
"""

import numpy as np
from scipy import special


class CaseBook:
    def __init__(self, paid, case, exposures, period=1.0):
        self.paid, self.case, self.exposures, self.period = paid, case, exposures, period
        self.size, self.unit = len(paid), paid[0, 0] + case[0, 0]
        self.z = np.diff(paid) + case[:, 1:]
        self.k = k = (np.arange(self.size - 1) + 0.5) * period - 0.5
        self.relative_dispersion = period * 1.65 ** np.clip(k, 0, 3)
        self.drift = period**1.25 * (0.09 + 0.4 ** np.maximum(k, 0))
        self.calendar_kept = kept = 0.62**period
        self.calendar_sd = np.sqrt(period * (1 - kept) / (1 + kept)) / 0.38

    def faded(self, table, j, last):
        """The sum of a column down to origin `last`."""
        return np.sum(table[: last + 1, j] * 0.78 ** (self.period * np.arange(last, -1, -1)))

    def offset(self, i, j, case, paid, now):
        """With the sums as they stood after diagonal `now`."""
        exposures = np.repeat(self.exposures[:, None], self.size, axis=1)
        held, incurred, exposure = (
            self.faded(x, j, now - j) for x in (self.case, self.case + self.paid, exposures)
        )
        usual = (held / exposure * self.exposures[i] + held / incurred * (case + paid)) / 2
        kept = (0.96 - 0.56 * 0.42 ** max(self.k[j], 0)) ** self.period
        return kept * case + (1 - kept) * usual + 0.02 * 0.6 ** self.k[j] * self.period * (case + paid)

    def shares(self):
        shares = [1 - 0.65**self.period]
        for j in range(self.size - 1):
            count, paid, z = (
                self.faded(x, j, self.size - 2 - j)
                for x in (np.ones_like(self.z), np.diff(self.paid), self.z)
            )
            lean = 3.0 if j else 0.2
            shares.append((count * paid / z + lean * shares[-1]) / (count + lean))
        return shares[1:]

    def posterior(self, count, random):
        """Draws from the prior, each with its weight: the last adequacies and calendar effect, and the parameters."""
        variation = 0.12 * np.exp(1.1 * _on_grid(np.linspace(-3.6, 3.0, 12), count, random))
        step = 0.08 * np.exp(0.9 * _on_grid(np.array([-1.3, 0.0, 1.3]), count, random))
        width = np.where(random.random(count) < 0.03, 4.0, 1.0)
        sd = self.period**0.75 * (0.1 + 0.09 * 0.4**self.k) + np.maximum(-self.k, 0)
        covariance = np.outer(sd, sd) * 0.85 ** np.abs(np.subtract.outer(self.k, self.k))
        adequacy = width * (np.linalg.cholesky(covariance) @ random.standard_normal((len(sd), count)))
        adequacy += self.period * (-0.02 + 0.36 * 0.5 ** self.k[:, None])
        calendar, weights = step * self.calendar_sd * random.standard_normal(count), np.ones(count)
        for now in range(self.size):
            adequacy = adequacy + step * self.drift[:, None] * random.standard_normal(adequacy.shape)
            calendar = self.next_calendar(calendar, step, random)
            for i, j in zip(range(now), range(now - 1, -1, -1), strict=True):
                noise = 0.02 * self.period**0.5 * random.standard_normal(count)
                offset = self.offset(i, j, self.case[i, j], self.paid[i, j], now - 1)
                mean = offset / self.unit * np.exp(adequacy[j] + calendar + noise)
                z, dispersion = self.z[i, j] / self.unit, variation**2 * self.relative_dispersion[j]
                weights *= 0.87 * _density(z, mean, dispersion) + 0.13 * _density(z, mean, 12 * dispersion)
        return weights / weights.sum(), np.vstack([adequacy, calendar]), np.log([variation, step])

    def next_calendar(self, calendar, step, random):
        innovation = step * self.calendar_sd * np.sqrt(1 - self.calendar_kept**2)
        return self.calendar_kept * calendar + innovation * random.standard_normal(len(calendar))

    def run_off(self, factors, variation, step, random):
        """Each origin's payments and its case reserve at the horizon, (origins, draws), a cell at a time.

        `factors` is (adequacies and the calendar effect, draws).
        """
        count, shares = factors.shape[1], self.shares()
        drift = step * self.drift[:, None] * np.sqrt(1.5 / self.period)
        adequacy, calendars = factors[:-1] + drift * random.standard_normal(factors[:-1].shape), [factors[-1]]
        for _ in range(self.size):
            calendars.append(self.next_calendar(calendars[-1], step, random))
        payments, still_open = np.zeros((2, self.size, count))
        for i in range(self.size):
            reached = self.size - 1 - i
            case = self.case[i, reached]
            for j in range(reached, self.size - 1):
                offset = self.offset(i, j, case, self.paid[i, reached] + payments[i], self.size - 1)
                mean = offset / self.unit * np.exp(adequacy[j] + calendars[j - reached + 1])
                dispersion = (
                    variation**2 * self.relative_dispersion[j] * np.where(random.random(count) < 0.13, 12, 1)
                )
                z = self.unit * random.gamma(
                    random.poisson(2 * mean**0.5 / dispersion), dispersion * mean**0.5 / 2
                )
                # A beta share whose logit has an SD of about 0.4.
                weight = 1 / (0.4**2 * shares[j] * (1 - shares[j])) - 1
                payment = z * random.beta(weight * shares[j], weight * (1 - shares[j]), count)
                payments[i], case = payments[i] + payment, z - payment
            still_open[i] = case
        return payments, still_open


def _on_grid(points, count, random):
    chances = np.exp(-(points**2) / 2)
    return random.choice(points, count, p=chances / chances.sum())


def _density(z, mean, dispersion):
    """The Tweedie of power 1.5, which is a Poisson sum of exponentials."""
    dispersions, which = np.unique(dispersion, return_inverse=True)
    bessel = special.i1e(4 * z**0.5 / dispersions)[which]
    return (
        2 / (dispersion * z**0.5) * bessel * np.exp(-2 * (z**0.5 - mean**0.5) ** 2 / (dispersion * mean**0.5))
    )
