"""Serves the live page. These are health data, so other computers and other sites are kept out."""

import hmac
import ipaddress
import json
import os
import re
import secrets
import socketserver
import sys
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from typing import Any
from urllib.parse import parse_qsl

from rangevital.errors import RangevitalError, SettingsError
from rangevital.live.udp import split_address

PORT = 8642
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/plots.js": ("plots.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_RECORD_ROUTES = {"/record/start": True, "/record/stop": False}
_LONGEST_BODY_BYTES = 1024


def is_loopback(host: str) -> bool:
    """Tell whether a name or an address can only be this computer."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def _is_count(text: str) -> bool:
    return re.fullmatch("[0-9]{1,9}", text) is not None


def _refuse_recording(is_on: bool) -> None:
    raise SettingsError("The radar has not started yet. Try again in a moment.")


class Dashboard(ThreadingHTTPServer):
    """Listens on HOST:PORT. On any address but loopback it makes a token, which is then part of `url`."""

    allow_reuse_address = os.name != "nt"  # On Windows it would let two servers share a port.

    def __init__(self, address: str, token: str | None = None) -> None:
        host, port = split_address(address, PORT, "--listen")
        self.token = token or (None if is_loopback(host) else secrets.token_urlsafe(24))
        self.state: Callable[..., dict[str, Any]] = dict  # takes `person`, if the viewer chose one
        self.mark: Callable[[str], bool] = lambda label: False
        self.set_recording: Callable[[bool], None] = _refuse_recording
        try:
            super().__init__((host, port), _Handler)
        except OSError as error:
            raise SettingsError(
                f"The dashboard cannot listen on {host}:{port} ({error}). Choose another --listen."
            ) from error
        self.url = f"http://{host}:{self.server_address[1]}/{f'#{self.token}' if self.token else ''}"
        threading.Thread(target=self.serve_forever, args=(0.1,), daemon=True).start()

    def server_bind(self) -> None:
        """Leave out the base class's look-up of this computer's name, which would ask a DNS server."""
        socketserver.TCPServer.server_bind(self)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """Say nothing of a browser that went away."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def close(self) -> None:
        """Stop serving."""
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    server: Dashboard
    timeout = 5

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if not self._is_allowed(needs_token=path not in _FILES):
            self._send(403, b"Open the address that rangevital printed.")
        elif path in _FILES:
            self._send(200, (resources.files(__package__) / "page" / _FILES[path][0]).read_bytes(), _FILES[path][1])
        elif path == "/state":
            self._send_state(query)
        else:
            self._send(404, b"There is no such page.")

    def do_POST(self) -> None:
        if not self._is_allowed(needs_token=True):
            self._send(403, b"Open the address that rangevital printed.")
        elif self.path in _RECORD_ROUTES:
            self._set_recording(_RECORD_ROUTES[self.path])
        elif self.path == "/mark":
            self._mark()
        else:
            self._send(400, b"Send a label to /mark, or nothing to /record/start or /record/stop.")

    def _send_state(self, query: str) -> None:
        chosen = [value for name, value in parse_qsl(query) if name == "person"]
        if chosen and not _is_count(chosen[0]):
            self._send(400, b"Give the person as a number, as in /state?person=2.")
            return
        state = self.server.state(person=int(chosen[0])) if chosen else self.server.state()
        self._send(200, json.dumps(state).encode(), "application/json")

    def _mark(self) -> None:
        label = self._read_body()
        if label is None:
            self._send(400, b"Send a label of at most 1024 bytes to /mark.")
        elif self.server.mark(label.decode(errors="replace").strip() or "mark"):
            self._send(200, b"Marked.")
        else:
            self._send(409, b"Nothing is being recorded. Press Record, or start the run with --record.")

    def _set_recording(self, is_on: bool) -> None:
        if self.headers.get("Content-Length", "0") != "0":
            self._read_body()  # Windows resets a connection with unread data, and the answer would be lost.
            self._send(400, b"Send no name. rangevital names each record, in the folder of --record-dir.")
            return
        try:
            self.server.set_recording(is_on)
        except RangevitalError as error:
            self._send(409, str(error).encode(errors="replace"))
        else:
            self._send(200, b"Started." if is_on else b"Stopped.")

    def _read_body(self) -> bytes | None:
        """Return None if its length is not stated, or too great."""
        size = self.headers.get("Content-Length", "")
        if _is_count(size) and int(size) <= _LONGEST_BODY_BYTES:
            return self.rfile.read(int(size))
        return None

    def _is_allowed(self, *, needs_token: bool) -> bool:
        """A page of another site can reach loopback, under its own name or with its own Origin."""
        host, token = self.headers.get("Host", ""), self.server.token
        if self.headers.get("Origin", f"http://{host}") != f"http://{host}":
            return False
        if token is None:
            return is_loopback(host.rpartition(":")[0] or host)
        given = self.headers.get("Authorization", "").removeprefix("Bearer ")
        return not needs_token or hmac.compare_digest(given.encode(errors="replace"), token.encode())

    def _send(self, status: int, body: bytes, kind: str = "text/plain") -> None:
        self.send_response(status)
        for name, value in {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": str(len(body)),
            **_HEADERS,
        }.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: Any) -> None:
        pass
