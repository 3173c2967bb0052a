"""Adding amplified detail to a picture without running out of range."""

import numpy as np

from streamer.kernels.jit import OUT_PIXEL, PIXEL, Array, f32, i32, kernel, reads, writes


def boost(plane: Array, gains: Array, offsets: Array, onto: Array, black: int, white: int) -> Array:
    """`onto` plus gains·plane − offsets, which eases off as the sum nears `black` or `white`."""
    out = np.empty_like(onto)
    _boost(plane, gains, offsets, onto, black, white, out)
    return out


@kernel(reads(PIXEL), *[reads("float32")] * 2, reads(OUT_PIXEL), "float32", "float32", writes(OUT_PIXEL))
def _boost(
    plane: Array, gains: Array, offsets: Array, onto: Array, black: float, white: float, out: Array
) -> None:
    for y in range(plane.shape[0]):
        for x in range(plane.shape[1]):
            level, detail = f32(onto[y, x]), gains[y, x] * f32(plane[y, x]) - offsets[y, x]
            room = white - level if detail > 0 else level - black
            eased = detail * room / np.sqrt(room * room + detail * detail + f32(1e-6))
            out[y, x] = i32(level + eased + f32(0.5))
