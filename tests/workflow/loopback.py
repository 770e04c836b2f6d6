"""A web server for the tests, which can fail as real ones do."""

from http.server import BaseHTTPRequestHandler, HTTPServer


class Mirror(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.faults = []  # Used up by the next requests.
        self.requests = []


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else None
        content = self.server.files.get(self.path)
        if fault == "busy" or content is None:
            self.send_error(503 if fault else 404)
            return
        content = b"<!DOCTYPE html><p>Please log in" if fault == "page" else content
        self.send_response(200)
        if fault != "cut, with no length":
            self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content[: len(content) // 2] if fault in ("cut", "cut, with no length") else content)

    def log_message(self, *_):
        pass
