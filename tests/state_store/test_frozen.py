"""Stores that an earlier build wrote. No new figure is compared exactly, since its last bits may differ."""

import json
import shutil
from typing import get_args

import pytest

from evoreserve import Book
from filters.model.capabilities import FilterName
from state_store.commit import FORMAT
from tests.state_store.freeze import CELLS, FROZEN, NEXT, freeze
from tests.support.daemons import filled, history, run


@pytest.mark.parametrize("name", get_args(FilterName))
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_frozen_store_verifies_shows_its_history_and_goes_on(tmp_path, version, name):
    frozen = FROZEN / f"format-{version}" / name
    store = shutil.copytree(frozen, tmp_path / "store")

    counts = (len([*store.glob(f"portfolios/{each}")]) for each in ("*", "*/commits/*", "*/checkpoints/*"))
    found = "{} portfolios, {} commits, {} checkpoints".format(*counts)
    assert found in run("verify", "--store", store).stdout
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


WITH_DECISIONS = [
    each.parents[1].relative_to(FROZEN) for each in sorted(FROZEN.glob("*/*/portfolios/signed-*"))
]


@pytest.mark.parametrize("has_checkpoints", [True, False])
@pytest.mark.parametrize("frozen", [*WITH_DECISIONS, None], ids=str)
def test_case_reserves_and_decisions_stay_in_force(tmp_path, frozen, has_checkpoints):
    """None is a store as it would be frozen today."""
    store = tmp_path / "store"
    if frozen is None:
        freeze(store, "marginal")
    else:
        shutil.copytree(FROZEN / frozen, store)
    for folder in [] if has_checkpoints else [*store.glob("portfolios/*/checkpoints")]:
        shutil.rmtree(folder)

    with Book(store) as book:
        assert book.portfolios() == ["home", "motor", "signed"]
        kinds = [row.kind for row in book.log("signed")]
        assert kinds == ["cells", "cells", "judge", "sign", "cells", "withdraw"]
        signed, new = book.history("signed")[2], book.send(NEXT)
        assert (new.horizon, new.discounted.rates, new.judgement) == (4, (0.03,), signed.judgement)
        assert list(new.lines["a"].origins) == ["2001", "2002", "2004"]
        assert book.latest("signed", since="2003").movement.opening == pytest.approx(signed.total.mean)
        again = book.withdraw("withdraw", NEXT["id"], portfolio="signed", reason="It was right")
        assert again.lines["a"].case_reserve == book.history("signed")[3].lines["a"].case_reserve
        assert list(again.lines["a"].origins) == ["2001", "2002", "2003"]
    run("verify", "--store", store)
