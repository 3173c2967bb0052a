"""Recipes: a stream's products, each with inspection settings that lie over the stream's own."""

from collections.abc import Mapping
from typing import Any

from pydantic import Field

from streamer.enhancement.presets import over_preset, picture_settings
from streamer.enhancement.steps.segment.settings import Segment
from streamer.errors import SettingsError
from streamer.inspection.settings import Clean, Inspect
from streamer.validation import Section, merged, suggestion, validated

TABLES = ("segment", "clean", "inspect")
_LONGEST_NAME = 64
# Changes to these belong to the product in force, and not to the line.
_OF_THE_PRODUCT = {"inspect": {"accept": None, "count": None, "taught_file": None}}


class Recipe(Section):
    """With all that it has from its stream."""

    number: int = Field(ge=1, le=65535)
    segment: Segment = Segment()
    clean: Clean = Clean()
    inspect: Inspect = Inspect()


def recipes_of(chosen: Mapping[str, Any]) -> dict[str, Recipe]:
    """Raises `SettingsError` for any that could not be put in force."""
    tables, recipes = chosen.get("recipes", {}), dict[str, Recipe]()
    if not (isinstance(tables, Mapping) and all(isinstance(table, Mapping) for table in tables.values())):
        raise SettingsError("recipes: each needs a name, as in [streams.NAME.recipes.PRODUCT]")
    own = {key: table for key, table in over_preset(chosen).items() if key in TABLES}
    for name, table in tables.items():
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise SettingsError(f"recipes: a name must have 1 to {_LONGEST_NAME} letters, on one line")
        recipe = validated(Recipe, merged(own, table), f"recipes.{name}")
        for other in (each for each in recipes if recipes[each].number == recipe.number):
            raise SettingsError(f"recipes.{name}.number: {other} has {recipe.number} already")
        try:
            picture_settings(in_force(chosen, {"recipe": name}))
        except SettingsError as error:
            raise SettingsError(f"recipes.{name}.{error}") from None
        recipes[name] = recipe
    return recipes


def in_force(chosen: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The config's picture keys, then the changes to them, then the recipe and the changes to that."""
    values, known = merged(chosen, changes), chosen.get("recipes", {})
    recipes, name = values.pop("recipes", {}), values.get("recipe")
    if not isinstance(name, str):
        return values
    if name not in known:
        advice = suggestion(name, known) if known else "the stream has no recipes"
        raise SettingsError(f"recipe: there is none named {name}; {advice}")
    return merged(values, {key: table for key, table in recipes[name].items() if key != "number"})


def routed(patch: Mapping[str, Any], chosen: Mapping[str, Any], recipe: object) -> dict[str, Any]:
    """The patch, with what belongs to that recipe moved under its name."""
    if not isinstance(recipe, str) or recipe not in chosen.get("recipes", {}):
        return dict(patch)
    common, own = _parted(patch, merged(chosen["recipes"][recipe], _OF_THE_PRODUCT))
    return common | {"recipes": {recipe: own}}


def _parted(patch: Mapping[str, Any], owned: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """What `owned` has no key for, and the rest. A null, which takes changes back, is in both."""
    common: dict[str, Any] = {}
    own: dict[str, Any] = {}
    for key, value in patch.items():
        if value is None:
            common[key] = own[key] = None
        elif isinstance(value, Mapping) and isinstance(owned.get(key), Mapping):
            common[key], own[key] = _parted(value, owned[key])
        else:
            (own if key in owned else common)[key] = value
    return common, own
