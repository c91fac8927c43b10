"""Stores that an earlier build wrote. No new figure is compared exactly, since its last bits may differ."""

import json
import shutil
from typing import get_args

import pytest

from filters.model.capabilities import FilterName
from state_store.commit import FORMAT
from tests.state_store.freeze import CELLS, FROZEN
from tests.support.daemons import filled, history, run


@pytest.mark.parametrize("name", get_args(FilterName))
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_frozen_store_verifies_shows_its_history_and_goes_on(tmp_path, version, name):
    frozen = FROZEN / f"format-{version}" / name
    store = shutil.copytree(frozen, tmp_path / "store")

    assert "2 portfolios, 6 commits, 2 checkpoints" in run("verify", "--store", store).stdout
    shown = run("show", "--store", store, "--history", "--json").stdout_bytes
    assert shown == frozen.with_suffix(".jsonl").read_bytes()
    assert "motor, valued at 2004" in run("show", "--store", store).stdout

    before = history(store, "motor")
    repeat, new, closed = filled(
        store, [*CELLS[2:], {"id": "close-2002", "portfolio": "home", "close": 2002}]
    )

    assert (repeat, history(store, "motor")) == (before[-1], [*before, new])
    result = json.loads(new)
    assert (result["filter"], result["sequence"], result["valuation"], result["horizon"]) == (
        name,
        4,
        "2005",
        3,
    )
    assert result["total"]["paid"] == pytest.approx(sum(c["incremental"] for e in CELLS for c in e["cells"]))
    assert result["total"]["mean"] > 0
    assert json.loads(closed)["total"]["paid"] == 130
    run("verify", "--store", store)
