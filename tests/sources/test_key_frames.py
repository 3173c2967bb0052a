"""Cameras that take longer than `capture.timeout` to send a key frame."""

import socket
import subprocess
import time

import av

from tests.support import needs
from tests.support.cameras import RtmpServer, free_port
from tests.support.daemon import until
from tests.support.faulty import WebServer
from tests.support.feeds import Feed
from tests.support.media import generate

PICTURES, SOUND = "testsrc2=size=64x48:rate=10", ("-f", "lavfi", "-i", "sine", "-c:a", "aac")
CODING = "-c:v", "libx264", "-tune", "zerolatency", "-g", "40", "-sc_threshold", "0"


def is_listening(port):
    with socket.socket() as client:
        return client.connect_ex(("127.0.0.1", port)) == 0


def test_rtmp_with_sound_is_joined_at_its_next_key_frame(closing, tmp_path):
    closing(RtmpServer(tmp_path, port := free_port()))
    until(lambda: is_listening(port))
    url, reports = f"rtmp://127.0.0.1:{port}/live/key", ("-progress", "-", "-stats_period", "0.1")
    command = [
        needs.program("ffmpeg"),
        "-nostdin",
        "-v",
        "error",
        *reports,
        "-re",
        "-f",
        "lavfi",
        "-i",
        PICTURES,
    ]
    with subprocess.Popen([*command, *SOUND, *CODING, "-f", "flv", url], stdout=subprocess.PIPE) as sender:
        try:
            next(line for line in sender.stdout if line.startswith(b"frame=") and int(line[6:]) > 5)
            feed = closing(Feed(url, timeout=1.5))
            feed.frames(5)
            assert feed.sounds
        finally:
            sender.kill()


def camera_without(path, is_lost):
    """Sends a file at its own pace, but for some of its pictures' packets."""

    def answer(request):
        request.reply()
        at_once = {"flush_packets": "1", "max_interleave_delta": "1", "pes_payload_size": "0"}
        with av.open(path) as source, av.open(request.wfile, "w", source.format.name, at_once) as target:
            tracks = [target.add_stream_from_template(track, opaque=True) for track in source.streams]
            started = time.monotonic()
            for packet in (packet for packet in source.demux() if packet.size):
                moment = float((packet.dts - packet.stream.start_time) * packet.time_base)
                time.sleep(max(0, started + moment - time.monotonic()))
                if packet.stream.type != "video" or not is_lost(round(10 * moment)):
                    packet.stream = tracks[packet.stream.index]
                    target.mux(packet)

    return WebServer(answer)


def test_sound_may_come_long_before_the_first_picture(closing, tmp_path):
    path = generate(tmp_path / "a.ts", *SOUND, *CODING, "-g", 30, source=PICTURES, seconds=5)
    closing(Feed(closing(camera_without(path, lambda number: number < 30)).url, timeout=1)).frames(3)


def test_flv_over_http_may_name_its_video_late(closing, tmp_path):
    data = generate(tmp_path / "a.flv", *SOUND, *CODING, source=PICTURES, seconds=9).read_bytes()
    place, tags = 13, []
    while place < len(data):
        tags.append(data[place : (place := place + 15 + int.from_bytes(data[place + 1 : place + 4]))])
    sound, (setup, *pictures) = ([tag for tag in tags if tag[0] == kind] for kind in (8, 9))

    def answer(request):
        request.reply()
        request.wfile.write(b"".join([data[:13], *sound[:-40], setup, *pictures[80:], *sound[-40:]]))

    closing(Feed(closing(WebServer(answer)).url)).frames(3)


def test_h265_that_lost_a_reference_goes_on_at_its_next_key_frame(closing, tmp_path):
    coding = "-c:v", "libx265", "-tune", "zerolatency", "-x265-params", "keyint=30:scenecut=0:log-level=none"
    path = generate(tmp_path / "a.ts", *coding, source=PICTURES, seconds=5)
    camera = closing(camera_without(path, lambda number: number == 8))
    feed = closing(Feed(camera.url, timeout=1))
    assert "waiting for a key frame" in str(feed.end()[0].problem)
    asked = len(camera.requests)
    feed.frames(15)  # more than a new connection would give before that loss
    assert len(camera.requests) == asked
