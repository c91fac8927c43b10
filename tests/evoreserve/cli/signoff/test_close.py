"""A close through the commands, `Book`, HTTP and the inbox."""

import json
import shutil

import msgspec
import pandas as pd
import pytest

import evoreserve
from evoreserve import Book
from stream.daemon.service import Daemon
from stream.reading.options import ReadOptions
from stream.sources.inbox import Inbox
from tests.state_store.freeze import CELLS, FROZEN
from tests.support.daemons import (
    FEW,
    as_csv,
    contents,
    diagonals,
    eventually,
    history,
    opened,
    reserves,
    run,
    running,
    web,
)
from tests.support.triangles import ONTARIO

TABLE = pd.read_csv(ONTARIO)
IS_LAST = TABLE.origin + TABLE.development == 11
EARLIER, LAST = TABLE[~IS_LAST], TABLE[IS_LAST]
SMALL = {"particles": 32, "scenarios": 50}


def results(*arguments, **keywords):
    return [json.loads(line) for line in run(*arguments, "--json", **keywords).stdout.splitlines()]


def figures(result):
    result = result if isinstance(result, dict) else json.loads(msgspec.json.encode(result))
    return result["total"], result["lines"]


def replay(store, table, *flags, **keywords):
    table.to_csv(file := store.with_name("claims.csv"), index=False)
    return results("replay", file, "--store", store, *FEW, *flags, **keywords)


def estimated(table, **options):
    return figures(evoreserve.estimate(table, **SMALL, **options)["default"])


@pytest.fixture(scope="module")
def signed(tmp_path_factory):
    replay(store := tmp_path_factory.mktemp("signed") / "store", EARLIER)
    run("sign", "9", "--store", store, "--by", "Chief")
    return store


@pytest.fixture
def store(signed, tmp_path):
    return shutil.copytree(signed, tmp_path / "store")


@pytest.fixture(scope="module")
def clean(signed, tmp_path_factory):
    (result,) = replay(shutil.copytree(signed, tmp_path_factory.mktemp("clean") / "store"), TABLE)
    assert figures(result) == estimated(TABLE)
    return result


MISTAKES = {
    "far ahead": (True, LAST.assign(origin=LAST.origin + 40)),
    "one bad origin": (True, TABLE.assign(origin=TABLE.origin.replace(10, 40))),
    "wrong unit": (True, LAST.assign(cumulative=LAST.cumulative * 1000)),
    "a year late": (False, LAST.assign(development=LAST.development + 1)),
    "mistyped origin": (False, TABLE.assign(origin=TABLE.origin.replace(10, 12))),
    "misspelt line": (False, LAST.assign(line=LAST.line.replace("AB", "BA"))),
}


@pytest.mark.parametrize("name", MISTAKES)
def test_after_any_mistake_the_right_diagonal_gives_the_clean_figures(store, clean, name):
    (is_plain, table), before = MISTAKES[name], history(store, "default")
    if is_plain:
        assert replay(store, table, status=2) == []
        assert history(store, "default") == before
    taken = replay(store, table, *["--confirm"] * is_plain)
    assert is_plain or {"valuation", "new_line"} & {a["kind"] for each in taken for a in each["alerts"]}
    (undone,) = results("withdraw", *(each["event"] for each in taken), "--store", store, "--reason", name)
    assert figures(undone) == reserves(before[-1])
    assert figures(replay(store, TABLE)[-1]) == figures(clean)
    assert history(store, "default")[: len(before)] == before
    run("verify", "--store", store)
    (since,) = results("show", "--store", store, "--since", "9")
    assert (since["movement"]["corrections"], since["since"]) == (0, "9")
    assert since["movement"]["re_estimation"] == pytest.approx(clean["movement"]["re_estimation"])


def test_the_movement_since_a_close_is_split_as_its_events_were(store, tmp_path):
    """The horizon is fixed first. If it moved among the events, they would be in another order than the causes."""
    run("judge", "--horizon", 10, "--store", store, "--reason", "All along")
    run("sign", "close", "--store", store)
    fixed = TABLE.assign(cumulative=TABLE.cumulative + 900 * ((TABLE.origin == 8) & (TABLE.development == 2)))
    (tmp_path / "j.toml").write_text(
        '[[judgement.loss_ratio]]\nline = "ab"\norigin = 10\nmean = 0.9\nsd = 0.01\n'
    )
    steps = replay(store, fixed)
    (tried,) = results("what-if", tmp_path / "j.toml", "--store", store)
    steps += results("judge", tmp_path / "j.toml", "--store", store, "--reason", "Pricing", "--by", "Ann")
    assert tried | {"event": "judge#2"} == steps[-1]
    (since,) = results("show", "--store", store, "--since", "close")
    keys = ("corrections", "re_estimation", "assumption_changes", "new_origins", "restated_payments")
    sums = {key: sum(each["movement"][key] for each in steps) for key in (*keys, "expected_payments")}
    # The correction also moved the payments expected in the year, which stay as they were signed.
    unexpected = sums["expected_payments"] - since["movement"]["expected_payments"]
    for key in keys:
        assert since["movement"][key] == pytest.approx(sums[key] - unexpected * (key in keys[:2]))
        assert since["movement"][key] != 0
    assert "no close signed as '8'" in run("show", "--store", store, "--since", "8", status=2).stderr
    assert "signed already" in run("sign", "9", "--store", store, status=2).stderr
    *_, row = log = results("log", "--store", store)
    assert [each["kind"] for each in log[10:]] == ["judge", "sign", "cells", "cells", "judge"]
    assert (row["by"], row["reason"], row["reserve"]) == ("Ann", "Pricing", tried["total"]["mean"])
    assert row["at"] in run("judge", "--list", "--store", store).stdout


def test_judgements_add_up_and_survive_rebuilds(store, tmp_path):
    exclude, inflation = {"exclude": [{"origin": 6, "development": 2}]}, {"inflation": [{"future": 0.05}]}
    with Book(store) as book:
        book.judge(exclude, reason="One claim")
        book.judge(inflation, horizon=12, discount="3%", reason="Outlook")
        assert figures(book.latest()) == estimated(
            EARLIER, judgement=exclude | inflation, horizon=12, discount=0.03
        )
        assert [each.kind for each in book.judgements()] == ["exclude", "inflation", "horizon", "discount"]
    for old, new, origin in (("store", "second", 2), ("second", "third", 3)):
        (config := tmp_path / "c.toml").write_text(
            f"[[judgement.exclude]]\norigin = {origin}\ndevelopment = 2\n"
        )
        (last,) = results("rebuild", "--store", tmp_path / old, "--to", tmp_path / new, "--config", config)
    assert [each["origin"] for each in last["judgement"]["exclude"]] == [2, 3, 6]
    assert (last["recomputed"], last["horizon"]) == (True, 12)
    with Book(store) as book:
        assert figures(book.withdraw("judge#2", reason="No")) == estimated(EARLIER, judgement=exclude)


@pytest.mark.filterwarnings("ignore:.*read by quarter with gaps")
def test_an_annual_store_takes_a_quarter_end_and_then_the_year_end(store):
    def in_months(table, early=0):
        return table.assign(age_months=table.development * 12 - early).drop(columns="development")

    quarter = in_months(LAST.assign(cumulative=(LAST.cumulative * 0.99).round()), 3)
    (result,) = replay(store, quarter)
    assert figures(result) == estimated(pd.concat([in_months(EARLIER), quarter]))
    assert result["movement"]["opening"] == pytest.approx(
        json.loads(history(store, "default")[-2])["total"]["mean"]
    )
    shutil.rmtree(next(store.glob("*/*/checkpoints")))
    (result,) = replay(store, TABLE)
    assert figures(result) == estimated(pd.concat([in_months(TABLE), quarter]))
    (since,) = results("show", "--store", store, "--since", "9")
    assert since["movement"]["actual_payments"] + since["movement"]["new_origin_payments"] == pytest.approx(
        LAST.cumulative.sum() - TABLE[TABLE.origin + TABLE.development == 10].cumulative.sum()
    )


def test_a_book_takes_data_frames_and_its_results_take_numbers_as_origins(store, clean):
    with Book(store) as book:
        tried, sent = book.what_if(LAST), book.send(LAST, by="Ann")
        assert figures(tried) == figures(sent) == figures(book.send(LAST)) == figures(clean)
        assert (book.log()[-1].by, len(book.history())) == ("Ann", 10)
    origins = sent.lines["AB"].origins
    assert (origins[9], origins.get(9), 9 in origins, 11 in origins) == (
        origins["9"],
        origins["9"],
        True,
        False,
    )


@pytest.mark.parametrize("has_checkpoint", [True, False])
def test_a_format_1_store_opens_at_its_published_reserve_and_takes_decisions(tmp_path, has_checkpoint):
    store = shutil.copytree(FROZEN / "format-1" / "marginal", tmp_path / "store")
    for folder in [] if has_checkpoint else list(store.glob("*/*/checkpoints")):
        shutil.rmtree(folder)
    with Book(store) as book:
        old = book.sign("old", portfolio="motor")
        new = book.send(CELLS[3])
        undone = book.withdraw(CELLS[3]["id"], portfolio="motor", reason="Early")
        assert new.movement.opening == pytest.approx(old.total.mean)
        assert new.movement.assumption_changes == pytest.approx(undone.total.mean - old.total.mean, abs=1e-6)
        assert book.latest("motor", since="old").movement.experience == pytest.approx(0, abs=1e-6)
        book.withdraw("close-2001", "paid", portfolio="home", reason="A test")
        assert book.portfolios() == ["motor"]
    run("verify", "--store", store)


def test_http_takes_decisions_and_refuses_a_mistake(tmp_path):
    *events, last = diagonals("motor", 4)
    wrong = last | {"cells": [cell | {"incremental": 1e7} for cell in last["cells"]]}
    with web(tmp_path) as (_, client):

        def post(**keys):
            return client.post("/events", json={"portfolio": "motor", **keys})

        *_, before = [post(**event).content for event in events]
        assert post(id="s", sign="2003").content == post(id="s", sign="2003").content == before
        assert (post(**wrong).status_code, post(**wrong, confirm=True).status_code) == (422, 200)
        assert post(id="j", discount=0.03).json()["discounted"]["rates"] == [0.03]
        assert reserves(post(id="w", withdraw=[wrong["id"], "j"]).content) == reserves(before)
        post(id="all", withdraw=[event["id"] for event in events])
        assert (client.get("/portfolios").json(), client.get("/portfolios/motor").status_code) == ([], 404)


def test_the_inbox_stores_nothing_of_a_file_with_a_mistake_until_it_is_confirmed(tmp_path):
    *events, last = diagonals("motor", 4)
    wrong = last | {"cells": [cell | {"incremental": 1e7} for cell in last["cells"]]}
    table, inbox = as_csv([*diagonals("home", 2), *events, wrong]), tmp_path / "inbox"
    inbox.mkdir()
    (inbox / "1.csv").write_text(table)
    (inbox / "2.jsonl").write_text("\n".join(map(json.dumps, [*events, wrong])))
    (inbox / "3.confirmed.csv").write_text(table)
    (inbox / "4.json").write_text(
        json.dumps({"id": "w", "portfolio": "motor", "withdraw": ["3.confirmed.csv"]})
    )
    daemon = Daemon(opened(tmp_path / "store"))
    with running(daemon, Inbox(daemon, inbox, ReadOptions(), 0.01)):
        eventually(lambda: not any(path.is_file() for path in inbox.iterdir()))
    assert [b"Nothing was taken" in text for text in contents(inbox, "rejected/*.txt").values()] == [True] * 2
    assert [row["event"] for row in results("log", "--store", tmp_path / "store")] == [
        "3.confirmed.csv"
    ] * 2 + ["w"]


def test_replay_on_beam_refuses_a_mistake_whole_and_takes_case_reserves(store):
    before, runner = history(store, "default"), ["--runner", "FnApiRunner"]
    assert replay(store, MISTAKES["one bad origin"][1], *runner, status=2) == []
    assert history(store, "default") == before
    table = TABLE.assign(case_reserve=(9000 * 0.6**TABLE.development).round())
    assert figures(replay(store, table, *runner)[-1]) == estimated(table)
