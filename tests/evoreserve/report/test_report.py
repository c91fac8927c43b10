"""What the report says. test_browser.py has how it behaves."""

import re

import pytest

import evoreserve
from evoreserve.report import write
from evoreserve.report.review import Review
from evoreserve.report.text import Money
from stream.audit.trail import AuditTrail
from stream.events.diagonals import split
from tests.support.daemons import FEW, as_csv
from tests.support.daemons import run as command
from tests.support.report_store import events, store_in, written
from tests.support.triangles import event, quick, run, triangle


def test_the_report_opens_with_the_answer_and_charts_the_stored_figures(tmp_path):
    store = store_in(tmp_path)
    command("report", "--store", store, "--out", tmp_path / "a.html", "--discount", "3%")
    text, charts = written(tmp_path / "a.html")
    results = evoreserve.Book(store).history()
    result, money = results[-1], Money.of(results[-1])
    opening = text.partition("<figure")[0]
    for words in (
        money(result.total.mean),
        money(result.total.high),
        "Present value",
        "What moved",
        "What to look at",
    ):
        assert words in opening
    (reserve,) = [each for each in charts["The reserve through time"]["data"] if each["name"] == "Reserve"]
    assert reserve["y"] == pytest.approx([each.total.mean for each in results], rel=1e-5)
    assert sum(charts["From the last reserve to this one"]["data"][0]["x"]) == pytest.approx(
        result.total.mean
    )
    assert sum(charts["Expected payments"]["data"][0]["y"]) == pytest.approx(result.total.mean, rel=1e-5)
    assert {"Outstanding claims", "Level", "Calendar effect", "Residuals", "Calibration"} <= charts.keys()
    panels = charts["Each origin's development against the fit"]["data"]
    smaller = min(result.lines.values(), key=lambda line: line.mean)
    assert [each["y"][-1] for each in panels if each["name"] == "Forecast"] == pytest.approx(
        [each.ultimate for each in smaller.origins.values() if each.mean], rel=1e-5
    )


def test_in_hindsight_a_reserve_is_what_its_origins_went_on_to_pay():
    cells = [cell for cell in triangle(6) if cell.development <= 3]
    state, results = run(split(event(cells), "diagonal"), quick(horizon=3))
    review = Review(results[-1], results[:-1], AuditTrail(), state)
    later = sum(c.incremental for c in cells if c.origin <= 2003 and c.origin + c.development > 2004)
    assert review.hindsight(results[2]) == pytest.approx(later)


def test_portfolios_are_listed_by_need_of_attention_and_the_first_are_in_full(tmp_path, monkeypatch):
    monkeypatch.setattr(write, "MOST_IN_FULL", 2)
    feeds = [events(name, ["motor"], last=last) for name, last in (("calm", 1), ("loud", 30), ("odd", 1.5))]
    text, _ = written(evoreserve.write_report(store=store_in(tmp_path, *feeds), out=tmp_path / "a.html"))
    assert re.findall(r'class="name">(\w+)', text) == ["loud", "odd", "calm"]
    assert re.findall(r'data-portfolio="(\w+)', text) == ["loud", "odd"]


ODD_BOOKS = {
    "one cell": [events("a", ["motor"], 1), []],
    "nothing paid": [[{**x, "cells": [c | {"incremental": 0} for c in x["cells"]]} for x in events("a")], []],
    "nothing outstanding": [events("a"), ["--horizon", 1]],
    "rows": [events("a"), ["--filter", "dual-kalman", "--preset", "hoerl", "--quantiles", "0.1"]],
}


@pytest.mark.parametrize("name", ODD_BOOKS)
def test_an_odd_table_gives_a_report_with_no_broken_figure(tmp_path, name):
    feed, flags = ODD_BOOKS[name]
    (table := tmp_path / "claims.csv").write_text(as_csv(feed))
    command("report", table, "--out", tmp_path / "a.html", *FEW, *flags)
    text, _ = written(tmp_path / "a.html")
    assert "What to look at" in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


@pytest.mark.parametrize(
    ("size", "amount", "sentence", "cell"),
    [
        (116_123, -24_342.4, "−24,342", "−24,342"),
        (4.62e9, 2.17e8, "217.0M", "217,000"),
        (1.5, 0.25, "0.250", "0.250"),
    ],
)
def test_amounts_are_written_to_suit_their_size(size, amount, sentence, cell):
    assert (Money(size)(amount), Money(size).cell(amount)) == (sentence, cell)


def test_the_demo_ends_by_saying_where_its_report_is(tmp_path):
    shown = command("demo", "--report", tmp_path / "demo.html", *FEW).stderr
    assert f"The report is in {tmp_path / 'demo.html'}" in shown
    assert "<h1>ontario</h1>" in written(tmp_path / "demo.html")[0]
    assert "<h1>simulated</h1>" in written(tmp_path / "demo.html")[0]
