"""Where compiled kernels are kept between runs."""

import hashlib
import os
import sys
import tempfile
from functools import cache
from pathlib import Path

import numba


@cache
def cache_folder() -> Path | None:
    """A writable folder for this very build of the kernels, or None where there is none.

    Numba notices an edit to a kernel's own file but not to a helper inlined from another, so the
    folder is named after all of the sources.
    """
    build = hashlib.sha256(f"{numba.__version__} {sys.version}".encode())
    for source in sorted(Path(__file__).parent.glob("*.py")):
        build.update(source.read_bytes())
    try:
        folder = _cache_root() / f"kernels-{build.hexdigest()[:16]}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    return folder


def _cache_root() -> Path:
    for variable in ("STREAMER_CACHE_DIR", "CACHE_DIRECTORY", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamer"
