"""Giving back memory that a start or a burst has left behind."""

import contextlib
import ctypes
import mmap
import re
from pathlib import Path

_libc = ctypes.CDLL(None)
_M_ARENA_MAX, _PR_SET_THP_DISABLE = -8, 41
_UNWRITTEN_FILE_MAPPING = re.compile(
    r"^(\w+)-(\w+) r-.p \S+ \S+ [1-9].*\n"
    r"(?:(?!Anonymous).*\n)*Anonymous: +0 kB\n(?:(?!Swap:).*\n)*Swap: +0 kB",
    re.MULTILINE,
)


def trim_heap() -> None:
    if hasattr(_libc, "malloc_trim"):  # only glibc has it
        _libc.malloc_trim(0)


def share_one_heap() -> None:
    """Or each thread would keep freed frames of its own, which no other can use."""
    if hasattr(_libc, "mallopt"):
        _libc.mallopt(_M_ARENA_MAX, 1)


def refuse_huge_pages() -> None:
    """They round each of the encoder's pictures up to 2 MB, and fill again what a trim has given back."""
    _libc.prctl(_PR_SET_THP_DISABLE, 1, 0, 0, 0)


def unmap_unused_code() -> None:
    """Let go of the libraries' pages, mostly the compiler's. Any that are needed come back."""
    with contextlib.suppress(OSError):
        for start, end in _UNWRITTEN_FILE_MAPPING.findall(
            Path("/proc/self/smaps").read_text(errors="replace")
        ):
            size = int(end, 16) - int(start, 16)
            _libc.madvise(ctypes.c_void_p(int(start, 16)), ctypes.c_size_t(size), mmap.MADV_DONTNEED)
