"""`streamer calibrate`: from pictures of a chessboard to a calibration file."""

import logging
from pathlib import Path

from streamer.batch.tasks import media_files
from streamer.errors import SourceError, UsageError, cause_of
from streamer.files import write_whole
from streamer.inspection.calibration import calibration_text
from streamer.inspection.chessboard import Board, calibrate, find_corners
from streamer.kernels.jit import Array
from streamer.media.convert import convert
from streamer.sources.images import is_collection, read_images

log = logging.getLogger(__name__)

_GOOD_COVERAGE = 0.4  # of the frame


def write_calibration(sources: list[str], board: Board, output: Path, overwrite: bool) -> str:
    """Calibrate, write the file, and give what the user should know of the result."""
    if output.exists() and not overwrite:
        raise UsageError(f"{output} exists; use --overwrite to replace it")
    paths = [
        path for each in sources for path in (media_files(each) if is_collection(each) else [Path(each)])
    ]
    if output.resolve() in {path.resolve() for path in paths}:
        raise UsageError(f"{output} is an input; write the result elsewhere")
    views, size = _views(paths, board)
    fit = calibrate(views, board, size)
    for name, reason in fit.unused.items():
        log.warning("%s is not used: %s", name, reason)
    if fit.coverage < _GOOD_COVERAGE:
        log.warning(
            "the boards cover only %.0f%% of the frame, and beyond them the lens is a guess",
            100 * fit.coverage,
        )
    summary = (
        f"{len(views) - len(fit.unused)} of {len(paths)} pictures were used."
        f" The error is {fit.pixel_error:.2f} pixels, and {fit.plane_error:.2g} mm on the plane."
    )
    try:
        write_whole(output, calibration_text(fit.calibration, summary).encode())
    except OSError as error:
        raise UsageError(f"cannot write {output}: {cause_of(error)}") from None
    return f"{summary}\nName {output} in inspect.calibration_file. It is for frames of {size[0]}x{size[1]}."


def _views(paths: list[Path], board: Board) -> tuple[dict[str, Array], tuple[int, int]]:
    """The corners in each picture that shows the board, and the pictures' size."""
    views: dict[str, Array] = {}
    size = None
    for path in paths:
        try:
            grey = convert(
                next(read_images(path)), chroma="none", depth=8, matrix="601", full_range=True
            ).luma
            own = grey.shape[1], grey.shape[0]
            size = size or own
            if own != size:
                raise SourceError(f"it is {own[0]}x{own[1]}, and the first is {size[0]}x{size[1]}")
            if (corners := find_corners(grey, board)) is None:
                raise SourceError(
                    f"no whole board with {board.columns}x{board.rows} inner corners was found in it;"
                    f" such a board has {board.columns + 1} by {board.rows + 1} squares"
                )
            views[str(path)] = corners
        except SourceError as error:
            if not views:
                raise UsageError(f"{path} is the first picture, which gives the plane, but {error}") from None
            log.warning("%s is not used: %s", path, error)
    assert size is not None
    return views, size
