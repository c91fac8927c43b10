"""Stores and daemons for the tests, with few particles."""

import json
import threading
from contextlib import contextmanager

import httpx
from click.testing import CliRunner

from evoreserve.cli.main import main
from filters.model.settings import Settings
from state_store.store import Store
from stream.daemon.service import Daemon
from stream.events.messages import parse_message
from stream.portfolios.cache import Portfolios
from stream.portfolios.settings_policy import SettingsPolicy
from tests.support.loopback import diagonals, eventually

__all__ = ["diagonals", "eventually"]

SMALL = Settings(particles=32, scenarios=50, horizon=4)
FEW = ["--particles", "32", "--scenarios", "50"]


def run(*arguments, status=0, **keywords):
    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False, **keywords)
    assert result.exit_code == status, result.output
    return result


def opened(folder, settings=SMALL, cache_bytes=2**30, **policy):
    return Portfolios(Store(folder, create=True), SettingsPolicy(settings, threads=1, **policy), cache_bytes)


def message(event):
    return parse_message(json.dumps(event))


def take(portfolios, *events):
    return [portfolios.take(message(event)) for event in events]


def rows(portfolio, count, lines, reach):
    """One event an origin, complete to `reach`, which is what every filter takes."""
    cells = [cell for event in diagonals(portfolio, count + reach, lines, reach) for cell in event["cells"]]
    return [
        {"id": f"row-{year}", "portfolio": portfolio, "cells": [c for c in cells if c["origin"] == str(year)]}
        for year in range(2001, 2001 + count)
    ]


def filled(folder, events, settings=SMALL):
    """The results of a clean run."""
    with opened(folder, settings) as portfolios:
        return [outcome.result for outcome in take(portfolios, *events)]


def history(folder, name):
    return list(Store(folder).history(name))


def contents(folder, pattern="**/*"):
    return {
        str(path.relative_to(folder)): path.read_bytes() for path in folder.glob(pattern) if path.is_file()
    }


def reserves(result):
    parsed = json.loads(result)
    return parsed["total"], parsed["lines"]


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


def as_csv(events):
    rows = [
        f"{event['portfolio']},{c['line']},{c['origin']},{c['development']},{c['incremental']},{c['exposure']}\n"
        for event in events
        for c in event["cells"]
    ]
    return "portfolio,line,origin,development,incremental,exposure\n" + "".join(rows)


@contextmanager
def running(daemon, *sources):
    thread = threading.Thread(target=daemon.run, args=[sources])
    thread.start()
    try:
        eventually(daemon.ready.is_set, 280)
        yield daemon
    finally:
        daemon.stopping.set()
        thread.join()


@contextmanager
def web(folder, queue_limit=1024, **options):
    """A daemon on a free port, and a client of it."""
    from stream.web.server import Http, listen

    daemon = Daemon(opened(folder), queue_limit=queue_limit)
    http = Http(daemon, listen("127.0.0.1", 0, None), **options)
    with running(daemon, http), client_of(http.url) as client:
        yield daemon, client


def client_of(url):
    return httpx.Client(base_url=url, timeout=120, trust_env=False, verify=False)


@contextmanager
def holding(daemon, name):
    """Keep a portfolio busy, as a long update would."""
    with daemon.portfolios.using(name):
        yield
