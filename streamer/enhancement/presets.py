"""Presets, which are plain data in `presets.toml`."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

from streamer.enhancement.settings import PictureSettings
from streamer.validation import merged, validated

_STRENGTHS = {"contrast": "strength", "sharpen": "amount"}  # the key that weakens each step's method


def presets_text() -> str:
    return resources.files(__package__).joinpath("presets.toml").read_text(encoding="utf-8")


@cache
def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(presets_text())


def over_preset(values: Mapping[str, Any], place: str = "") -> dict[str, Any]:
    """`values` laid over the preset that they name."""
    name = validated(PictureSettings, {"preset": values.get("preset", "auto")}, place).preset
    preset = dict(_presets()[name])
    when_tuned = preset.pop("when_tuned", {})
    for step, strength in _STRENGTHS.items():
        own, given = preset.get(step, {}), values.get(step)
        if not (given and isinstance(given, Mapping)):
            continue
        if "method" not in given:
            preset[step] = own | when_tuned.get(step, {})
        elif str(given["method"]).strip().lower() != own.get("method"):
            preset[step] = {key: value for key, value in own.items() if key != strength}
    return merged(preset, values)


def picture_settings(values: Mapping[str, Any]) -> PictureSettings:
    return validated(PictureSettings, over_preset(values))
