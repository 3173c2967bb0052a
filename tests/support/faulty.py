"""Servers that can be made to misbehave."""

import contextlib
import re
import socket
import socketserver
import struct
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class _Running:
    daemon_threads = allow_reuse_address = True

    def begin(self):
        self.port = self.server_address[1]
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def handle_error(self, request, address):
        """Clients hang up on these servers all the time."""

    def close(self):
        self.shutdown()
        self.server_close()


class WebServer(_Running, ThreadingHTTPServer):
    """Calls `answer` with each request, which has `reply(status, body, **headers)` and `wfile`."""

    def __init__(self, answer, tls=None):
        super().__init__(("127.0.0.1", 0), _WebRequest)
        self.answer, self.requests = answer, []
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.begin()
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.port}"


class _WebRequest(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self)
        self.server.answer(self)

    def do_POST(self):
        self.do_GET()

    def reply(self, status=200, body=None, **headers):
        self.send_response(status)
        for name, value in {**({} if body is None else {"Content_Length": len(body)}), **headers}.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, *arguments):
        pass


class Relay(_Running, socketserver.ThreadingTCPServer):
    """Passes TCP on to another port of this machine, until its connections are cut or silenced."""

    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), None)
        self.target_port, self.clients, self._silenced = target_port, set(), set()
        self.connections = 0
        self.begin()

    def cut(self):
        for client in list(self.clients):
            with contextlib.suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)

    def silence(self):
        """As when a router forgets them: they stay open, and nothing more comes."""
        self._silenced |= self.clients

    def finish_request(self, client, address):
        self.connections += 1
        with socket.create_connection(("127.0.0.1", self.target_port)) as server:
            self.clients.add(client)
            threading.Thread(target=self._pass_back, args=[server, client], daemon=True).start()
            try:
                while data := client.recv(65536):
                    self.pass_on(data, server, client)
            finally:
                self.clients.remove(client)
                self._silenced.discard(client)
                server.shutdown(socket.SHUT_RDWR)

    def pass_on(self, data, server, client):
        server.sendall(data)

    def pieces(self, stream):
        return iter(lambda: stream.read1(65536), b"")

    def _pass_back(self, server, client):
        with contextlib.suppress(OSError, ValueError), server.makefile("rb") as stream:
            for piece in self.pieces(stream):
                if client not in self._silenced:
                    client.sendall(piece)
            if client not in self._silenced:
                client.shutdown(socket.SHUT_RDWR)


class RtspRelay(Relay):
    """A good camera made bad.

    `refuse` gives a status line for a request, or None to pass it on. `rewrite` changes a description.
    `restamp` gives a packet's stamp from its track's number and the ticks since that track's first packet.
    """

    def __init__(
        self, camera, refuse=lambda request: None, rewrite=bytes, restamp=lambda track, ticks: ticks
    ):
        self.refuse, self.rewrite, self.restamp = refuse, rewrite, restamp
        super().__init__(camera.port)
        self.url = camera.url.replace(str(camera.port), str(self.port))

    def pass_on(self, data, server, client):
        if not data.startswith(b"$") and (status := self.refuse(text := data.decode("latin-1"))):
            client.sendall(f"RTSP/1.0 {status}\r\n{re.search(r'CSeq: [0-9]+', text)[0]}\r\n\r\n".encode())
        else:
            server.sendall(data)

    def pieces(self, stream):
        origins = {}
        while start := stream.read(4):
            if not start.startswith(b"$"):
                head = start + b"".join(iter(stream.readline, b"\r\n"))
                length = re.search(rb"(?i)content-length: ([0-9]+)", head)
                body = self.rewrite(stream.read(int(length[1]))) if length else b""
                yield (
                    (head.replace(length[0], b"Content-Length: %d" % len(body)) if length else head)
                    + b"\r\n"
                    + body
                )
                continue
            packet = bytearray(stream.read(int.from_bytes(start[2:])))
            if start[1] % 2 == 0:  # reports are left out, as cheap cameras send none
                stamp = int.from_bytes(packet[4:8])
                origin = origins.setdefault(start[1], stamp)
                ticks = self.restamp(start[1] // 2, (stamp - origin) % 2**32)
                struct.pack_into("!I", packet, 4, (origin + ticks) % 2**32)
                yield start + packet
