"""Videos, images, and folders or globs of images."""

from pathlib import Path

from streamer.errors import SourceError, UsageError, cause_of
from streamer.sources.containers import open_file
from streamer.sources.images import Images, files_in, is_collection, is_image
from streamer.sources.settings import SourceSettings
from streamer.sources.source import DEFAULT_RATE, Source, SourceKind
from streamer.sources.video import Video


def _open(settings: SourceSettings, threaded: bool) -> Source:
    source, rate = settings.source, settings.capture.fps or DEFAULT_RATE
    if is_collection(source):
        if not (paths := [path for path in files_in(source) if is_image(path)]):
            raise SourceError(f"cannot open {source}: no images were found there")
        return Images(paths, rate)
    if is_image(Path(source)):
        return Images([Path(source)], rate)
    return Video.taking_over(
        open_file(Path(source), settings.capture.decoder), source, settings, threaded, live=False
    )


def _check_usable(settings: SourceSettings) -> None:
    path = Path(settings.source)
    try:
        if not path.is_fifo():  # which can be read only once
            # A device that is opened here would be of no use to the processes that are forked afterwards.
            capture = settings.capture.model_copy(update={"decoder": "software"})
            with _open(settings.model_copy(update={"capture": capture}), threaded=False) as source:
                next(source.frames())
    except SourceError as error:
        raise UsageError(str(error)) from None
    except OSError as error:
        raise UsageError(f"cannot open {path}: {cause_of(error)}") from None


KIND = SourceKind(
    matches=lambda source: True,
    open=_open,
    check_usable=_check_usable,
    is_path=True,
    is_file=True,
    capture_keys=lambda source: ("fps",) if is_collection(source) or is_image(Path(source)) else (),
)
