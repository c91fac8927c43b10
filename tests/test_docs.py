"""The manual's examples run, its links lead somewhere, and its table of priors is the code's."""

import re
import shlex
import shutil
from pathlib import Path

import click
import pandas
import pytest
from click.testing import CliRunner

from evoreserve import Book
from evoreserve.cli.main import main
from evoreserve.config import load_config
from filters.model.capabilities import CAPABILITIES
from filters.model.priors import QUANTITIES
from tests.support.triangles import ONTARIO

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
QUARTER_END = ROOT / "docs/quarter-end.md"
# These run until they are stopped, take minutes, or need other machines or data. Their flags are still checked.
ONLY_PARSED = re.compile(r"\b(serve|paper)\b|--runner|s3://|/backup/|--one-year|DATA/")


def blocks(page):
    """Each example's language, the file that it is saved as if it names one, and its text."""
    return re.findall(
        r"^```(sh|python|toml|csv) ?(\S*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M
    )


def run_command(line):
    _, name, *arguments = shlex.split(line.partition(" >")[0], comments=True)
    if ONLY_PARSED.search(line):
        with click.Context(main) as context:
            command = main.get_command(context, name)
            passing = click.Context(command, ignore_unknown_options="--runner" in arguments)
            command.make_parser(passing).parse_args(arguments)
    else:
        ran = CliRunner().invoke(main, [name, *arguments], catch_exceptions=False)
        assert ran.exit_code == 0, f"{line}\n{ran.output}"


def run_page(page, tmp_path, monkeypatch):
    """In a folder with `claims.csv`, and with a store `reserves` unless the page makes its own."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(CAPABILITIES, "marginal", CAPABILITIES["marginal"]._replace(particles=32))
    shutil.copy(ONTARIO, "claims.csv")
    if not any(re.search(r"^evoreserve replay", code, re.M) for *_, code in blocks(page)):
        run_command("evoreserve replay claims.csv --store reserves --scenarios 64")
    names = {}
    for language, name, code in blocks(page):
        if name:
            Path(name).write_text(code, encoding="utf-8")
        elif language == "toml":
            Path("example.toml").write_text(code, encoding="utf-8")
            load_config("example.toml")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                if line.startswith("evoreserve "):
                    run_command(line)


@pytest.mark.parametrize("page", [x for x in PAGES if blocks(x) and x != QUARTER_END], ids=lambda x: x.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    run_page(page, tmp_path, monkeypatch)


def test_the_quarter_end_ends_in_a_signed_report_and_workbook(tmp_path, monkeypatch):
    run_page(QUARTER_END, tmp_path, monkeypatch)
    *_, opening, loaded, mistaken, corrected, signed = Book("reserves").history()
    assert [alert.kind for alert in mistaken.alerts] == ["new_line"]
    assert (corrected.total, corrected.lines) == (loaded.total, loaded.lines)
    sheets = pandas.read_excel("2024Q4.xlsx", None, engine="openpyxl")
    moved = sheets["movement"].sum(numeric_only=True)
    assert (moved.opening, moved.closing, moved.assumption_changes, moved.corrections) == pytest.approx(
        (opening.total.mean, signed.total.mean, signed.total.mean - loaded.total.mean, 0)
    )
    assert list(sheets["audit_trail"].kind[-6:]) == ["sign", "cells", "cells", "withdraw", "judge", "sign"]
    assert list(sheets["judgements"].kind) == ["tail", "bornhuetter_ferguson"]
    report = Path("2024Q4.html").read_text("utf-8").partition("</main>")[0]
    for words in (
        "Signed as <q>2024Q4</q>",
        "since the close signed as 2023Q4",
        "Withdrawn by",
        "Market tail",
    ):
        assert words in report


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                target
            )


def test_the_table_of_priors_is_the_codes():
    text = (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(\w+)` \| (?:log|logit|plain) \| (\S+) \| (\S+) \|", text, re.M)
    listed = {name: (float(median), float(spread)) for name, median, spread in rows}
    assert listed == {name: (each.default.median, each.default.spread) for name, each in QUANTITIES.items()}
