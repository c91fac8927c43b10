"""A program that was written against the last release still works."""

from pathlib import Path

import pytest

from tests.evoreserve.interface import interface

RELEASED = set(Path(__file__).with_name("released_interface.txt").read_text(encoding="utf-8").splitlines())


@pytest.fixture(scope="module")
def current():
    return set(interface())


def test_every_released_name_argument_flag_route_and_result_key_is_still_there(current):
    assert {
        "evoreserve.Book.send(event)",
        "replay --by row",
        "POST /events 200",
        "result.total.mean",
    } < RELEASED
    lost = RELEASED - current
    assert {line for line in lost if line.replace(" required", " optional") not in current} == set()


def test_no_released_function_or_command_needs_a_new_argument(current):
    owners = {line.partition("(")[0].partition(" ")[0] for line in RELEASED}
    needed = {line for line in current - RELEASED if line.endswith(" required")}
    assert {line for line in needed if line.partition("(")[0].partition(" ")[0] in owners} == set()
