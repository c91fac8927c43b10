import msgspec
import pytest
from click.testing import CliRunner

import evoreserve
from evoreserve.cli.main import main
from filters.diagnostics.results import Diagnosis
from tests.support.triangles import ONTARIO, ontario, quick, run

SMALL = ["--particles", "64", "--scenarios", "50"]


def invoke(*arguments):
    return CliRunner().invoke(main, [str(each) for each in arguments])


def test_table_state_and_command_give_one_diagnosis():
    shown = msgspec.json.decode(invoke("diagnose", ONTARIO, "--json", *SMALL).stdout, type=Diagnosis)
    assert evoreserve.diagnose(ONTARIO, particles=64) == {"default": shown}
    assert evoreserve.diagnose(run([ontario()], quick())[0]) == {"default": shown}
    assert len(shown.lines["AB"].cells) == len(shown.static.lines["DI"].cells) == 55
    loadings = [line.parameters["loading"].mean for line in shown.lines.values()]
    assert shown.pairs[0].implied_correlation == loadings[0] * loadings[1]


def test_store_is_diagnosed_in_the_order_of_its_events(tmp_path):
    options = ["--filter", "liu-west", "--as-of", "5", "--by", "row", *SMALL]
    assert invoke("replay", ONTARIO, "--store", tmp_path, *options).exit_code == 0
    stored = invoke("diagnose", "--store", tmp_path, "--json").stdout
    assert '"filter":"liu-west"' in stored
    assert stored == invoke("diagnose", ONTARIO, "--json", *options).stdout


def test_tables_for_people_keep_a_name_as_text(tmp_path):
    table = tmp_path / "claims.csv"
    rows = [
        f"{line},{i},{j},{100 / j + i * j % 3 + len(line)}"
        for line in ("[red]a", "b")
        for i in (1, 2, 3)
        for j in range(1, 24)
    ]
    table.write_text("\n".join(["line,origin,development,incremental", *rows]))
    shown = invoke("diagnose", table, *SMALL).stdout
    for part in ("[red]a: smoothed factors", "furthest of 69 cells", "static GLM's residuals by cell"):
        assert part in shown


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        ([], "either a table or a store"),
        ([ONTARIO, "--portfolio", "other"], "has no portfolio 'other'"),
        (["--store", "store", "--by", "row"], "Leave `by` out"),
        ([ONTARIO, "--filter", "liu-west", "--by", "diagonal", *SMALL], "cannot take one"),
    ],
)
def test_bad_usage_names_its_cure(arguments, cure):
    result = invoke("diagnose", *arguments)
    assert result.exit_code == 2
    assert cure in result.stderr
