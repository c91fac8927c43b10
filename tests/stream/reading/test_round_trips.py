"""Random triangles come back from every layout as they went in."""

import calendar
from datetime import date
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from filters.triangle.periods import Timeline
from stream.events.cells import Cell
from stream.reading.options import ReadOptions
from stream.reading.read import read_table
from tests.stream.reading import forms

GRAINS = {12: "year", 6: "half", 3: "quarter", 1: "month"}
seeded = settings(derandomize=True, max_examples=15, deadline=None, database=None)


class Book(NamedTuple):
    timeline: Timeline
    paid: dict  # {(line, origin, development): increment}

    def age(self, development):
        return self.timeline.first_age + (development - 1) * self.timeline.development_months

    def valuation(self, origin, development):
        year, month = divmod(origin * self.timeline.origin_months + self.age(development) - 1, 12)
        return date(year, month + 1, calendar.monthrange(year, month + 1)[1])

    def start(self, origin):
        year, month = divmod(origin * self.timeline.origin_months, 12)
        return date(year, month + 1, 1)

    def assert_read_from(self, content, kind="incremental", **options):
        (event,) = read_table(content, ReadOptions(**options)).events
        assert event.timeline == self.timeline
        assert event.cells == tuple(
            Cell(line=line, origin=self.timeline.origin_label(origin), development=lag, **{kind: amount})
            for (line, origin, lag), amount in sorted(self.paid.items())
        )


@st.composite
def books(draw, whole_periods=False):
    months, step = draw(
        st.sampled_from([(12, 12), (12, 12), (6, 6), (3, 3), (1, 1), (12, 3), (12, 6), (3, 1)])
    )
    timeline = Timeline(
        months, step, step if whole_periods else draw(st.sampled_from([step, (step + 1) // 2]))
    )
    first, count = (
        draw(st.integers(1985, 2020)) * 12 // months + draw(st.integers(0, 3)),
        draw(st.integers(3, 5)),
    )
    last = timeline.calendar(first + count - 1, draw(st.integers(1, timeline.periods_per_origin)))
    random = draw(st.randoms(use_true_random=True))
    paid = {
        (line, origin, lag): random.choice([0, -1, 1, 1, 1]) * random.randrange(10**8) / 100
        for line, late in (("Motor, private", 0), ("Propriété", draw(st.integers(0, 2))))
        for origin in range(first + late, first + count)
        for lag in range(1, last - timeline.calendar(origin, 1) + 2)
    }
    return Book(timeline, paid)


styles = st.sampled_from(
    [
        (",", "utf-8", str),
        (",", "cp1252", lambda x: f"(${-x:,.2f})" if x < 0 else f"${x:,.2f}"),
        (";", "utf-8-sig", forms.european),
        ("\t", "utf-16", lambda x: f"{x:,.2f} €".replace(",", " ").replace(".", ",")),
    ]
)
LABELS = {
    "Lag": lambda book, origin, lag: lag,
    "Delay": lambda book, origin, lag: lag - 1,
    "Age (months)": lambda book, origin, lag: book.age(lag),
    "Valuation Date": lambda book, origin, lag: f"{book.valuation(origin, lag):%d/%m/%Y}",
}


@pytest.mark.parametrize("header", LABELS)
@seeded
@given(data=st.data(), style=styles, kind=st.sampled_from(["cumulative", "incremental"]))
def test_a_long_table_round_trips(header, data, style, kind):
    book, (delimiter, encoding, money) = data.draw(books(header in ("Lag", "Delay"))), style
    rows = [
        (line, book.timeline.origin_label(origin), LABELS[header](book, origin, lag), money(amount))
        for (line, origin, lag), amount in book.paid.items()
    ]
    book.assert_read_from(
        forms.text(forms.shuffled([["LOB", "Origin", header, kind], *rows]), delimiter, encoding), kind
    )


@pytest.mark.parametrize("header", LABELS)
@seeded
@given(data=st.data(), in_workbook=st.booleans())
def test_a_wide_table_round_trips(header, data, in_workbook):
    book, sheets = data.draw(books(header in ("Lag", "Delay"))), {}
    for (line, origin, lag), amount in book.paid.items():
        sheets.setdefault(line, {}).setdefault(origin, {})[LABELS[header](book, origin, lag)] = amount
    across = list(next(iter(sheets["Motor, private"].values())))
    blocks = {
        line: [
            ["Origin", *across],
            *([book.start(origin), *map(row.get, across)] for origin, row in rows.items()),
        ]
        for line, rows in sheets.items()
    }
    stacked = [row for line, block in blocks.items() for row in ([line], *block, [])]
    content = forms.workbook(blocks) if in_workbook else forms.text(stacked)
    book.assert_read_from(content, amounts="incremental")


@seeded
@given(book=books(), style=styles)
def test_payments_round_trip(book, style):
    delimiter, encoding, money = style
    rows = [
        (line, book.start(origin), book.valuation(origin, lag), money(part))
        for (line, origin, lag), amount in book.paid.items()
        if amount or lag == 1
        for part in (round(amount - 0.1, 2), 0.1)
    ]
    book.assert_read_from(
        forms.text(forms.shuffled([["LOB", "Loss Date", "Paid Date", "Paid"], *rows]), delimiter, encoding),
        grain=GRAINS[book.timeline.origin_months],
        development_grain=GRAINS[book.timeline.development_months],
        valuation=str(max(book.valuation(origin, lag) for _, origin, lag in book.paid)),
    )
