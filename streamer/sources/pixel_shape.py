"""How wide a video's pixels are for their height, which a broadcast or a camera may change midway."""

import contextlib
from fractions import Fraction

import av
from av.filter import Graph

_ALIKE, _MAX_ASPECT = 0.01, 4  # a difference that is not worth resampling; and a shape beyond belief
_STEPS = 10000  # in which a picture's own is measured


class PixelShape:
    """What the container states holds for as long as the codec says what it said at first."""

    def __init__(self, stream: av.VideoStream) -> None:
        self._decoder = stream.codec_context
        self._stated = self._aspect = float(stream.sample_aspect_ratio or 1)
        self._first, self._has_changed = (self._decoder.sample_aspect_ratio, self._decoder.width), False

    def square_width(self, picture: av.VideoFrame) -> int:
        """The width at which its pixels would be square."""
        if picture.key_frame:
            # The decoder is some frames ahead, so it only tells us when to begin asking the pictures.
            self._has_changed |= (self._decoder.sample_aspect_ratio, picture.width) != self._first
            if self._has_changed:
                with contextlib.suppress(av.FFmpegError):
                    own = _own_aspect(picture)
                    self._aspect = self._stated if abs(own - (self._first[0] or 1)) < _ALIKE else own
        if abs(self._aspect - 1) > _ALIKE and 1 / _MAX_ASPECT <= self._aspect <= _MAX_ASPECT:
            return max(2 * round(picture.width * self._aspect / 2), 2)
        return picture.width


def _own_aspect(picture: av.VideoFrame) -> float:
    """PyAV does not show it, but a filter can."""
    graph = Graph()
    graph.threads = 1
    entry = graph.add_buffer(
        width=picture.width, height=picture.height, format=picture.format, time_base=Fraction(1, 25)
    )
    ruler = graph.add("scale", f"w='{_STEPS}*min(sar,{_MAX_ASPECT + 1})':h=2:eval=frame:flags=neighbor")
    graph.link_nodes(entry, ruler, graph.add("buffersink")).configure()
    graph.vpush(picture)
    return graph.vpull().width / _STEPS
