"""The OpenAPI description of bodies. It comes from the same types that parse and write them."""

from typing import Any

import msgspec
from msgspec import Struct

from filters.results import Result
from stream.events.cells import Event
from stream.events.decisions import Assumptions, Signature, Withdrawal
from stream.events.payments import Payments

Schema = dict[str, Any]

EXAMPLE = {
    "id": "close-2024",
    "portfolio": "ontario",
    "cells": [{"line": "AB", "origin": "2024", "development": 1, "cumulative": 6868, "exposure": 104437}],
}
PROBLEMS = {
    401: "The token is missing or wrong.",
    403: "The request came from another site's page, or for another host.",
    404: "The portfolio has no result.",
    409: "The id is taken by an event with other content.",
    413: "The body is too large or too deeply nested.",
    422: "The request is not valid, or is plainly a mistake and not confirmed. Nothing was changed.",
    429: "Too many events are waiting. Send it again after `Retry-After` seconds.",
    503: "The store cannot do this now, or the service is stopping. Send it again later.",
}


class Problem(Struct):
    """The cause, and the cure."""

    detail: str


class Receipt(Struct):
    """The event is durable and has no result: its payments wait for their period to close."""

    portfolio: str
    event: str


class Health(Struct):
    status: str


(*_EVENTS, RESULT, PROBLEM, RECEIPT, HEALTH), COMPONENTS = msgspec.json.schema_components(
    (Event, Payments, Withdrawal, Assumptions, Signature, Result, Problem, Receipt, Health),
    ref_template="#/components/schemas/{name}",
)
EVENT = {"anyOf": _EVENTS}
WHAT_IF = {"anyOf": [each for each in _EVENTS if not each["$ref"].endswith(("/Payments", "/Signature"))]}


def body(description: str, schema: Schema, media_type: str = "application/json") -> Schema:
    return {"description": description, "content": {media_type: {"schema": schema}}}


def problems(*statuses: int) -> dict[int | str, Schema]:
    return {status: body(PROBLEMS[status], PROBLEM) for status in (401, 403, *statuses)}
