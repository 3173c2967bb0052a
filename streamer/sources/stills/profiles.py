"""From a still's own colours to sRGB, which is what the steps and every output take them for."""

from functools import lru_cache
from typing import Literal

import numpy as np

from streamer.kernels.jit import Array
from streamer.logs import warn_once

Space = Literal["gray", "bgr", "cmyk", "lab"]  # as Little CMS names them
_SPACE_IN_HEADER = slice(16, 20)


def in_srgb(levels: Array, space: Space, profile: bytes | None, name: str) -> Array:
    """H×W×C bytes or 16-bit words as grey or BGR, at the same depth. `profile` is an ICC profile."""
    if space == "lab":
        return _transformed(levels, space, None)
    if profile:
        try:
            return _by_profile(levels, space, profile)
        except (RuntimeError, ValueError):
            warn_once(f"{name}: its colour profile cannot be used, so its colours may be off")
    if space == "cmyk":
        paper = np.uint32(np.iinfo(levels.dtype).max)
        left = (paper - levels[..., 2::-1]) * (paper - levels[..., 3:])
        return np.asarray((left + paper // 2) // paper, levels.dtype)
    return levels


def _by_profile(levels: Array, space: Space, profile: bytes) -> Array:
    # Grey is often stored as colour, and colour profiles are often left on grey.
    its_space: Space = "gray" if profile[_SPACE_IN_HEADER] == b"GRAY" else "bgr"
    if space == "cmyk":
        return _transformed(levels, space, profile)
    if _is_srgb(profile, its_space):
        return levels
    if space == its_space == "bgr":
        return _transformed(levels, space, profile)
    ramp = np.arange(np.iinfo(levels.dtype).max + 1, dtype=levels.dtype)
    greys = np.dstack([ramp] * (1 if its_space == "gray" else 3))
    return np.asarray(_transformed(greys, its_space, profile)[0, :, 1][levels])


@lru_cache(maxsize=8)
def _is_srgb(profile: bytes, space: Space) -> bool:
    """Whether it is one of sRGB's many profiles, which would only add rounding to the pixels."""
    steps = np.array([0, 4, 16, 64, 128, 192, 255], np.uint16) * 257
    probes = np.stack(np.meshgrid(*[steps] * (1 if space == "gray" else 3)), -1)
    probes = probes.reshape(1, -1, probes.shape[-1])
    return bool(np.abs(_transformed(probes, space, profile).astype(int) - probes).max() < 2 * 257)


def _transformed(levels: Array, space: Space, profile: bytes | None) -> Array:
    import imagecodecs  # most pictures have no profile, and need not load it

    return np.asarray(
        imagecodecs.cms_transform(
            levels[..., 0] if space == "gray" else levels,
            profile or imagecodecs.cms_profile("lab4"),
            imagecodecs.cms_profile("srgb"),
            colorspace=space,
            planar=False,
            outcolorspace="bgr",
            # For 16 bits its short cut is a coarse table, which is up to 8% off.
            flags=imagecodecs.CMS.FLAGS.NOOPTIMIZE if levels.dtype == np.uint16 else None,
        )
    )
