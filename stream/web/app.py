"""The application: routes behind the guard, and one shape for every error."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from starlette.requests import ClientDisconnect

from filters.errors import InputError
from stream.daemon.service import TRANSIENT, Busy, Daemon
from stream.portfolios.portfolio import Conflict
from stream.web import openapi, routes
from stream.web.middleware import BODY_BYTES, Guard


async def _answer(_: Request, error: Exception) -> JSONResponse:
    if isinstance(error, RequestValidationError):
        causes = (f"{each['loc'][-1]}: {each['msg']}" for each in error.errors())
        return JSONResponse({"detail": "; ".join(causes)}, 422)
    detail = {"detail": str(error).encode(errors="backslashreplace").decode()}
    if isinstance(error, TRANSIENT):
        return JSONResponse(detail, 429 if isinstance(error, Busy) else 503, {"Retry-After": "1"})
    return JSONResponse(detail, 409 if isinstance(error, Conflict) else 422)


def create_app(
    daemon: Daemon,
    *,
    token: str | None = None,
    body_bytes: int = BODY_BYTES,
    routers: Sequence[APIRouter] = (),
) -> FastAPI:
    """`routers` add routes behind the same guard. An InputError that one raises is answered with 422."""
    app = FastAPI(
        title="evoreserve",
        version=version("evoreserve"),
        summary="Claims reserves that update as each diagonal or row lands.",
        docs_url=None,  # These pages would load scripts from the internet.
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_middleware(Guard, token=token, body_bytes=body_bytes)
    for kind in (InputError, RequestValidationError, ClientDisconnect, *TRANSIENT):
        app.add_exception_handler(kind, _answer)
    # A portfolio's name may hold slashes, so those routes match much, and come last.
    for router in (
        routes.event_routes(daemon),
        routes.operation_routes(daemon),
        *routers,
        routes.portfolio_routes(daemon),
    ):
        app.include_router(router)
    generated = app.openapi

    def described() -> dict[str, Any]:
        description = generated()
        components = description.setdefault("components", {})
        components.setdefault("schemas", {}).update(openapi.COMPONENTS)
        if token is not None:
            components["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
            description["security"] = [{"token": []}]
        return description

    app.openapi = described  # type: ignore[method-assign]
    return app
