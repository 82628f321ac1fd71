"""Serves the live page. These are health data, so other computers and other sites are kept out."""

import hmac
import ipaddress
import json
import os
import secrets
import socketserver
import sys
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from importlib import resources
from typing import Any

from rangevital.errors import SettingsError
from rangevital.live.udp import split_address

PORT = 8642
_FILES = {
    "/": ("index.html", "text/html"),
    "/page.js": ("page.js", "text/javascript"),
    "/page.css": ("page.css", "text/css"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_LONGEST_LABEL_BYTES = 1024


def is_loopback(host: str) -> bool:
    """Tell whether a name or an address can only be this computer."""
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Dashboard(ThreadingHTTPServer):
    """Listens on HOST:PORT. On any address but loopback it makes a token, which is then part of `url`."""

    allow_reuse_address = os.name != "nt"  # On Windows it would let two servers share a port.

    def __init__(self, address: str, token: str | None = None) -> None:
        host, port = split_address(address, PORT, "--listen")
        self.token = token or (None if is_loopback(host) else secrets.token_urlsafe(24))
        self.state: Callable[[], dict[str, Any]] = dict
        self.mark: Callable[[str], bool] = lambda label: False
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
        path = self.path.partition("?")[0]
        if not self._is_allowed(needs_token=path not in _FILES):
            self._send(403, b"Open the address that rangevital printed.")
        elif path in _FILES:
            self._send(200, (resources.files(__package__) / "page" / _FILES[path][0]).read_bytes(), _FILES[path][1])
        elif path == "/state":
            self._send(200, json.dumps(self.server.state()).encode(), "application/json")
        else:
            self._send(404, b"There is no such page.")

    def do_POST(self) -> None:
        size = self.headers.get("Content-Length", "")
        if not self._is_allowed(needs_token=True):
            self._send(403, b"Open the address that rangevital printed.")
        elif self.path != "/mark" or not (size.isascii() and size.isdigit() and int(size[:9]) <= _LONGEST_LABEL_BYTES):
            self._send(400, b"Send a label of at most 1024 bytes to /mark.")
        elif self.server.mark(self.rfile.read(int(size)).decode(errors="replace").strip() or "mark"):
            self._send(200, b"Marked.")
        else:
            self._send(409, b"Nothing is being recorded. Start the run with --record.")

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
