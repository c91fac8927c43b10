"""The report and the live pages in headless Chromium."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

import evoreserve
from evoreserve.report.routes import explaining_routes
from evoreserve.report.text import Money
from stream.daemon.service import Daemon
from stream.web.server import Http, listen
from tests.support.daemons import client_of, opened, running
from tests.support.report_store import LINES, PORTFOLIO, SETTINGS, events, store_in

BROWSERS = ("chromium-headless-shell", "chromium", "chromium-browser", "google-chrome")
expect.set_options(timeout=120_000)


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        stop = pytest.fail if os.environ.get("EVORESERVE_REQUIRE_BROWSER") else pytest.skip
        stop(f"No browser is on the path. Install one of {', '.join(BROWSERS)}.")
    with sync_playwright() as playwright:
        flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
        yield playwright.chromium.launch(executable_path=path, args=flags)


@pytest.fixture
def tab(browser):
    """A page, and the addresses that it has asked for. Any error or dialog fails the test."""
    page, asked, faults = browser.new_page(), [], []
    page.set_default_timeout(120_000)
    page.on("request", lambda request: asked.append(request.url))
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
    yield page, asked
    page.close()
    assert faults == []


def all_drawn(page):
    expect(page.locator(".chart:visible:not(:has(.main-svg))")).to_have_count(0)
    assert page.locator(".chart:visible").count() > 12
    assert page.locator("main img, main a").count() == 0


def outside(asked, home):
    return [url for url in asked if not url.startswith((home, "data:", "blob:"))]


def test_a_posted_event_changes_the_live_page(tab, tmp_path):
    (page, asked), feed = tab, events(lines=LINES[:1])
    daemon = Daemon(opened(tmp_path, SETTINGS))
    http = Http(daemon, listen("127.0.0.1", 0, None), routers=[explaining_routes(daemon)])
    with running(daemon, http), client_of(http.url) as client:
        page.goto(http.url)
        expect(page.locator("h1")).to_have_text("No event has landed yet")
        expect(page.locator("#connection")).to_have_text("Live")
        for each in feed[:3]:
            client.post("/events", json=each).raise_for_status()
        expect(page.locator("article")).to_have_attribute("data-sequence", "3")
        before = page.locator(".reserve b").inner_text()
        page.locator("summary", has_text="Parameters").click()

        reserve = client.post("/events", json=feed[3]).json()["total"]["mean"]
        assert Money(reserve)(reserve) != before
        expect(page.locator(".reserve b")).to_have_text(Money(reserve)(reserve))
        expect(page.locator("h1")).to_have_text(PORTFOLIO)
        expect(page.locator("details[open] summary")).to_have_text("Parameters")
        all_drawn(page)

        client.post("/events", json={"id": "s", "portfolio": PORTFOLIO, "sign": "first"}).raise_for_status()
        page.locator("nav a").click()
        expect(page.locator(".status")).to_contain_text("Signed as")
        tail = {
            "id": "j",
            "portfolio": PORTFOLIO,
            "judgement": {"tail": [{"factor": 1.5}]},
            "reason": LINES[0],
        }
        client.post("/events", json=tail).raise_for_status()
        expect(page.locator(".reserve span")).to_contain_text("since first")
        expect(page.locator(".trail tr").last).to_contain_text(LINES[0])
        expect(page.locator(".bridge tbody th").nth(1)).to_have_text("Tail")
        expect(page.locator("#connection")).to_have_text("Live")
        for each in events("loud", ["motor"], last=30):
            client.post("/events", json=each).raise_for_status()
        expect(page.locator("nav .name")).to_have_text(["loud", PORTFOLIO])
        expect(page.locator("h1")).to_have_text(PORTFOLIO)
        assert client.get("/", params={"portfolio": "absent"}).status_code == 404
        page.goto("about:blank")
    assert outside(asked, http.url) == []


def test_the_file_draws_with_no_request_and_keeps_names_as_text(tab, tmp_path):
    page, asked = tab
    store = store_in(tmp_path, events(lines=(*LINES, "c", "d"), last=30), events("calm", ["motor"], size=2))
    address = evoreserve.write_report(store=store, out=tmp_path / "report.html").as_uri()
    page.goto(address)
    expect(page.locator("h1:visible")).to_have_text(PORTFOLIO)
    for line in LINES:
        page.get_by_role("button", name=line).click()
        expect(page.locator(".line:visible h2")).to_have_text(line)
    all_drawn(page)
    assert set(LINES) <= set(page.locator(".ytick text").all_text_contents())
    page.get_by_role("link", name="calm").click()
    expect(page.locator("h1:visible")).to_have_text("calm")
    assert outside(asked, address) == []
    page.set_viewport_size({"width": 360, "height": 700})
    expect(page.locator("html")).to_have_js_property("scrollWidth", 360)
