"""Presets, which are plain data in `presets.toml`."""

import tomllib
from collections.abc import Mapping
from functools import cache
from importlib import resources
from typing import Any

from streamer.enhancement.settings import PictureSettings
from streamer.validation import merged, validated


def presets_text() -> str:
    return resources.files(__package__).joinpath("presets.toml").read_text(encoding="utf-8")


@cache
def _presets() -> dict[str, dict[str, Any]]:
    return tomllib.loads(presets_text())


def over_preset(values: Mapping[str, Any], place: str = "") -> dict[str, Any]:
    """`values` laid over the preset that they name."""
    name = validated(PictureSettings, {"preset": values.get("preset", "auto")}, place).preset
    return merged(_presets()[name], values)


def picture_settings(values: Mapping[str, Any]) -> PictureSettings:
    return validated(PictureSettings, over_preset(values))
