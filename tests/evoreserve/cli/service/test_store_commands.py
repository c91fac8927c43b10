"""`demo`, `replay`, `show`, `verify` and `rebuild`."""

import json
import shutil

import pytest
from msgspec.structs import replace

from tests.support.daemons import (
    FEW,
    SMALL,
    as_csv,
    contents,
    diagonals,
    filled,
    flip,
    history,
    message,
    opened,
    reserves,
    run,
)

MOTOR = diagonals("motor", 4, ("a", "b"))
TABLE = as_csv([*diagonals("home", 3), *MOTOR])


def replay(folder, table, *flags, status=0):
    folder.mkdir(exist_ok=True)
    (folder / "claims.csv").write_text(table)
    return run("replay", folder / "claims.csv", "--store", folder / "store", *FEW, *flags, status=status)


def lines(result):
    return result.stdout_bytes.splitlines()


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    return folder / "store", lines(replay(folder, TABLE, "--json"))


@pytest.fixture
def store(clean, tmp_path):
    return shutil.copytree(clean[0], tmp_path / "store")


def test_replay_gives_a_result_a_diagonal_and_show_gives_them_back(clean):
    store, results = clean
    assert [(r["portfolio"], r["event"]) for r in map(json.loads, results)] == [
        (name, f"diagonal-{year}")
        for name, last in (("home", 2003), ("motor", 2004))
        for year in range(2001, last + 1)
    ]
    assert lines(run("show", "--store", store, "--history", "--json")) == results
    assert lines(run("show", "--store", store, "--json")) == [results[2], results[-1]]
    assert lines(run("show", "--store", store, "--json", "--portfolio", "home")) == [results[2]]
    assert "motor, valued at 2004" in run("show", "--store", store).stdout
    assert "diagonal-2002" in run("show", "--store", store, "--history").stdout


def test_replay_ends_where_estimate_does(clean):
    estimated = lines(run("estimate", clean[0].with_name("claims.csv"), "--json", *FEW))
    assert list(map(reserves, estimated)) == [reserves(clean[1][2]), reserves(clean[1][-1])]


def test_a_stopped_and_resumed_replay_leaves_the_same_bytes(clean, tmp_path):
    parts = [
        lines(replay(tmp_path, TABLE, "--json", *flags))
        for flags in (["--as-of", "2002"], ["--threads=1"], [])
    ]
    assert list(map(len, parts)) == [4, 3, 0]
    assert contents(tmp_path / "store") == contents(clean[0])


def test_replay_by_rows_goes_on_as_the_rows_grow(tmp_path):
    replay(tmp_path, as_csv(MOTOR), "--by", "row", "--as-of", "2003")
    results = [json.loads(line) for line in lines(replay(tmp_path, as_csv(MOTOR), "--by", "row", "--json"))]
    assert [each["event"] for each in results] == ["row-2001#2", "row-2002#2", "row-2003#2", "row-2004"]


def test_replay_takes_a_restatement_and_its_undoing(clean, store):
    changed = TABLE.replace(str(MOTOR[1]["cells"][0]["incremental"]), "999")
    (restated,) = lines(replay(store.parent, changed, "--json"))
    (restored,) = lines(replay(store.parent, TABLE, "--json"))
    assert reserves(restored) == reserves(clean[1][-1]) != reserves(restated)
    assert history(store, "motor") == [*clean[1][3:], restated, restored]


def raised(events):
    return as_csv(
        [
            event | {"cells": [cell | {"incremental": 1.5 * cell["incremental"]} for cell in event["cells"]]}
            for event in events
        ]
    )


@pytest.mark.parametrize(
    ("by", "runner"), [("diagonal", ()), ("row", ()), ("diagonal", ("--runner", "FnApiRunner"))]
)
def test_a_file_that_restates_every_cell_gives_one_result_and_is_withdrawn_as_one(clean, store, by, runner):
    if runner:
        pytest.importorskip("apache_beam")
    replayed = replay(store.parent, raised(MOTOR), "--json", "--by", by, *runner)
    (line,) = lines(replayed)
    result, before = json.loads(line), json.loads(clean[1][-1])["total"]
    assert result["event"] == f"{by}-2001-to-2004"
    assert reserves(line) == reserves(run("estimate", store.with_name("claims.csv"), "--json", *FEW).stdout)
    assert [
        result["movement"][key] for key in ("opening", "corrections", "restated_payments")
    ] == pytest.approx([before["mean"], result["total"]["mean"] - before["mean"], before["paid"] / 2])
    assert "nothing new" not in replayed.stderr
    undone = run("withdraw", result["event"], "--store", store, "--portfolio=motor", "--reason=No", "--json")
    assert reserves(undone.stdout) == reserves(clean[1][-1])


def test_the_restatements_of_a_file_come_together_before_its_new_diagonal(store):
    longer = diagonals("motor", 5, ("a", "b"))
    for event in (longer[1], longer[3]):
        event["cells"][0]["incremental"] += 50
    replayed = replay(store.parent, as_csv(longer), "--json")
    restated, new = map(json.loads, lines(replayed))
    assert (restated["event"], new["event"]) == ("diagonal-2002-to-2004", "diagonal-2005")
    assert [each["movement"]["restated_payments"] for each in (restated, new)] == pytest.approx([100, 0])
    assert "2 of 5 events held nothing new" in replayed.stderr


def test_a_longer_file_moves_a_horizon_that_nobody_chose(store):
    longer = as_csv(diagonals("motor", 5, ("a", "b")))
    refusal = replay(store.parent, longer, "--horizon", "5", status=2)
    assert "horizon is 4 there and 5 here" in refusal.stderr
    (result,) = lines(replay(store.parent, longer, "--json"))
    (estimated,) = lines(run("estimate", store.with_name("claims.csv"), "--json", *FEW))
    assert (json.loads(result)["horizon"], reserves(result)) == (5, reserves(estimated))


def test_a_longer_file_keeps_a_horizon_that_is_given_with_it_and_from_then_on(store):
    (first,) = lines(replay(store.parent, as_csv(diagonals("motor", 5, ("a", "b"))), "--json", "--horizon=4"))
    second = replay(store.parent, as_csv(diagonals("motor", 6, ("a", "b"))), "--json")
    assert [json.loads(line)["horizon"] for line in (first, *lines(second))] == [4, 4]
    assert "forecasts to development 4 and keeps to that" in second.stderr


def test_bad_input_makes_no_store(tmp_path):
    assert "no cell is known" in replay(tmp_path, TABLE, "--as-of", "1990", status=2).stderr
    replay(tmp_path, "rubbish\n", status=2)
    for command in ("show", "verify"):
        assert "no store at" in run(command, "--store", tmp_path / "store", status=2).stderr
    assert not (tmp_path / "store").exists()


def test_verify_finds_a_damaged_checkpoint_and_repairs_it(clean, store):
    assert "sound: 2 portfolios, 7 commits, 2 checkpoints" in run("verify", "--store", store).stdout
    flip(path := next(store.glob("*/motor*/checkpoints/*")))
    report = run("verify", "--store", store, status=1).stderr
    assert path.name in report and "--repair" in report
    run("verify", "--store", store, "--repair")
    assert contents(store) == contents(clean[0])


def test_a_damaged_commit_is_named_and_the_other_portfolios_are_shown(clean, store):
    flip(path := next(store.glob("*/home*/commits/*3.json")))
    report = run("verify", "--store", store, "--repair", "--json", status=1)
    assert [len(json.loads(line)["faults"]) for line in lines(report)] == [1, 0]
    shown = run("show", "--store", store, "--json", status=1)
    assert lines(shown) == clean[1][-1:]
    assert f"{path} fails its checksum" in shown.stderr
    assert "fails its checksum" in replay(store.parent, TABLE, status=1).stderr


def test_rebuild_gives_the_store_that_the_new_settings_would_have_made(tmp_path):
    paying = {"portfolio": "paying", "payments": [{"origin": 2001, "date": "2001-05-05", "amount": 9}]}
    later = {"id": "b", "payments": [{"origin": 2002, "date": "2002-05-05", "amount": 7}]}
    events = [*MOTOR[:3], paying | {"id": "a"}, paying | later]

    def fed(folder, settings):
        with opened(folder, settings, lateness_days=30) as portfolios:
            for event in events:
                portfolios.take(message(event))
            portfolios.take(message(MOTOR[0] | {"id": "copy.csv"}), "name")
        return contents(folder)

    def commits(folder):
        """Without their checksums, which cover the label."""
        found = (json.loads(each)["commit"] for _, each in sorted(contents(folder, "*/*/commits/*").items()))
        return [each | {"previous": None} for each in found]

    old = fed(tmp_path / "old", SMALL)
    fed(tmp_path / "expected", replace(SMALL, seed=5))
    expected = commits(tmp_path / "expected")
    for result in filter(None, (commit["result"] for commit in expected)):
        result["recomputed"] = True
    (tmp_path / "new.toml").write_text("seed = 5")
    flags = ["--store", tmp_path / "old", "--config", tmp_path / "new.toml"]
    assert "evoreserve rebuild" in run("serve", *flags, "--inbox", tmp_path / "inbox", status=2).stderr
    for _ in range(2):
        run("rebuild", *flags, "--to", tmp_path / "new")
        assert commits(tmp_path / "new") == expected
    assert contents(tmp_path / "old") == old


def test_rebuild_never_writes_over_another_history(store, tmp_path):
    assert "store itself" in run("rebuild", "--store", store, "--to", f"{store}/.", status=2).stderr
    filled(tmp_path / "other", [diagonals("home", 2)[1]])
    assert "another history" in run("rebuild", "--store", store, "--to", tmp_path / "other", status=2).stderr


def test_the_demo_streams_ten_diagonals_into_a_store(tmp_path):
    results = lines(run("demo", "--json", "--store", tmp_path / "kept", *FEW))
    assert [json.loads(line)["valuation"] for line in results] == [str(year) for year in range(1, 11)]
    assert history(tmp_path / "kept", "ontario") == results


def test_the_demo_shows_a_book_with_case_reserves_and_keeps_only_ontario(tmp_path):
    shown = run("demo", "--store", tmp_path / "kept", "--report", tmp_path / "demo.html", *FEW).stdout
    ontario, _, simulated = shown.partition("simulated, valued at 2010")
    assert ("IBNR" in ontario, "IBNR" in simulated, "Views: paid" in simulated) == (False, True, True)
    assert "ontario, valued at" in run("show", "--store", tmp_path / "kept").stdout


def test_a_warning_of_the_reader_is_printed_once_and_stays_in_the_json(tmp_path):
    table = "Cumulative paid\nAccident Year,12,24\n2020 & prior,900,950\n2021,310,520\n2022,330\n"
    path, outputs = tmp_path / "claims.csv", [replay(tmp_path, table)]
    outputs += [run("estimate", path, *FEW), run("what-if", path, "--store", tmp_path / "store")]
    for each in outputs:
        assert (each.stdout + each.stderr).count("'2020 & prior'") == 1
        assert "Warning: " in each.stderr
    assert "'2020 & prior'" in run("estimate", path, "--json", *FEW).stdout


def test_replay_tells_of_a_restatement_that_is_not_in_its_last_result(tmp_path):
    table = "origin,development,cumulative\n2021,1,310\n2021,2,520\n2022,1,330\n"
    assert "restated" not in replay(tmp_path, table).stdout
    longer = table.replace("310", "300") + "2021,3,580\n2022,2,545\n2023,1,350\n"
    assert "restated or withdrawn in result 3." in replay(tmp_path, longer).stdout


def test_a_judgement_in_single_brackets_is_refused_with_the_right_heading(store, tmp_path):
    (tmp_path / "tail.toml").write_text("[judgement.tail]\nfactor = 1.02\n")
    refused = run("what-if", tmp_path / "tail.toml", "--store", store, "--portfolio", "home", status=2)
    assert "[[judgement.tail]]" in refused.stderr
