"""Generated requests get no 5xx, and change the store only when they are acknowledged."""

import copy
import json

import msgspec
import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.specs.openapi import checks

from filters.errors import InputError
from stream.events.messages import parse_message
from tests.support.daemons import diagonals, web

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
CELLS = diagonals("motor", 2)[1] | {"development_months": 12, "first_age": 12, "year_end": 12}
PAYMENTS = {
    "id": "paid",
    "portfolio": "paying",
    "payments": [
        {"line": "a", "origin": 2001, "date": "2001-05-05", "amount": 9.5, "exposure": 20, "claim": "C1"}
    ],
    "close": 2001,
    "watermark": "2002-01-01",
}
PLAUSIBLE = [
    0,
    1,
    -1,
    3,
    12,
    1200,
    2001,
    9999,
    1e-300,
    1e30,
    -1e30,
    "2001Q1",
    "2001-05",
    "9999-12-31",
    "\ud800",
]
VALUES = st.sampled_from(PLAUSIBLE) | st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=3), inner, max_size=2),
    max_leaves=3,
)


@st.composite
def mutated(draw):
    """A sound event with a value or two changed or left out."""
    event = copy.deepcopy(draw(st.sampled_from([CELLS, PAYMENTS])))
    event["id"] = str(draw(st.integers(0, 10**6)))
    places = [
        (row, key) for row in (event, *event.get("cells", []), *event.get("payments", [])) for key in row
    ]
    for row, key in draw(st.lists(st.sampled_from(places), min_size=1, max_size=2)):
        row[key] = draw(VALUES)
        if draw(st.integers(0, 5)) == 5:
            del row[key]
    return json.dumps(event).encode()


@st.composite
def spliced(draw):
    text = json.dumps(draw(st.sampled_from([CELLS, PAYMENTS]))).encode()
    at = draw(st.integers(0, len(text)))
    return text[:at] + draw(st.binary(max_size=3)) + text[at + draw(st.integers(0, 3)) :]


@pytest.fixture(scope="module")
def service(tmp_path_factory):
    folder = tmp_path_factory.mktemp("store")
    with web(folder) as (_, client):
        client.post("/events", json=diagonals("ontario", 1)[0])
        yield client, lambda: set(folder.glob("*/*/commits/*"))


@settings(SEEDED, max_examples=600)
@given(mutated() | spliced())
def test_the_parser_refuses_or_gives_an_event_that_survives_the_store(body):
    try:
        parsed = parse_message(body)
    except InputError as error:
        assert str(error).startswith("event: ")
    else:
        assert parse_message(msgspec.json.encode(parsed)) == parsed


@settings(SEEDED, max_examples=150)
@given(body=mutated() | spliced())
def test_a_mangled_event_is_taken_or_refused_without_a_trace(service, body):
    client, commits = service
    before = commits()
    answer = client.post("/events", content=body)
    assert answer.status_code in (200, 202, 409, 422), answer.text
    assert answer.is_success or commits() == before


@pytest.mark.parametrize(
    ("method", "path", "mode"),
    [
        ("POST", "/events", "positive"),
        ("POST", "/events", "negative"),
        ("GET", "/portfolios/{name}", "positive"),  # Any text is a name, so no request breaks this schema.
        ("GET", "/portfolios/{name}/history", "positive"),
        ("GET", "/portfolios/{name}/history", "negative"),
    ],
)
def test_schemathesis_finds_no_fault(service, method, path, mode):
    client, commits = service
    operation = schemathesis.openapi.from_dict(client.get("/openapi.json").json())[path][method]
    conformance = [
        schemathesis.checks.not_a_server_error,
        checks.status_code_conformance,
        checks.content_type_conformance,
        checks.response_schema_conformance,
    ]

    @settings(SEEDED, max_examples=25)
    @given(operation.as_strategy(generation_mode=schemathesis.GenerationMode(mode)))
    def check(case):
        before = commits()
        answer = case.call_and_validate(base_url=str(client.base_url), checks=conformance)
        assert (method == "POST" and answer.status_code < 300) or commits() == before

    check()
