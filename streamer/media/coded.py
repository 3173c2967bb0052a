"""Frames of H.264 or H.265, as servers and outputs get them."""

from msgspec import Struct

from streamer.media.audio import AudioTrack

START_CODE = b"\0\0\0\1"
_HEAD_BYTES = 4096  # within which a frame has its parameter sets
_SET_NAMES = {"h264": {7: "sps", 8: "pps"}, "hevc": {32: "vps", 33: "sps", 34: "pps"}}
CODECS = tuple(_SET_NAMES)


class Layout(Struct, frozen=True):
    """What a container's header fixes; when it changes, a new container must begin."""

    width: int
    height: int
    audio: AudioTrack | None
    codec: str = "h264"
    is_untouched: bool = False  # the camera coded it, and not we
    display_matrix: tuple[int, ...] | None = None  # how its file says that it is to be turned


class CodedFrame(Struct, frozen=True):
    data: bytes  # Annex B
    time: float  # at which it is decoded
    key: bool
    layout: Layout
    delay: float = 0.0  # seconds after that at which it is shown


def nal_units(data: bytes) -> list[bytes]:
    """The units of Annex B data, without their start codes."""
    return [unit for padded in data.split(START_CODE[1:])[1:] if (unit := padded.rstrip(b"\0"))]


def parameter_sets(data: bytes, codec: str) -> dict[str, list[bytes]]:
    """The parameter sets at the start of Annex B data, under the names `vps`, `sps` and `pps`."""
    found: dict[str, list[bytes]] = {}
    for unit in nal_units(data[:_HEAD_BYTES]):
        if name := _SET_NAMES[codec].get(unit[0] & 31 if codec == "h264" else unit[0] >> 1 & 63):
            found.setdefault(name, []).append(unit)
    return found


class ParameterSets:
    """Gives every key frame its parameter sets, which some cameras and encoders send only once."""

    def __init__(self, codec: str, known: bytes = b"") -> None:
        self._codec, self._sets = codec, parameter_sets(known, codec)

    def completed(self, data: bytes, key: bool) -> bytes:
        if not key and self._sets:
            return data
        own = parameter_sets(data, self._codec)
        self._sets |= own
        if not key or own.keys() == self._sets.keys():
            return data
        names = _SET_NAMES[self._codec].values()
        return b"".join(START_CODE + unit for name in names for unit in self._sets.get(name, ())) + data
