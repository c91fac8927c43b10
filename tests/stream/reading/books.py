"""Made-up claims, with the triangles and lists that a claims system would make of them."""

import random
from datetime import date, timedelta
from typing import NamedTuple

from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from stream.reading.triangles.description import paid_to_date

FIRST, LAST = 2016, 2023
YEARS = range(FIRST, LAST + 1)
LAGS = range(1, len(YEARS) + 1)


class Claim(NamedTuple):
    name: str
    accident: date
    payments: list  # Of (day, amount).
    reserves: list  # Of (day, the new balance).

    def paid(self, year):
        return sum(amount for day, amount in self.payments if day.year <= year)

    def case(self, year):
        return [0, *(balance for day, balance in self.reserves if day.year <= year)][-1]


class Line:
    """Each triangle is {(accident year, lag from 1): amount}."""

    def __init__(self, seed, size=1_000, days=330, claims=25):
        draw = random.Random(seed)
        self.claims = [_claim(draw, f"C{seed}-{y}-{n}", y, size, days) for y in YEARS for n in range(claims)]
        self.square = self._triangle(Claim.paid, 9999)
        self.paid, self.case = self._triangle(Claim.paid), self._triangle(Claim.case)
        self.incurred = {key: paid + self.case[key] for key, paid in self.paid.items()}
        self.increments = {(y, j): paid - self.paid.get((y, j - 1), 0) for (y, j), paid in self.paid.items()}
        self.counts = self._triangle(lambda claim, year: claim.reserves[0][0].year <= year)
        self.premium = {y: round(self.square[y, LAGS[-1]] * draw.uniform(1.2, 1.6)) for y in YEARS}
        self.bulk = {(y, j): round(0.3 * self.premium[y] * 0.5**j) for y, j in self.paid}
        self.ultimate = {key: incurred + self.bulk[key] for key, incurred in self.incurred.items()}
        self.totals = latest(self.paid), latest(self.case)

    def _triangle(self, amount, last=LAST):
        return {
            (year, lag): sum(amount(c, year + lag - 1) for c in self.claims if c.accident.year == year)
            for year in YEARS
            for lag in LAGS
            if year + lag - 1 <= last
        }

    def ratios(self, triangle):
        return {(year, lag): amount / self.premium[year] for (year, lag), amount in triangle.items()}

    def transactions(self, balances=False):
        """(claim, day, is a payment, amount), with reserves as changes or as new balances."""
        for claim in self.claims:
            before = [0, *(0 if balances else balance for _, balance in claim.reserves)]
            rows = [(day, True, amount) for day, amount in claim.payments]
            rows += [(day, False, new - old) for (day, new), old in zip(claim.reserves, before, strict=False)]
            yield from ((claim, *row) for row in sorted(rows) if row[0].year <= LAST)

    def runs(self):
        """(claim, year end, paid to date, case reserve) for each claim that has been reported."""
        for year in YEARS:
            known = (claim for claim in self.claims if claim.reserves[0][0].year <= year)
            yield from ((claim, date(year, 12, 31), claim.paid(year), claim.case(year)) for claim in known)


def _claim(draw, name, year, size, days):
    accident = date(year, 1, 1) + timedelta(draw.randrange(365))
    day = accident + timedelta(1 + int(draw.expovariate(1 / 40)))
    amounts = [1 + round(size * draw.lognormvariate(0, 0.7)) for _ in range(draw.randint(1, 4))]
    payments, reserves = [], [(day, round(sum(amounts) * draw.uniform(0.7, 1.2)))]
    for number, amount in enumerate(amounts, 1):
        day += timedelta(1 + int(draw.expovariate(1 / days)))
        payments.append((day, amount))
        reserves.append((day, round(sum(amounts[number:]) * draw.uniform(0.8, 1.2))))
    return Claim(name, accident, payments, reserves)


def latest(triangle):
    return sum(amount for (year, lag), amount in triangle.items() if year + lag - 1 == LAST)


def scaled(triangle, factor):
    return {key: round(amount * factor) for key, amount in triangle.items()}


def wide(triangle, *titles, corner="AY", lag=lambda lag: lag, cell=lambda amount: amount, premium=None):
    """Titles, a header and a row for each year. `premium` is a header and the amounts under it."""
    beside = {key: [amount] for key, amount in {0: premium[0], **premium[1]}.items()} if premium else {}
    rows = (
        [y, *beside.get(y, ()), *(cell(triangle[y, j]) if (y, j) in triangle else None for j in LAGS)]
        for y in YEARS
    )
    return [*([title] for title in titles), [corner, *beside.get(0, ()), *map(lag, LAGS)], *rows]


def across(triangle, corner, lag):
    """Origins across and development down."""
    return [[corner, *YEARS], *([lag(j), *(triangle.get((y, j)) for y in YEARS)] for j in LAGS)]


def long(headers, *triangles, before=()):
    return [headers.split(","), *rows_of(*triangles, before=before)]


def rows_of(*triangles, before=()):
    return [[*before, *key, *(triangle[key] for triangle in triangles)] for key in triangles[0]]


def stacked(*blocks):
    return [row for block in blocks for row in (*block, [])]


def side_by_side(*blocks):
    widths = [max(map(len, block)) + 1 for block in blocks]
    padded = [[[*row, *[None] * (w - len(row))] for row in b] for b, w in zip(blocks, widths, strict=True)]
    return [[cell for part in parts for cell in part] for parts in zip(*padded, strict=True)]


def totals(reading):
    """Paid to date and the case reserves on the latest diagonal, which are None if there are none."""
    paid, case = sum(map(paid_to_date, reading.events)), []
    for event in reading.events:
        to_date, newest = {}, {}
        for cell in (cell for cell in event.cells if cell.is_observed):
            row = cell.line, cell.origin
            to_date[row] = to_date.get(row, 0) + (cell.incremental or 0)
            to_date[row] = to_date[row] if cell.cumulative is None else cell.cumulative
            newest[row] = cell.case_reserve if cell.incurred is None else cell.incurred - to_date[row]
        case += [amount for amount in newest.values() if amount is not None]
    return paid, sum(case) if case else None


def read_totals(content, **options):
    return totals(read_table(content, ReadOptions(**options)))


MOTOR, HOME = Line(1), Line(2, size=600, days=150)
PAID_ONLY = MOTOR.totals[0], None
BOTH_LINES = tuple(map(sum, zip(MOTOR.totals, HOME.totals, strict=True)))
