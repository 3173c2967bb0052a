"""The cameras that are added while the daemon runs, which are kept apart from the config."""

import contextlib
import fcntl
import logging
import os
import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import unquote

from pydantic import Field

from streamer.config.daemon import MAX_STREAMS, Config
from streamer.config.load import chosen_keys, stream_settings
from streamer.config.names import NAME_RULE, is_name
from streamer.config.serving import check_serving
from streamer.config.state_files import read_state, write_state
from streamer.config.stream import StreamSettings
from streamer.enhancement.settings import PresetName
from streamer.errors import OutputError, SettingsError, StreamerError, cause_of
from streamer.files import partial_of
from streamer.net.addresses import Url, scheme_of, trimmed
from streamer.sources.kinds import source_kind
from streamer.validation import Section, merged, validated

log = logging.getLogger(__name__)

_SCHEMES = ("rtsp", "rtsps", "onvif", "http", "https", "rtmp", "rtmps", "srt")
_DEVICE = re.compile(r"/dev/video[0-9]{1,3}|/dev/v4l/by-(id|path)/\w[\w.:+-]*")
_NOT_INHERITED = ("source", "username", "password", "password_file")  # or a stranger's address would get them


class EditError(StreamerError):
    def __init__(self, status: int, reason: str) -> None:
        super().__init__(reason)
        self.status = status  # as HTTP has it


class Camera(Section):
    source: str = Field(max_length=2000, repr=False)
    username: str | None = Field(None, max_length=256)
    password: str | None = Field(None, max_length=256, repr=False)
    preset: PresetName | None = None

    def as_table(self) -> dict[str, Any]:
        return {**self.model_dump(exclude_none=True), "capture": {"guarded": True}}


def camera_from(given: Mapping[str, Any], before: Camera | None = None) -> Camera:
    """What a client asks for. What it leaves out stays as `before`, but a password only with its address.

    A password also goes with its user, when that is emptied.
    """
    kept = before.model_dump(include={"source", "preset"}) if before else {}
    camera = validated(Camera, {**kept, **{key: value for key, value in given.items() if value is not None}})
    source, username, password = trimmed(camera.source), camera.username, camera.password
    if not _DEVICE.fullmatch(source):
        url = _network_address(source)
        source = replace(url, username="", password="").with_login()
        username, password = username or url.username or username, password or url.password or password
    if before and before.password and password is None and not (before.username and username == ""):
        if source != before.source:
            raise SettingsError("password: the address has changed, so give it again, or an empty one")
        password = before.password
    if before and username is None:
        username = before.username
    return Camera(source=source, username=username or None, password=password or None, preset=camera.preset)


def _network_address(source: str) -> Url:
    if scheme_of(source) not in _SCHEMES or re.search(r"[\x00-\x1f\x7f]", source):
        raise SettingsError(
            "source: must be a camera's address, such as rtsp://192.168.1.64/stream1 or /dev/video0"
        )
    try:
        source_kind(source).check(source)
        url = Url.parse(source)
    except ValueError as error:
        raise SettingsError(f"source: {error}") from None
    if "mode=listener" in unquote(url.location):
        raise SettingsError("source: a port can be opened only by the config")
    return url


class AddedCameras:
    """The stored cameras, beside the streams of a config."""

    def __init__(self, config: Config) -> None:
        self._path = config.state_folder / "cameras.state"
        self._cameras: dict[str, Camera] = {}
        self._claim: int | None = None  # a descriptor, whose lock makes the store ours to change
        self.fault: SettingsError | None = None  # why the store cannot be read; it is then left as it is
        if config.template is not None:
            try:
                self._cameras = self._stored()
            except SettingsError as error:
                self.fault = error

    def _stored(self) -> dict[str, Camera]:
        stored = read_state(self._path) or {"cameras": {}}
        try:
            return {name: camera_from(each) for name, each in stored["cameras"].items()}
        except (SettingsError, LookupError, AttributeError) as error:
            raise SettingsError(f"{self._path} is damaged ({error}); mend it or remove it") from None

    def added_to(self, config: Config) -> Config:
        return _combined(config, self._cameras)

    def clear_up(self) -> None:
        """Remove what a daemon left that was killed while it saved, since that holds passwords."""
        with contextlib.suppress(StreamerError, OSError):
            if partial_of(self._path).exists():
                self._take_over()  # or it may be another daemon's, which is saving now
                partial_of(self._path).unlink()

    def _take_over(self) -> None:
        """Become the one daemon that may change the store, or raise `EditError`."""
        if self._claim is not None:
            return
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            claim = os.open(self._path.with_suffix(".lock"), os.O_CREAT | os.O_WRONLY, 0o600)
        except OSError as error:
            raise OutputError(f"cannot write {self._path}: {cause_of(error)}; check state_dir") from None
        try:
            fcntl.lockf(claim, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._cameras, self.fault, self._claim = self._stored(), None, claim  # it may have changed
        except OSError:
            owned = f"another daemon keeps its cameras in {self._path.parent}; stop it, or set state_dir"
            raise EditError(409, owned) from None
        finally:
            if self._claim is None:
                os.close(claim)

    def edit(
        self,
        config: Config,
        old: str | None,
        new: str | None,
        given: Mapping[str, Any],
        check: Callable[[Config], None],
    ) -> Config:
        """Add, change or remove one: `old` and `new` are its names before and after, if it has any.

        Gives the config that follows, and stores nothing unless `check` passes that. Raises `EditError`,
        `SettingsError` or `OutputError`.
        """
        self._take_over()
        if taken := {old, new} & _own_streams(config).keys():
            raise EditError(409, f"name: the stream {taken.pop()} belongs to the config or the command line")
        if old is not None and old not in self._cameras:
            raise EditError(404, "there is no such camera")
        if new != old and new in self._cameras:
            raise EditError(409, f"name: there is already a camera named {new}")
        if new is None:
            cameras = {name: each for name, each in self._cameras.items() if name != old}
        elif not is_name(new):
            raise SettingsError(f"name: {NAME_RULE}")
        else:
            camera = camera_from(given, self._cameras.get(old or new))
            source_kind(camera.source).check_installed()
            cameras = {new if name == old else name: each for name, each in self._cameras.items()}
            cameras[new] = camera
        check(combined := _combined(config, cameras))
        write_state(self._path, {"cameras": {name: each.model_dump() for name, each in cameras.items()}})
        self._cameras = cameras
        return combined


def _own_streams(config: Config) -> dict[str, StreamSettings]:
    """Without the demo, which gives way to a camera."""
    return {} if config.shows_demo else dict(config.streams)


def _combined(config: Config, cameras: Mapping[str, Camera]) -> Config:
    if not cameras or config.template is None:
        return config
    streams, chosen, added = _own_streams(config), dict(config.chosen), []
    template = {key: value for key, value in config.template.items() if key not in _NOT_INHERITED}
    for name, camera in cameras.items():
        if name in streams:
            log.warning("%s: the config has a stream of this name, so the camera that was added waits", name)
            continue
        written = merged(template, camera.as_table())
        streams[name], chosen[name] = (
            stream_settings(name, written, [("defaults", template), ("", written)]),
            chosen_keys(written),
        )
        added.append(name)
    if len(streams) > MAX_STREAMS:
        raise SettingsError(f"one daemon takes at most {MAX_STREAMS} streams")
    combined = replace(config, streams=streams, chosen=chosen, added=tuple(added), shows_demo=False)
    check_serving(combined)
    return combined
