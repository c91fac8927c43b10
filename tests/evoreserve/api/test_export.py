"""`export`, data frames and notebooks."""

import csv
import json

import openpyxl
import pyarrow.parquet
import pytest

import evoreserve
from evoreserve.api.export import IN_A_WORKBOOK
from evoreserve.api.load import load_portfolios
from evoreserve.config import Config
from evoreserve.output import writers
from filters.reserve.forecast import forecast
from tests.support.daemons import FEW, history, run
from tests.support.report_store import LINES, PORTFOLIO, events, store_in
from tests.support.triangles import ONTARIO


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return store_in(tmp_path_factory.mktemp("export"))


@pytest.fixture(scope="module")
def latest(store):
    return json.loads(history(store, PORTFOLIO)[-1])


def test_a_workbook_holds_every_table_with_its_figures_and_no_formula(store, latest, tmp_path):
    run("export", "--store", store, "--out", tmp_path / "all.xlsx")
    book = openpyxl.load_workbook(tmp_path / "all.xlsx")
    assert book.sheetnames == list(IN_A_WORKBOOK)
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} == {"s", "n"}
    header, *rows = book["lines"].values
    found = {row[header.index("line")]: (row[0], row[header.index("mean")]) for row in rows}
    assert found == {line: (PORTFOLIO, pytest.approx(latest["lines"][line]["mean"])) for line in LINES}


def test_csv_keeps_every_digit_and_disarms_a_text_that_looks_like_a_formula(store, latest, tmp_path):
    run("export", "--store", store, "--out", tmp_path / "a.csv", "--table", "totals", "--history")
    assert (tmp_path / "a.csv").read_bytes().startswith(b"\xef\xbb\xbfportfolio,")
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
    assert [(row["portfolio"], row["sequence"]) for row in rows] == [(f"'{PORTFOLIO}", k) for k in "1234"]
    assert float(rows[-1]["quantile_0.75"]) == latest["total"]["quantiles"]["0.75"]


@pytest.mark.parametrize("by", ["line", "origin", "period"])
def test_the_scenarios_are_those_behind_the_result(store, latest, tmp_path, by):
    out = tmp_path / "scenarios.parquet"
    run("export", "--store", store, "--out", out, "--table", "scenarios", "--by", by, "--discount", "5%")
    frame = pyarrow.parquet.read_table(out).to_pandas()
    totals = frame.groupby("scenario")[["amount", "present_value"]].sum()
    assert totals.amount.quantile(0.75) == pytest.approx(latest["total"]["quantiles"]["0.75"])
    assert totals.present_value.std() == pytest.approx(
        evoreserve.revalue(store, discount=0.05)[PORTFOLIO].discounted.sd
    )
    expected = {"line": LINES, "origin": ["2002", "2003", "2004"], "period": latest["cash_flows"]}
    assert set(frame[by]) == set(expected[by])
    assert frame.equals(evoreserve.scenarios(store=store, by=by, discount=0.05))


def test_the_state_behind_a_result_is_found_even_if_an_event_lands_meanwhile(tmp_path):
    store = store_in(tmp_path, events()[:3])
    (subject,) = load_portfolios(None, store, Config())
    store_in(tmp_path, events()[3:])
    assert forecast(subject.state()).total == subject.latest.total
    assert [each.sequence for each in subject.history] == [1, 2, 3]


def test_a_table_is_exported_without_a_store_as_estimate_gives_it(tmp_path):
    evoreserve.export(ONTARIO, out=tmp_path / "a.parquet", particles=32, scenarios=50, as_of=4)
    exported = pyarrow.parquet.read_table(tmp_path / "a.parquet").to_pandas()
    estimated = evoreserve.estimate(ONTARIO, particles=32, scenarios=50, as_of=4).to_frame()
    assert exported.drop(columns=["sequence", "event"]).equals(estimated.drop(columns=["sequence", "event"]))


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["--out", "a.json"], "End it with .xlsx, .csv or .parquet"),
        (["--out", "a.csv", "--table", "lines", "--table", "totals"], "holds one table"),
        (["--out", "nowhere/a.csv"], "folder that does not exist"),
        (["--out", "a.csv", "--portfolio", "other"], "has no portfolio 'other'"),
        (["--out", "a.csv", "--particles", "64"], "has other settings"),
        (["--out", "a.csv", "--by", "origin"], "Add --table scenarios"),
        (["--out", "a.csv", ONTARIO], "either FILE or --store"),
    ],
)
def test_a_slip_is_refused_with_its_cure_and_writes_nothing(store, tmp_path, monkeypatch, arguments, cure):
    monkeypatch.chdir(tmp_path)
    assert cure in run("export", "--store", store, *arguments, status=2).output
    assert not list(tmp_path.iterdir())


def test_the_table_that_is_read_is_never_written_over(tmp_path):
    (table := tmp_path / "claims.csv").write_text(text := "origin,development,incremental\n1,1,5\n")
    assert "being read" in run("export", table, "--out", table, *FEW, status=2).output
    assert table.read_text() == text


def test_too_many_rows_for_a_sheet_leave_the_old_file_as_it_was(store, tmp_path, monkeypatch):
    monkeypatch.setattr(writers, "XLSX_ROWS", 100)
    (out := tmp_path / "a.xlsx").write_text("old")
    assert (
        "Write it to .parquet"
        in run("export", "--store", store, "--out", out, "--table", "scenarios", status=2).output
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_results_are_data_frames_and_read_well_in_a_notebook(store):
    results = evoreserve.Book(store).history()
    result = results[-1]
    assert result.to_frame()["mean"].sum() == pytest.approx(result.total.mean)
    assert result.to_frame("cash_flows").expected.sum() == pytest.approx(result.total.mean)
    closing = evoreserve.to_frame(results, "movement").groupby("sequence").closing.sum()
    assert list(closing) == pytest.approx([each.total.mean for each in results[1:]])
    assert "percentile" in results[0].to_frame("actual_vs_expected").columns
    assert len(repr(result)) < 200
    for shown in (result, evoreserve.revalue(store)):
        page = shown._repr_html_()
        assert f"{result.total.mean:,.0f}"[:3] in page
        assert "&lt;img" in page
        assert "<img" not in page
        assert "<a " not in page


def test_a_later_decision_does_not_empty_the_table_of_actual_against_expected(tmp_path):
    def periods(**options):
        evoreserve.export(store=tmp_path / "s", out=tmp_path / "t.csv", table="actual_vs_expected", **options)
        return {row["period"] for row in csv.DictReader((tmp_path / "t.csv").read_text().splitlines())}

    with evoreserve.Book(tmp_path / "s", particles=32, scenarios=64) as book:
        book.replay(ONTARIO, as_of=2)
        book.sign("two")
        book.replay(ONTARIO, as_of=5)
        assert periods() == {"5"}
        book.withdraw("diagonal-5", reason="Too early")
        book.judge({"tail": [{"factor": 1.05}]}, reason="Annuities")
    assert periods() == {"4"}
    assert periods(since="two") == {"3", "4"}
