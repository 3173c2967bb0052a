"""Network cameras on loopback."""

import contextlib
import secrets
import socket
import subprocess
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import cv2

from tests.support import needs

H264 = (
    "videoconvert ! video/x-raw,format=I420 ! x264enc tune=zerolatency speed-preset=ultrafast key-int-max=10"
    " ! rtph264pay name=pay0"
)


def pattern(width=320, height=240):
    size = f"width={width},height={height},framerate=25/1"
    return f"videotestsrc is-live=true pattern=ball ! video/x-raw,{size} ! {H264}"


SOUNDS = {
    "pcm_mulaw": "audio/x-raw,rate=8000,channels=1 ! mulawenc ! rtppcmupay",
    "aac": "audio/x-raw,rate=16000,channels=1 ! avenc_aac ! rtpmp4gpay pt=97",
    "g726": "audio/x-raw,rate=8000,channels=1 ! avenc_g726 ! rtpg726pay pt=97",
    "pcm_s16be": "audio/x-raw,rate=16000,channels=1 ! rtpL16pay pt=97",
}


def pattern_with_tone(codec):
    """The tone is 440 Hz."""
    return f"{pattern()} audiotestsrc is-live=true ! audioconvert ! {SOUNDS[codec]} name=pay1"


def free_port():
    """Below those that the system hands out, or another test could get it before it is used."""
    while True:
        port = 10_000 + secrets.randbelow(22_000)
        with contextlib.suppress(OSError), socket.create_server(("127.0.0.1", port)):
            return port


class RtspServer:
    def __init__(self, pipeline, port=0, login=()):
        needs.rtsp_server()
        command = [
            needs.SYSTEM_PYTHON,
            Path(__file__).with_name("gst_rtsp_server.py"),
            str(port or free_port()),  # which is still free when a test starts it again
            pipeline,
            *login,
        ]
        self.process = subprocess.Popen(command, stdout=subprocess.PIPE)
        self.port = int(self.process.stdout.readline())
        assert self.port > 0, "its port is taken"
        self.url = f"rtsp://127.0.0.1:{self.port}/camera"

    def close(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()


class RtmpServer:
    """nginx with its RTMP module."""

    def __init__(self, folder, port):
        module = "load_module /usr/lib/nginx/modules/ngx_rtmp_module.so;"
        server = f"server {{ listen 127.0.0.1:{port}; application live {{ live on; }} }}"
        server = f"rtmp {{ access_log off; {server} }}"
        config = folder / "nginx.conf"
        config.write_text(
            f"{module} daemon off; master_process off; pid {folder}/nginx.pid; events {{}} {server}"
        )
        self.process = subprocess.Popen(
            [needs.program("nginx", "nginx and libnginx-mod-rtmp"), "-e", "stderr", "-c", config]
        )

    def close(self):
        self.process.kill()
        self.process.wait()


class MjpegCamera(ThreadingHTTPServer):
    """Sends `image`, which a test may replace, 20 times a second."""

    def __init__(self, image, tls=None):
        super().__init__(("127.0.0.1", 0), _MjpegHandler)
        self.image = image
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"http{'s' if tls else ''}://127.0.0.1:{self.server_port}/video"
        threading.Thread(target=self.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self.image = None
        self.shutdown()
        self.server_close()


class _MjpegHandler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200)
        self.send_header("Content-Type", "multipart/x-mixed-replace; boundary=cam")
        self.end_headers()
        with contextlib.suppress(OSError):
            while (image := self.server.image) is not None:
                jpeg = image if isinstance(image, bytes) else cv2.imencode(".jpg", image)[1].tobytes()
                head = b"--cam\r\nContent-Type: image/jpeg\r\nContent-Length: %d\r\n\r\n" % len(jpeg)
                self.wfile.write(head + jpeg + b"\r\n")
                time.sleep(0.05)

    def log_message(self, *arguments):
        pass
