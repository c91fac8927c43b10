"""A checkpoint as one buffer, where the store writes it in pieces."""

import pyarrow as pa

from state_store.checkpoint_format import pieces


def dump(state):
    return pa.py_buffer(b"".join(pieces(state)))
