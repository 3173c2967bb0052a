"""RTMP, SRT, UDP, TCP, SDP files, standard input and ZeroMQ, each from a real sender."""

import json
import subprocess
import threading

import pytest
import zmq

from streamer.errors import LoginError
from tests.support import needs
from tests.support.cameras import RtmpServer, free_port
from tests.support.daemon import ANY_PORTS, settings, streamer, until
from tests.support.faulty import Relay
from tests.support.feeds import first_frames
from tests.support.media import frame_times, generate

PASSPHRASE = "hunter2hunter2"
SDP = "v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H264/90000\n"
WAYS = {  # the sender's format and address, and ours
    "rtmp": ("flv", "rtmp://127.0.0.1:{port}/live/key", "rtmp://127.0.0.1:{port}/live/key"),
    "srt caller": (
        "mpegts",
        f"srt://127.0.0.1:{{port}}?mode=listener&passphrase={PASSPHRASE}",
        f"srt://127.0.0.1:{{port}}?passphrase={PASSPHRASE}&latency=200000",
    ),
    "srt listener": ("mpegts", "srt://127.0.0.1:{port}", "srt://127.0.0.1:{port}?mode=listener"),
    "udp": ("mpegts", "udp://127.0.0.1:{port}?pkt_size=1316", "udp://127.0.0.1:{port}"),
    "tcp": ("mpegts", "tcp://127.0.0.1:{port}?listen=1", "tcp://127.0.0.1:{port}"),
    "sdp": ("rtp", "rtp://127.0.0.1:{port}", "{folder}/camera.sdp"),
}


class Sender:
    """FFmpeg sending a pattern. It is started again whenever it gives up."""

    def __init__(self, format, address):
        source = "-re", "-f", "lavfi", "-i", "testsrc2=size=160x120"
        coding = "-preset", "ultrafast", "-c:v", "libx264", "-g", "5", "-bsf:v", "dump_extra"
        self._command = [
            needs.program("ffmpeg"),
            "-nostdin",
            "-v",
            "quiet",
            *source,
            *coding,
            "-f",
            format,
            address,
        ]
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run)
        self._thread.start()

    def _run(self):
        while not self._stopped.is_set():
            with subprocess.Popen(self._command, stdout=subprocess.DEVNULL) as process:
                while not self._stopped.wait(0.1) and process.poll() is None:
                    pass
                process.kill()

    def close(self):
        self._stopped.set()
        self._thread.join()


@pytest.mark.parametrize("way", WAYS)
def test_it_plays_and_comes_back_after_its_sender(run, closing, tmp_path, way):
    port = free_port()
    format, target, source = (each.format(port=port, folder=tmp_path) for each in WAYS[way])
    (tmp_path / "camera.sdp").write_text(SDP.format(port=port))
    if way == "rtmp":
        closing(RtmpServer(tmp_path, port))
    sender = closing(Sender(format, target))
    daemon = run(source, "--preset", "none", *settings(capture__timeout=2)).await_frames()
    sender.close()
    daemon.await_state("no signal")
    closing(Sender(format, target))
    assert daemon.await_frames().snapshot().shape == (120, 160, 3)
    assert daemon.metric("streamer_process_restarts_total") == 0
    assert PASSPHRASE not in daemon.log + json.dumps(daemon.status())


def test_a_wrong_passphrase_is_a_refused_login(closing):
    port = free_port()
    closing(Sender("mpegts", WAYS["srt caller"][1].format(port=port)))
    with pytest.raises(LoginError, match="passphrase was refused"):
        first_frames(f"srt://127.0.0.1:{port}", password="not the passphrase", timeout=20)


def test_standard_input_is_played_to_its_end(tmp_path):
    with generate(tmp_path / "in.ts").open("rb") as piped:
        streamer(
            "run", "-", *ANY_PORTS, "-o", tmp_path / "out.mkv", *settings(capture__queue=30), stdin=piped
        )
    assert len(frame_times(tmp_path / "out.mkv")) > 15


def test_a_zeromq_connection_that_died_unclosed_is_made_again(run, closing):
    with zmq.Context() as context, context.socket(zmq.PUB) as sender:
        sender.linger = 0
        relay = closing(Relay(sender.bind_to_random_port("tcp://127.0.0.1")))
        daemon = run(f"zmq+tcp://127.0.0.1:{relay.port}", *settings(capture__timeout=2))

        def send_until_published(count):
            header = json.dumps({"dtype": "uint8", "shape": [48, 64]}).encode()
            until(
                lambda: (
                    sender.send_multipart([header, bytes(48 * 64)]) or daemon.stream()["published"] > count
                )
            )

        send_until_published(3)
        relay.silence()
        send_until_published(daemon.stream()["published"] + 20)
    assert relay.connections > 1
