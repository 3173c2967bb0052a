"""Where compiled kernels are kept between runs."""

import contextlib
import fcntl
import hashlib
import os
import sys
import tempfile
from functools import cache
from importlib import import_module
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from streamer.kernels.cpu import PATH


@cache
def cache_folder() -> Path | None:
    """A writable folder for this very build of the kernels, or None where there is none.

    Numba notices an edit to a kernel's own file but not to a helper inlined from another, so the
    folder is named after all of the sources.
    """
    build = hashlib.sha256(f"{numba.__version__} {sys.version} {PATH}".encode())
    for source in sorted(Path(__file__).parent.rglob("*.py")):
        build.update(source.read_bytes())
    try:
        folder = _cache_root() / f"kernels-{build.hexdigest()[:16]}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home
        return None
    return folder


def load_runtime() -> None:
    """Do once, before forking, what each child would otherwise do at its first kernel."""
    rtsys.initialize(cpu_target.target_context)
    import_module("numpy.ma")  # Numba wants it at a kernel's first call


def is_complete() -> bool:
    """Whether the cache holds every kernel."""
    return (folder := cache_folder()) is not None and (folder / "complete").exists()


def note_complete() -> None:
    if folder := cache_folder():
        with contextlib.suppress(OSError):
            (folder / "complete").touch()


def _cache_root() -> Path:
    for variable in ("STREAMER_CACHE_DIR", "CACHE_DIRECTORY", "NUMBA_CACHE_DIR"):
        if chosen := os.environ.get(variable):
            return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "streamer"


class Locator:
    """Tells Numba where a kernel is cached.

    Its own locators go by the source's path and date, so each new venv would compile everything again.
    """

    def __init__(self, line: int) -> None:
        self._line = line

    @classmethod
    def from_function(cls, function: FunctionType, file: str) -> "Locator":
        return cls(function.__code__.co_firstlineno)

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(mode=0o700, parents=True, exist_ok=True)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        return 0  # the folder's name is the stamp

    def get_disambiguator(self) -> str:
        return str(self._line)


class KernelCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, without its start-up cost.

    Numba gets its whole compiler ready before it even looks in the cache, which takes half a second and
    imports SciPy. A compiled kernel needs only the runtime that allocates its arrays.
    """

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        loaded = self._load_overload(signature, context)
        if loaded is not None:
            # Numba keeps each kernel's IR for inlining it into others. None calls another, and it is 18 MB.
            loaded.library._shared_module = None
            loaded = loaded._replace(type_annotation=None)  # a listing for debugging, of 3 MB in all
        return loaded

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # Two processes that saved two types of one kernel at once would give both the same file.
        with Path(self.cache_path, "lock").open("a") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            super().save_overload(signature, compiled)
