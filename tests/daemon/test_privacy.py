"""What lies under a privacy mask leaves by no way. A new route, view or output must be added here."""

import base64
import json
import os
import signal
from typing import get_args
from unittest.mock import Mock

import cv2
import numpy as np
import pytest
import zmq

from streamer.outputs import kinds, push, recording, v4l2, zeromq
from streamer.outputs.output import FrameOutput
from streamer.servers.http.server import HttpServer
from streamer.stream.rendition import RenditionName
from streamer.stream.views import VIEWS
from tests.support.cameras import H264, RtspServer
from tests.support.daemon import decode_jpeg, reload, settings, streamer, until
from tests.support.media import ffmpeg, first_frame, generate
from tests.support.players import BareClient

MIDDLE = [[0.25, 0.25], [0.75, 0.25], [0.75, 0.75], [0.25, 0.75]]
CORNER = [[0, 0], [0.1, 0], [0, 0.1]]
WHITE = f"videotestsrc is-live=true pattern=white ! video/x-raw,width=320,height=240,framerate=10/1 ! {H264}"
PICTURES = {
    "/": "/?action=snapshot",
    "/stream": "/stream",
    "/snapshot": "/snapshot",
    "/streams/{name}/video.mjpg": "/streams/main/video.mjpg?width=160",
    "/streams/{name}/snapshot.jpg": "/streams/main/snapshot.jpg?",
    "/console/streams/{name}/thumbnail": "/console/streams/main/thumbnail",
    "/console/streams/{name}/frame": "/console/streams/main/frame",
    "/console/streams/{name}/presets/{preset}": "/console/streams/main/presets/night",
}
TESTED_APART = {"/api/probe", "/console/streams/{name}/failures/{id}"}
NO_PICTURES = {
    *("/healthz", "/readyz", "/metrics", "/console/state", "/console", "/onvif/{service}"),
    *(f"/api/{path}" for path in ("status", "schema", "discover", "streams", "streams/{name}")),
    *(f"/api/streams/{{name}}/{path}" for path in ("settings", "tuning", "teaching")),
}


def middle(image):
    height, width = image.shape[:2]
    return image[int(0.3 * height) : int(0.7 * height), int(0.3 * width) : int(0.7 * width)]


def is_masked(image):
    """Of a white scene, which must show around it."""
    return middle(image).max() < 24 and image[-image.shape[0] // 8].mean() > 100


def jpegs_from(daemon, path):
    with daemon.open(path) as response:
        body = response.read1(1 << 20)
        while not response.isclosed() and (b"\xff\xd9" not in body or response.length):
            body += response.read1(1 << 20)
    return [decode_jpeg(b"\xff\xd8" + part) for part in body.split(b"\xff\xd8")[1:] if b"\xff\xd9" in part]


def levels_in_the_middle(path):
    """Of each frame."""
    luma = ffmpeg("-i", path, "-vf", "crop=iw*0.4:ih*0.4,scale=16:16,format=gray", "-f", "rawvideo", "-")
    return np.frombuffer(luma, np.uint8).reshape(-1, 256)


def test_every_route_and_output_is_known_here():
    routes = HttpServer(Mock(), Mock(), Mock())._routes()
    assert {getattr(route, "prefix", route.path) for route in routes} == {
        *PICTURES,
        *TESTED_APART,
        *NO_PICTURES,
    }
    assert set(kinds.KINDS) == {zeromq.KIND, push.KIND, recording.KIND, v4l2.KIND}
    assert issubclass(v4l2.V4l2Output, FrameOutput)  # with no device here, ZeroMQ stands for it


def test_a_mask_holds_on_every_way_out_from_the_first_frame(run, closing, config, tmp_path):
    camera = closing(RtspServer(WHITE))
    server = closing(
        RtspServer(
            f"rtph264depay name=depay0 ! avdec_h264 ! jpegenc ! multifilesink location={tmp_path}/%d.jpg"
        )
    )
    outputs = [f"zmq+ipc://{tmp_path}/{view}?view={view}&format=jpeg" for view in VIEWS]
    daemon = run(
        *config(f"""
            http.edit_streams = true
            [defaults]
            source = "{camera.url}"
            privacy.masks = [{MIDDLE}]
            tone.brightness = 20
            geometry.rotate = 90
            [streams]
            main.outputs = {[*outputs, server.url, f"{tmp_path}/enhanced.mkv"]}
            own = {{ outputs = ["{tmp_path}/original.mkv"], record.view = "original" }}
        """)
    ).await_frames()

    def check(image, view, way):
        assert not image.any() if view == "mask" else is_masked(image), (view, way)

    for view in VIEWS:
        for path in (PICTURES[route] for route in PICTURES if "?" in PICTURES[route]):
            check(jpegs_from(daemon, f"{path}&view={view}")[0], view, path)
        with zmq.Context.instance().socket(zmq.SUB) as socket:
            socket.subscribe(b"")
            socket.connect(f"ipc://{tmp_path}/{view}")
            check(decode_jpeg(socket.recv_multipart()[1]), view, "ZeroMQ")
    for path in PICTURES.values():
        assert {is_masked(image) for image in jpegs_from(daemon, path)} == {True}, path
    for name in get_args(RenditionName):
        check(first_frame("-rtsp_transport", "tcp", "-i", f"{daemon.rtsp}/main/{name}"), name, "RTSP")
    with daemon.open("/api/probe", json.dumps({"source": camera.url}).encode(), "POST") as answer:
        assert is_masked(decode_jpeg(base64.b64decode(json.load(answer)["picture"].partition(",")[2])))
    until((tmp_path / "1.jpg").exists)
    assert is_masked(cv2.imread(tmp_path / "0.jpg"))
    daemon.close()
    for name in ("enhanced", "original"):
        assert levels_in_the_middle(tmp_path / f"{name}.mkv").max() < 12


def test_a_drawn_mask_holds_at_once_and_through_every_change_and_kill(run, closing, config, tmp_path):
    camera = closing(RtspServer(WHITE))
    text = f'[streams.main]\nsource = "{camera.url}"\nrecord.view = "original"\n'
    daemon = run(*config(text)).await_frames()
    watcher = closing(BareClient(f"{daemon.rtsp}/main/original")).play()
    assert daemon.patch({"privacy": {"masks": [MIDDLE]}})[0] == 200
    assert middle(daemon.snapshot("original")).max() < 12
    watcher.await_end()  # it had the camera's own packets

    def holds():
        def shows():
            images = [daemon.snapshot(view) for view in ("enhanced", "original")]
            assert daemon.stream()["state"] != "live" or not any(middle(each).min() > 100 for each in images)
            return all(map(is_masked, images))

        until(shows)

    for change in ({"preset": "night"}, {"geometry": {"rotate": 180}}, {"resize": {"width": 100}}):
        daemon.patch(change)
        holds()
    daemon.open("/api/streams/main/settings", method="DELETE").close()
    holds()
    text += f'privacy.masks = [{CORNER}]\noutputs = ["{tmp_path}/%H%M%S.mkv"]'
    reload(daemon, config, text)
    until(lambda: daemon.settings()["privacy"]["masks"] == [CORNER, MIDDLE])
    for role in ("capture", "sink"):
        os.kill(victim := daemon.pids(role)[0], signal.SIGKILL)
        until(lambda victim=victim, role=role: daemon.pids(role) not in ([], [victim]))
        holds()
    os.killpg(daemon.process.pid, signal.SIGKILL)  # nobody has saved anything
    daemon = run(*config(text)).await_frames()
    holds()
    daemon.close()
    recorded = [levels_in_the_middle(path) for path in tmp_path.glob("*.mkv") if path.stat().st_size > 2000]
    assert np.median(np.concatenate(recorded), axis=1).max() < 60  # the card that says "no signal" is 32
    daemon = run(*config(text.replace("streams.main", "streams.door")))
    assert daemon.settings("door")["privacy"]["masks"] == [CORNER, MIDDLE]
    assert daemon.patch({"privacy": None}, "door")[1]["privacy"]["masks"] == [CORNER]


def test_a_failed_parts_picture_is_masked(run, tmp_path):
    lane = [[0.52, 0], [0.56, 0], [0.56, 1], [0.52, 1]]
    given = settings(privacy__masks=[lane], inspect__line=[0.5, 0, 0.5, 1], inspect__accept__holes=[9, 9])
    daemon = run("demo:conveyor", "--preset", "inspection", *given, *settings(report__failures_dir=tmp_path))
    failure = until(lambda: daemon.stream()["inspection"]["recent_failures"])[0]
    until((path := tmp_path / "main" / failure["picture"]).exists)
    for image in (
        cv2.imread(path),
        decode_jpeg(daemon.get(f"/console/streams/main/failures/{failure['id']}")),
    ):
        assert (image.max(axis=(0, 2)) < 12).sum() > 8  # whole columns


@pytest.mark.parametrize("ending", [".mkv", ".mp4"])
def test_process_masks_too(tmp_path, ending):
    clip = generate(tmp_path / "in.mp4", source="color=white:s=160x120:r=10")
    streamer("process", clip, "-o", result := tmp_path / f"out{ending}", *settings(privacy__masks=[MIDDLE]))
    assert is_masked(first_frame("-i", result))
    assert levels_in_the_middle(result).max() < 12
