"""A web server and an FTP server for the tests, which can fail as real ones do."""

import re
import socket
import zlib
from http.server import BaseHTTPRequestHandler, HTTPServer
from socketserver import StreamRequestHandler, TCPServer


class Mirror(HTTPServer):
    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.faults = []  # Used up by the next requests.
        self.requests = []
        self.starts = []  # The first byte of each reply.
        self.absent = 404
        self.resumes = False


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        fault = self.server.faults.pop(0) if self.server.faults else ""
        content = self.server.files.get(self.path)
        if content is None and self.server.absent == "page":
            content, fault = b"", "page"
        if fault == "busy" or content is None:
            self.send_error(503 if fault else self.server.absent)
            return
        content = b"<!DOCTYPE html><p>Please log in" if fault == "page" else content
        asked = re.fullmatch(r"bytes=(\d+)-", self.headers.get("Range", ""))
        start = int(asked[1]) if asked and self.server.resumes else 0
        if start >= len(content):
            self.send_error(416)
            return
        self.server.starts.append(start)
        self.send_response(206 if start else 200)
        if start:
            self.send_header("Content-Range", f"bytes {start}-{len(content) - 1}/{len(content)}")
        if self.server.resumes:
            self.send_header("ETag", f'"{zlib.crc32(content)}"')
        if "no length" not in fault:
            self.send_header("Content-Length", str(len(content) - start))
        self.end_headers()
        self.wfile.write(content[start : (start + len(content)) // 2 if "cut" in fault else None])

    def log_message(self, *_):
        pass


class FtpMirror(TCPServer):
    """It has the settings of `Mirror`."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _FtpHandler)
        self.url = f"ftp://127.0.0.1:{self.server_address[1]}"
        self.files, self.faults, self.requests, self.starts, self.resumes = {}, [], [], [], False


class _FtpHandler(StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        folder, start = "", 0
        self.reply("220 Ready")
        with socket.create_server(("127.0.0.1", 0)) as listener:
            for line in self.rfile:
                verb, _, word = line.decode().strip().partition(" ")
                content = self.server.files.get(f"{folder}/{word}")
                if verb in ("SIZE", "MDTM", "REST") and not self.server.resumes:
                    self.reply("502 Not implemented")
                elif verb in ("SIZE", "MDTM") and content is not None:
                    self.reply(f"213 {len(content) if verb == 'SIZE' else zlib.crc32(content)}")
                elif verb == "REST":
                    start = int(word)
                    self.reply("350 Restarting")
                elif verb == "PASV":
                    self.reply("227 (127,0,0,1,{},{})".format(*divmod(listener.getsockname()[1], 256)))
                elif verb == "RETR":
                    self.server.requests.append(f"{folder}/{word}")
                    self.send_file(listener, content, start)
                else:
                    folder = f"/{word}" if verb == "CWD" else folder
                    self.reply("200 Done" if verb in ("USER", "CWD", "TYPE") else "550 No such file")

    def send_file(self, listener, content, start):
        fault = self.server.faults.pop(0) if self.server.faults else ""
        if fault == "busy" or content is None:
            self.reply("450 Busy" if fault else "550 No such file")
            return
        self.server.starts.append(start)
        self.reply("150 Sending")
        with listener.accept()[0] as data:
            data.sendall(content[start : (start + len(content)) // 2 if fault else None])
        self.reply("426 Aborted" if fault else "226 Sent")

    def reply(self, text):
        self.wfile.write(f"{text}\r\n".encode())
