"""Servers on loopback for the tests."""

import re
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit


class Handler(BaseHTTPRequestHandler):
    """Serves byte ranges. The server's `fault(handler)` may return a status, alone or with headers, or 'cut' to
    break off the body, 'stall' to fall silent in it, or 'short' to serve a part of the range.
    """

    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def do_GET(self):
        server, path = self.server, self.server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        fault = server.fault(self)
        if isinstance(fault, tuple):
            return self.send_empty(*fault)
        if isinstance(fault, int) or not path.is_file():
            return self.send_error(fault if isinstance(fault, int) else 404)
        span = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", "")) if server.ranges else None
        self.send_response(206 if span else 200)
        start, size = int(span[1]) if span else 0, path.stat().st_size
        with path.open("rb") as file:
            file.seek(min(start, size))
            data = file.read(min(int(span[2] or size), size) + 1 - min(start, size) if span else size)
        if span:
            data = data[:3000] if fault == "short" else data
            self.send_header("Content-Range", f"bytes {start}-{start + len(data) - 1}/{size}")
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        server.sent.append(len(data))
        self.close_connection = fault == "cut"
        with suppress(ConnectionError):
            self.wfile.write(data[: len(data) // 2] if fault in ("cut", "stall") else data)
            if fault == "stall":
                self.rfile.read()  # until the client gives up
        return None

    def send_empty(self, status, headers):
        self.send_response(status)
        for name, value in {**headers, "Content-Length": "0"}.items():
            self.send_header(name, value)
        self.end_headers()

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 128  # or connections that come at once wait a second


@contextmanager
def serving(folder):
    """Serve a folder over HTTP. The server has a `url`, a `fault` and `ranges` to set, and the sizes that it `sent`."""
    with Server(("127.0.0.1", 0), Handler) as server:
        server.folder, server.sent, server.ranges, server.fault = folder, [], True, lambda handler: None
        server.url, server.handle_error = f"http://127.0.0.1:{server.server_port}", lambda *_: None
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
