"""The cameras of the soak: one for each protocol, each behind a relay that can fail."""

import contextlib
import json
import subprocess
import threading
import time

import cv2
import numpy as np
import zmq

from tests.support.cameras import MjpegCamera, RtspServer, pattern_with_tone
from tests.support.faulty import Relay, RtspRelay, WebServer

PICTURE = np.tile(np.arange(160, dtype=np.uint8), (120, 1))
FLV = "ffmpeg -nostdin -v quiet -re -f lavfi -i testsrc2=size=160x120:rate=10 -g 5 -flush_packets 1 -f flv -"
CLIP = "ffmpeg -nostdin -v quiet -f lavfi -i testsrc2=size=160x120:rate=10 -t 2 -f matroska -"


class Cameras:
    def __init__(self, stack):
        self._stack = stack
        self.leaps, self.is_frozen, self.refused_logins = [0, 0], False, 0
        self.snapshot = None
        self.rtsp = self._keep(RtspServer(pattern_with_tone("pcm_mulaw")))
        self.mjpeg = self._keep(MjpegCamera(PICTURE))
        self._web = self._keep(WebServer(self._answer))
        self.clip, self._clip_bytes = f"{self._web.url}/clip.mkv", subprocess.check_output(CLIP.split())
        sender = zmq.Context.instance().socket(zmq.PUB)
        self.relays = {
            "rtsp": self._keep(RtspRelay(self.rtsp, rewrite=self._with_duration, restamp=self._restamp)),
            "mjpeg": self._keep(Relay(self.mjpeg.server_port)),
            "flv": self._keep(Relay(self._web.port)),
            "zeromq": self._keep(Relay(sender.bind_to_random_port("tcp://127.0.0.1"))),
        }
        threading.Thread(target=self._publish, args=[sender], daemon=True).start()

    def _keep(self, server):
        return self._stack.enter_context(contextlib.closing(server))

    @property
    def sources(self):
        ports = {name: relay.port for name, relay in self.relays.items()}
        return {
            "rtsp": self.relays["rtsp"].url,
            "mjpeg": f"http://127.0.0.1:{ports['mjpeg']}/",
            "flv": f"http://127.0.0.1:{ports['flv']}/flv",
            "zeromq": f"zmq+tcp://127.0.0.1:{ports['zeromq']}",
            "polled": f"{self._web.url}/picture",
            "locked": f"{self._web.url.replace('//', '//admin:stale@')}/locked",
        }

    def restart_rtsp(self, pipeline):
        self.rtsp = self._keep(RtspServer(pipeline, self.rtsp.port))

    def _with_duration(self, description):
        return description.replace(b"npt=now-", b"npt=0-0")

    def _restamp(self, track, ticks):
        return self.leaps[track] + (0 if self.is_frozen and not track else ticks)

    def _answer(self, request):
        self._web.requests.clear()
        if request.path == "/locked":
            self.refused_logins += "Authorization" in request.headers
            request.reply(401, b"", WWW_Authenticate="Basic")
        elif request.path == "/clip.mkv":
            request.reply(200, self._clip_bytes)
        elif request.path == "/picture":
            request.reply(
                *self.snapshot or (200, cv2.imencode(".jpg", PICTURE)[1].tobytes()), Content_Type="image/jpeg"
            )
        else:
            request.reply()
            subprocess.run(FLV.split(), stdout=request.connection)

    def _publish(self, sender):
        header = json.dumps({"dtype": "uint8", "shape": PICTURE.shape}).encode()
        while True:
            sender.send_multipart([header, PICTURE])
            time.sleep(0.1)
