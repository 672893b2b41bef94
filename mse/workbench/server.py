"""Serving a meeting's page to this machine alone.

A request is answered as lines of JSON: any progress, and then a result or an error. Closing the
connection cancels its work.
"""

import asyncio
import errno
import secrets
import socket
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

import uvicorn
from pydantic_core import from_json
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import HTMLResponse, PlainTextResponse, Response, StreamingResponse
from starlette.routing import Route
from starlette.types import Receive, Scope, Send

from mse.reports.page import as_payload
from mse.workbench import jobs
from mse.workbench.changes import Changes, TuneRequest
from mse.workbench.jobs import Job
from mse.workbench.meeting import Meeting
from operating_models.support.errors import InputError
from operating_models.support.settings_file import Settings, validate

LOOPBACK = "127.0.0.1"
MAX_REQUEST_BYTES = 64_000
MAX_READING_SECONDS = 5
MAX_CONNECTIONS = 64
PROGRESS_SECONDS = 0.25
HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",  # the page holds the rest of the policy
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
Work = Callable[[Any, Job], dict[str, Any]]


def listen(port: int) -> socket.socket:
    try:
        return socket.create_server((LOOPBACK, port))
    except OSError as error:
        cause = "another program is using it" if error.errno == errno.EADDRINUSE else error.strerror
        raise InputError(
            f"--port {port}: cannot be used ({cause}). Without --port, a free one is taken."
        ) from None


class Server:
    """It listens from the moment that it is made, and answers once it is run."""

    def __init__(self, meeting: Meeting, port: int | socket.socket = 0) -> None:
        """`port` may be one that `listen` has already claimed."""
        self._socket = listen(port) if isinstance(port, int) else port
        self.port, self._token = self._socket.getsockname()[1], secrets.token_urlsafe(24)
        room = jobs.Room()
        routes = [
            Route("/", lambda request: HTMLResponse(meeting.page, headers=HEADERS)),
            Route("/answer", self._endpoint(Changes, meeting.answer, room), methods=["POST"]),
            Route("/tune", self._endpoint(TuneRequest, meeting.tune, room), methods=["POST"]),
            # Saving simulates nothing, so it never waits for a turn.
            Route("/save", self._endpoint(Changes, meeting.save, None), methods=["POST"]),
        ]
        self._routes = Starlette(routes=routes)
        settings = uvicorn.Config(
            self._guarded,
            interface="asgi3",
            lifespan="off",
            ws="none",
            log_config=None,  # the process's logging is not ours to set up
            access_log=False,  # it would hold the token
            proxy_headers=False,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(settings)

    @property
    def address(self) -> str:
        return f"http://{LOOPBACK}:{self.port}/?token={self._token}"

    @property
    def is_stopping(self) -> bool:
        return self._server.should_exit

    def run(self) -> None:
        self._server.run([self._socket])

    def stop(self) -> None:
        self._server.should_exit = True

    async def _guarded(self, scope: Scope, receive: Receive, send: Send) -> None:
        if refusal := self._refusal(Request(scope)):
            await PlainTextResponse(refusal, 403, HEADERS)(scope, receive, send)
        else:
            await self._routes(scope, receive, send)

    def _refusal(self, request: Request) -> str:
        """Any site that the browser has open can send requests here, or point its name here."""
        host, ending = request.headers.get("host"), "" if self.port == 80 else f":{self.port}"
        if host not in (LOOPBACK + ending, "localhost" + ending):
            return "This server answers only to its own address."
        if request.headers.get("origin", f"http://{host}") != f"http://{host}":
            return "This server answers only to its own page."
        token = request.query_params.get("token", "")
        if not secrets.compare_digest(token.encode(errors="replace"), self._token.encode()):
            return "Open the whole address that `mse serve` printed, with its token."
        return ""

    def _endpoint(
        self, kind: type[Settings], work: Work, room: jobs.Room | None
    ) -> Callable[[Request], Awaitable[Response]]:
        async def endpoint(request: Request) -> Response:
            try:
                asked = validate(kind, await _read_json(request))
            except InputError as error:
                raise HTTPException(400, str(error)[:500]) from None
            lines = self._lines(partial(work, asked), room)
            return StreamingResponse(lines, headers=HEADERS, media_type="application/x-ndjson")

        return endpoint

    async def _lines(
        self, work: Callable[[Job], dict[str, Any]], room: jobs.Room | None
    ) -> AsyncIterator[str]:
        job = Job()
        job.start(work, room)
        outcome = asyncio.wrap_future(job.outcome)
        try:
            while not (await asyncio.wait([outcome], timeout=PROGRESS_SECONDS))[0]:
                if self.is_stopping:
                    yield as_payload({"error": "mse serve has been stopped."}) + "\n"
                    return
                if job.is_overdue:
                    yield as_payload({"error": _overdue(job)}) + "\n"
                    return
                yield as_payload({"progress": job.progress}) + "\n"
            yield as_payload(outcome.result()) + "\n"
        finally:
            job.cancel()


def _overdue(job: Job) -> str:
    advice = "A rule may be in an endless loop." if job.has_stalled else "Use `mse run` for it."
    return f"this was stopped after {jobs.MAX_SECONDS} s. {advice}"


async def _read_json(request: Request) -> Any:
    body = b""
    try:
        async with asyncio.timeout(MAX_READING_SECONDS):
            async for part in request.stream():
                if len(body := body + part) > MAX_REQUEST_BYTES:
                    raise HTTPException(413, f"a request has at most {MAX_REQUEST_BYTES:,} bytes")
        return from_json(body)
    except (TimeoutError, ClientDisconnect):
        raise HTTPException(408, "the request did not arrive whole") from None
    except ValueError:
        raise InputError("the request is not JSON") from None
