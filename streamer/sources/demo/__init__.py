"""Generated scenes, for trying things out without a camera."""

from streamer.sources.demo import conveyor, street
from streamer.sources.settings import SourceSettings
from streamer.sources.source import DEFAULT_RATE, Source, SourceKind

_DEMOS = {
    "demo": (street.Street, street.WIDTH, street.HEIGHT),
    "demo:conveyor": (conveyor.Conveyor, conveyor.WIDTH, conveyor.HEIGHT),
}


def _check(source: str) -> None:
    if source not in _DEMOS:
        raise ValueError(f"is no demo; there are {' and '.join(_DEMOS)}")


def _open(settings: SourceSettings, threaded: bool) -> Source:
    (scene, width, height), capture = _DEMOS[settings.source], settings.capture
    return scene(capture.width or width, capture.height or height, capture.fps or DEFAULT_RATE)


KIND = SourceKind(
    matches=lambda source: source.partition(":")[0] == "demo" and "." not in source,
    check=_check,
    open=_open,
    capture_keys=lambda source: ("width", "height", "fps"),
)
