"""RTSP clients: three real players, and a bare one with which to say exactly what we like."""

import os
import re
import socket
import struct
import subprocess
import sys
import threading
from urllib.parse import urlsplit

from tests.support import needs

OPENCV = """
import sys, cv2
capture = cv2.VideoCapture(sys.argv[1], cv2.CAP_FFMPEG)
while (frame := capture.read()[1]) is not None:
    sys.stdout.buffer.write(cv2.resize(cv2.cvtColor(frame, cv2.COLOR_BGR2GRAY), (64, 48)).tobytes())
    sys.stdout.flush()
"""


class Player:
    """Plays until it is closed. `levels` is the mean level of each frame that it has shown."""

    def __init__(self, name, url, transport="tcp"):
        if name == "ffmpeg":
            command = f"-nostdin -v error -rtsp_transport {transport} -i {url} -fps_mode passthrough"
            command = [needs.program("ffmpeg"), *f"{command} -s 64x48 -pix_fmt gray -f rawvideo -".split()]
        elif name == "gstreamer":
            source = f"rtspsrc location={url} protocols={transport} latency=200 ! rtph264depay ! h264parse"
            source += " ! avdec_h264 ! videoconvert ! video/x-raw,format=RGB ! videoconvert"
            sink = "videoscale add-borders=false ! video/x-raw,format=GRAY8,width=64,height=48 ! fdsink"
            command = [
                needs.program("gst-launch-1.0", "gstreamer1.0-tools"),
                "-q",
                *f"{source} ! {sink}".split(),
            ]
        else:
            command = [sys.executable, "-c", OPENCV, url]
        environment = {key: value for key, value in os.environ.items() if not key.lower().endswith("_proxy")}
        environment["OPENCV_FFMPEG_CAPTURE_OPTIONS"] = f"rtsp_transport;{transport}"
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE, env=environment)
        self.levels = []
        threading.Thread(target=self._watch, daemon=True).start()

    def _watch(self):
        with self.process.stdout as frames:
            while frame := frames.read(64 * 48):
                self.levels.append(sum(frame) / len(frame))

    def close(self):
        self.process.kill()
        self.process.wait()


class BareClient:
    def __init__(self, url, receive_buffer=None):
        self.url, self.session, self._sequence = url, None, 0
        self.socket = socket.socket()
        if receive_buffer:
            self.socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, receive_buffer)
        self.socket.settimeout(20)
        self.socket.connect(("127.0.0.1", urlsplit(url).port))
        self._file = self.socket.makefile("rb")

    def ask(self, method, suffix="", **headers):
        """The status, and the whole answer as text."""
        self._sequence += 1
        headers = {"CSeq": self._sequence, **({"Session": self.session} if self.session else {}), **headers}
        lines = [
            f"{method} {self.url}{suffix} RTSP/1.0",
            *(f"{name}: {value}" for name, value in headers.items()),
        ]
        self.socket.sendall("\r\n".join([*lines, "", ""]).encode())
        return self.answer()

    def answer(self):
        while self._file.peek(1)[:1] == b"$":
            self.packet()
        text = ""
        while (line := self._file.readline().decode()) not in ("\r\n", ""):
            text += line
        if length := re.search(r"Content-Length: (\d+)", text):
            text += self._file.read(int(length[1])).decode()
        if session := re.search(r"Session: (\w+)", text):
            self.session = session[1]
        return int(text.split()[1]), text

    def play(self, transport="RTP/AVP/TCP;unicast;interleaved=0-1"):
        assert self.ask("SETUP", "/trackID=0", Transport=transport)[0] == 200
        assert self.ask("PLAY")[0] == 200
        return self

    def packet(self):
        """Its channel, and its bytes."""
        _, channel, size = struct.unpack("!cBH", self._file.read(4))
        return channel, self._file.read(size)

    def await_frame(self):
        """Read up to the marker that ends a frame of video."""
        while (packet := self.packet())[0] or not packet[1][1] & 0x80:
            pass

    def await_end(self):
        while self._file.read(65536):
            pass

    def close(self):
        self._file.close()
        self.socket.close()
