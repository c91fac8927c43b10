"""The same `update` on Apache Beam. Each module here imports Beam, so import them late."""

import logging
from importlib import import_module
from importlib.util import find_spec

from filters.errors import InputError


def require_beam() -> None:
    if find_spec("apache_beam") is None:
        raise InputError("Running on Beam needs the `beam` extra. Install it with: pip install '.[beam]'")
    logging.disable(logging.WARNING)  # It warns of each of its own extras that is not installed.
    try:
        import_module("apache_beam")
    finally:
        logging.disable(logging.NOTSET)
