import numpy as np
import pyarrow as pa
import pytest

from filters.errors import InputError
from state_store import checkpoint_format
from stream.events.diagonals import split
from tests.support.checkpoints import dump
from tests.support.triangles import event, ontario, quick, run, triangle


@pytest.mark.parametrize("by", ["diagonal", "row"])
def test_save_load_and_go_on_equals_never_stopping(by):
    events = split(ontario(), by)
    _, expected = run(events)
    state = None
    for each, result in zip(events, expected, strict=True):
        state, (again,) = run([each], state=state)
        assert again == result
        state = checkpoint_format.load(dump(state))


def test_pyarrow_alone_reads_a_row_for_each_particle():
    state, _ = run([ontario()], quick(particles=32))
    table = pa.ipc.open_file(dump(state)).read_all()
    assert table.num_rows == 2 * 32
    assert {"weight", "power", "variation", "mean", "covariance", "psi"} <= set(table.column_names)
    posterior = state.fit.posteriors["DI"]
    start = 32 * list(state.fit.posteriors).index("DI")
    np.testing.assert_array_equal(table["mean"].to_pylist()[start : start + 32], posterior.gaussians.mean)


def test_a_state_with_no_payment_is_kept_too():
    cells = [
        type(cell)(origin=cell.origin, development=cell.development, incremental=0.0) for cell in triangle(2)
    ]
    state, _ = run([event(cells)])
    assert checkpoint_format.load(dump(state)) == state


def test_a_flipped_bit_or_a_cut_file_never_loads_as_another_state():
    state, _ = run([event(triangle(2))], quick(particles=2))
    sound = dump(state).to_pybytes()
    refused = 0
    for position in range(0, len(sound), 7):
        flipped = bytearray(sound)
        flipped[position] ^= 1 << position % 8
        for damaged in (bytes(flipped), sound[:position]):
            try:
                loaded = checkpoint_format.load(damaged)
            except checkpoint_format.DamagedCheckpoint:
                refused += 1
            else:  # The bit was in padding, or in the second copy of the schema.
                assert dump(loaded).to_pybytes() == sound
    assert refused > len(sound) // 7


def test_a_newer_format_is_refused_with_the_cure(monkeypatch):
    state, _ = run([event(triangle(2))])
    with monkeypatch.context() as later:
        later.setattr(checkpoint_format, "FORMAT", checkpoint_format.FORMAT + 1)
        written = dump(state)
    with pytest.raises(InputError, match="Upgrade evoreserve"):
        checkpoint_format.load(written)
