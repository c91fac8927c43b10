"""What-if and revaluation give what storing would, and store nothing."""

import json

import msgspec
import pytest

import evoreserve
from evoreserve.report.routes import explaining_routes
from stream.daemon.service import Daemon
from stream.web.app import create_app
from tests.support.daemons import as_csv, contents, filled, opened, run
from tests.support.report_store import PORTFOLIO, SETTINGS, events, store_in

FEED = events()


@pytest.fixture(scope="module")
def published(tmp_path_factory):
    return filled(tmp_path_factory.mktemp("all"), FEED, SETTINGS)


@pytest.fixture
def store(tmp_path):
    """It has taken two events, and a test must leave it so."""
    folder = store_in(tmp_path, FEED[:2])
    before = contents(folder)
    yield folder
    assert contents(folder) == before


def test_the_command_gives_the_bytes_that_the_events_would(store, published, tmp_path):
    (file := tmp_path / "next.jsonl").write_text("\n".join(map(json.dumps, FEED[2:])))
    assert run("what-if", file, "--store", store, "--json").stdout_bytes.splitlines() == published[2:]


def test_the_command_takes_a_table_and_tells_of_the_movement(store, tmp_path):
    (file := tmp_path / "next.csv").write_text(as_csv(FEED[2:3]), "utf-8")
    shown = run("what-if", file, "--store", store, "--discount", "3%").output
    assert "Movement: opening" in shown
    assert "Discounted at 3%" in shown
    assert "start a new one" not in shown


def test_python_gives_them_too(store, published):
    assert msgspec.json.encode(evoreserve.Book(store).what_if(FEED[2])) == published[2]


def test_http_gives_them_too_and_refuses_what_is_no_event_of_cells(store, published):
    from fastapi.testclient import TestClient

    daemon = Daemon(opened(store, SETTINGS))
    client = TestClient(create_app(daemon, routers=[explaining_routes(daemon)]), "http://localhost")
    assert client.post("/what-if", json=FEED[2]).content == published[2]
    assert client.post("/what-if", json=FEED[2] | {"portfolio": "new"}).json()["sequence"] == 1
    assert client.post("/what-if", content=b"{").status_code == 422
    refusal = client.post("/what-if", json={"id": "x", "close": "2003"})
    assert (refusal.status_code, "as cells" in refusal.text) == (422, True)


def test_a_revalued_store_gives_the_result_of_one_that_was_valued_so_all_along(store, tmp_path):
    settings = msgspec.structs.replace(
        SETTINGS,
        discount=(0.02, 0.03),
        risk_adjustment=0.9,
        quantiles=(0.8,),
        one_year=True,
        one_year_paths=10,
    )
    expected = filled(tmp_path / "other", FEED[:2], settings)[-1]
    flags = [
        "--discount",
        "0.02,0.03",
        "--risk-adjustment",
        0.9,
        "--quantiles",
        0.8,
        "--one-year",
        "--one-year-paths",
        10,
    ]
    assert run("revalue", "--store", store, "--json", *flags).stdout_bytes.strip() == expected
    shown = run("revalue", "--store", store, "--portfolio", PORTFOLIO, *flags).output
    assert all(words in shown for words in ("IFRS 17 risk adjustment at 90%", "One-year view", "on a curve"))
