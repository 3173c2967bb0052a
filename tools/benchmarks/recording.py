"""What a recorder gets and what that costs: from us, from go2rtc's transcode, and from the camera itself."""

import itertools
from functools import partial

import av
import cv2
import numpy as np

from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.media.ffmpeg import frame_from_ffmpeg
from streamer.media.fitting import fitted, h264_format
from tests.support.daemon import settings, until
from tools.benchmarks import job_speed, scripts
from tools.benchmarks.daemon_speed import running
from tools.benchmarks.tables import heading, row

_SECONDS = 12  # of each clip at most, which are three of our groups of pictures
_SAME_FRAME = 33  # dB; a neighbour differs by more wherever something moves


def _enhanced(clip):
    planner = Planner(picture_settings({"preset": clip.preset}))
    for index, picture in enumerate(clip.pictures()):
        frame = render(*planner.plan(frame_from_ffmpeg(picture), index / clip.rate)).picture
        yield fitted(frame, h264_format(frame.format)).luma


def _sizes(path):
    with av.open(str(path)) as container:
        return [packet.size for packet in container.demux(video=0) if packet.size]


def _cell(name, path, truth, clip, count):
    """The kbit/s, and the PSNR of each frame against the one that it should be: the mean and the least."""
    with av.open(str(path)) as container:
        shown = (frame_from_ffmpeg(each).luma for each in itertools.islice(container.decode(video=0), count))
        psnr = np.minimum([cv2.PSNR(*pair) for pair in zip(shown, truth, strict=False)], 60)
    if len(psnr) < count or psnr.min() < _SAME_FRAME:
        raise SystemExit(f"{name} does not give the right frames of {clip.path.name}")
    return f"{8e-3 * np.mean(_sizes(path)[:count]) * clip.rate:.0f}", f"{psnr.mean():.1f}, {psnr.min():.1f}"


def _ours(clip, folder, count):
    (path := folder / "ours.mkv").unlink(missing_ok=True)
    given = "--loop", "--preset", clip.preset, "-o", path, *settings(capture__queue=60, audio="false")
    with running(folder, clip.path, *given) as daemon:
        until(lambda: daemon.stream()["outputs"]["h264"]["frames"] > count, 60)
        if dropped := daemon.stream()["outputs"]["h264"]["dropped"]:
            raise SystemExit(
                f"The encoder dropped {dropped} frames of {clip.path.name}; is the machine busy?"
            )
    return _cell("The daemon", path, _enhanced(clip), clip, count)


def _peers(clip, folder, count):
    packets = scripts.encoded(itertools.islice(clip.pictures(), count), clip.rate, as_go2rtc=True)
    (path := folder / "peer.h264").write_bytes(b"".join(map(bytes, itertools.chain.from_iterable(packets))))
    return _cell("The peer", path, (frame_from_ffmpeg(each).luma for each in clip.pictures()), clip, count)


def report(clips, folder, seconds, round_count):
    contenders = (
        partial(job_speed.script, "floor"),
        partial(job_speed.daemon, [""]),
        partial(job_speed.script, "peer"),
    )
    columns = "The camera's kbit/s", "Ours", "The peer's", "Our PSNR", "The peer's", "Our CPU", "The peer's"
    heading(
        "For a recorder: PSNR is the mean and the least, and CPU is ms a frame and times the floor",
        "Clip",
        *columns,
    )
    for clip in clips:
        sizes = _sizes(clip.path)[: round(_SECONDS * clip.rate)]
        bits, psnr = zip(*(each(clip, folder, len(sizes)) for each in (_ours, _peers)), strict=True)
        _, *cpu = job_speed.figures(contenders, clip, folder, seconds, round_count)
        row(f"{clip.path.stem}, {clip}", f"{8e-3 * np.mean(sizes) * clip.rate:.0f}", *bits, *psnr, *cpu)
