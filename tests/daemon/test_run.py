"""`streamer run`, from outside."""

import itertools
import json
import os
import signal
import subprocess
from pathlib import Path

import cv2
import numpy as np
import psutil
import pytest

from tests.support import needs
from tests.support.cameras import H264, MjpegCamera, RtspServer
from tests.support.daemon import (
    COLD_COMMAND,
    Daemon,
    decode_jpeg,
    is_gone,
    mjpeg_parts,
    settings,
    until,
    with_slow_workers,
)
from tests.support.media import bar_error, colour_bars, first_frame, generate
from tools.benchmarks.material import opencv_clahe, read_video
from tools.benchmarks.picture_quality import distance

CLAHE = ["--preset", "none", *settings(contrast__method="clahe")]


def test_the_demo_is_plainly_enhanced_in_all_four_views(run):
    daemon = run(*settings(segment__method="otsu")).await_frames()
    original, enhanced, mask, overlay = map(daemon.snapshot, ("original", "enhanced", "mask", "overlay"))
    assert enhanced.std() > 2.5 * original.std()
    assert enhanced.mean() > original.mean() + 25
    assert 0.1 < (mask > 200).mean() < 0.9
    assert ((mask < 30) | (mask > 225)).mean() > 0.99
    marked = cv2.absdiff(overlay, enhanced).mean(axis=2)[:380]  # above the moving cars
    assert marked[mask[:380, :, 0] > 200].mean() > 5 * marked[mask[:380, :, 0] < 50].mean()


@pytest.mark.parametrize("through", ["file", "rtsp"])
def test_real_video_comes_out_enhanced_and_ffmpeg_plays_it(run, closing, through):
    source = needs.vtest()
    if through == "rtsp":
        faithful = H264.replace("x264enc", "x264enc pass=quant quantizer=16")  # in every frame alike
        source = closing(RtspServer(f"filesrc location={source} ! avidemux ! avdec_msmpeg4 ! {faithful}")).url
    daemon = run(source, *CLAHE).await_frames()
    played = cv2.cvtColor(first_frame("-i", f"{daemon.url}/streams/main/video.mjpg"), cv2.COLOR_BGR2GRAY)
    originals = [image for _, image in read_video(needs.vtest(), 150)]
    assert min(distance(played, opencv_clahe(image)) for image in originals) < 5
    assert min(distance(played, image) for image in originals) > 10
    assert daemon.stream()["fps"] > 5


def test_an_http_camera_is_a_source(run, closing, photo):
    daemon = run(closing(MjpegCamera(photo)).url, "--preset", "none").await_frames()
    assert distance(daemon.snapshot(), photo) < 4


@pytest.mark.parametrize("matrix", ["bt709", "smpte170m"])
@pytest.mark.parametrize("extent", ["tv", "pc"])
def test_colour_bars_keep_their_colours(run, tmp_path, matrix, extent):
    daemon = run(
        colour_bars(tmp_path / "bars.mp4", matrix, extent), "--loop", "--preset", "none"
    ).await_frames(1)
    assert bar_error(daemon.snapshot()) <= 3


def test_every_route_answers(run):
    daemon = run().await_frames()
    assert b"<title>streamer" in daemon.get("/")
    assert (daemon.get("/healthz"), daemon.get("/readyz")) == (b"ok\n", b"ready\n")
    for path in ("/snapshot", "/?action=snapshot"):
        assert decode_jpeg(daemon.get(path)).shape == (540, 960, 3)
    for path in ("/stream", "/?action=stream", "/streams/main/video.mjpg?view=original"):
        with daemon.open(path) as response:
            assert response.headers["Content-Type"] == "multipart/x-mixed-replace; boundary=frame"
            assert len(set(itertools.islice(mjpeg_parts(response), 5))) == 5
    assert daemon.open("/streams/other/snapshot.jpg").status == 404
    assert daemon.open("/snapshot?view=best").status == 400
    assert sorted({process["role"] for process in daemon.status()["processes"]}) == [
        "capture",
        "sink",
        "worker",
    ]


def test_promtool_accepts_the_metrics(run):
    daemon = run().await_frames()
    check = [needs.program("promtool", "prometheus"), "check", "metrics"]
    subprocess.run(check, input=daemon.get("/metrics"), check=True)
    assert daemon.metric("streamer_frames_published_total", stream="main") >= 5
    assert daemon.metric("streamer_frame_latency_seconds_count", stream="main") >= 5
    assert daemon.metric("streamer_source_up", stream="main") == 1
    assert daemon.metric("streamer_process_restarts_total", role="worker") == 0


@pytest.mark.parametrize("transport", ["shm", "zmq"])
def test_frames_are_shown_whole_and_in_order(run, tmp_path, transport):
    counter = generate(
        tmp_path / "count.mkv",
        "-c:v",
        "ffv1",
        source="color=size=320x240:rate=60,format=gray,geq=N",
        seconds=4,
    )
    (tmp_path / "c.toml").write_text(f'transport = "{transport}"')
    daemon = run(counter, "-c", tmp_path / "c.toml", "--workers", 3, "--preset", "none")
    with daemon.open("/stream") as response:
        frames = [decode_jpeg(jpeg) for jpeg in itertools.islice(mjpeg_parts(response), 60)]
    assert all(np.ptp(frame) == 0 for frame in frames)
    levels = [frame[0, 0, 0] for frame in frames]
    assert levels == sorted(set(levels))


def test_a_file_ends_the_run_with_status_0_unless_it_loops(run, tmp_path):
    short = generate(tmp_path / "short.mp4", seconds=0.4)
    assert run(short).process.wait(30) == 0
    assert run(short, "--loop").await_frames(35).stream()["state"] == "live"


def test_a_still_stays_on_show_and_a_folder_plays(run, tmp_path, photo):
    (folder := tmp_path / "shots").mkdir()
    for number in range(3):
        cv2.imwrite(str(folder / f"{number}.png"), photo)
    assert distance(run(folder / "0.png", "--preset", "none").await_frames(2).snapshot(), photo) < 3
    assert run(folder).process.wait(30) == 0


def test_too_fast_a_source_gets_counted_drops_and_no_backlog(run):
    small_and_fast = settings(capture__fps=200, capture__width=160, capture__height=120)
    daemon = run("--workers", 1, *small_and_fast, command=with_slow_workers(0.02))
    daemon.watch()
    until(lambda: daemon.stream()["dropped"]["overload"] > 200)
    for _ in range(20):
        stream = daemon.await_frames(1).stream()
        assert 0 <= stream["in_flight"] <= 10
    assert daemon.metric("streamer_frames_dropped_total", reason="overload") > 200


def rendered(stream):
    return stream["published"] - stream["unrendered"]


def test_streams_share_an_overloaded_pool_fairly(run, tmp_path):
    (tmp_path / "c.toml").write_text(
        """workers = 1
        streams = { greedy.capture.fps = 200, modest.capture.fps = 50 }
        [defaults]
        source = "demo"
        capture = { width = 160, height = 120 }"""
    )
    daemon = run("-c", tmp_path / "c.toml", command=with_slow_workers(0.02))
    daemon.watch("greedy").watch("modest").await_frames(3, "modest")
    before = daemon.status()["streams"]
    until(lambda: rendered(daemon.stream("greedy")) >= rendered(before["greedy"]) + 100)
    after = daemon.status()["streams"]
    greedy, modest = (rendered(after[name]) - rendered(before[name]) for name in ("greedy", "modest"))
    assert modest > 0.7 * greedy
    assert greedy > 0.7 * modest
    assert after["modest"]["dropped"]["overload"] > before["modest"]["dropped"]["overload"]


@pytest.mark.parametrize("how", ["SIGTERM", "Ctrl-C", "SIGTERM to all"])
def test_stopping_leaves_nothing_behind(run, tmp_path_factory, how):
    temporary, shared_before = tmp_path_factory.mktemp("t"), set(Path("/dev/shm").iterdir())
    daemon = run(env={**os.environ, "TMPDIR": str(temporary)}).await_frames()
    family = daemon.family()
    assert list(temporary.glob("streamer-*/*"))
    with daemon.open("/stream"):
        kill = os.kill if how == "SIGTERM" else os.killpg
        kill(daemon.process.pid, signal.SIGINT if how == "Ctrl-C" else signal.SIGTERM)
        assert daemon.process.wait(3) == 0
    assert all(map(is_gone, family))
    assert not list(temporary.iterdir())
    assert set(Path("/dev/shm").iterdir()) <= shared_before
    assert daemon.log.splitlines() == [f"play {daemon.rtsp}/main", f"open {daemon.url}/"]


def test_it_stops_just_as_well_while_it_compiles(tmp_path, closing):
    daemon = closing(
        Daemon(
            tmp_path / "log",
            command=COLD_COMMAND,
            env={**os.environ, "STREAMER_CACHE_DIR": str(tmp_path / "cache")},
        )
    )
    until(lambda: "compiling" in daemon.log)
    daemon.process.send_signal(signal.SIGINT)
    assert daemon.process.wait(3) == 0


def test_it_listens_on_loopback_alone(run):
    daemon = run().await_frames(1)
    listening = [
        c.laddr for p in daemon.family() for c in p.net_connections() if c.status == psutil.CONN_LISTEN
    ]
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert json.loads(daemon.get("/api/status"))["streams"]["main"]["source"] == "demo"
