"""HTTP and FTP servers on the loopback interface, which stand in for the archives."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler

import pytest

from kepler_support.receiver.download import file_cache

HOST = "127.0.0.1"
CONTENTS = {
    "orbits": b"#dP2024  2  4  0  0  0.00000000\n*  2024  2  4  0  0  0.00000000\nEOF\n",
    "clocks": (
        f"{'     3.00           C':60}RINEX VERSION / TYPE\n{'':60}END OF HEADER\n"
        "AS G32  2020  6 25 23 59 30.000000  2    0.306534437941E-03  0.706462030878E-11\n"
    ).encode(),
    "biases": b"%=BIA 1.00 COD\n+BIAS/SOLUTION\n-BIAS/SOLUTION\n%=ENDBIA\n",
    "antennas": "".join(
        f"{'':60}{label}\n"
        for label in ("ANTEX VERSION / SYST", "END OF HEADER", "START OF ANTENNA", "END OF ANTENNA")
    ).encode(),
}


def confine(monkeypatch):
    """Fail a test before it looks up any other host, and skip the pauses between attempts."""
    look_up = socket.getaddrinfo

    def only_loopback(host, *args, **kwargs):
        if host != HOST:
            pytest.fail(f"the test was about to contact {host}")
        return look_up(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", only_loopback)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setattr(file_cache, "PAUSES_S", (0, 0))


class Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, scheme):
        super().__init__((HOST, 0), {"http": _Http, "ftp": _Ftp}[scheme])
        self.url = f"{scheme}://{HOST}:{self.server_address[1]}"
        self.files = {}  # by path: the content, or an HTTP status
        self.mishaps = []  # for the next requests: "busy", "drop", "cut" or "stall"
        self.requests = []
        self.closing = threading.Event()

    def answer(self, path):
        self.requests.append(path)
        return self.files.get(path, 404), self.mishaps.pop(0) if self.mishaps else None

    def send(self, write, content, mishap):
        write(content[: len(content) // 2] if mishap else content)
        if mishap == "stall":
            self.closing.wait()


class _Http(BaseHTTPRequestHandler):
    def do_GET(self):
        content, mishap = self.server.answer(self.path)
        if mishap == "busy" or isinstance(content, int):
            self.send_error(503 if mishap else content)
        elif mishap != "drop":
            self.send_response(200)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.server.send(self.wfile.write, content, mishap)

    def log_message(self, *_):
        pass


class _Ftp(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def say(self, reply):
        self.wfile.write(f"{reply}\r\n".encode())

    def handle(self):
        with socket.create_server((HOST, 0)) as listener, suppress(ConnectionError):
            high, low = divmod(listener.getsockname()[1], 256)
            self.say("220 Ready")
            for line in self.rfile:
                verb, _, path = line.decode().strip().partition(" ")
                if verb != "RETR":
                    self.say(f"227 (127,0,0,1,{high},{low})" if verb == "PASV" else "200 Done")
                    continue
                content, mishap = self.server.answer(path)
                if mishap == "drop":
                    return
                if mishap == "busy" or isinstance(content, int):
                    self.say("450 Busy" if mishap else "550 No such file")
                    continue
                self.say("150 Sending")
                with listener.accept()[0] as channel:
                    self.server.send(channel.sendall, content, mishap)
                self.say("226 Sent")


@contextmanager
def serving(scheme):
    with Server(scheme) as server:
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
