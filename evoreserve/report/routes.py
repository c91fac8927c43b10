"""The daemon's pages, and its what-if route."""

import asyncio
from collections import deque
from functools import lru_cache
from itertools import islice, takewhile
from urllib.parse import urlencode

import msgspec
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import HTMLResponse
from markupsafe import Markup
from starlette.concurrency import run_in_threadpool

from evoreserve.api.load import LoadedPortfolio
from evoreserve.report import render
from evoreserve.report.render import Listing
from evoreserve.report.review import Review
from filters.results import Result
from state_store.errors import DamagedStore, UnusableStore
from stream.audit.since import movement_since, position_at
from stream.audit.trail import audit_trail
from stream.daemon.service import Daemon
from stream.events.messages import parse_message
from stream.portfolios.what_if import what_if
from stream.web import openapi

LISTED, REMEMBERED_RESULTS, CACHED_VIEWS = 200, 500, 8
_HEADERS = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff", "X-Frame-Options": "SAMEORIGIN"}


class Pages:
    """A portfolio's view is made once for each of its events, and only if someone looks."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon = daemon
        self._view = lru_cache(CACHED_VIEWS)(self._fresh_view)

    def page(self, name: str | None) -> HTMLResponse:
        """Without a name, the portfolio most in need of attention."""
        damage: list[DamagedStore] = []
        results = {each.portfolio: each for each in render.ranked(self._latest(damage))}
        current, views = name if name is not None else next(iter(results), None), []
        remarks = [str(error) for error in damage]
        if current in results:
            try:
                views.append(self._view(current, len(self._daemon.store.log(current).numbers())))
            except (DamagedStore, UnusableStore) as error:
                remarks.append(str(error))
        elif name is not None:
            remarks.append(f"The portfolio {name!r} has no result yet.")
        if len(results) > LISTED:
            remarks.append(f"The list shows {LISTED} of {len(results):,}. Reach another at /?portfolio=NAME.")
        text = render.page(
            [
                Listing(each, f"?{urlencode({'portfolio': key})}")
                for key, each in islice(results.items(), LISTED)
            ],
            views,
            title=current or "evoreserve",
            live=True,
            current=current,
            remarks=remarks,
            scripts=render.SCRIPTS,
            policy=render.content_policy("'self'", "'self'"),
        )
        return HTMLResponse(text, 200 if name is None or name in results else 404, _HEADERS)

    def _latest(self, damage: list[DamagedStore]) -> list[Result]:
        store, results = self._daemon.store, []
        for name in store.portfolios(damage):
            try:
                if (result := store.latest(name)) is not None:
                    results.append(msgspec.json.decode(result, type=Result))
            except DamagedStore as error:
                damage.append(error)
        return results

    def _fresh_view(self, name: str, _commits: int) -> Markup:
        """If an event has come since those were counted, the view is of that one."""
        portfolios = self._daemon.portfolios
        state, log = portfolios.state(name), portfolios.store.log(name)
        portfolios.tidy(name)
        recent = deque(islice(portfolios.store.history(name), state.sequence), REMEMBERED_RESULTS)
        *earlier, latest = (msgspec.json.decode(each, type=Result) for each in recent)
        loaded = LoadedPortfolio(
            latest,
            lambda: state,
            lambda: earlier,
            lambda: audit_trail(takewhile(lambda each: each.sequence <= state.sequence, log.commits())),
            lambda sequence: movement_since(position_at(log.commits(), sequence, 1), state, latest, 1),
        )
        return render.portfolio_view(Review.of(loaded, from_last_close=True), threads=1)


def explaining_routes(daemon: Daemon) -> APIRouter:
    """Pages and what-ifs are each made one at a time, so that many of them cannot hold up the events."""
    router, pages, drawing, supposing = APIRouter(), Pages(daemon), asyncio.Lock(), asyncio.Lock()

    @router.get("/", include_in_schema=False)
    async def get_page(portfolio: str | None = None) -> Response:
        async with drawing:
            return await run_in_threadpool(pages.page, portfolio)

    @router.get("/assets/{name}", include_in_schema=False)
    def get_script(name: str) -> Response:
        if name not in render.SCRIPTS:
            raise HTTPException(404, "There is no such script.")
        return Response(render.asset(name), 200, {"Cache-Control": "max-age=86400"}, "text/javascript")

    def suppose(body: bytes) -> Result:
        message = parse_message(body)
        try:
            return next(what_if(daemon.portfolios, [message]))
        finally:
            daemon.portfolios.tidy(message.portfolio)

    content = {"application/json": {"schema": openapi.WHAT_IF, "example": openapi.EXAMPLE}}

    @router.post(
        "/what-if",
        openapi_extra={"requestBody": {"required": True, "content": content}},
        responses={
            200: openapi.body("The result. Nothing is stored.", openapi.RESULT),
            **openapi.problems(413, 422, 503),
        },
    )
    async def try_event(request: Request) -> Response:
        """The result that an event of cells, a judgement or a withdrawal would give."""
        body = await request.body()
        async with supposing:
            result = await run_in_threadpool(suppose, body)
        return Response(msgspec.json.encode(result), media_type="application/json")

    return router
