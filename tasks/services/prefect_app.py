"""Prefect's server as a project runs it: a request that finds SQLite busy is tried again.

Prefect rolls such a request back and answers 503. Its Python client then sends it again, but its
web UI does not, so a form that is submitted while anything else writes would be lost.
"""

import asyncio
import random
from http import HTTPStatus

from prefect.server.api import server
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_ATTEMPTS = 30
_FIRST_PAUSE_SECONDS = 0.02
_LONGEST_PAUSE_SECONDS = 1.0


def create_app() -> ASGIApp:
    return retry_when_busy(server.create_app())


def retry_when_busy(app: ASGIApp) -> ASGIApp:
    """Wrap an application. The client sees only the answer to the last attempt."""

    async def retrying(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await app(scope, receive, send)
        received: list[Message] = []
        for attempt in range(_ATTEMPTS - 1):
            if await _answered(app, scope, _replaying(received, receive), send):
                return
            pause = min(_FIRST_PAUSE_SECONDS * 2**attempt, _LONGEST_PAUSE_SECONDS)
            await asyncio.sleep(random.uniform(0, pause))  # so that rivals fall out of step
        await app(scope, _replaying(received, receive), send)

    return retrying


async def _answered(app: ASGIApp, scope: Scope, receive: Receive, send: Send) -> bool:
    """Pass the answer on, unless it is a 503."""
    busy = False

    async def unless_busy(message: Message) -> None:
        nonlocal busy
        busy = busy or message.get("status") == HTTPStatus.SERVICE_UNAVAILABLE
        if not busy:
            await send(message)

    try:
        await app(dict(scope), receive, unless_busy)  # a copy, because routing writes to it
    except Exception:
        if not busy:  # Starlette raises the cause of an error again, after it has answered
            raise
    return not busy


def _replaying(received: list[Message], receive: Receive) -> Receive:
    """Give the request's messages from the start, and keep any new ones for the next attempt."""
    earlier = iter(list(received))

    async def replay() -> Message:
        if (message := next(earlier, None)) is None:
            received.append(message := await receive())
        return message

    return replay
