"""The transport for httpx, on mock responses and on a real socket."""

import asyncio
import http.server
import threading
import time

import httpx
import pytest

from apportion.agents import Limiter, Overloaded
from apportion.agents.clients.httpx_transport import LimiterTransport

from backend_model import on_virtual_time

DATE = "Wed, 21 Oct 2015 07:28:00 GMT"


def client_of(limiter, answer):
    return httpx.AsyncClient(transport=LimiterTransport(limiter, httpx.MockTransport(answer)), base_url="http://mock")


@pytest.mark.parametrize(
    ("status", "headers", "limit", "pause"),
    [
        (429, {"Retry-After": "7"}, 3, 7),
        (503, {"Retry-After": "0.5"}, 3, 0.5),
        (503, {"Retry-After": "Wed, 21 Oct 2015 07:30:00 GMT", "Date": DATE}, 3, 120),
        (429, {"Retry-After": DATE}, 3, 0),  # long past
        *[(429, {"Retry-After": text}, 3, 0) for text in ("soon", "-1", "nan", "inf", "")],
        (429, {}, 3, 0),
        (500, {"Retry-After": "7"}, 4, 0),
        (404, {}, 4, 0),
    ],
)
@on_virtual_time
async def test_a_refusal_lowers_the_limit_and_its_retry_after_is_honoured(status, headers, limit, pause):
    async with client_of(limiter := Limiter(4), lambda request: httpx.Response(status, headers=headers)) as client:
        assert [(await client.get("/")).status_code for _ in range(2)] == [status] * 2
    assert (limiter.limit, limiter.in_flight, time.perf_counter()) == (limit, 0, pytest.approx(pause))


@on_virtual_time
async def test_a_slot_is_held_until_the_body_is_closed_fails_or_is_cancelled():
    async def body(path):
        yield b"first"
        if path == "/broken":
            raise httpx.ReadError("reset")
        await asyncio.sleep(10)

    def answer(request):
        if request.url.path == "/down":
            raise httpx.ConnectError("refused")
        return httpx.Response(200, content=body(request.url.path))

    async with client_of(limiter := Limiter(1, max_wait=0), answer) as client:
        async with client.stream("GET", "/"):
            with pytest.raises(Overloaded):
                await client.get("/")
        for path, error in [("/", TimeoutError), ("/broken", httpx.ReadError), ("/down", httpx.ConnectError)]:
            with pytest.raises(error):
                await asyncio.wait_for(client.get(path), 1)
            assert limiter.in_flight == 0


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(int(self.path[1:]))
        self.send_header("Retry-After", "600")
        self.end_headers()
        self.wfile.write(b"body")

    def log_message(self, *_):
        pass


async def test_both_kinds_of_client_share_a_limiter_over_a_real_socket():
    limiter = Limiter(4, max_wait=60)
    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        try:
            with httpx.Client(transport=(transport := LimiterTransport(limiter))) as client:
                async with httpx.AsyncClient(transport=LimiterTransport(limiter)) as other:
                    with client.stream("GET", f"{url}/200") as response:
                        assert (limiter.in_flight, response.read(), limiter.in_flight) == (1, b"body", 0)
                    assert [(await other.get(f"{url}/{status}")).text for status in (200, 429)] == ["body"] * 2
                with pytest.raises(Overloaded, match="the backend refused"):
                    client.get(f"{url}/200")
                with pytest.raises(TypeError, match="a LimiterTransport each"):
                    await transport.handle_async_request(httpx.Request("GET", url))
        finally:
            server.shutdown()
    assert limiter.in_flight == 0
