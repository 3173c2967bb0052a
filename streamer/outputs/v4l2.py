"""Writing to a V4L2 output device, such as v4l2loopback's, so that other programs see a camera."""

from fractions import Fraction
from pathlib import Path

import av
from av.container import OutputContainer

from streamer.errors import OutputError
from streamer.media.ffmpeg import frame_to_ffmpeg
from streamer.media.fitting import fitted
from streamer.media.frame import Format, Frame
from streamer.outputs.output import FrameOutput, OutputKind
from streamer.outputs.settings import OutputSettings
from streamer.stream.live import LiveStream
from streamer.stream.output_status import OutputStatus
from streamer.stream.published import PublishedFrame


class V4l2Output(FrameOutput):
    """Writes limited-range BT.601 YUV 4:2:0 at the first frame's size, which readers need to stay."""

    def __init__(
        self, status: OutputStatus, stream: LiveStream, target: str, settings: OutputSettings
    ) -> None:
        super().__init__(status, stream)
        self._device = target
        self._opened: tuple[OutputContainer, av.VideoStream, Format] | None = None
        self._frames = 0

    def _write(self, item: PublishedFrame) -> bool:
        self._show(item.picture)
        return True

    def _idle(self) -> None:
        if self._opened and self._stream.latest.state == "no signal":
            self._show(self._stream.latest.card())

    def _show(self, frame: Frame) -> None:
        self._opened = self._opened or self._open(frame.format)
        container, stream, format = self._opened
        picture = frame_to_ffmpeg(fitted(frame, format))
        picture.pts, picture.time_base = self._frames, Fraction(1, 25)
        self._frames += 1
        container.mux(stream.encode(picture))

    def _open(self, first: Format) -> tuple[OutputContainer, av.VideoStream, Format]:
        if not Path(self._device).is_char_device():
            raise OutputError("there is no such device; is v4l2loopback loaded?")
        format = Format(first.width + first.width % 2, first.height + first.height % 2, 8, "420", False)
        container = av.open(self._device, "w", "v4l2")
        stream = container.add_stream(
            "rawvideo", 25, width=format.width, height=format.height, pix_fmt="yuv420p"
        )
        return container, stream, format

    def _disconnect(self) -> None:
        opened, self._opened = self._opened, None
        if opened:
            opened[0].close()


KIND = OutputKind(
    matches=lambda target: target.startswith(("/dev/video", "/dev/v4l/")), create=V4l2Output, is_local=True
)
