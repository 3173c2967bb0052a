"""The whole daemon, with real processes and viewers."""

import contextlib
import threading
import time
from dataclasses import dataclass, replace
from pathlib import Path

import cv2

from tests.support.daemon import COLD_COMMAND, Daemon, decode_jpeg, mjpeg_parts, settings, until
from tests.support.players import BareClient
from tools.benchmarks.material import grey
from tools.benchmarks.picture_quality import distance
from tools.benchmarks.tables import heading, row

CLAHE_AND_SHARPENING = ("--preset", "none", *settings(contrast__method="clahe", sharpen__method="laplacian4"))
LIVE_DETAIL = ("--preset", "none", *settings(detail__amount=1))
TOO_SLOW = ("--preset", "none", *settings(contrast__method="ahe"))


class Viewer(threading.Thread):
    def __init__(self, daemon, name="main"):
        super().__init__(daemon=True)
        self._response, self.frames, self.last = daemon.open(f"/streams/{name}/video.mjpg"), 0, None
        self.start()

    def run(self):
        with contextlib.suppress(Exception):  # the daemon is stopped under it
            for self.last in mjpeg_parts(self._response):  # noqa: B020
                self.frames += 1


@dataclass
class Reading:
    time: float
    published: float
    dropped: float
    latency: float  # summed over the frames
    prompt: float  # frames published within 33 ms
    seen: float
    cpu: float
    loop: float  # the CPU time of the sink's main thread
    megabytes: float


def read(daemon, viewers):
    [sink], family, scraped = daemon.pids("sink"), daemon.family(), daemon.get("/metrics")
    return Reading(
        time.monotonic(),
        daemon.metric("streamer_frames_published_total", scraped),
        daemon.metric("streamer_frames_dropped_total", scraped),
        daemon.metric("streamer_frame_latency_seconds_sum", scraped),
        daemon.metric("streamer_frame_latency_seconds_bucket", scraped, le="0.033"),
        sum(viewer.frames for viewer in viewers) / max(len(viewers), 1),
        sum(time.clock_gettime(~process.pid << 3 | 2) for process in family),  # each one's CPU clock
        int(Path(f"/proc/{sink}/schedstat").read_text().split()[0]) / 1e9,
        0.0,
    )


def watch(daemon, viewers, seconds):
    """What changed in that time, and the memory at its end."""
    before = read(daemon, viewers)
    time.sleep(seconds)
    after = read(daemon, viewers)
    gone = Reading(*(new - old for new, old in zip(vars(after).values(), vars(before).values(), strict=True)))
    return replace(gone, megabytes=sum(process.memory_full_info().pss for process in daemon.family()) / 1e6)


def show(label, gone):
    rates = (f"{count / gone.time:.1f}" for count in (gone.published, gone.seen, gone.dropped))
    each = (f"{1000 * total / gone.published:.1f}" for total in (gone.cpu, gone.latency))
    row(label, *rates, *each, f"{gone.prompt / gone.published:.1%}", f"{gone.megabytes:.0f}")


@contextlib.contextmanager
def running(folder, *arguments, frames=10):
    with contextlib.closing(
        Daemon(folder / "daemon.log", "--workers", 2, *arguments, command=COLD_COMMAND)
    ) as daemon:
        yield daemon.await_address().await_frames(frames)


def checked_viewer(daemon):
    viewer = Viewer(daemon)
    enhanced, shown = daemon.await_frames(3).snapshot(), decode_jpeg(until(lambda: viewer.last))
    blur = (enhanced.shape[0] // 8,) * 2
    if (
        shown.shape != enhanced.shape
        or distance(*(cv2.blur(grey(each), blur) for each in (shown, enhanced))) > 3
    ):
        raise SystemExit("the viewer does not get the enhanced picture, so it is not timed")
    return viewer


def report(footage, folder, seconds):
    columns = "Published/s", "Seen/s", "Dropped/s", "CPU a frame, ms", "Delay, ms", "Within 33 ms", "PSS, MB"
    heading("The daemon", "Case", *columns)
    clip = footage.clip(1920, 1080, 30).path
    cases = {
        "1080p at 30 fps, `auto`": (clip,),
        "720p at 25 fps, live detail": (footage.clip(1280, 720, 25).path, *LIVE_DETAIL),
        "Too fast: 1080p at 120 fps, `ahe`": (footage.clip(1920, 1080, 120).path, *TOO_SLOW),
    }
    for label, arguments in cases.items():
        with running(folder, "--loop", *arguments) as daemon:
            show(label, watch(daemon, [checked_viewer(daemon)], seconds))
    with running(folder, clip, "--loop", *CLAHE_AND_SHARPENING) as daemon:
        watch_crowd(daemon, seconds)
    time_the_start(clip, folder)


def time_the_start(clip, folder):
    began = time.monotonic()
    with contextlib.closing(Daemon(folder / "daemon.log", clip, command=COLD_COMMAND)) as daemon:
        daemon.await_address()
        until(lambda: daemon.stream()["published"])
        print(f"From the command to the first frame took {time.monotonic() - began:.1f} s.")


def watch_crowd(daemon, seconds):
    joins, viewers = [], [Viewer(daemon) for _ in range(25)]
    for _ in range(24):
        started, client = time.monotonic(), BareClient(f"{daemon.rtsp}/main")
        client.ask("DESCRIBE")
        client.play()
        client.await_frame()
        joins.append(time.monotonic() - started)
        threading.Thread(target=drain, args=[client], daemon=True).start()
    with contextlib.closing(BareClient(daemon.url, receive_buffer=4096)) as stalled:
        stalled.socket.sendall(b"GET /stream HTTP/1.0\r\n\r\n")
        show("1080p at 30 fps; 25 MJPEG viewers, 24 RTSP, 1 stalled", watch(daemon, viewers, seconds))
    print(f"\nEach RTSP client had a whole frame within {max(joins):.2f} s of connecting.")


def drain(client):
    with contextlib.suppress(OSError, ValueError):  # it is closed under us
        client.await_end()
