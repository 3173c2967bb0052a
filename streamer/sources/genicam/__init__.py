"""Industrial cameras. Their library is an extra, and only a stream that has such a camera loads it."""

from importlib.util import find_spec

from streamer.errors import SourceError, UsageError
from streamer.sources.settings import CAMERA_KEYS, SourceSettings
from streamer.sources.source import Source, SourceKind

_NOT_INSTALLED = "a GenICam camera needs an extra; run pip install '.[genicam]', or systemd/install genicam"


def _check_installed() -> None:
    if not find_spec("pypylon"):
        raise UsageError(_NOT_INSTALLED)


def _open(settings: SourceSettings, threaded: bool) -> Source:
    if not find_spec("pypylon"):
        raise SourceError(_NOT_INSTALLED)
    from streamer.sources.genicam.camera import GenICam

    return GenICam(settings.source, settings.capture)


KIND = SourceKind(
    matches=lambda source: source.startswith("genicam:"),
    open=_open,
    check_installed=_check_installed,
    capture_keys=lambda source: CAMERA_KEYS,
    is_local=True,
)
