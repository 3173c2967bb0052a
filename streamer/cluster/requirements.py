"""What a stream asks of the node that runs it."""

import contextlib
import logging
import math
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from streamer.config.stream import StreamSettings
from streamer.errors import SettingsError, SourceError
from streamer.net.addresses import is_loopback
from streamer.sources.kinds import open_source, source_kind
from streamer.sources.settings import Capture
from streamer.sources.source import DEFAULT_RATE

log = logging.getLogger(__name__)

# CPU milliseconds, from docs/performance.md: decoding, enhancing and one encoding.
_FOR_A_FRAME, _FOR_A_MEGAPIXEL = 6.0, 10.0
_MORE_FOR_DENOISING, _MORE_FOR_DETAIL, _MORE_FOR_AHE = 4.5, 7.0, 40.0
_ASSUMED_SIZE = 1920, 1080

_Delivery = tuple[int, int, float]  # width, height and rate


@dataclass(frozen=True)
class Requirements:
    cpus: float
    node: str | None  # its address


class RequirementsEstimator:
    """Works out what each stream needs. `home` is the node of those that cannot move and name none."""

    def __init__(self, home: str) -> None:
        self._home = home
        # Kept, since a camera that is already in use may refuse a second session.
        self._deliveries: dict[tuple[str, Capture], _Delivery] = {}

    def requirements_of(self, name: str, stream: StreamSettings) -> Requirements:
        return Requirements(
            stream.cluster.cpus or _cost(stream, self._delivery(name, stream)), self._node(name, stream)
        )

    def _delivery(self, name: str, stream: StreamSettings) -> _Delivery:
        key = stream.source, stream.capture
        if key not in self._deliveries:
            with ThreadPoolExecutor(1) as thread:  # on which a guarded source leaves its guard
                self._deliveries[key] = thread.submit(_probe, name, stream).result()
        return self._deliveries[key]

    def _node(self, name: str, stream: StreamSettings) -> str | None:
        if not stream.cluster.node:
            return self._home if _is_pinned(stream) else None
        try:
            node = socket.gethostbyname(stream.cluster.node)
        except (OSError, UnicodeError):
            raise SettingsError(f"streams.{name}.cluster.node: {stream.cluster.node} is not known") from None
        return self._home if is_loopback(node) else node  # Debian gives a machine's own name 127.0.1.1


def _is_pinned(stream: StreamSettings) -> bool:
    """Whether it cannot move, because of a device, a pipe, or an address that the other side knows."""
    return (
        _is_a_pipe(stream)
        or bool(stream.onvif.listen)
        or any(kind.is_local for _, _, kind in stream.addresses())
    )


def _is_a_pipe(stream: StreamSettings) -> bool:
    with contextlib.suppress(OSError):
        return Path(stream.source).is_fifo()
    return False


def _cost(stream: StreamSettings, delivery: _Delivery) -> float:
    width, height, rate = delivery
    rate = min(rate, stream.max_fps or rate)
    for_a_megapixel = (
        _FOR_A_MEGAPIXEL
        + _MORE_FOR_DENOISING * stream.denoise.is_adaptive
        + _MORE_FOR_DETAIL * (stream.detail.amount > 0)
        + _MORE_FOR_AHE * (stream.contrast.method == "ahe")
    )
    return math.ceil((_FOR_A_FRAME + for_a_megapixel * width * height / 1e6) * rate / 10) / 100


def _probe(name: str, stream: StreamSettings) -> _Delivery:
    """The size and rate of the source, or if it cannot be opened from here a guess, with a warning."""
    capture, reason = stream.capture, "it gives no frame"
    if source_kind(stream.source).is_local or _is_a_pipe(stream):
        if capture.width and capture.height and capture.fps:
            return capture.width, capture.height, capture.fps
        reason = "a source of this kind is not opened to size it"
    else:
        try:
            with open_source(stream) as source:
                for frame, _ in source.frames():
                    return frame.format.width, frame.format.height, source.info.rate or DEFAULT_RATE
        except SourceError as error:
            reason = str(error)
    guess = capture.width or _ASSUMED_SIZE[0], capture.height or _ASSUMED_SIZE[1], capture.fps or DEFAULT_RATE
    log.warning("%s: %s; it counts as %d×%d at %g fps, unless you set cluster.cpus", name, reason, *guess)
    return guess
