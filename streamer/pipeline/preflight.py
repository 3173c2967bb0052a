"""What is checked and loaded for a stream before any process starts, so that mistakes show at once."""

from pathlib import Path

from streamer.config.stream import StreamSettings
from streamer.enhancement.planner import Options
from streamer.enhancement.steps.flat_field import reference_gains
from streamer.errors import SourceError, UsageError
from streamer.kernels.jit import Array
from streamer.sources.images import read_images
from streamer.sources.kinds import source_kind


def check_stream(settings: StreamSettings) -> None:
    """Raises `UsageError` for a source or a file that could never work."""
    load_files(settings)
    kind = source_kind(settings.source)
    kind.check_installed()
    kind.check_usable(settings)


def load_files(settings: StreamSettings) -> Options:
    """What the files hold that a stream's picture settings name."""
    return Options(flat_field_gains=_flat_field_gains(settings), files=settings.inspection_files())


def _flat_field_gains(settings: StreamSettings) -> Array | None:
    if settings.flat_field_file is None:
        return None
    try:
        return reference_gains(next(read_images(Path(settings.flat_field_file))))
    except SourceError as error:
        raise UsageError(f"flat_field_file: {error}") from None
    except ValueError as error:
        raise UsageError(f"flat_field_file: {settings.flat_field_file} {error}") from None
