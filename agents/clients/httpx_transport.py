"""Sends every request of an httpx client through a `Limiter`. This is the only module that imports httpx."""

import datetime
import email.utils
import math
import threading
import time
from collections.abc import AsyncIterator, Iterator
from typing import Any

import httpx

from .limiter import Limiter, Slot

__all__ = ["LimiterTransport"]

_REFUSALS = (429, 503)
# A full connection pool would be a second queue.
_NO_POOL_LIMIT = httpx.Limits(max_connections=None, max_keepalive_connections=None)


class LimiterTransport(httpx.BaseTransport, httpx.AsyncBaseTransport):
    """An httpx transport that sends every request through a `Limiter`.

    Pass it as `httpx.Client(transport=…)` or `httpx.AsyncClient(transport=…)`.

    - `limiter` decides when each request may begin. Several transports may share one.
    - `transport` sends the requests. By default it is httpx's own, with no limit on connections.

    A request holds its slot until its response is closed. Status 429 or 503 counts as a failure, and its `Retry-After`
    is honoured. No request is retried: the caller gets every response.
    """

    def __init__(
        self, limiter: Limiter, transport: httpx.BaseTransport | httpx.AsyncBaseTransport | None = None
    ) -> None:
        self.limiter = limiter
        self._transport = transport
        self._lock = threading.Lock()

    def handle_request(self, request: httpx.Request) -> httpx.Response:
        transport = self._sender(httpx.BaseTransport, httpx.HTTPTransport)
        slot = self.limiter.slot().__enter__()
        try:
            response = transport.handle_request(request)
        except BaseException as error:
            slot.__exit__(type(error), None, None)
            raise
        return _hand_over(response, slot)

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        transport = self._sender(httpx.AsyncBaseTransport, httpx.AsyncHTTPTransport)
        slot = await self.limiter.slot().__aenter__()
        try:
            response = await transport.handle_async_request(request)
        except BaseException as error:
            slot.__exit__(type(error), None, None)
            raise
        return _hand_over(response, slot)

    def close(self) -> None:
        if isinstance(self._transport, httpx.BaseTransport):
            self._transport.close()

    async def aclose(self) -> None:
        if isinstance(self._transport, httpx.AsyncBaseTransport):
            await self._transport.aclose()

    def _sender(self, kind: type, default: type) -> Any:
        with self._lock:
            if self._transport is None:
                self._transport = default(limits=_NO_POOL_LIMIT)
        if not isinstance(self._transport, kind):
            raise TypeError(
                f"this client needs an httpx.{kind.__name__}, not {type(self._transport).__name__}. "
                "Give a Client and an AsyncClient a LimiterTransport each. They may share the limiter."
            )
        return self._transport


def _hand_over(response: httpx.Response, slot: Slot) -> httpx.Response:
    if response.status_code in _REFUSALS:
        slot.failed(_retry_after(response.headers))
    elif response.is_server_error:  # the backend may have replied quickly because it did no work
        slot.ignore()
    if response.is_closed or response.status_code in _REFUSALS:
        slot.__exit__(None, None, None)
    else:
        response.stream = _Body(response.stream, slot)
    return response


def _retry_after(headers: httpx.Headers) -> float | None:
    """Returns `Retry-After` in seconds, or None. A date counts from the server's `Date`, as clocks may differ."""
    text = headers.get("Retry-After", "")
    try:
        seconds = float(text)
    except ValueError:
        if (retry_at := _instant(text)) is None:
            return None
        seconds = retry_at - (_instant(headers.get("Date", "")) or time.time())
    return seconds if 0 <= seconds < math.inf else None


def _instant(text: str) -> float | None:
    try:
        date = email.utils.parsedate_to_datetime(text)
        return date.replace(tzinfo=date.tzinfo or datetime.UTC).timestamp()
    except (ValueError, OverflowError):
        return None


class _Body(httpx.SyncByteStream, httpx.AsyncByteStream):
    """A response body that releases the slot once, when it is closed or reading it fails."""

    def __init__(self, stream: Any, slot: Slot) -> None:
        self._stream = stream
        self._slot: Slot | None = slot

    def __iter__(self) -> Iterator[bytes]:
        try:
            yield from self._stream
        except GeneratorExit:  # the reader has stopped, and will still close the body
            raise
        except BaseException as error:
            self._release(type(error))
            raise

    async def __aiter__(self) -> AsyncIterator[bytes]:
        try:
            async for chunk in self._stream:
                yield chunk
        except GeneratorExit:
            raise
        except BaseException as error:
            self._release(type(error))
            raise

    def close(self) -> None:
        try:
            self._stream.close()
        finally:
            self._release(None)

    async def aclose(self) -> None:
        try:
            await self._stream.aclose()
        finally:
            self._release(None)

    def _release(self, error: type[BaseException] | None) -> None:
        slot, self._slot = self._slot, None
        if slot:
            slot.__exit__(error, None, None)
