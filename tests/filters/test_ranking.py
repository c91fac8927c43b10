import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from filters.kernels.common.order_statistics import ranked

TIED = st.lists(st.sampled_from([0.0, 0.0, 0.0, 1.0, -2.5, np.inf]), min_size=1, max_size=60)
ANY = st.lists(st.floats(allow_nan=False), min_size=1, max_size=60)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(TIED | ANY, st.sets(st.integers(0, 59), max_size=5))
def test_the_values_are_split_at_each_rank_as_sorting_splits_them(values, ranks):
    values, ranks = np.array(values), np.array([at for at in ranks if at < len(values)], dtype=np.int64)
    before, found, ordered = values.copy(), ranked(values, ranks), np.sort(values)
    assert np.array_equal(values, before)
    assert np.array_equal(np.sort(found), ordered)
    for rank in ranks:
        assert found[rank] == ordered[rank]
        assert np.array_equal(np.sort(found[rank:]), ordered[rank:])
