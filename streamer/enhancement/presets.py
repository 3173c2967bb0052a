"""Presets, which are plain data in `presets.toml`."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

from streamer.enhancement.settings import PictureSettings
from streamer.validation import merged, validated

# Steps that are off until one of their keys is set, since stored settings may tune them and name no method.
_IMPLIED: dict[str, dict[str, Any]] = {
    "auto": {"contrast": {"method": "auto"}},
    "night": {"contrast": {"method": "clahe", "strength": 0.4}},
    "fog": {
        "contrast": {"method": "clahe", "strength": 0.7},
        "sharpen": {"method": "unsharp", "amount": 0.5, "sigma": 1.5},
    },
}


def presets_text() -> str:
    return resources.files(__package__).joinpath("presets.toml").read_text(encoding="utf-8")


@cache
def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(presets_text())


def over_preset(values: Mapping[str, Any], place: str = "") -> dict[str, Any]:
    """`values` laid over the preset that they name."""
    name = validated(PictureSettings, {"preset": values.get("preset", "auto")}, place).preset
    implied = {table: keys for table, keys in _IMPLIED.get(name, {}).items() if values.get(table)}
    return merged(merged(_presets()[name], implied), values)


def picture_settings(values: Mapping[str, Any]) -> PictureSettings:
    return validated(PictureSettings, over_preset(values))
