"""The FastAPI application: the routes, the page, and the checks that every request passes."""

from collections.abc import Awaitable, Callable
from importlib import resources
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from loopwright.base.errors import InputError

from ..options.declaration import Command
from . import limits, schema, views
from .access import Access
from .bodies import JSON, body_kind, read_body
from .keywords import routed, safe_keywords
from .limits import Rejection
from .pool import Pool
from .reference import reference_page, sentence
from .routes import problem, routes

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
_ADVICE = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}, 503: {"Retry-After": "5"}}
# Stated here, since the system's own table gives scripts the wrong type on some Windows machines.
_MEDIA = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_LOST = {404: "There is no such route. See /docs.", 405: "This route takes another method. See /docs."}


def application(pool: Pool, access: Access) -> FastAPI:
    """The service. Its requests are answered while ``pool`` is running."""
    stated = limits.statement(pool.time_limit, pool.size)
    app = FastAPI(
        title="Loopwright",
        version=_version(),
        summary="The best controller that meets a robustness limit, verified, with delays exact.",
        description="\n".join(f"- {limit}" for limit in stated),
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
    )
    app.add_middleware(_Guard, access=access)
    for kind in (InputError, Rejection, HTTPException, ClientDisconnect):
        app.add_exception_handler(kind, _handled)
    for path, command in routes().items():
        app.post(
            path,
            operation_id=command.name,
            summary=sentence(command.summary),
            openapi_extra=schema.operation(command),
            include_in_schema=path.startswith("/v1/"),
        )(_endpoint(pool, path, command))
    _add_pages(app, reference_page(routed(), stated))

    @app.get("/health", operation_id="health", summary="Count the workers that are ready and the requests in hand.")
    async def health() -> dict[str, int]:
        return {"workers": pool.ready, "requests": pool.admitted}

    _describe(app, access)
    return app


def _endpoint(pool: Pool, path: str, command: Command) -> Callable[[Request], Awaitable[Response]]:
    is_background = path == "/page/curve"  # it takes twenty designs' time, and nobody waits for it

    async def endpoint(request: Request) -> Response:
        if request.query_params:
            raise Rejection(400, "Keywords go in the body, not in the address.")
        kind = body_kind(request)
        with pool.place(is_background):
            keywords = safe_keywords(command, await read_body(request, kind, command))
            status, body = await pool.run(path, keywords, _departure(request), is_background)
        return Response(body, status, media_type=JSON)

    return endpoint


async def _departure(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


def _add_pages(app: FastAPI, reference: str) -> None:
    """Each file has a route of its own, so no request's text ever becomes a path."""
    files: dict[str, tuple[bytes, str]] = {"/docs": (reference.encode(), _MEDIA["html"])}
    for file in (resources.files(__package__) / "static").iterdir():
        if media := _MEDIA.get(file.name.rpartition(".")[2]):
            files["/" if file.name == "index.html" else f"/static/{file.name}"] = (file.read_bytes(), media)
    files["/page/choices"] = (views.choices(), JSON)

    async def fixed(request: Request) -> Response:
        content, media = files[request.scope["path"]]
        return Response(content, media_type=media)

    for path in files:
        app.add_route(path, fixed, include_in_schema=False)


def _describe(app: FastAPI, access: Access) -> None:
    description: dict[str, Any] = app.openapi()  # FastAPI keeps this very object, and serves it
    description["components"] = {"schemas": schema.COMPONENTS}
    if access.token:
        description["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        description["security"] = [{"token": []}]


def _version() -> str:
    try:
        return version("loopwright")
    except PackageNotFoundError:
        return "unreleased"


async def _handled(_: Request, error: Exception) -> Response:
    return _refusal(error)


def _refusal(error: Exception) -> Response:
    if isinstance(error, HTTPException):
        message = _LOST.get(error.status_code, error.detail)
        return Response(problem(Exception(message)), error.status_code, error.headers, JSON)
    status = error.status if isinstance(error, Rejection) else 422 if isinstance(error, InputError) else 400
    return Response(problem(error), status, _ADVICE.get(status), JSON)


class _Guard:
    """Apply the access rules before anything else, and mark every answer as being for this site alone."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def marked(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        responder = self._app
        if scope["type"] == "http":
            try:
                self._access.check(scope["method"], Headers(scope=scope))
            except Rejection as rejection:
                responder = _refusal(rejection)
        await responder(scope, receive, marked)
