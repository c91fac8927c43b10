"""Mistakes on the Ontario triangles, and what only looks like one. Nothing here is fitted."""

import pytest
from msgspec.structs import replace

from filters.fit import changes_in
from filters.smc.state import State
from stream.events.aggregation import Aggregator
from stream.events.cells import Cell
from stream.events.diagonals import split
from stream.guards import Implausible, doubts
from stream.portfolios.intake import intake
from stream.portfolios.settings_policy import SettingsPolicy
from stream.validation import validate
from tests.support.daemons import message
from tests.support.triangles import event, ontario, quick, triangle

*EARLIER, LAST = split(ontario(), "diagonal")


def after(*events):
    state = State("default", quick())
    for each in events:
        state = intake(state, None, each, SettingsPolicy()).unfitted
    return state


def changed(change, source=LAST):
    return replace(source, cells=tuple(replace(cell, **change(cell)) for cell in source.cells))


def kinds(events, new):
    basis, incoming = validate(after(*events), new)
    after(*events, new)
    return [alert.kind for alert in doubts(basis, changes_in(basis, incoming))]


MISTAKES = {
    "valuation of 50": changed(lambda c: {"origin": int(c.origin) + 40}),
    "valuation of 19": changed(lambda c: {"origin": 19} if c.origin == "10" else {}),
    "times the most": changed(lambda c: {"cumulative": c.cumulative * 1000}),
    "origin 3, development 8": changed(
        lambda c: {"cumulative": c.cumulative * 100} if c.origin == "3" else {}
    ),
    "times the most that": changed(
        lambda c: {"cumulative": c.cumulative * 1000, "exposure": c.exposure * 1000}
    ),
    "falls from": changed(lambda c: {"cumulative": c.cumulative / 1000}),
    "pays": changed(lambda c: {"cumulative": c.cumulative * 1000}, EARLIER[4]),
}


@pytest.mark.parametrize("cause", MISTAKES)
def test_a_plain_mistake_is_refused_with_its_cause_unless_it_is_confirmed(cause):
    with pytest.raises(Implausible, match=f"{cause}.*--confirm"):
        after(*EARLIER, MISTAKES[cause])
    assert after(*EARLIER, replace(MISTAKES[cause], confirm=True)).ledger != after(*EARLIER).ledger


def test_a_mistake_inside_a_first_whole_triangle_is_refused():
    cells = [cell for each in (*EARLIER, MISTAKES["times the most"]) for cell in each.cells]
    with pytest.raises(Implausible, match="times the most"):
        after(event(cells))


@pytest.mark.parametrize("by", ["diagonal", "row"])
@pytest.mark.parametrize("known", [ontario(), event(triangle())], ids=["cumulative", "incremental"])
def test_a_whole_triangle_that_comes_again_in_thousands_is_refused(known, by):
    form = "incremental" if known.cells[0].cumulative is None else "cumulative"
    wrong = split(changed(lambda c: {form: c.amount / 1000}, known), by)
    with pytest.raises(Implausible, match=r"is restated from.*--confirm"):
        after(known, *wrong)


def test_the_correction_of_a_confirmed_mistake_passes():
    wrong = replace(MISTAKES["times the most"], confirm=True)
    assert after(*EARLIER, wrong, LAST).ledger == after(*EARLIER, LAST).ledger


def test_case_reserves_in_a_wrong_unit_are_refused_with_no_payment_beside_them():
    known = [changed(lambda c: {"case_reserve": 500.0}, each) for each in EARLIER]
    after(*known, changed(lambda c: {"cumulative": None, "case_reserve": 5000.0}))
    with pytest.raises(Implausible, match="case reserve"):
        after(*known, changed(lambda c: {"cumulative": None, "case_reserve": 5e7}))


@pytest.mark.parametrize(
    ("cause", "payment"), [("valuation of 2070", {"date": "2070-01-05"}), ("times the most", {"amount": 1e6})]
)
def test_a_payment_is_guarded_as_it_comes(cause, payment):
    table = event(triangle())
    state, aggregator = after(table), Aggregator().with_cells(table)
    right = {"line": "motor", "origin": 2006, "date": "2007-01-05", "amount": 300}
    intake(state, aggregator, message({"id": "p", "payments": [right]}), SettingsPolicy())
    with pytest.raises(Implausible, match=cause):
        intake(state, aggregator, message({"id": "p", "payments": [right | payment]}), SettingsPolicy())


@pytest.mark.parametrize(
    ("kind", "doubtful"),
    [
        ("valuation", changed(lambda c: {"origin": int(c.origin) + 1})),
        ("valuation", changed(lambda c: {"origin": 11} if c.origin == "10" else {})),
        ("new_line", changed(lambda c: {"line": "A8"} if c.line == "AB" else {})),
        ("new_origin", changed(lambda c: {"origin": 0} if c.origin == "3" else {})),
    ],
)
def test_a_doubtful_event_is_taken_with_an_alert(kind, doubtful):
    assert kind in kinds(EARLIER, doubtful)


def test_ordinary_feeds_shocks_and_thin_books_pass_in_silence():
    assert kinds(EARLIER, LAST) == kinds(EARLIER[:2], ontario()) == []
    assert kinds(EARLIER, changed(lambda c: {"cumulative": c.cumulative * 2})) == []
    assert kinds(EARLIER, event([Cell(line="new", origin=10, development=1, cumulative=5)])) == []
    paid = {(c.line, c.origin): c.cumulative for c in EARLIER[-1].cells}
    tripled = changed(lambda c: {"cumulative": 3 * c.cumulative - 2 * paid.get((c.line, c.origin), 0)})
    assert kinds(EARLIER, tripled) == []
    rows = split(ontario(), "row")
    assert kinds(rows[:5], rows[5]) == []
    thin = [event([Cell(origin=i, development=1, cumulative=paid)]) for i, paid in enumerate([1, 2, 9000])]
    assert kinds(thin[:2], thin[2]) == []


def test_a_gap_of_some_years_passes():
    assert kinds(EARLIER[:6], LAST).count("valuation") == 1
