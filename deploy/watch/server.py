"""Serves the live page over HTTP from its own threads, which read only the `Board`.

`/` is the page, or the report once the run has ended. `/events` is a stream of server-sent events: `parts` for each
change, and then one `end`, which holds the report. So an open page has the report before the command exits, and needs
no server afterwards.
"""

import contextlib
import json
import re
import socket
import socketserver
import sys
import threading
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from typing import Any

from apportion.inputs.errors import InputError
from apportion.protocol.text import printable
from apportion.report.live.page import render_live, report_for_open_page

from .address import PageAddress, url_of
from .board import Board, Parts

_OWN_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?", re.IGNORECASE)
"""Other host names are refused, to prevent DNS rebinding. Any port is accepted, because a tunnel changes it."""

_MOST_CONNECTIONS = 32
_STALLED_SECONDS = 30.0  # a connection that stalls this long is dropped; the browser reconnects when it wakes
_FRESH_SECONDS = 1.0
_QUIET_SECONDS = 2.0  # after this long with no change, an empty event checks that the browser is still there
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class PageServer(socketserver.ThreadingTCPServer):
    """Binds its port when it is created, and answers requests from `start` until `close`.

    It is not an `HTTPServer`, because that looks up its own host name, which can take seconds with no network.
    """

    allow_reuse_address = sys.platform != "win32"  # on Windows this would let two runs share a port
    request_queue_size = _MOST_CONNECTIONS
    timeout = 1.0

    def __init__(self, address: PageAddress, board: Board, title: str) -> None:
        self.board, self.title = board, title
        self._connections: set[socket.socket] = set()
        self._is_closing = False
        self._thread = threading.Thread(target=self._accept, name="live page", daemon=True)
        try:
            super().__init__((address.host, address.port), _Handler)
        except (OSError, TypeError) as error:  # TypeError is raised for an invalid host name
            place = f"port {address.port} of {printable(address.host)}"
            cause = getattr(error, "strerror", error)
            raise InputError(f"--watch: cannot listen on {place}: {cause}. Choose another port") from None
        self.url = url_of(address.published or self.server_address[1])

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """Frees the port, closes every connection and joins the threads. Call `Board.end` first."""
        self._is_closing = True
        if self._thread.is_alive():
            with contextlib.suppress(OSError), socket.socket() as waker:
                waker.settimeout(self.timeout)
                waker.connect(self.socket.getsockname())
            self._thread.join()
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
        self.server_close()

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= _MOST_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)

    def _accept(self) -> None:
        while not self._is_closing:
            self.handle_request()


class _Handler(BaseHTTPRequestHandler):
    server: PageServer
    timeout = _STALLED_SECONDS

    def handle(self) -> None:
        with contextlib.suppress(OSError):  # the browser has gone, or stalled
            super().handle()

    def log_message(self, format: str, *args: Any) -> None:
        """Logs nothing, so that requests do not disturb the run's output in the terminal."""

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        hosts = self.headers.get_all("Host", [])
        if len(hosts) != 1 or not _OWN_HOST.fullmatch(hosts[0].strip()):
            return self._refuse(HTTPStatus.FORBIDDEN, "This page is served only as 127.0.0.1 or localhost.")
        if self.command not in ("GET", "HEAD"):
            return self._refuse(HTTPStatus.METHOD_NOT_ALLOWED, "This page accepts only GET and HEAD.")
        self.path = self.path.partition("?")[0]
        return self.path in ("/", "/events") or self._refuse(HTTPStatus.NOT_FOUND, "The page is at /.")

    def do_HEAD(self) -> None:
        self._begin(HTTPStatus.OK, "text/html" if self.path == "/" else "text/event-stream")

    def do_GET(self) -> None:
        if self.path == "/":
            board = self.server.board
            parts = board.parts if board.is_over else board.visit(_FRESH_SECONDS)
            page = board.report.read_bytes() if board.report else b"".join(render_live(self.server.title, parts))
            self._begin(HTTPStatus.OK, "text/html", {"Content-Length": str(len(page))})
            self.wfile.write(page)
        else:
            with self.server.board.following():
                self._begin(HTTPStatus.OK, "text/event-stream")
                self._stream(self.server.board)

    def _stream(self, board: Board) -> None:
        sent: Parts = {}
        while not board.is_over:
            parts = board.parts_after(sent, _QUIET_SECONDS)
            self._send_event("parts", {key: part for key, part in parts.items() if part != sent.get(key)})
            sent = parts
        self._send_event("end", board.report and report_for_open_page(board.report))
        # Wait for the browser to disconnect, because unsent bytes would be lost if the container exited first.
        self.connection.shutdown(socket.SHUT_WR)
        self.connection.recv(1)

    def _send_event(self, name: str, data: object) -> None:
        self.wfile.write(f"event: {name}\ndata: {json.dumps(data)}\n\n".encode())

    def _refuse(self, status: HTTPStatus, reason: str) -> bool:
        self._begin(status, "text/plain", {"Allow": "GET, HEAD"})
        if self.command != "HEAD":
            self.wfile.write(f"{reason}\n".encode())
        return False

    def _begin(self, status: HTTPStatus, media_type: str, headers: dict[str, str] | None = None) -> None:
        self.send_response(status)
        for name, value in (_HEADERS | {"Content-Type": f"{media_type}; charset=utf-8"} | (headers or {})).items():
            self.send_header(name, value)
        self.end_headers()
