"""From a stream's settings to an open source."""

import errno
import ssl
import time
from dataclasses import replace
from fractions import Fraction
from importlib.util import find_spec
from pathlib import Path

import av
from av.container import InputContainer

from streamer.config.stream import Capture, StreamSettings
from streamer.enhancement.steps.flat_field import reference_gains
from streamer.environment import MOST_PIXELS
from streamer.errors import SourceError, UsageError, cause_of
from streamer.kernels.jit import Array
from streamer.net.addresses import Url, source_kind
from streamer.sources import conveyor, demo
from streamer.sources.images import Images, files_in, is_collection, is_image, read_images
from streamer.sources.source import DEFAULT_RATE, Source
from streamer.sources.video import Video, explain
from streamer.sources.zeromq import ZeroMqSource

_NO_GENICAM = "a GenICam camera needs an extra; in streamer's folder, run pip install '.[genicam]'"


def open_source(settings: StreamSettings, hurried: bool = False) -> Source:
    """Raises `SourceError`. `hurried` decodes on all cores, where delay does not matter."""
    source, capture = settings.source, settings.capture
    kind, rate = source_kind(source), capture.fps or DEFAULT_RATE
    if source == "demo:conveyor":
        return conveyor.Conveyor(capture.width or conveyor.WIDTH, capture.height or conveyor.HEIGHT, rate)
    if kind == "genicam":
        return _genicam(settings)
    if kind == "demo":
        return demo.Demo(capture.width or demo.WIDTH, capture.height or demo.HEIGHT, rate)
    if kind == "zeromq":
        return ZeroMqSource(source, settings.curve, capture.timeout)
    if kind == "camera":
        name = f"/dev/video{int(source)}" if source.isdigit() else source
        container = _open(name, name, "v4l2", _camera_options(capture), capture.timeout)
    elif kind == "network":
        url = Url.parse(source)
        url = replace(
            url, username=settings.username or url.username, password=settings.password or url.password
        )
        name = str(url)
        container = _open(url.with_login(), name, None, _network_options(url, settings), capture.timeout)
    elif is_collection(source):
        if not (paths := [path for path in files_in(source) if is_image(path)]):
            raise SourceError(f"cannot open {source}: no images were found there")
        return Images(paths, rate)
    elif is_image(Path(source)):
        return Images([Path(source)], rate)
    else:
        name, container = source, open_file(Path(source))
    try:
        return Video(container, name, remote=kind != "path", hurried=hurried, timeout=capture.timeout)
    except SourceError:
        container.close()
        raise


def check_local_source(settings: StreamSettings) -> None:
    """Refuse at once a file that gives no picture. A camera may come back; a wrong path will not."""
    path = Path(settings.source)
    flat_field_gains(settings)
    if source_kind(settings.source) == "genicam" and not find_spec("pypylon"):
        raise UsageError(_NO_GENICAM)
    try:
        if source_kind(settings.source) != "path" or path.is_fifo():
            return
        with open_source(settings) as source:
            next(source.frames())
    except SourceError as error:
        raise UsageError(str(error)) from None
    except OSError as error:
        raise UsageError(f"cannot open {path}: {cause_of(error)}") from None


def flat_field_gains(settings: StreamSettings) -> Array | None:
    if settings.flat_field_file is None:
        return None
    try:
        return reference_gains(read_images(Path(settings.flat_field_file))[0])
    except SourceError as error:
        raise UsageError(f"flat_field_file: {error}") from None
    except ValueError as error:
        raise UsageError(f"flat_field_file: {settings.flat_field_file} {error}") from None


def _genicam(settings: StreamSettings) -> Source:
    if not find_spec("pypylon"):
        raise SourceError(_NO_GENICAM)
    from streamer.sources.genicam import GenICam

    return GenICam(settings.source, settings.capture)


def open_file(path: Path) -> InputContainer:
    # The prefix keeps a colon in the name from being read as a protocol.
    return _open(f"file:{path}", str(path), None, {}, None)


def _open(
    address: str, name: str, format: str | None, options: dict[str, str], timeout: float | None
) -> InputContainer:
    options = {**options, "max_pixels": str(MOST_PIXELS)}
    started = time.monotonic()
    try:
        return av.open(address, "r", format, options, timeout=timeout, metadata_errors="replace")
    except av.FFmpegError as error:
        reason = explain(error)
        if timeout and time.monotonic() - started >= timeout:  # RTSP calls its own timeout invalid data
            reason = "no answer in time"
        elif options.get("tls_verify") == "1" and error.errno == errno.EIO:
            reason = (
                "the secure connection failed; if the certificate is the camera's own, set capture.ca_file"
            )
        raise SourceError(f"cannot open {name}: {reason}") from None


def _camera_options(capture: Capture) -> dict[str, str]:
    options = {
        "video_size": capture.width and f"{capture.width}x{capture.height}",
        "framerate": capture.fps and Fraction(capture.fps).limit_denominator(1001),
        "input_format": capture.format,
    }
    return {key: str(value) for key, value in options.items() if value}


def _network_options(url: Url, settings: StreamSettings) -> dict[str, str]:
    capture = settings.capture
    options = {
        "timeout": str(round(capture.timeout * 1e6)),
        # What is read while probing is shown late, so probe briefly.
        "analyzeduration": "500000",
        "fpsprobesize": "0",
    }
    if url.scheme.startswith("rtsp"):
        options["rtsp_transport"] = capture.rtsp_transport
        options["allowed_media_types"] = "video+audio" if settings.audio else "video"
    if url.scheme in ("rtsps", "https"):
        options["tls_verify"] = str(int(capture.tls_verify))
        if trusted := capture.ca_file or ssl.get_default_verify_paths().cafile:
            options["ca_file"] = trusted
    return options
