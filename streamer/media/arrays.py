"""Between frames and arrays as OpenCV has them: H×W grey or H×W×3 BGR."""

import cv2
import numpy as np

from streamer.kernels.jit import Array
from streamer.media.convert import convert
from streamer.media.frame import Format, Frame, grey_frame

_DTYPES = frozenset(map(np.dtype, (np.uint8, np.uint16, np.float32)))


def checked_image(image: object, name: str = "image", colour: bool = True) -> Array:
    """`image` as a C-contiguous array in native byte order, or an error that says what is wrong with it."""
    if not isinstance(image, np.ndarray):
        hint = " (cv2.imread gives None for a file that it cannot read)" if image is None else ""
        raise TypeError(f"{name} must be a NumPy array, not {type(image).__name__}{hint}")
    dtype = image.dtype if image.dtype.isnative else image.dtype.newbyteorder("=")
    if dtype not in _DTYPES:
        raise TypeError(f"{name} has dtype {image.dtype}; use uint8, uint16, or float32 in 0…1")
    if not (image.ndim == 2 or (colour and image.ndim == 3 and image.shape[2] == 3)):
        allowed = "H×W grey or H×W×3 BGR" if colour else "H×W grey"
        raise ValueError(f"{name} has shape {image.shape}; it must be {allowed}")
    if image.size == 0:
        raise ValueError(f"{name} is empty: its shape is {image.shape}")
    if dtype.kind == "f":
        low, high = float(image.min()), float(image.max())
        if not np.isfinite(low + high):
            raise ValueError(f"{name} holds NaN or infinity")
        if low < -1e-3 or high > 1 + 1e-3:
            raise ValueError(f"{name} is float32, so it must lie in 0…1, but it spans {low:g}…{high:g}")
    plain = np.ascontiguousarray(image, dtype)
    return plain if plain.flags.aligned else plain.copy()


def as_integers(image: Array) -> Array:
    """float32 as uint16; integers as they are."""
    if image.dtype.kind != "f":
        return image
    return np.asarray(np.rint(np.clip(image, 0, 1) * 65535), np.uint16)


def as_dtype_of(original: Array, integers: Array) -> Array:
    """The reverse of `as_integers`."""
    return integers.astype(np.float32) / np.float32(65535) if original.dtype == np.float32 else integers


def frame_from_image(image: Array) -> Frame:
    """A frame of a checked uint8 or uint16 array."""
    if image.ndim == 2:
        return grey_frame(image)
    format = Format(image.shape[1], image.shape[0], 8 * image.itemsize, "444", matrix="rgb")
    return Frame(format, tuple(cv2.split(image))[::-1])


def image_from_frame(frame: Frame) -> Array:
    """A full-range array: uint8 for an 8-bit frame, else uint16. Grey may share the frame's memory."""
    depth = 8 if frame.format.depth == 8 else 16
    if frame.format.is_grey:
        return convert(frame, depth=depth, full_range=True).luma
    return cv2.merge(convert(frame, depth=depth, full_range=True, chroma="444", matrix="rgb").planes[::-1])
