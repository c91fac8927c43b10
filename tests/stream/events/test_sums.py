from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream.events.sums import exact_sums


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.lists(st.integers(-(10**11), 10**11), min_size=1, max_size=30))
def test_cents_add_up_as_decimals_do(cents):
    (total,) = exact_sums(np.zeros(len(cents), int), np.array(cents) / 100, 1)
    assert total == Fraction(sum(cents), 100)


@pytest.mark.parametrize("count", [2_000, 30_000])
def test_any_amounts_add_up_as_they_are_written(count):
    random = np.random.default_rng(0)
    cells, values = random.integers(0, 5, count), random.lognormal(8, 8, count)
    expected = [sum(map(Fraction, map(repr, values[cells == cell].tolist()))) for cell in range(6)]
    assert exact_sums(cells, values, 6) == expected
