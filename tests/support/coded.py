"""Scenes as a camera sends them: through a sensor and x264, at a camera's bit rate."""

import io

import av
import cv2
import numpy as np

from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.media.arrays import image_from_frame
from streamer.media.ffmpeg import frame_from_ffmpeg

RATE = 25


class Clip:
    """`scenes` are float BGR in levels. 0.04 bits a pixel is 2 Mbit/s for 1080p."""

    def __init__(self, scenes, noise=0.6, bits_a_pixel=0.04, key_frames=25):
        random, file = np.random.default_rng(0), io.BytesIO()
        height, width = scenes[0].shape[:2]
        rate = round(bits_a_pixel * width * height * RATE)
        with av.open(file, "w", format="h264") as container:
            options = {
                "preset": "veryfast",
                "bf": "0",
                "g": str(key_frames),
                "sc_threshold": "0",
                "threads": "1",
            }
            stream = container.add_stream("libx264", RATE, options, width=width, height=height, bit_rate=rate)
            for scene in scenes:
                grain = noise * random.standard_normal((height, width, 1), np.float32)
                container.mux(stream.encode(_as_video(scene + grain)))
            container.mux(stream.encode(None))
        with av.open(io.BytesIO(file.getvalue()), format="h264") as container:
            self._frames = [frame_from_ffmpeg(picture) for picture in container.decode(video=0)]
        self.images = [image_from_frame(frame) for frame in self._frames]
        self.measurements = []

    def enhanced(self, preset="auto", **settings):
        """As the daemon would: from the decoder's own planes."""
        planner, images = Planner(picture_settings({"preset": preset, **settings})), []
        self.measurements = []
        for index, frame in enumerate(self._frames):
            prepared, plan = planner.plan(frame, index / RATE)
            rendered = render(prepared, plan)
            images.append(image_from_frame(rendered.picture))
            self.measurements.append(rendered.measurements)
        return images


def _as_video(scene):
    """Converted in floats, as a camera does: 8-bit RGB would lose the darkest levels."""
    y, v, u = cv2.split(cv2.cvtColor(np.float32(scene).clip(0, 255) / 255, cv2.COLOR_BGR2YCrCb))
    chroma = (
        128 + 224 * (cv2.resize(each, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA) - 0.5)
        for each in (u, v)
    )
    planes = np.concatenate([np.rint(each).astype(np.uint8).ravel() for each in (16 + 219 * y, *chroma)])
    return av.VideoFrame.from_ndarray(planes.reshape(-1, y.shape[1]), "yuv420p")
