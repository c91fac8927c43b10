"""A file gives the same numbers and the same warnings by every way in."""

import json

import msgspec
import pytest
from click.testing import CliRunner

import evoreserve
from evoreserve.cli.main import main
from stream.daemon.service import Daemon
from stream.reading.options import ReadOptions
from stream.sources.inbox import Inbox
from stream.sources.inbox_file import read_delivery
from tests.stream.reading import forms
from tests.stream.reading.forms import EXPECTED, FORMS, paid_to_date
from tests.support.daemons import eventually, opened, running, web

QUICK = ["--json", "--particles", "32", "--scenarios", "200"]


def run(*arguments, content):
    return CliRunner().invoke(main, [*arguments, "-", *QUICK], input=content)


def reserves(*arguments, content):
    result = run(*arguments, content=content)
    assert result.exit_code == 0, result.output
    last = json.loads(result.stdout.splitlines()[-1])
    return json.dumps([last["total"], last["lines"]])


@pytest.mark.parametrize("form", ["xlsx with titles and totals", "payments"])
def test_estimate_and_replay_give_the_clean_files_bytes(form, tmp_path):
    clean = reserves("estimate", content=FORMS["clean"]())
    assert reserves("estimate", content=FORMS[form]()) == clean
    assert reserves("replay", "--store", str(tmp_path), content=FORMS[form]()) == clean


def test_flags_reach_the_reader():
    content = forms.text([["Year of Crash", "Lag", "Paid"], [2020, 2, "9,5"], [2021, 1, "1.000"]], ";")
    refused = run("estimate", "--column", "origin=Year of Crash", content=content)
    assert (refused.exit_code, refused.stdout) == (2, "")
    assert "--cumulative or --incremental" in refused.stderr
    total, _ = json.loads(
        reserves("estimate", "--column", "origin=Year of Crash", "--cumulative", content=content)
    )
    assert total["paid"] == 1009.5
    assert run("estimate", "--cumulative", "--incremental", content=content).exit_code == 2


@pytest.mark.parametrize(
    ("name", "form"), [("a.jsonl", "json lines"), ("a.json", "json array"), ("a.xlsx", "xlsx long")]
)
def test_the_inbox_tells_a_table_from_events(name, form, tmp_path):
    (tmp_path / name).write_bytes(FORMS[form]())
    ((_, event),) = read_delivery(tmp_path / name, ReadOptions()).events
    assert paid_to_date(event) == EXPECTED


WITH_A_PRIOR_ROW = "Cumulative paid\nAY,1,2,3\nPrior,90,95,99\n2021,10,18,20\n2022,11,19\n2023,12\n"


def is_warned(result):
    return sum("Prior row" in warning for warning in json.loads(result)["warnings"]) == 1


def test_the_readers_warnings_are_in_the_result_by_every_way_in(tmp_path):
    inbox = tmp_path / "inbox"
    inbox.mkdir()
    file = inbox / "claims.csv"
    file.write_text(WITH_A_PRIOR_ROW)
    few = {"particles": 32, "scenarios": 50}
    assert is_warned(run("estimate", content=WITH_A_PRIOR_ROW).stdout)
    replayed = run("replay", "--store", str(tmp_path / "replayed"), content=WITH_A_PRIOR_ROW)
    assert list(map(is_warned, replayed.stdout.splitlines())) == [True] * 3
    with pytest.warns(UserWarning, match="Prior row"):
        results = [
            evoreserve.estimate(file, **few)["default"],
            evoreserve.Book(tmp_path / "fed", **few).replay(file)[-1],
            evoreserve.Book(tmp_path / "sent", **few).send(file),
        ]
    assert all(is_warned(msgspec.json.encode(result)) for result in results)
    (event,) = evoreserve.read_table(file).events
    daemon = Daemon(opened(tmp_path / "served"))
    with running(daemon, Inbox(daemon, inbox, ReadOptions(), 0.0)):
        eventually(lambda: not file.exists())
    with web(tmp_path / "served") as (_, client):
        assert is_warned(client.get("/portfolios/default").content)
        sent = msgspec.to_builtins(event) | {"portfolio": "other"}
        assert is_warned(client.post("/events", json=sent).content)


@pytest.mark.parametrize(
    "respell", [str.lower, "{} ".format, lambda name: "".join(chr(ord(c) + 0xFEE0) for c in name)]
)
def test_a_later_file_that_respells_its_names_adds_nothing(respell, tmp_path):
    def replayed(spell):
        rows = ([spell("ON"), spell(line), *rest] for line, *rest in forms.long()[1:])
        content = forms.text([["portfolio", *forms.HEADERS], *rows])
        assert run("replay", "--store", str(tmp_path), content=content).exit_code == 0
        shown = CliRunner().invoke(main, ["show", "--store", str(tmp_path), "--json"]).stdout.splitlines()
        return [(result["portfolio"], result["total"]["paid"]) for result in map(json.loads, shown)]

    assert replayed(str) == replayed(respell) == [("ON", 469_428)]
