"""What a program can rely on, as lines of text.

At a release, `python -m tests.evoreserve.interface > tests/evoreserve/released_interface.txt` records it.
"""

import inspect
import json
import tempfile
from importlib.resources import files
from pathlib import Path

import click
import httpx
import msgspec
import pandas as pd

import evoreserve
import evoreserve.beam
from evoreserve.cli.main import main
from tests.support.loopback import Served

OPTIONS = {"particles": 16, "scenarios": 20, "horizon": 4, "discount": 0.03, "risk_adjustment": 0.75}
# The keys of these are the data's own: lines, origins, periods and levels.
BY_NAME = {"lines", "origins", "cash_flows", "quantiles", "tvar", "risk_margin", "diversification_benefit"}


def arguments(name, function):
    """An argument may gain a default, but may not lose one, move, or appear without one."""
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    yield f"{name}"
    for position, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{name}({each.kind.description})"
            continue
        yield f"{name}({each.name})"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name}({each.name}) at {position}"
        yield f"{name}({each.name}) {'required' if each.default is each.empty else 'optional'}"


def python():
    for module in (evoreserve, evoreserve.beam):
        for name in module.__all__:
            each, path = getattr(module, name), f"{module.__name__}.{name}"
            if name in ("InputError", "Result", "Summary"):  # Programs get these, and do not make them.
                yield path
            elif name == "State":
                yield from (
                    line for line in arguments(path, each) if "(portfolio" in line or "(settings" in line
                )
            else:
                yield from arguments(path, each)
    for kind in (evoreserve.Book, evoreserve.Result):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if not name.startswith("_"):
                yield from arguments(f"evoreserve.{kind.__name__}.{name}", method)


def commands():
    with click.Context(main) as context:
        for name in main.list_commands(context):
            for each in main.get_command(context, name).params:
                is_option = isinstance(each, click.Option)
                for flag in [*each.opts, *each.secondary_opts] if is_option else ["ARGUMENT"]:
                    yield f"{name} {flag} {'required' if each.required else 'optional'}"
                    yield f"{name} {flag}{' VALUE' * (is_option and not each.is_flag)}"
                    yield from (f"{name} {flag} {choice}" for choice in getattr(each.type, "choices", ()))


def keys(value, path, by_name=False):
    if isinstance(value, dict):
        for key, each in value.items():
            inner = f"{path}.{'*' if by_name else key}"
            yield inner
            yield from keys(each, inner, not by_name and key in BY_NAME)
    elif isinstance(value, list):
        for each in value:
            yield from keys(each, f"{path}[]")


def results():
    table = pd.read_csv(str(files("evoreserve") / "data" / "ontario.csv"))
    table = table[table.origin + table.development <= 5]
    with (
        tempfile.TemporaryDirectory() as folder,
        evoreserve.Book(Path(folder), one_year=True, one_year_paths=10, **OPTIONS) as book,
    ):
        book.replay(table)
        cell = {"line": "AB", "origin": 4, "development": 2, "incremental": 200_000}
        result = book.send({"id": "surprise", "cells": [cell]})
    yield from keys(json.loads(msgspec.json.encode(result)), "result")


def routes(openapi):
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            yield from (f"{method.upper()} {path} {status}" for status in route["responses"])
            yield from (f"{method.upper()} {path} ?{each['name']}" for each in route.get("parameters", ()))


def served():
    """The OpenAPI document of `evoreserve serve`, on loopback."""
    with tempfile.TemporaryDirectory() as folder, Served("--store", folder, "--port", 0) as daemon:
        return httpx.get(f"{daemon.url}/openapi.json", trust_env=False, timeout=120).json()


def interface():
    return sorted({*python(), *commands(), *results(), *routes(served())})


if __name__ == "__main__":
    print("\n".join(interface()))
