"""What the report and the workbook say about closes, withdrawals, judgement and case reserves."""

import html
import re
import shutil
from pathlib import Path

import openpyxl
import pytest

import evoreserve
from evoreserve.report.text import Money
from tests.support.daemons import FEW, run
from tests.support.report_store import words_of, written
from tests.support.triangles import triangle

QUICK = {"particles": 32, "scenarios": 100}
HARMFUL = "=1+1 <img src=x onerror=alert(1)> é\x1b[2J"
FROZEN = Path(__file__).parents[2] / "state_store" / "frozen"


def diagonal(year, paid=1.0, case=1.0, line="motor"):
    cells = [
        {
            "line": line,
            "origin": cell.origin,
            "development": cell.development,
            "incremental": cell.incremental * paid,
            "case_reserve": case * 600 * 0.6**cell.development,
            "exposure": cell.exposure,
        }
        for cell in triangle(8)
        if cell.origin + cell.development == year + 1
    ]
    return {"id": f"{line}-{year}-{paid}", "cells": cells}


def book_to(year, folder):
    book = evoreserve.Book(folder / "store", horizon=8, **QUICK)
    for each in range(2001, year + 1):
        book.send(diagonal(each))
    return book


def reported(folder, *flags, store="store"):
    run("report", "--store", folder / store, "--out", folder / "a.html", *flags)
    return written(folder / "a.html")


def sheets_of(folder, *flags, store="store"):
    run("export", "--store", folder / store, "--out", folder / "a.xlsx", *flags)
    book = openpyxl.load_workbook(folder / "a.xlsx")
    assert {cell.data_type for sheet in book for row in sheet.rows for cell in row} == {"s", "n"}
    tables = {sheet.title: list(sheet.values) for sheet in book}
    return {name: [dict(zip(rows[0], x, strict=True)) for x in rows[1:]] for name, rows in tables.items()}


@pytest.fixture(scope="module")
def closed(tmp_path_factory):
    """Two closes. Then a restatement, a high diagonal, a misspelt line that is withdrawn, and a judgement."""
    folder = tmp_path_factory.mktemp("closed")
    with book_to(2005, folder) as book:
        book.sign("first")
        book.send(diagonal(2006))
        book.sign(HARMFUL, by=HARMFUL)
        book.send(diagonal(2006, paid=1.05, case=1.05))
        book.send(diagonal(2007, paid=4))
        book.send(diagonal(2007, line="motr"))
        book.withdraw("motr-2007-1.0", reason=HARMFUL)
        book.judge({"tail": [{"factor": 1.05}]}, reason=HARMFUL, by=HARMFUL)
    return folder, book


def test_the_report_starts_from_the_last_close_and_gives_its_causes_apart(closed):
    (folder, book), (text, charts) = closed, reported(closed[0])
    moved, bars = (
        book.latest(since=HARMFUL).movement,
        charts["From the signed close to this reserve"]["data"][0],
    )
    steps = dict(zip(bars["y"], bars["x"], strict=True))
    parts = [moved.opening, moved.experience, moved.corrections, moved.assumption_changes]
    assert all(parts)
    assert [steps[each] for each in ("Opening", "Experience", "Corrections", "Assumptions")] == pytest.approx(
        parts
    )
    assert "Not signed" in text
    _, charts = reported(folder, "--since", "first")
    assert charts["From the signed close to this reserve"]["data"][0]["x"][0] == book.history()[4].total.mean
    assert (
        "has no close signed as 'x'"
        in run("report", "--store", folder / "store", "--since", "x", status=2).output
    )


def test_an_alert_outlives_later_decisions_and_a_withdrawn_one_is_gone(closed):
    (_, book), (text, _) = closed, reported(closed[0])
    *_, high, misspelt, _, judged = book.history()
    assert not judged.alerts
    assert high.alerts[0].message in words_of(text.partition("<figure")[0])
    assert misspelt.alerts[0].message not in words_of(text)
    (row,) = re.findall(r'<tr class="withdrawn">.*?</tr>', text, re.S)
    assert "motr-2007-1.0" in row
    assert f"Withdrawn by #{len(book.log()) - 1}" in row


def test_case_reserves_views_shares_the_shock_and_the_tail_are_in_every_display(closed):
    folder, book = closed
    result, sheets = book.latest(), sheets_of(folder, "--history")
    line, money, report = result.lines["motor"], Money.of(result), words_of(reported(folder)[0])
    views, shock = line.views, line.calendar_shock
    amounts = [line.case_reserve, line.ibnr, line.open_at_horizon, views["paid"].mean, views["case"].mean]
    amounts += [shock.mean_if_temporary, shock.mean_if_lasting]
    texts = [*map(money, amounts), f"{views['case'].weight:.0%}", f"{line.variance_shares.systemic:.0%}"]
    for shown in (report, run("show", "--store", folder / "store").stdout, words_of(result._repr_html_())):
        assert [x for x in (*texts, "a tail factor of 1.05") if x not in shown.replace("-", "−")] == []
    row = sheets["lines"][-1] | sheets["calendar_shocks"][-1]
    columns = ["case_reserve", "ibnr", "open_at_horizon", "paid_view_mean", "case_view_mean"]
    assert [row[each] for each in (*columns, "mean_if_temporary", "mean_if_lasting")] == pytest.approx(
        amounts
    )
    assert row["variance_share_systemic"] == pytest.approx(line.variance_shares.systemic)
    assert result.to_frame().ibnr.sum() == pytest.approx(line.ibnr)
    assert [each["event"] for each in sheets["totals"] if each["status"] == "withdrawn"] == ["motr-2007-1.0"]


def test_incurred_is_charted_against_its_last_comparison(closed):
    (_, book), (_, charts) = closed, reported(closed[0])
    restated, high = (each.incurred_vs_expected for each in book.history()[6:8])
    (bars,) = charts["Incurred over or under its forecast"]["data"]
    assert bars["y"][-2:] == pytest.approx([x.actual - x.expected for x in (restated, high)], rel=1e-5)


def test_a_label_a_name_and_a_reason_stay_text(closed):
    folder, _ = closed
    text, sheets = reported(folder)[0], sheets_of(folder, "--since", HARMFUL)
    assert "<img" not in text
    assert html.unescape(text).count(HARMFUL) >= 6
    stored = HARMFUL.replace("\x1b", "_x001B_")  # As a workbook spells a control character.
    (judged,) = sheets["judgements"]
    assert {judged["by"], judged["reason"], sheets["movement"][0]["since"]} <= {HARMFUL, stored}
    assert (
        "\x1b"
        not in run("show", "--store", folder / "store", "--since", HARMFUL, color=True).stdout.partition(
            "Movement"
        )[2]
    )
    run("export", "--store", folder / "store", "--out", folder / "a.csv", "--table", "audit_trail")
    assert (folder / "a.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert '"=1' not in (folder / "a.csv").read_text("utf-8")


def test_a_rebuilt_history_is_called_recomputed_and_not_published(closed):
    folder, _ = closed
    run("rebuild", "--store", folder / "store", "--to", folder / "new")
    words = words_of(reported(folder, store="new")[0])
    assert ("As recomputed by a rebuild" in words, "As published" in words) == (True, False)
    assert "recomputed" not in words_of(reported(folder)[0])
    assert {each["status"] for each in sheets_of(folder, store="new")["totals"]} == {"recomputed"}
    for flags in ([], ["--history"]):
        assert "ecomputed by a rebuild" in run("show", "--store", folder / "new", *flags).stdout


def test_an_alert_says_when_its_figures_were_restated_and_a_withdrawn_date_is_not_charted(tmp_path):
    with book_to(2005, tmp_path) as book:
        book.sign("first")
        wrong = book.send(diagonal(2006, paid=10))
        book.send(diagonal(2008), confirm=True)
        book.send(diagonal(2006))
        book.withdraw("motor-2008-1.0", reason="Too early")
    text, charts = reported(tmp_path)
    assert f"{wrong.alerts[0].message} The figures have since been restated." in words_of(text)
    assert charts["The reserve through time"]["data"][0]["x"] == [str(year) for year in range(2001, 2007)]


def test_hindsight_does_not_take_restated_payments_for_a_shortfall_of_the_old_reserves(tmp_path):
    with book_to(2004, tmp_path) as book:
        cells = [cell for year in range(2001, 2005) for cell in diagonal(year, paid=2)["cells"]]
        origins = book.send({"id": "gross", "cells": cells}).lines["motor"].origins
    traces = reported(tmp_path)[1]["The reserve through time"]["data"]
    (hindsight,) = (each["y"] for each in traces if each.get("name") == "In hindsight")
    assert hindsight == pytest.approx(
        [
            sum(each.ultimate for origin, each in origins.items() if int(origin) <= year)
            - sum(cell["incremental"] for cell in cells if cell["origin"] + cell["development"] <= year + 1)
            for year in range(2001, 2005)
        ],
        rel=1e-4,
    )


def test_the_bridge_ends_with_the_rest_and_a_line_without_case_reserves_is_said_to_be_ibnr(closed, tmp_path):
    note = "all of its reserve counts in the total's IBNR"
    assert note not in words_of(reported(closed[0])[0])
    with book_to(2006, tmp_path) as book:
        cells = [x for year in range(2001, 2007) for x in diagonal(year, line="home")["cells"]]
        book.send({"id": "home", "cells": [cell | {"case_reserve": None} for cell in cells]})
    assert note in words_of(reported(tmp_path)[0])
    last = {row["line"]: row["driver"] for row in sheets_of(tmp_path)["differences"]}
    assert last == {"home": "rest", "motor": "rest"}


def test_the_report_opens_by_saying_that_incurred_amounts_were_projected(tmp_path):
    rows = (f"{c.origin},{c.development},{900 - 500 / c.development}" for c in triangle(4))
    (tmp_path / "a.csv").write_text("\n".join(["origin,development,incurred", *rows]))
    run("replay", tmp_path / "a.csv", "--store", tmp_path / "store", *FEW)
    run("judge", "--store", tmp_path / "store", "--discount", "0.03", "--reason", "Rates")
    assert "what is projected is incurred" in reported(tmp_path)[0].partition("</header>")[0]


def test_a_quarter_end_on_an_annual_book_keeps_its_evidence(tmp_path):
    with book_to(2006, tmp_path) as book:
        book.sign("year-end")
        origins = book.latest().lines["motor"].origins
        cells = [
            {
                "line": "motor",
                "origin": key,
                "development": 4 * (2007 - int(key)) + 1,
                "cumulative": x.paid + 5,
            }
            for key, x in origins.items()
        ]
        assert "has not ended" not in reported(tmp_path)[0]
        cells.append({"line": "motor", "origin": 2007, "development": 1, "cumulative": 20, "exposure": 1000})
        book.send({"id": "march", "development_months": 3, "cells": cells})
    text, charts = reported(tmp_path)
    assert all(
        words in words_of(text)
        for words in ("is interpolated", "4–8", "Where we differ", "Origin 2007 has not ended")
    )
    assert "nan" not in words_of(text).split()
    (errors,) = charts["Forecast errors"]["data"]
    assert [j for j, score in zip(errors["x"], errors["z"][0], strict=True) if score is not None] == [
        "8",
        "12",
        "16",
        "20",
        "24",
        "25",
    ]


@pytest.mark.parametrize("name", ["marginal", "dual-kalman", "liu-west"])
def test_a_store_of_format_1_is_shown_reported_and_exported_as_it_was_published(name, tmp_path):
    shutil.copytree(FROZEN / "format-1" / name, tmp_path / "store")
    result = evoreserve.Book(tmp_path / "store").latest("motor")
    assert result.total.variance_shares is None
    assert Money.of(result)(result.total.mean) in run("show", "--store", tmp_path / "store").stdout
    assert Money.of(result)(result.total.mean) in reported(tmp_path)[0]
    rows = [x for x in sheets_of(tmp_path)["differences"] if x["portfolio"] == result.portfolio]
    assert sum(each["amount"] for each in rows) == pytest.approx(result.total.mean, rel=1e-5)
