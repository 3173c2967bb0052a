"""Which stream a Modbus unit stands for. A PLC that got another belt's verdicts would never know."""

import contextlib
import itertools
import logging
from dataclasses import replace

from streamer.config.daemon import Config
from streamer.config.state_files import read_state, write_state
from streamer.errors import OutputError, SettingsError

log = logging.getLogger(__name__)


class GivenUnits:
    """Remembers each unit that was given. It passes to another stream only by that one's `modbus.unit`."""

    def __init__(self, config: Config) -> None:
        self._path = config.state_folder / "units.state"
        self._owners = self._stored() if config.daemon.modbus.listen else {}

    def _stored(self) -> dict[int, str]:
        return dict((read_state(self._path) or {}).get("owners", ()))

    def _store(self, owners: dict[int, str]) -> None:
        self._owners = owners
        try:
            write_state(self._path, {"owners": sorted(owners.items())})
        except OutputError as error:
            log.warning("the Modbus units may change at the next start: %s", error)

    def rename(self, old: str, new: str) -> None:
        """A stream keeps its unit, and does not get that of an earlier stream of its new name."""
        with contextlib.suppress(SettingsError):  # Modbus is off, or the start would have been refused
            if owners := self._owners or self._stored():
                self._store({unit: {old: new, new: ""}.get(name, name) for unit, name in owners.items()})

    def numbered(self, config: Config) -> Config:
        """The config with a unit for each stream. A new one gets its place in the order, if that is free."""
        if not config.daemon.modbus.listen:
            return config
        units = {name: stream.modbus.unit for name, stream in config.streams.items()}
        chosen = {unit: name for name, unit in reversed(units.items()) if unit is not None}
        owners = self._owners | chosen
        for place, name in enumerate(config.streams, 1):
            if units[name] is None:
                own = (unit for unit, owner in sorted(owners.items()) if owner == name)
                free = (unit for unit in itertools.count(place) if unit not in owners)
                unit = units[name] = next(itertools.chain(own, free))
                owners[unit] = name
        if owners != self._owners:
            self._store(owners)
            log.info(
                "the Modbus units are %s", ", ".join(f"{unit} for {name}" for name, unit in units.items())
            )
        streams = {
            name: stream.model_copy(update={"modbus": stream.modbus.model_copy(update={"unit": units[name]})})
            for name, stream in config.streams.items()
        }
        return replace(config, streams=streams)
