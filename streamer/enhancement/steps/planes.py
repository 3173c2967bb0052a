"""The step that puts a frame into the planes and the range that the other steps need."""

from msgspec.structs import replace

from streamer.enhancement.step import Needs
from streamer.media.convert import convert, to_sdr
from streamer.media.frame import Frame


class PlanesStep:
    def __init__(self) -> None:
        self._bits_used = 8  # it only grows, or a dark moment would be stretched

    def arranged(self, frame: Frame, range: str, needs: Needs, keep_depth: bool) -> tuple[Frame, bool]:
        """The frame, and whether only the range in use is to span black to white."""
        if full_range := Needs.FULL_RANGE in needs or not keep_depth:
            frame = to_sdr(frame)
            frame = self._narrowed(frame) if range == "auto" else frame
        format = frame.format
        deep_grey = format.is_grey and format.depth > 8 and format.full_range
        windowed = deep_grey and full_range if range == "auto" else range != "full"
        if format.matrix == "rgb" and (windowed or Needs.LUMA in needs):
            frame = convert(to_sdr(frame), matrix="601")
        return frame, windowed

    def _narrowed(self, frame: Frame) -> Frame:
        """16-bit colour relabelled with the bits that it uses, as when a 12-bit camera fills 16-bit files."""
        if (frame.format.depth, frame.format.matrix) != (16, "rgb"):
            return frame
        bits = max(int(plane.max()) for plane in frame.planes).bit_length()
        self._bits_used = max(self._bits_used, bits + bits % 2)
        format = replace(frame.format, depth=self._bits_used)
        return Frame(format, tuple(plane.astype(format.dtype, copy=False) for plane in frame.planes))
