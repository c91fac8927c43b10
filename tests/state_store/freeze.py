"""Write the frozen stores: `python -m tests.state_store.freeze`.

They stand for the stores that users have. Once a format is released, its folder is never written again: a
change that breaks `test_frozen.py` needs a new format, and code that still reads the old one.
"""

import shutil
from pathlib import Path
from typing import get_args

from filters.model.capabilities import FilterName
from filters.model.settings import Settings
from state_store.commit import FORMAT
from tests.support.daemons import history, message, opened, rows, take

FROZEN = Path(__file__).with_name("frozen")
CELLS = rows("motor", 4, "ab", 2)
PAYMENTS = [
    {"origin": 2001, "date": "2001-05-05", "amount": 90},
    {"origin": 2001, "date": "2002-05-05", "amount": 40},
]


def freeze(folder, name):
    """Every kind of commit, a portfolio whose checkpoint lags, and payments that wait."""
    portfolios = opened(
        folder, Settings(filter=name, particles=8, scenarios=20, horizon=3, quantiles=(0.75,))
    )
    take(portfolios, *CELLS[:2], {"id": "paid", "portfolio": "home", "payments": PAYMENTS})
    portfolios.take(message(CELLS[0] | {"id": "copy.csv"}), "name")
    take(portfolios, {"id": "close-2001", "portfolio": "home", "close": 2001})
    portfolios.close()
    take(portfolios, CELLS[2])
    published = [*history(folder, "home"), *history(folder, "motor")]
    folder.with_suffix(".jsonl").write_bytes(b"".join(result + b"\n" for result in published))


if __name__ == "__main__":
    root = FROZEN / f"format-{FORMAT}"
    shutil.rmtree(root, ignore_errors=True)
    for name in get_args(FilterName):
        freeze(root / name, name)
