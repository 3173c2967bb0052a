"""A record of what was done to what, with which somebody else can make the same pixels."""

import hashlib
import json
import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from streamer import __version__
from streamer.batch.files import frames_named
from streamer.batch.tasks import Batch
from streamer.config.daemon import Config
from streamer.config.recipes import in_force
from streamer.enhancement.settings import PictureSettings
from streamer.errors import OutputError, cause_of
from streamer.files import write_whole
from streamer.sources.images import files_in, is_collection

MANIFEST_VERSION = 1
_LIBRARIES = ("av", "numba", "numpy", "opencv-python-headless")
_OTHER_KEYS = {"max_fps", "flat_field_file"}  # which shape the result too


def write_manifest(path: Path, config: Config, batch: Batch, status: int) -> None:
    [(name, stream)] = config.streams.items()
    named = filter(
        None, (stream.flat_field_file, stream.inspect.calibration_file, stream.inspect.taught_file)
    )
    sources = [piece for task in batch.tasks for piece in task.footage.pieces]
    footage = batch.tasks[0].footage
    given = {key: value for key, value in in_force(config.chosen[name], {}).items() if key != "recipe"}
    given |= stream.model_dump(include=_OTHER_KEYS, exclude_none=True)
    results = (file for target in batch.targets for file in frames_named(target) or [target])
    try:
        manifest = {
            "version": MANIFEST_VERSION,
            "streamer": __version__,
            "libraries": {library: version(library) for library in _LIBRARIES},
            "made_at": datetime.now(UTC).isoformat(timespec="seconds"),
            "is_whole": status == 0,
            "from": footage.start,
            "to": footage.end if math.isfinite(footage.end) else None,
            "recorded_at": footage.recorded_at,
            "inputs": [
                _described(file) | {"recorded_at": piece.recorded_at}
                for piece in sources
                for file in (files_in(piece.source) if is_collection(piece.source) else [Path(piece.source)])
            ],
            "other_files": [_described(Path(file)) for file in named],
            "outputs": [_described(file) for file in results if file != path and file.is_file()],
            "options": list(_options(given)),
            "settings": stream.model_dump(mode="json", include={*PictureSettings.model_fields, *_OTHER_KEYS}),
        }
        write_whole(path, json.dumps(manifest, indent=2, default=datetime.isoformat).encode())
    except OSError as error:
        raise OutputError(f"cannot write {path}: {cause_of(error)}") from None


def _described(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"path": str(path), "bytes": path.stat().st_size, "sha256": digest}


def _options(table: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """The arguments that choose these settings, with no config."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _options(value, f"{prefix}{key}.")
        else:
            yield from (
                "--set",
                f"{prefix}{key}={json.dumps(value, ensure_ascii=False).replace('Infinity', 'inf')}",
            )
