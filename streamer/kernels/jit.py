"""The one place that knows how kernels are compiled.

A kernel declares its argument types, so `warm_up` can compile all that will ever run, and no frame need
wait for the compiler. There is no `fastmath`: fused or reordered arithmetic would make the output
depend on the CPU.
"""

import contextlib
import importlib
import itertools
import pkgutil
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Generic, ParamSpec, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import NullCache

from streamer.kernels.cache import KernelCache, Locator, cache_folder

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
P = ParamSpec("P")
R = TypeVar("R")

# Casts for kernels. Numba widens every step to 64 bits, which halves the lanes, unless it is cast back.
f32: Any = np.float32
i32: Any = np.int32
i64: Any = np.int64
u16: Any = np.uint16
u64: Any = np.uint64  # for an index, which then needs no check for being negative

# Stand-ins for "uint8 or uint16", chosen independently of each other.
PIXEL = "pixel"
OUT_PIXEL = "out_pixel"
# A stand-in for the signed type that holds a `PIXEL` with a fraction: int16 for uint8, int32 for uint16.
FIXED = "fixed"

_FLAGS = {"nogil": True, "error_model": "numpy", "boundscheck": False, "no_cfunc_wrapper": True}
_compiling = threading.RLock()
_kernels: list["Kernel[Any, Any]"] = []


@dataclass(frozen=True)
class ArrayType:
    dtype: str
    dimensions: int
    readonly: bool


def reads(dtype: str, dimensions: int = 2) -> ArrayType:
    """A C-contiguous array that the kernel leaves alone."""
    return ArrayType(dtype, dimensions, readonly=True)


def writes(dtype: str, dimensions: int = 2) -> ArrayType:
    """A C-contiguous array that the kernel fills or updates."""
    return ArrayType(dtype, dimensions, readonly=False)


class Kernel(Generic[P, R]):
    """A function that is compiled for each of its declared types on their first use, and never again."""

    def __init__(self, function: Callable[P, R], arguments: tuple[ArrayType | str, ...]) -> None:
        self.function = function
        self._arguments = arguments
        self._dispatcher: Any = None
        self._missing = list(self._choices())

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return self._dispatcher(*args, **kwargs)
        except TypeError:  # it is not yet compiled, or not for these types
            if not self._missing:
                raise
        given = zip(self._arguments, cast(tuple[Array, ...], args), strict=False)
        types = {of.dtype: array.dtype.name for of, array in given if isinstance(of, ArrayType)}
        for each in [each for each in self._missing if each.items() <= types.items()] or self._missing:
            self._compile(each)
        return cast(R, self._dispatcher(*args, **kwargs))

    def compile(self) -> None:
        for each in list(self._missing):
            self._compile(each)

    def _compile(self, choice: dict[str, str]) -> None:
        with _compiling:
            if choice not in self._missing:
                return
            _keep_freed_planes()
            # A new one, since other threads may be calling the old, which must never start to compile.
            folder, dispatcher = cache_folder(), self._new_dispatcher()
            for compiled in self._dispatcher.overloads.values() if self._dispatcher else ():
                dispatcher.add_overload(compiled)
            try:
                dispatcher.compile(self._signature(choice))
            except Exception:  # unpickling a damaged cache can raise anything
                if folder is None:
                    raise
                self._discard_cached(folder)
                dispatcher._cache = NullCache()
                dispatcher.compile(self._signature(choice))
            dispatcher.disable_compile()
            self._dispatcher, self._missing = dispatcher, [each for each in self._missing if each != choice]

    def _new_dispatcher(self) -> Any:
        dispatcher = numba.njit(**_FLAGS)(self.function)
        if cache_folder() is not None:
            # The setting is global, and belongs to whichever program imported us.
            theirs = numba.config.CACHE_LOCATOR_CLASSES
            numba.config.CACHE_LOCATOR_CLASSES = f"{Locator.__module__}.{Locator.__name__}"
            try:
                dispatcher._cache = KernelCache(self.function)
            finally:
                numba.config.CACHE_LOCATOR_CLASSES = theirs
        return dispatcher

    def _discard_cached(self, folder: Path) -> None:
        for file in folder.glob(f"*.{self.function.__name__}-*"):
            with contextlib.suppress(OSError):
                file.unlink()

    def signatures(self) -> Iterator[tuple[Any, ...]]:
        """Each combination of argument types that it is compiled for."""
        return map(self._signature, self._choices())

    def _choices(self) -> Iterator[dict[str, str]]:
        """Each way to fill in its stand-ins."""
        used = {argument.dtype for argument in self._arguments if isinstance(argument, ArrayType)}
        open_types = sorted({PIXEL if each == FIXED else each for each in used} & {PIXEL, OUT_PIXEL})
        for choice in itertools.product(("uint8", "uint16"), repeat=len(open_types)):
            chosen = dict(zip(open_types, choice, strict=True))
            chosen[FIXED] = "int16" if chosen.get(PIXEL) == "uint8" else "int32"
            yield {name: dtype for name, dtype in chosen.items() if name in used}

    def _signature(self, choice: dict[str, str]) -> tuple[Any, ...]:
        return tuple(_numba_type(argument, choice) for argument in self._arguments)


@cache
def _keep_freed_planes() -> None:
    """Touching fresh pages costs more than most kernels do, so a frame should get the last one's memory.

    glibc hands large blocks back to the system, but keeps them up to twice the largest that it has freed.
    """
    np.empty(31 << 20, np.uint8)


def _numba_type(argument: ArrayType | str, chosen: dict[str, str]) -> Any:
    if isinstance(argument, str):
        return getattr(numba.types, argument)
    dtype = getattr(numba.types, chosen.get(argument.dtype, argument.dtype))
    return numba.types.Array(dtype, argument.dimensions, "C", readonly=argument.readonly)


def kernel(*arguments: ArrayType | str) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Declare a kernel. Scalars are given by their type's name, arrays by `reads` and `writes`."""

    def declare(function: Callable[P, R]) -> Kernel[P, R]:
        declared = Kernel(function, arguments)
        _kernels.append(declared)
        return declared

    return declare


def helper(function: Callable[P, R]) -> Callable[P, R]:
    """Declare a function that kernels call; it is inlined, so their loops still vectorise."""
    return cast(Callable[P, R], numba.njit(forceinline=True, no_cpython_wrapper=True, **_FLAGS)(function))


@helper
def larger(one: float, other: float) -> float:
    """`max` for floats that are never NaN, in one instruction where `max` takes three."""
    return one if one > other else other


@helper
def smaller(one: float, other: float) -> float:
    return one if one < other else other


def declared_kernels() -> list[Kernel[Any, Any]]:
    """Every kernel of every module."""
    for module in pkgutil.iter_modules([str(Path(__file__).parent)]):
        importlib.import_module(f"{__package__}.{module.name}")
    return _kernels


def warm_up(progress: Callable[[int, int], None] = lambda done, total: None) -> None:
    """Compile every kernel, or load it from the cache."""
    for done, declared in enumerate(declared_kernels(), start=1):
        declared.compile()
        progress(done, len(_kernels))
