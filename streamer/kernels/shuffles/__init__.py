"""Looking bytes up in 256-entry tables, a vector at a time, with the byte shuffles of AVX2, AVX-512 or NEON.

LLVM vectorises arithmetic by itself, but never a look-up.
"""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamer.kernels.cpu import HAS_AVX512, HAS_SHUFFLES, PATH
from streamer.kernels.shuffles.neon import Neon
from streamer.kernels.shuffles.shuffler import Shuffler
from streamer.kernels.shuffles.x86 import Avx2, Avx512
from streamer.kernels.vectors import SHORT

_SHUFFLERS: dict[str, Callable[..., Shuffler]] = {"avx2": Avx2, "avx512": Avx512, "neon": Neon}

MIN_ROW = 0 if HAS_AVX512 else Shuffler.lanes
"""The fewest pixels that can be looked up. Only AVX-512 can load and store part of a vector."""
BAND = 8 if PATH == "avx2" else 1
"""How many lines to look up at once. Only AVX2 has work that they can share."""


def _arrays(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The array or the tuple of arrays that an intrinsic was given."""
    pairs = (
        zip(kind, cgutils.unpack_tuple(builder, value), strict=True)
        if isinstance(kind, types.BaseTuple)
        else [(kind, value)]
    )
    return [context.make_array(kind)(context, builder, value) for kind, value in pairs]


def _for_each_vector(use: Callable[[Shuffler, list[Any], Any, Any, list[Any]], None]) -> Callable[..., None]:
    """The code of an intrinsic whose arguments are tables, pixels, start, stop and then more arrays.

    `use` emits what is done with the entries of one vector of pixels.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        if not HAS_SHUFFLES:  # callers ask first, but Numba compiles both of their branches
            return
        tables, [pixels], *more = (
            _arrays(context, builder, signature.args[place], values[place])
            for place in (0, 1, *range(4, len(values)))
        )
        shuffler = _SHUFFLERS[PATH](builder, tables, pixels)
        shuffler.look_up(values[2], values[3], partial(use, shuffler, list(chain(*more))))

    return emit


def _shuffle_through(context: Any, tables: Any, pixels: Any, start: Any, stop: Any, outs: Any) -> Any:
    """`out[x] = table[pixels[x]]` for each of a tuple of tables, from `start` to `stop`.

    `pixels` are one line of at least `MIN_ROW`, or a band of such lines, and each out has their shape. Fewer
    than `MIN_ROW` more may be written on either side. A table may differ by line. All arrays are uint8.
    """

    def store(shuffler: Shuffler, outs: list[Any], line: Any, x: Any, found: list[Any]) -> None:
        for out, entries in zip(outs, found, strict=True):
            shuffler.store(entries, shuffler.line_of(out, line), x)

    return types.void(tables, pixels, types.intp, types.intp, outs), _for_each_vector(store)


def _blend_through(
    context: Any, tables: Any, pixels: Any, start: Any, stop: Any, shares: Any, out: Any
) -> Any:
    """The same for two tables and one `out`, which gets the point between each pixel's two entries.

    `shares` are those of the second table at each pixel, as int16 in 32,768ths.
    """

    def store(shuffler: Shuffler, arrays: list[Any], line: Any, x: Any, found: list[Any]) -> None:
        shares, out = arrays
        blended = shuffler.between(found[0], found[1], shuffler.load(shares.data, x, SHORT))
        shuffler.store(blended, shuffler.line_of(out, line), x)

    return types.void(tables, pixels, types.intp, types.intp, shares, out), _for_each_vector(store)


shuffle_through: Callable[..., None] = intrinsic(_shuffle_through)
blend_through: Callable[..., None] = intrinsic(_blend_through)
