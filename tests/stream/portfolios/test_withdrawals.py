"""A store with withdrawn events ends as one that never had them."""

import itertools
import json
import shutil

import numpy as np
import pytest
from msgspec.structs import replace

from filters.errors import InputError
from state_store.store import Store
from state_store.verify import verify
from stream.portfolios.rebuild import rebuild
from stream.portfolios.settings_policy import SettingsPolicy
from tests.support.daemons import SMALL, diagonals, filled, history, opened, reserves, rows, take

EVENTS = diagonals("motor", 4, ("a", "b"))


def withdrawal(*ids, id="undo", portfolio="motor"):
    return {"id": id, "portfolio": portfolio, "withdraw": ids}


def paid(id, year, amount=50, origin=2001, **more):
    payment = {"origin": origin, "date": f"{year}-05-05", "amount": amount}
    return {"id": id, "portfolio": "motor", "payments": [payment | more]}


def random_feed(random):
    """Diagonals or payments, with corrections, judgement and signatures in between."""
    feed, is_cells = [], random.random() < 0.6
    for year, diagonal in enumerate(diagonals("motor", 5, ("a", "b")), 2001):
        if is_cells:
            feed.append(diagonal)
            cell = feed[0]["cells"][0] | {"incremental": float(random.integers(100, 400))}
            fix = {"cells": [cell, {"line": "a", "origin": year, "development": 1, "case_reserve": 70}]}
        else:
            feed += [paid(f"{i}-{year}", year, int(random.integers(9, 99)), i) for i in {2001, year}]
            feed.append({"id": f"close-{year}", "close": year})
            fix = paid("late", 2001, 7)
        others = [
            fix,
            {"judgement": {"exclude": [{"origin": 2001, "development": 2}], "tail": [{"factor": 1.1}]}},
            {"horizon": int(random.integers(3, 7)), "discount": 0.03},
            {"sign": str(year)},
        ]
        feed.append(others[random.integers(len(others))] | {"id": f"other-{year}"})
    return [each | {"portfolio": "motor"} for each in feed]


@pytest.mark.parametrize("seed", range(8))
def test_any_feed_with_any_withdrawals_ends_as_the_feed_without_them(tmp_path, seed):
    random = np.random.default_rng(seed)
    settings, feed = (
        replace(SMALL, particles=8, scenarios=8, horizon=[None, 4][seed % 2]),
        random_feed(random),
    )
    gone, undone, published = set(), {}, []
    portfolios = opened(tmp_path / "store", settings)
    for at, event in enumerate(feed):
        take(portfolios, event)
        if at > 3 and random.random() < 0.4:
            # The first events stay, so that the clean feed always has a reserve to judge.
            id = random.choice(
                sorted({each["id"] for each in feed[2 : at + 1]} - gone | undone.keys())
            ).item()
            if id in undone:
                gone.remove(undone.pop(id))
            else:
                gone.add(undone.setdefault(f"undo-{at}", id))
            take(portfolios, withdrawal(id, id=f"undo-{at}"))
        if random.random() < 0.3:  # A crash, which also loses the checkpoint.
            for folder in tmp_path.glob("store/*/*/checkpoints"):
                shutil.rmtree(folder)
            portfolios = opened(tmp_path / "store", settings)
        assert history(tmp_path / "store", "motor")[: len(published)] == published
        published = history(tmp_path / "store", "motor")
    portfolios.close()
    filled(tmp_path / "clean", [each for each in feed if each["id"] not in gone], settings)
    rebuild(
        Store(tmp_path / "store"), Store(tmp_path / "new", create=True), "motor", SettingsPolicy(threads=1)
    )

    assert reserves(published[-1]) == reserves(history(tmp_path / "clean", "motor")[-1])
    assert list(map(reserves, history(tmp_path / "new", "motor"))) == list(map(reserves, published))
    assert verify(Store(tmp_path / "store").log("motor")).sound
    results = [json.loads(each) for each in published]
    for before, result in itertools.pairwise(results):
        m = result["movement"]
        assert (m["opening"], m["closing"]) == pytest.approx(
            (before["total"]["mean"], result["total"]["mean"])
        )
        assert m["opening"] - m["expected_payments"] + m["re_estimation"] + m["new_origins"] == pytest.approx(
            m["closing"]
        )
        payments = m["actual_payments"] + m["new_origin_payments"] + m["restated_payments"]
        assert payments == pytest.approx(result["total"]["paid"] - before["total"]["paid"], abs=1e-6)
        if result["event"].startswith("undo"):
            assert m["corrections"] + m["assumption_changes"] == pytest.approx(m["re_estimation"], abs=1e-6)


@pytest.mark.parametrize("name", ["liu-west", "dual-kalman"])
def test_the_papers_filters_take_a_withdrawal_too(tmp_path, name):
    settings, events = replace(SMALL, filter=name), rows("motor", 3, "ab", 3)
    results = filled(tmp_path, [*events, withdrawal(events[2]["id"])], settings)
    assert reserves(results[-1]) == reserves(results[1])


def test_a_withdrawn_id_takes_the_right_event_and_neither_counts_twice(tmp_path):
    wrong = EVENTS[3] | {"cells": [cell | {"incremental": 1.0} for cell in EVENTS[3]["cells"]]}
    with opened(tmp_path / "store") as portfolios:
        *_, right = take(portfolios, *EVENTS[:3], wrong, withdrawal(wrong["id"]), EVENTS[3])
        assert [each.status for each in take(portfolios, wrong, EVENTS[3])] == ["repeat"] * 2
        with pytest.raises(InputError, match="already withdrawn"):
            take(portfolios, withdrawal(wrong["id"], id="again"))
        with pytest.raises(InputError, match="Did you mean 'close-2003'"):
            take(portfolios, withdrawal("close2003", id="again"))
    assert (right.id, reserves(right.result)) == (
        "close-2004#2",
        reserves(filled(tmp_path / "clean", EVENTS)[-1]),
    )


def test_a_portfolio_with_nothing_left_leaves_the_list_and_can_start_afresh(tmp_path):
    quarterly = {
        "id": "q",
        "portfolio": "motor",
        "cells": [{"origin": "2003Q1", "development": 1, "incremental": 1}],
    }
    with opened(tmp_path / "store") as portfolios:
        take(portfolios, quarterly, paid("p", 2001) | {"portfolio": "hoem"})
        take(portfolios, withdrawal("q"), withdrawal("p", portfolio="hoem"))
        assert (portfolios.store.portfolios(), portfolios.store.latest("motor")) == ([], None)
    assert reserves(filled(tmp_path / "store", EVENTS)[-1]) == reserves(
        filled(tmp_path / "clean", EVENTS)[-1]
    )
    assert opened(tmp_path / "store").store.portfolios() == ["motor"]


def test_a_withdrawn_close_opens_its_period_again(tmp_path):
    feed = [paid("a", 2001), paid("b", 2002), {"id": "close", "portfolio": "motor", "close": 2001}]
    early = feed[2] | {"id": "early", "close": 2003}
    results = filled(tmp_path / "store", [*feed[:2], early, feed[2], withdrawal("early")])
    assert reserves(results[-1]) == reserves(filled(tmp_path / "clean", feed)[-1])


def test_a_respelt_line_or_portfolio_is_the_same_one(tmp_path):
    def spelt(event, portfolio, line):
        cells = [cell | {"line": line} if cell["line"] == "a" else cell for cell in event["cells"]]
        return event | {"portfolio": portfolio, "cells": cells}

    names = [
        ("Généra", "Dégât"),
        (" GÉNÉRA", "dégât "),
        ("Ge\u0301ne\u0301ra", "De\u0301ga\u0302t"),
        ("généra\u00a0", "DÉGÂT"),
    ]
    for event, each in zip(EVENTS, names, strict=True):
        (last,) = take(opened(tmp_path / "store"), spelt(event, *each))
    clean = filled(tmp_path / "clean", [spelt(event, *names[0]) for event in EVENTS])
    assert (Store(tmp_path / "store").portfolios(), reserves(last.result)) == (
        ["Généra"],
        reserves(clean[-1]),
    )


def test_a_respelt_line_of_payments_adds_to_the_same_cell(tmp_path):
    feed = [
        paid("a", 2001, line="AB"),
        paid("b", 2001, line="ab"),
        {"id": "c", "portfolio": "motor", "close": 2001},
    ]
    last = [filled(tmp_path, [each]) for each in feed][-1][0]
    assert {name: line["paid"] for name, line in reserves(last)[1].items()} == {"AB": 100}
