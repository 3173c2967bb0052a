"""Real footage as cameras of several sizes would send it."""

from dataclasses import dataclass
from pathlib import Path

import av
import numpy as np

_BITS_A_PIXEL = 0.13  # 8 Mbit/s for 1080p at 30 fps
_FRAMES = 150
_LIKENESS = 0.4  # a correlation; a night's picture is changed a great deal


def _sample(picture):
    return picture[::8, ::8].ravel()


@dataclass(frozen=True)
class Clip:
    path: Path
    width: int
    height: int
    rate: float
    preset: str = "auto"

    @staticmethod
    def as_it_is(path, preset="auto"):
        with av.open(str(path)) as container:
            stream = container.streams.video[0]
            return Clip(path, stream.width, stream.height, float(stream.guessed_rate), preset)

    @property
    def seconds(self):
        """Its length, or 0 if the file does not say."""
        with av.open(str(self.path)) as container:
            return (container.duration or 0) / av.time_base

    def pictures(self):
        with av.open(str(self.path)) as container:
            yield from container.decode(video=0)

    def shows(self, picture, first=0, last=0):
        """Whether a grey picture is an enhanced frame of the looped clip, from `first` to `last`."""
        samples = [_sample(frame.to_ndarray(format="gray")) for frame in self.pictures()]
        return picture.shape == (self.height, self.width) and any(
            np.corrcoef(_sample(picture), samples[index % len(samples)])[0, 1] > _LIKENESS
            for index in range(first, last + 1)
        )

    def __str__(self):
        return f"{self.height}p at {self.rate:.3g} fps, `{self.preset}`"


@dataclass(frozen=True)
class Footage:
    source: Path
    folder: Path

    def clip(self, width, height, rate):
        """H.264 with no B-frames."""
        path = self.folder / f"{width}x{height}-{rate}.mp4"
        if not path.exists():
            with av.open(str(self.source)) as given, av.open(str(path), "w") as made:
                stream = made.add_stream("libx264", rate, {"preset": "veryfast", "bf": "0", "g": "60"})
                stream.width, stream.height = width, height
                stream.bit_rate = round(_BITS_A_PIXEL * width * height * rate)
                for index, frame in zip(range(_FRAMES), given.decode(video=0), strict=False):
                    frame = frame.reformat(width, height, "yuv420p", interpolation="BICUBIC")
                    frame.pts, frame.time_base, frame.pict_type = index, 1 / stream.codec_context.framerate, 0
                    made.mux(stream.encode(frame))
                made.mux(stream.encode(None))
        return Clip(path, width, height, rate)
