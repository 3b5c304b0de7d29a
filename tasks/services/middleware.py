"""What stands between a project's servers and their clients."""

import asyncio
import random
import re
from http import HTTPStatus

import uvicorn
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tasks.services.servers import HOST

_LOOPBACK = re.compile(r"(localhost|127\.0\.0\.1|\[::1\])(:\d+)?")
_ATTEMPTS = 30
_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 1.0


def listen(app: ASGIApp, port: int) -> None:
    """Serve on loopback until a signal comes. An open browser tab does not hold up the end."""
    uvicorn.run(
        only_local(app), host=HOST, port=port, log_level="warning", timeout_graceful_shutdown=2
    )


def only_local(app: ASGIApp) -> ASGIApp:
    """Refuse what a page from elsewhere makes the user's browser send.

    Such a page either names its own Origin, or has pointed its own Host name at this machine. Any
    port is accepted, since an SSH tunnel's need not be the server's.
    """

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or _is_local(Headers(scope=scope)):
            await app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            why = "This server answers only its own pages, at localhost or 127.0.0.1."
            await PlainTextResponse(why, HTTPStatus.FORBIDDEN)(scope, receive, send)

    return guarded


def _is_local(headers: Headers) -> bool:
    host = headers.get("host", "").lower()
    own = f"http://{host}"
    return bool(_LOOPBACK.fullmatch(host)) and headers.get("origin", own).lower() == own


def with_project_alias(app: ASGIApp, project: str) -> ASGIApp:
    """Let `<flow>/<project>` name the deployment `<flow>/<flow>`, as it does on a shared server."""
    by_project = re.compile(rf"(/api/deployments/name/([^/]+))/{re.escape(project)}")

    async def aliased(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (asked := by_project.fullmatch(scope["path"])):
            # A user's own deployment may really have that name.
            if await _answered(app, scope, receive, send, HTTPStatus.NOT_FOUND):
                return
            scope = {**scope, "path": f"{asked[1]}/{asked[2]}"}
        await app(scope, receive, send)

    return aliased


def retry_when_busy(app: ASGIApp) -> ASGIApp:
    """Try a request again if it finds SQLite busy. The client sees only the last answer.

    Prefect rolls such a request back and answers 503. Its Python client then sends it again, but
    its web UI does not, so a form that is submitted while anything else writes would be lost.
    """

    async def retrying(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        received: list[Message] = []
        for attempt in range(_ATTEMPTS - 1):
            replay = _replaying(received, receive)
            if await _answered(app, scope, replay, send, HTTPStatus.SERVICE_UNAVAILABLE):
                return
            pause = min(_FIRST_PAUSE_SECONDS * 2**attempt, _LONGEST_PAUSE_SECONDS)
            await asyncio.sleep(random.uniform(0, pause))  # so that rivals fall out of step
        await app(scope, _replaying(received, receive), send)

    return retrying


async def _answered(app: ASGIApp, scope: Scope, receive: Receive, send: Send, unless: int) -> bool:
    """Pass the answer on, unless it has this status."""
    withheld = False

    async def pass_on(message: Message) -> None:
        nonlocal withheld
        withheld = withheld or message.get("status") == unless
        if not withheld:
            await send(message)

    try:
        await app(dict(scope), receive, pass_on)  # a copy, because routing writes to it
    except Exception:
        if not withheld:  # Starlette raises the cause of an error again, after it has answered
            raise
    return not withheld


def _replaying(received: list[Message], receive: Receive) -> Receive:
    """Give the request's messages from the start, and keep any new ones for the next attempt."""
    earlier = iter(list(received))

    async def replay() -> Message:
        if (message := next(earlier, None)) is None:
            received.append(message := await receive())
        return message

    return replay
