"""Plan, then render, in one process: the library's way in."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from streamer.enhancement.planner import Options, Planner
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.render import render
from streamer.enhancement.smoothing import NOMINAL_INTERVAL
from streamer.enhancement.steps.flat_field import gains_of_image
from streamer.inspection.files import InspectionFiles
from streamer.inspection.inspector import Inspector
from streamer.kernels.jit import Array
from streamer.media.arrays import (
    as_dtype_of,
    as_integers,
    checked_image,
    frame_from_image,
    image_from_frame,
)


@dataclass(frozen=True)
class Result:
    """One enhanced frame. Its arrays are yours: later calls leave them alone."""

    image: Array
    mask: Array | None
    measurements: dict[str, Any]
    events: list[dict[str, Any]] = field(default_factory=list)  # parts and shots judged, and gaps


class Enhancer:
    """Enhances the frames of one stream, steadily over time. Use one for each stream and thread.

    `preset` names the starting point, and each keyword is a table of a stream's picture settings::

        enhancer = Enhancer(preset="night", contrast={"clip_limit": 3.0})
        enhanced = enhancer.process(frame, time=seconds).image

    `flat_field_image` is a picture of the empty scene, by which the light is evened out.
    Images come back as `uint8`, or with `keep_depth` in the dtype that they had.
    Raises `SettingsError` for an unknown key or a value that is not allowed.
    """

    def __init__(
        self,
        preset: str = "auto",
        *,
        keep_depth: bool = False,
        flat_field_image: Array | None = None,
        **settings: Mapping[str, Any],
    ) -> None:
        self._settings = picture_settings({"preset": preset, **settings})
        gains = None if flat_field_image is None else gains_of_image(flat_field_image, "flat_field_image")
        files = InspectionFiles(self._settings.inspect)
        self._options = Options(keep_depth, flat_field_gains=gains, files=files)
        self.reset()

    @property
    def settings(self) -> dict[str, Any]:
        """A copy of the settings in force, the preset's included."""
        return self._settings.model_dump(mode="json")

    def reset(self) -> None:
        """Forget earlier frames, as before an unrelated picture."""
        self._planner = Planner(self._settings, self._options)
        self._inspector, self._indices = Inspector(), itertools.count()

    def process(self, image: Array, time: float | None = None) -> Result:
        """Enhance an H×W grey or H×W×3 BGR array of `uint8`, `uint16`, or `float32` in 0…1.

        `time` is the frame's own, in seconds; without it frames are taken to be 1/30 s apart.
        """
        checked = checked_image(image)
        if time is not None and not (isinstance(time, Real) and math.isfinite(time)):
            raise ValueError(f"time must be a finite number of seconds, not {time!r}")
        frame, plan = self._planner.plan(
            frame_from_image(as_integers(checked)), None if time is None else float(time)
        )
        rendered = render(frame, plan)
        enhanced = image_from_frame(rendered.picture)
        if np.may_share_memory(enhanced, image):
            enhanced = enhanced.copy()
        index = next(self._indices)
        moment = index * NOMINAL_INTERVAL if time is None else float(time)
        return Result(
            as_dtype_of(checked, enhanced) if self._options.keep_depth else enhanced,
            rendered.mask,
            rendered.measurements,
            self._inspector.update(rendered.detections, index, moment).events if rendered.detections else [],
        )
