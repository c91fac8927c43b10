"""A file gives the clean file's numbers through the command line and through the inbox."""

import json

import pytest
from click.testing import CliRunner

from evoreserve.cli.main import main
from stream.reading.options import ReadOptions
from stream.sources.inbox_file import read_delivery
from tests.stream.reading import forms
from tests.stream.reading.forms import EXPECTED, FORMS, paid_to_date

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
