"""The routes. `POST /events` answers only once its event is durable, so a client that retries loses none."""

import asyncio
import re
from itertools import islice
from typing import Annotated

import msgspec
from fastapi import APIRouter, HTTPException, Path, Query, Request, Response
from fastapi.responses import StreamingResponse
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.concurrency import run_in_threadpool
from starlette.convertors import PathConvertor, register_url_convertor

from filters.errors import InputError
from stream.daemon.service import Daemon
from stream.events.messages import Message, parse_message
from stream.web import openapi
from stream.web.sse import new_results

SOURCE = "http"
NESTING = 16
PARSED_IN_PLACE_BYTES = 32 * 1024

Name = Annotated[str, Path(description="The portfolio's name, percent-encoded.", examples=["ontario"])]


class _AnyName(PathConvertor):
    regex = r"[\s\S]+"


# `{name:portfolio}` in a route matches every name, with its slashes and line breaks.
register_url_convertor("portfolio", _AnyName())


def _json(content: bytes, status: int = 200) -> Response:
    return Response(content, status, media_type="application/json")


def nested_too_deeply(body: bytes) -> bool:
    """Whether brackets outside strings go deeper than `NESTING` in the body's first 64 KiB."""
    depth = 0
    for token in re.finditer(rb'"(?:[^"\\]|\\.)*+"?|[\[\]{}]', body[: 2**16], re.DOTALL):
        depth += (token[0] in b"[{") - (token[0] in b"]}")
        if depth > NESTING:
            return True
    return False


def _parse(daemon: Daemon, body: bytes) -> Message:
    try:
        return parse_message(body)
    except InputError as error:
        daemon.refuse(SOURCE, str(error))
        if nested_too_deeply(body):
            raise HTTPException(
                413, f"The JSON is nested over {NESTING} deep. An event has 3 levels."
            ) from None
        raise


def _no_result(name: str) -> HTTPException:
    return HTTPException(404, f"Portfolio {name!r} has no result. `GET /portfolios` lists the names.")


def event_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter()
    content = {"application/json": {"schema": openapi.EVENT, "example": openapi.EXAMPLE}}

    @router.post(
        "/events",
        openapi_extra={"requestBody": {"required": True, "content": content}},
        responses={
            200: openapi.body("The event is durable. A repeat gets the result of the first.", openapi.RESULT),
            202: openapi.body("The payments are durable.", openapi.RECEIPT),
            **openapi.problems(409, 413, 422, 429, 503),
        },
    )
    async def take_event(request: Request) -> Response:
        """Take an event, once however often it is sent."""
        body = await request.body()
        small = len(body) <= PARSED_IN_PLACE_BYTES
        message = _parse(daemon, body) if small else await run_in_threadpool(_parse, daemon, body)
        outcome = await asyncio.wrap_future(daemon.submit(message, SOURCE, bounded=True))
        if outcome.result is None:
            return _json(msgspec.json.encode(openapi.Receipt(outcome.portfolio, outcome.id)), 202)
        return _json(outcome.result)

    @router.get(
        "/results",
        response_class=StreamingResponse,
        responses={
            200: openapi.body("Each `data:` line is a result.", {"type": "string"}, "text/event-stream"),
            **openapi.problems(422),
        },
    )
    async def stream_results(portfolio: str | None = None) -> StreamingResponse:
        """New results as server-sent events, of one portfolio or of all."""
        headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
        return StreamingResponse(new_results(daemon, portfolio), 200, headers, "text/event-stream")

    return router


def portfolio_routes(daemon: Daemon) -> APIRouter:
    router, store = APIRouter(), daemon.store
    names = openapi.body("The names, sorted.", {"type": "array", "items": {"type": "string"}})
    results = openapi.body("The results, oldest first.", {"type": "array", "items": openapi.RESULT})

    @router.get("/portfolios", responses={200: names, **openapi.problems(503)})
    def list_portfolios() -> Response:
        """The portfolios in the store."""
        return _json(msgspec.json.encode(store.portfolios(damage=[])))

    @router.get(
        "/portfolios/{name:portfolio}/history", responses={200: results, **openapi.problems(404, 422, 503)}
    )
    def get_history(
        request: Request,
        name: Name,
        after: Annotated[int, Query(ge=0, le=10**9, description="Skip this many results.")] = 0,
        limit: Annotated[int, Query(ge=1, le=10**9, description="Give at most this many.")] = 10**9,
    ) -> Response:
        """Every result of a portfolio, exactly as it was published."""
        if request.scope["raw_path"].lower().endswith(b"%2fhistory"):  # That slash is part of the name.
            return get_latest(f"{name}/history")
        chosen = list(islice(store.history(name), after, after + limit))
        if not chosen and store.latest(name) is None:
            raise _no_result(name)
        return _json(b"[" + b",".join(chosen) + b"]")

    @router.get(
        "/portfolios/{name:portfolio}",
        responses={200: openapi.body("The result.", openapi.RESULT), **openapi.problems(404, 422, 503)},
    )
    def get_latest(name: Name) -> Response:
        """The latest result of a portfolio."""
        result = store.latest(name)
        if result is None:
            raise _no_result(name)
        return _json(result)

    return router


def operation_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter()
    well = openapi.body("All is well.", openapi.HEALTH)

    @router.get("/healthz", responses={200: well}, openapi_extra={"security": []})
    async def get_health() -> Response:
        """The process is alive."""
        return _json(b'{"status":"alive"}')

    @router.get(
        "/readyz",
        responses={200: well, 503: openapi.body("Starting or stopping.", openapi.HEALTH)},
        openapi_extra={"security": []},
    )
    async def get_readiness() -> Response:
        """The kernels are loaded and the first portfolios are recovered."""
        if daemon.stopping.is_set():
            return _json(b'{"status":"stopping"}', 503)
        return _json(b'{"status":"ready"}') if daemon.ready.is_set() else _json(b'{"status":"starting"}', 503)

    @router.get(
        "/metrics",
        response_class=Response,
        responses={200: openapi.body("The metrics.", {"type": "string"}, "text/plain"), **openapi.problems()},
    )
    def get_metrics() -> Response:
        """Metrics in Prometheus's text format."""
        return Response(generate_latest(daemon.metrics.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)

    return router
