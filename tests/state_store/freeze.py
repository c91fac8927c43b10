"""Write the frozen stores: `python -m tests.state_store.freeze`.

They stand for the stores that users have. Once a format is released, its folder is never written again: a
change that breaks `test_frozen.py` needs a new format, and code that still reads the old one.
"""

import shutil
from pathlib import Path
from typing import get_args

from filters.model.capabilities import CAPABILITIES, FilterName
from filters.model.settings import Settings
from state_store.commit import FORMAT
from tests.support.daemons import history, message, opened, rows, take

FROZEN = Path(__file__).with_name("frozen")
CELLS = rows("motor", 4, "ab", 2)
PAYMENTS = [
    {"origin": 2001, "date": "2001-05-05", "amount": 90},
    {"origin": 2001, "date": "2002-05-05", "amount": 40},
]
SETTINGS = {"particles": 8, "scenarios": 20, "horizon": 3, "quantiles": (0.75,)}
*EARLIER, WRONG, NEXT = (
    event
    | {
        "cells": [
            cell | ({"case_reserve": 90.0} if cell["line"] == "a" else {"incurred": 500.0})
            for cell in event["cells"]
        ]
    }
    for event in rows("signed", 4, "ab", 2)
)
WHO = {"portfolio": "signed", "by": "Ann", "at": "2005-01-15T09:30:00Z", "reason": "The close"}
JUDGEMENT = {
    "exclude": [{"line": "b", "origin": 2001, "development": 2}],
    "loss_ratio": [{"line": "b", "origin": 2002, "mean": 0.6, "sd": 0.1}],
    "bornhuetter_ferguson": [{"line": "a", "origin": 2002, "mean": 0.6, "sd": 0.1}],
    "inflation": [{"future": 0.04}],
    "tail": [{"factor": 1.05, "sd": 0.02}],
}


def decisions(name):
    """From format 2 on. The paper's filters take no judgement but a horizon and discount rates."""
    judgement = {"judgement": JUDGEMENT} if CAPABILITIES[name].full_model else {}
    respelt = [cell | {"line": cell["line"].upper()} for cell in EARLIER[1]["cells"]]
    return [
        EARLIER[0] | WHO | {"reach": 2},
        EARLIER[1] | {"cells": respelt, "confirm": True},
        {"id": "judge", "horizon": 4, "discount": 0.03} | judgement | WHO,
        {"id": "sign", "sign": "2003", "sequence": 3} | WHO,
        WRONG,
        {"id": "withdraw", "withdraw": [WRONG["id"]]} | WHO,
        CELLS[0] | {"portfolio": "emptied"},
        {"id": "withdraw", "portfolio": "emptied", "withdraw": [CELLS[0]["id"]]},
    ]


def freeze(folder, name):
    """Every kind of commit, case reserves, a portfolio whose checkpoint lags, and payments that wait."""
    portfolios = opened(folder, Settings(filter=name, **SETTINGS))
    take(portfolios, *decisions(name))
    take(portfolios, *CELLS[:2], {"id": "paid", "portfolio": "home", "payments": PAYMENTS})
    portfolios.take(message(CELLS[0] | {"id": "copy.csv"}), "name")
    take(portfolios, {"id": "close-2001", "portfolio": "home", "close": 2001})
    portfolios.close()
    take(portfolios, CELLS[2])
    published = [*history(folder, "home"), *history(folder, "motor"), *history(folder, "signed")]
    folder.with_suffix(".jsonl").write_bytes(b"".join(result + b"\n" for result in published))


if __name__ == "__main__":
    root = FROZEN / f"format-{FORMAT}"
    shutil.rmtree(root, ignore_errors=True)
    for name in get_args(FilterName):
        freeze(root / name, name)
