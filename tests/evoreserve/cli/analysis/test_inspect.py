import json

from tests.stream.reading.test_unread import FOLDER
from tests.support.daemons import run


def test_each_block_is_shown_with_its_measure_its_reason_and_its_total():
    shown = json.loads(run("inspect", FOLDER / "sheets_rpt_a.xlsx", "--json").stdout)
    paid, incurred = sorted(shown["blocks"], key=lambda block: block["total"])
    assert (paid["measure"], paid["total"], paid["cells"], paid["used"]) == ("paid", 22_829, 28, True)
    assert (incurred["measure"], incurred["total"], incurred["line"]) == ("incurred", 28_618, paid["line"])
    assert "lies above" in incurred["reason"]
    assert shown["paid"] == {"default": 22_829}


def test_a_block_that_is_left_out_is_shown_as_such():
    shown = run("inspect", FOLDER / "projected_a.xlsx").stdout
    assert "Taken for: a projection, left out" in shown
    assert "paid to date 22,829" in shown


def test_a_refused_file_still_shows_its_blocks():
    result = run("inspect", FOLDER / "gross_net_a.xlsx", status=2)
    assert "22,829 in 28 cells, gross" in result.stdout
    assert "18,264 in 28 cells, net" in result.stdout
    assert "cannot be added" in result.stderr
