"""The whole daemon, with real processes and viewers."""

import contextlib
import threading
import time
from dataclasses import dataclass

import cv2

from tests.support.daemon import Daemon, decode_jpeg, mjpeg_parts, settings
from tests.support.players import BareClient
from tools.benchmarks.material import grey
from tools.benchmarks.picture_quality import distance
from tools.benchmarks.tables import heading, row

CLAHE_AND_SHARPENING = ("--preset", "none", *settings(contrast__method="clahe", sharpen__method="laplacian4"))


class Viewer(threading.Thread):
    def __init__(self, daemon):
        super().__init__(daemon=True)
        self._response, self.frames, self.last = daemon.open("/stream"), 0, None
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
    megabytes: float


def read(daemon, viewers):
    scraped = daemon.get("/metrics")
    return Reading(
        time.monotonic(),
        daemon.metric("streamer_frames_published_total", scraped),
        daemon.metric("streamer_frames_dropped_total", scraped),
        daemon.metric("streamer_frame_latency_seconds_sum", scraped),
        daemon.metric("streamer_frame_latency_seconds_bucket", scraped, le="0.033"),
        sum(viewer.frames for viewer in viewers) / len(viewers),
        sum(sum(process.cpu_times()[:2]) for process in daemon.family()),
        sum(process.memory_full_info().pss for process in daemon.family()) / 1e6,
    )


def watch(label, daemon, viewers, seconds):
    before = read(daemon, viewers)
    time.sleep(seconds)
    after = read(daemon, viewers)
    gone = Reading(*(new - old for new, old in zip(vars(after).values(), vars(before).values(), strict=True)))
    rates = (f"{count / gone.time:.1f}" for count in (gone.published, gone.seen, gone.dropped))
    each = (f"{1000 * total / gone.published:.1f}" for total in (gone.cpu, gone.latency))
    row(label, *rates, *each, f"{gone.prompt / gone.published:.1%}", f"{after.megabytes:.0f}")


@contextlib.contextmanager
def running(folder, *arguments):
    with contextlib.closing(Daemon(folder / "daemon.log", "--workers", 2, *arguments)) as daemon:
        yield daemon.await_address().await_frames(30)


def report(clip, fast_clip, folder, seconds):
    columns = "Published/s", "Seen/s", "Dropped/s", "CPU a frame, ms", "Delay, ms", "Within 33 ms", "PSS, MB"
    heading("The daemon at 1080p", "Case", *columns)
    cases = {"CLAHE and sharpening": CLAHE_AND_SHARPENING, "`auto`": (), "`night`": ("--preset", "night")}
    for label, arguments in cases.items():
        with running(folder, clip, "--loop", *arguments) as daemon:
            viewer = Viewer(daemon)
            original, enhanced = daemon.snapshot("original"), daemon.await_frames(5).snapshot()
            shown = decode_jpeg(viewer.last)
            if (
                shown.shape != original.shape
                or distance(*(cv2.blur(grey(each), (99, 99)) for each in (shown, enhanced))) > 3
            ):
                raise SystemExit(f"{label}: the viewer does not get the enhanced picture, so it is not timed")
            watch(f"{label}, 30 fps", daemon, [viewer], seconds)
    with running(
        folder, fast_clip, "--loop", "--preset", "none", *settings(contrast__method="ahe")
    ) as daemon:
        viewer = Viewer(daemon)
        for part in ("first", "second", "last"):
            watch(f"Too fast (`ahe`, 120 fps), {part} third", daemon, [viewer], seconds)
    with running(folder, clip, "--loop", *CLAHE_AND_SHARPENING) as daemon:
        watch_crowd(daemon, seconds)


def watch_crowd(daemon, seconds):
    joins, viewers = [], [Viewer(daemon) for _ in range(25)]
    for _ in range(24):
        started, client = time.monotonic(), BareClient(f"{daemon.rtsp}/main")
        client.ask("DESCRIBE")
        client.play()
        while (packet := client.packet())[0] or not packet[1][1] & 0x80:  # the marker ends the first frame
            pass
        joins.append(time.monotonic() - started)
        threading.Thread(target=drain, args=[client], daemon=True).start()
    for part in ("first", "second", "last"):
        # The daemon drops a stalled viewer after ten seconds, so each third gets a new one.
        with contextlib.closing(BareClient(daemon.url, receive_buffer=4096)) as stalled:
            stalled.socket.sendall(b"GET /stream HTTP/1.0\r\n\r\n")
            watch(f"25 MJPEG viewers, 24 RTSP, 1 stalled, {part} third", daemon, viewers, seconds)
    print(f"\nEach RTSP client had a whole frame within {max(joins):.2f} s of connecting.")


def drain(client):
    with contextlib.suppress(OSError):
        client.await_end()
