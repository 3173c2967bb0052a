"""What x264's settings cost and give, on enhanced footage."""

import time

import av
import numpy as np
from skimage.metrics import structural_similarity

from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.media.ffmpeg import frame_from_ffmpeg
from streamer.media.fitting import fitted, h264_format
from streamer.media.h264 import H264, H264Encoder
from tools.benchmarks.tables import heading, row

_FRAMES, _COMPARED_EVERY = 120, 17


def _enhanced(clip):
    planner = Planner(picture_settings({"preset": clip.preset}))
    with av.open(str(clip.path)) as container:
        for index, picture in zip(range(_FRAMES), container.decode(video=0), strict=False):
            frame = render(*planner.plan(frame_from_ffmpeg(picture), index / clip.rate)).picture
            yield fitted(frame, h264_format(frame.format)).copy()


def _measure(frames, rate, settings):
    encoder, started = H264Encoder("bench", settings), time.process_time()
    coded = [
        encoder.encode(frame, index / rate, rate, False, None)[0].data for index, frame in enumerate(frames)
    ]
    spent, decoder, likeness = time.process_time() - started, av.CodecContext.create("h264", "r"), []
    decoder.thread_count = 1
    for index, (data, frame) in enumerate(zip(coded, frames, strict=True)):
        [shown] = decoder.decode(av.Packet(data))
        if index % _COMPARED_EVERY == _COMPARED_EVERY - 1:
            likeness.append(structural_similarity(frame_from_ffmpeg(shown).luma, frame.luma))
    megabits = 8e-6 * sum(map(len, coded)) * rate / len(frames)
    return f"{megabits:.2f}, {1000 * spent / len(frames):.1f}, {np.mean(likeness):.3f}"


def report(clips):
    cells = {}
    for clip in clips:
        frames = list(_enhanced(clip))
        cap = H264().max_bits(frames[0].format.width, frames[0].format.height, clip.rate) // 1000
        choices = {"`ultrafast`, bit rate alone": H264(bitrate_kbps=cap)}
        for speed, quality in (("ultrafast", 23), ("ultrafast", 27), ("ultrafast", 31), ("superfast", 27)):
            choices[f"`{speed}`, quality {quality}"] = H264(speed=speed, quality=quality)
        for name, settings in choices.items():
            cells.setdefault(name, []).append(_measure(frames, clip.rate, settings))
    heading("Encoding: Mbit/s, CPU ms a frame, and SSIM", "Choice", *map(str, clips))
    for name, figures in cells.items():
        row(name, *figures)
