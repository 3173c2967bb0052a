"""The step that puts a frame into the planes and the range that the other steps need."""

from msgspec.structs import replace

from streamer.enhancement.step import Context, Needs, Step
from streamer.media.convert import convert, to_sdr
from streamer.media.frame import Frame


class PlanesStep(Step):
    _bits_used = 8  # it only grows, or a dark moment would be stretched

    def plan(self, context: Context) -> None:
        frame = context.frame
        full_range = Needs.FULL_RANGE in context.needs or not self.options.keep_depth
        if full_range:
            frame = self._narrowed(to_sdr(frame))
        format, wanted = frame.format, self.settings.tone.range
        deep_grey = format.is_grey and format.depth > 8 and format.full_range
        context.windowed = deep_grey and full_range if wanted == "auto" else wanted != "full"
        if format.matrix == "rgb" and (context.windowed or Needs.LUMA in context.needs):
            frame = convert(to_sdr(frame), matrix="601")
        context.frame = frame

    def _narrowed(self, frame: Frame) -> Frame:
        """16-bit colour relabelled with the bits that it uses, as when a 12-bit camera fills 16-bit files."""
        if (frame.format.depth, frame.format.matrix, self.settings.tone.range) != (16, "rgb", "auto"):
            return frame
        bits = max(int(plane.max()) for plane in frame.planes).bit_length()
        self._bits_used = max(self._bits_used, bits + bits % 2)
        format = replace(frame.format, depth=self._bits_used)
        return Frame(format, tuple(plane.astype(format.dtype, copy=False) for plane in frame.planes))
