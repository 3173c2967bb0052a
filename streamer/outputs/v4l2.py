"""Writing to a V4L2 output device, such as v4l2loopback's, so that other programs see a camera."""

from fractions import Fraction
from pathlib import Path

import av
from av.container import OutputContainer

from streamer.errors import OutputError
from streamer.media.ffmpeg import frame_to_ffmpeg
from streamer.media.fitting import fitted
from streamer.media.frame import Format, Frame
from streamer.outputs.output import Output
from streamer.stream.latest_frame import Channel
from streamer.stream.output_status import Health
from streamer.stream.published import Published


class Loopback(Output[Published]):
    """Readers cannot follow a change of size, so the first frame's stays. It is YUV 4:2:0, limited BT.601."""

    is_wanted = True

    def __init__(self, health: Health, device: str, channel: Channel) -> None:
        super().__init__(health, room=2)
        self._device, self._channel = device, channel
        self._opened: tuple[OutputContainer, av.VideoStream, Format] | None = None
        self._frames = 0

    def _write(self, item: Published) -> bool:
        self._show(item.picture)
        return True

    def _idle(self) -> None:
        if self._opened and self._channel.state == "no signal":
            self._show(self._channel.frame("enhanced"))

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

    def _hang_up(self) -> None:
        opened, self._opened = self._opened, None
        if opened:
            opened[0].close()
