"""Reading a scene: its fog and its light, and the curves that they call for."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from streamer.enhancement.smoothing import Smoother
from streamer.enhancement.steps.tone import curve_grid
from streamer.enhancement.steps.tone.curve_grid import KNOTS, TILES
from streamer.enhancement.steps.tone.light_map import exposure_curve, light_curves, measure_light
from streamer.enhancement.steps.tone.settings import Tone
from streamer.enhancement.steps.tone.thumbnail import Thumbnail
from streamer.enhancement.steps.tone.veil_map import Veil, veil_curves, veil_gain
from streamer.kernels.curves import ramp
from streamer.kernels.jit import Array

_DEHAZE_FADE = 0.2  # of the picture's area, from `dehaze_above` to full strength
_AREA_STEP = 0.013  # the change of the veiled area that counts as one level of the dead band
_FOG_LIFTED_SOONER = 0.3  # the share by which full dehazing raises `lift_below`
_STRAY_AREA = 0.005  # of a tile; so few pixels at a new level are noise, and no newcomer
_MIN_SLOPE = 0.05  # smoothing moves knots apart from each other, and must not reverse an edge
_QUICKEST = 0.08  # of the time constant, at which a newcomer's levels are followed
# For the label alone. Levels and areas are in 0…1.
_NIGHT_MEAN, _INFRARED_MEAN, _DARK_SHADOWS = 60 / 255, 120 / 255, 34 / 255
_BACKLIT_AREA, _FOGGY_AREA = 0.08, 0.62
_AREA_REACH, _AREA_LIKENESS = 0.6, 0.05  # of the neighbours that count as a tile's pixels of some level
_UNCHANGED = np.broadcast_to(KNOTS, (*TILES, len(KNOTS)))


@dataclass(frozen=True)
class Scene:
    thumbnail: Thumbnail
    veil: Veil
    dehazing: float  # the share of the veil that is taken away
    curve: Array  # the mean of the tiles' curves, at each of `KNOTS`
    departures: Array | None  # of each tile from that; None if all have the same curve
    areas: Array  # how much of a tile's surroundings lies near each knot
    slopes: Array  # the gain that the picture's pixels get at each knot
    traits: Array  # what `label_of` reads

    @property
    def is_plain(self) -> bool:
        """Whether the picture needs nothing."""
        return bool(np.abs(self.curve - KNOTS).max() < 1e-6)


def steady_veil(veil: Veil, smoother: Smoother) -> Veil:
    """The veil, with an area that changes only as slowly as fog comes and goes.

    A pale car or coat looks like fog while it passes, and must not turn dehazing on and off.
    """
    area = smoother.steady("veiled area", np.asarray(veil.area), _AREA_STEP, wary=True)
    return replace(veil, area=float(area))


def read_scene(thumbnail: Thumbnail, veil: Veil, tone: Tone, max_gain: float) -> Scene:
    """Measure a scene's light and make its curves. `max_gain` is what the noise allows."""
    levels = thumbnail.levels
    seen = light = measure_light(thumbnail, levels)
    grid = _UNCHANGED
    dehazing = tone.dehaze * ramp(veil.area - tone.dehaze_above, 0, _DEHAZE_FADE) * ramp(max_gain, 1, 2)
    if dehazing:
        grid = veil_curves(thumbnail, veil, dehazing, max_gain)
        levels = curve_grid.apply(grid, levels)
        light = measure_light(thumbnail, levels)
        if seen.shadows < light.shadows:  # a dark figure in front of the fog
            light = replace(seen, mean=light.mean)
        # `lift_below` is there to spare good pictures, and a foggy one is not among them.
        tone = tone.model_copy(update={"lift_below": tone.lift_below * (1 + _FOG_LIFTED_SOONER * dehazing)})
    max_gain = max(min(tone.max_gain, max_gain / (1 + dehazing * (veil_gain(veil) - 1))), 1.0)
    if tone.shadows:
        if (lifting := light_curves(thumbnail, levels, light, tone, max_gain)) is not None:
            grid = curve_grid.evaluate(lifting, grid)
    elif tone.auto_exposure:
        grid = np.interp(grid, KNOTS, exposure_curve(thumbnail, levels, tone, max_gain))
    curve = grid.mean(axis=(0, 1))
    departures = grid - curve if tone.dehaze or tone.shadows else None
    traits = np.array([seen.mean, seen.shadows, seen.lit_area, veil.area, thumbnail.is_infrared])
    areas = curve_grid.Neighbours(thumbnail.levels, thumbnail.weights, _AREA_REACH, _AREA_LIKENESS).areas
    return Scene(thumbnail, veil, dehazing, curve, departures, areas, _slopes(grid, areas), traits)


def _slopes(grid: Array, areas: Array) -> Array:
    if grid is _UNCHANGED:
        return np.ones(len(KNOTS))
    excess = (np.gradient(grid, KNOTS, axis=2) - 1) * areas
    # Where there are next to no pixels, the slope does not matter and counts as 1.
    return np.asarray(1 + excess.sum(axis=(0, 1)) / np.maximum(areas.sum(axis=(0, 1)), 0.5))


def steady_curves(scene: Scene, smoother: Smoother) -> tuple[Array, Array | None]:
    """The scene's overall curve and the tiles' own, steadied over time."""
    # With nothing left to do the dead band closes, so that the curves come to rest and frames can pass as
    # they are. Closing it at once would be a jump.
    wanted = float(not scene.is_plain)
    level = max(smoother.steady_number("dead band", wanted, 0.0), wanted) / 255
    overall = smoother.steady("overall", scene.curve, level)
    if scene.departures is None:
        return overall, None
    # A level that is new to a tile belongs to somebody who has just come. That part of the curve can follow
    # at once, since nothing that stands still would flicker with it.
    usual_areas = smoother.steady_until_now("areas", scene.areas)
    slowness = ((usual_areas + _STRAY_AREA) / (scene.areas + _STRAY_AREA)).clip(_QUICKEST, 1)
    departures = scene.departures + (1 - slowness) * (scene.curve - overall)
    grid = overall + smoother.steady("departures", departures, level, not scene.is_plain, slowness)
    # Where a lit newcomer has brought the curve down, the slower levels under it make room.
    return overall, curve_grid.lowered_to_rise(grid, _MIN_SLOPE)


def label_of(scene: Scene, smoother: Smoother) -> Literal["day", "night", "backlight", "fog"]:
    """A word for people. Nothing depends on it, so that the picture cannot jump when it changes."""
    mean, shadows, lit_area, veiled_area, infrared = smoother.steady("traits", scene.traits, 1 / 255).tolist()
    if infrared > 0.5 and mean < _INFRARED_MEAN:
        return "night"
    if veiled_area > _FOGGY_AREA:
        return "fog"
    if shadows < _DARK_SHADOWS and lit_area > _BACKLIT_AREA:
        return "backlight"
    return "night" if mean < _NIGHT_MEAN else "day"
