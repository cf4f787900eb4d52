"""Answers with its version, and finishes its open requests before it exits."""

import os
import signal
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

with open("VERSION", "rb") as file:
    VERSION = file.read()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(503 if VERSION.startswith(b"broken") else 200)
        self.send_header("Content-Length", str(len(VERSION)))
        self.end_headers()
        self.wfile.write(VERSION)

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    daemon_threads = False  # so that closing waits for open requests
    request_queue_size = 128


with Server(("127.0.0.1", int(os.environ["PORT"])), Handler) as server:
    signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=server.shutdown).start())
    server.serve_forever()
