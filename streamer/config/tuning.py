"""Changes to a stream's picture that are made while it runs, and can be saved apart from the config."""

import contextlib
import itertools
import json
import logging
import os
import threading
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from streamer.config.daemon import Config
from streamer.config.recipes import in_force, routed
from streamer.enhancement.presets import picture_settings
from streamer.enhancement.settings import PictureSettings, PresetName
from streamer.enhancement.view.settings import Privacy
from streamer.errors import OutputError, SettingsError, cause_of
from streamer.files import write_whole
from streamer.sources.kinds import shown_source
from streamer.validation import merged, validated

log = logging.getLogger(__name__)

TUNING_VERSION = 1
_LASTING = ("privacy", "recipe")  # no reset takes these back, and nor does a mistake in another key
_saving = threading.Lock()


def tuning_path(config: Config, stream: str) -> Path:
    return config.state_folder / f"{stream}.json"


def move_tuning(config: Config, old: str, new: str | None) -> None:
    """Have the saved tuning follow a stream that is renamed, or go with one that is removed."""
    try:
        tuning_path(config, new or old).unlink(missing_ok=True)  # or another camera would get it
        if new and tuning_path(config, old).exists():
            tuning_path(config, old).replace(tuning_path(config, new))
    except OSError as error:
        log.warning("%s: its tuning stays in %s: %s", old, tuning_path(config, old), cause_of(error))


class Tuning:
    """One stream's changes from the console or the API, which override its config and its preset.

    A saved change is dropped once the config or the command line says something new about its key, so that
    editing the config always has an effect. Privacy masks are the exception: they add to the config's,
    and stay until they themselves are removed. The changes to each recipe are kept apart, under its name.
    """

    def __init__(self, config: Config, stream: str, changes: dict[str, Any] | None = None) -> None:
        """Start from `changes`, or with None from the saved ones."""
        self.path = tuning_path(config, stream)
        self.chosen = config.chosen[stream]
        self._unreadable = self._has_lapsed = False
        self._source = shown_source(config.streams[stream].source)
        self.saved = self._read() if os.path.lexists(self.path) else self._masks_left_behind(config)
        changes = self.saved if changes is None else changes
        try:
            self._apply(changes)
        except SettingsError as error:
            log.warning("%s: its tuning does not fit the config, and is left out: %s", stream, error)
            self._apply({})
            with contextlib.suppress(SettingsError):
                self._apply(_privacy_in(changes))
                self._apply({key: changes[key] for key in _LASTING if key in changes})

    def _apply(self, changes: dict[str, Any]) -> None:
        values = in_force(self.chosen, changes)
        if "privacy" in self.chosen and "privacy" in changes:
            both = (validated(Privacy, each["privacy"], "privacy").masks for each in (self.chosen, changes))
            values["privacy"] = {"masks": list(dict.fromkeys(itertools.chain(*both)))}
        self.settings: PictureSettings = picture_settings(values)
        self.changes = changes
        self._presets: dict[str, PictureSettings] | None = None

    @property
    def is_saved(self) -> bool:
        return self.changes == self.saved

    @property
    def presets(self) -> dict[str, PictureSettings]:
        """The presets that can be chosen, each with the settings that would then be in force."""
        if self._presets is None:
            self._presets = {}
            for name in get_args(PresetName):
                with contextlib.suppress(SettingsError):
                    self._presets[name] = picture_settings(
                        in_force(self.chosen, self.changes | {"preset": name})
                    )
        return self._presets

    def patch(self, patch: Mapping[str, Any]) -> None:
        """Apply a JSON Merge Patch, in which null takes a change back. On `SettingsError` nothing changes."""
        for key in patch.keys() - PictureSettings.model_fields.keys():
            if "." in key:
                raise SettingsError(f'{key}: write it nested, as in {{"tone": {{"gamma": 0.8}}}}')
            raise SettingsError(
                f"{key}: not a picture setting; these are {', '.join(PictureSettings.model_fields)}"
            )
        changes = self._patched(self.changes, self._without_files(patch))
        if (
            patch.get("inspect") == {"enabled": False}
            and picture_settings(in_force(self.chosen, changes)).inspect.is_on
        ):
            raise SettingsError("inspect.enabled: a line, a count or a range keeps it on; empty those first")
        self._apply(changes)

    def store(self, patch: Mapping[str, Any]) -> None:
        """Check a patch of our own, and save it without the other changes. Then `adopt` it."""
        picture_settings(in_force(self.chosen, self._patched(self.changes, patch)))
        with _saving:
            self._save(self._patched(self.saved, patch))

    def adopt(self, patch: Mapping[str, Any]) -> None:
        self._apply(self._patched(self.changes, patch))

    def _patched(self, changes: Mapping[str, Any], patch: Mapping[str, Any]) -> dict[str, Any]:
        return _without_nulls(merged(changes, routed(patch, self.chosen, self.settings.recipe)))

    def _without_files(self, patch: Mapping[str, Any]) -> Mapping[str, Any]:
        """No client may have us read a file. It may send back the name that it got, or the saved one."""
        if not isinstance(patch.get("inspect"), Mapping):
            return patch
        inspect, saved = dict(patch["inspect"]), self.shown(self.saved).get("inspect", {})
        for key in ("calibration_file", "taught_file"):
            if inspect.get(key) == getattr(self.settings.inspect, key):
                inspect.pop(key, None)
            elif inspect.get(key) not in (None, saved.get(key)):
                raise SettingsError(f"inspect.{key}: it names a file, so only the config can set it")
        return {**patch, "inspect": inspect}

    def reset(self) -> None:
        """Take back all changes, but for those to the other recipes."""
        tables = PictureSettings.model_fields.keys() - _LASTING
        self._apply(self._patched(self.changes, dict.fromkeys(tables)))

    def shown(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Those of these changes that bear on the recipe in force, as if the stream had no other."""
        own = changes.get("recipes", {}).get(self.settings.recipe, {})
        return {key: value for key, value in merged(changes, own).items() if key not in ("recipe", "recipes")}

    def carried_over(self, config: Config, stream: str) -> "Tuning":
        return Tuning(config, stream, still_valid(self.changes, self.chosen, config.chosen[stream]))

    def save(self) -> None:
        with _saving:
            self._save(self.changes)

    def save_privacy(self) -> None:
        """Without the other changes. A mask must not be lost for want of a click."""
        with _saving:
            if _privacy_in(self.saved) != (privacy := _privacy_in(self.changes)):
                self._save({key: value for key, value in self.saved.items() if key != "privacy"} | privacy)

    def forget_lapsed(self) -> None:
        """Take what has lapsed out of the file, or it would come back when the config changes back."""
        try:
            if self._has_lapsed:
                with _saving:
                    self._save(self.saved)
        except OutputError as error:
            log.warning("%s", error)

    def _save(self, changes: dict[str, Any]) -> None:
        stored = {"version": TUNING_VERSION, "changes": changes, "over": self.chosen, "source": self._source}
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            if self._unreadable:
                self.path.replace(self.path.with_suffix(".unreadable"))
                self._unreadable = False
            write_whole(self.path, json.dumps(stored, indent=2).encode())
        except OSError as error:
            raise OutputError(f"cannot save the tuning: {cause_of(error)}; check state_dir") from None
        self.saved = changes

    def _masks_left_behind(self, config: Config) -> dict[str, Any]:
        """Those of a stream that showed this camera, and so has probably been renamed in the config."""
        for path in sorted(self.path.parent.glob("*.json")):
            with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
                saved = {} if path.stem in config.streams else json.loads(path.read_bytes())
                if saved["source"] == self._source and (privacy := _privacy_in(saved["changes"])):
                    self._has_lapsed = True  # so that they are saved under this name
                    return privacy
        return {}

    def _read(self) -> dict[str, Any]:
        try:
            saved = json.loads(self.path.read_bytes())
            if saved["version"] != TUNING_VERSION:
                raise ValueError(
                    f"it is of version {saved['version']}, and this release knows {TUNING_VERSION}"
                )
            changes = still_valid(saved["changes"], saved["over"], self.chosen)
            self._has_lapsed = changes != saved["changes"]
            return changes
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            log.warning("the tuning in %s cannot be read, and is left out: %s", self.path, error)
            self._unreadable = os.path.lexists(self.path)
            return {}


def _privacy_in(changes: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in changes.items() if key == "privacy"}


def _without_nulls(values: Mapping[str, Any]) -> dict[str, Any]:
    kept = {
        key: _without_nulls(value) if isinstance(value, Mapping) else value for key, value in values.items()
    }
    return {key: value for key, value in kept.items() if value not in (None, {})}


def still_valid(
    changes: Mapping[str, Any], then: Mapping[str, Any], now: Mapping[str, Any]
) -> dict[str, Any]:
    """The changes to keys of which the config says `now` what it said `then`."""

    def standing(key: str, value: Any) -> Any:
        if isinstance(value, Mapping):
            return still_valid(value, then.get(key, {}), now.get(key, {}))
        return value if then.get(key) == now.get(key) else None

    valid = {key: standing(key, value) for key, value in changes.items()} | _privacy_in(changes)
    if "recipe" in changes and changes["recipe"] not in (recipes := now.get("recipes", {})):
        number = then.get("recipes", {}).get(changes["recipe"], {}).get("number")  # it may have been renamed
        valid["recipe"] = next((name for name in recipes if recipes[name]["number"] == number), None)
    return _without_nulls(valid)
