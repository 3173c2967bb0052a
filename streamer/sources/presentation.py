"""Showing decoded frames as a good player does: deinterlaced, with square pixels, and upright."""

from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction

import av
from av.filter import Graph
from msgspec.structs import replace

from streamer.media.convert import resize
from streamer.media.ffmpeg import display_matrix, frame_from_ffmpeg, planar
from streamer.media.frame import Frame
from streamer.media.orientation import UPRIGHT, orientation_of, oriented
from streamer.sources.pixel_shape import PixelShape

Stamped = tuple[av.VideoFrame, float | None]


def presented(pictures: Iterable[Stamped], shape: PixelShape | None) -> Iterator[tuple[Frame, float | None]]:
    rotation, orientation = None, UPRIGHT
    for picture, stamp in _deinterlaced(pictures):
        if picture.rotation != rotation:  # reading the whole matrix keeps a frame alive until a collection
            rotation, orientation = picture.rotation, orientation_of(display_matrix(picture))
        frame = frame_from_ffmpeg(picture)
        if shape and (width := shape.square_width(picture)) != picture.width:
            frame = resize(frame, width, picture.height, "bilinear")
        frame = oriented(frame, orientation)
        yield replace(frame, damaged=picture.is_corrupt, is_key=bool(picture.key_frame)), stamp


def _deinterlaced(pictures: Iterable[Stamped]) -> Iterator[Stamped]:
    deinterlacer: _Deinterlacer | None = None
    for picture, stamp in pictures:
        if deinterlacer and deinterlacer.layout != _layout(picture):
            yield from deinterlacer.finish()
            deinterlacer = None
        if deinterlacer is None and picture.interlaced_frame and min(picture.width, picture.height) >= 8:
            deinterlacer = _Deinterlacer(picture)
        yield from deinterlacer.push(picture, stamp) if deinterlacer else [(picture, stamp)]
    if deinterlacer:
        yield from deinterlacer.finish()


def _layout(picture: av.VideoFrame) -> tuple[int, int, str]:
    return picture.width, picture.height, picture.format.name


class _Deinterlacer:
    """One frame out for each frame in, one frame late."""

    def __init__(self, first: av.VideoFrame) -> None:
        self.layout = _layout(first)
        self._stamps: deque[float | None] = deque()
        graph = self._graph = Graph()
        graph.threads = 1
        entry = graph.add_buffer(
            width=first.width, height=first.height, format=planar(first).format, time_base=Fraction(1, 25)
        )
        deinterlace = graph.add("bwdif", "mode=send_frame:deint=interlaced")
        graph.link_nodes(entry, deinterlace, graph.add("buffersink")).configure()

    def push(self, picture: av.VideoFrame, stamp: float | None) -> Iterator[Stamped]:
        self._stamps.append(stamp)
        self._graph.vpush(planar(picture))
        return self._ready()

    def finish(self) -> Iterator[Stamped]:
        self._graph.vpush(None)
        return self._ready()

    def _ready(self) -> Iterator[Stamped]:
        while self._stamps:
            try:
                yield self._graph.vpull(), self._stamps.popleft()
            except (av.BlockingIOError, av.EOFError):
                return
