"""What `streamer check` tries besides the settings themselves, so that a service does not fail later."""

import logging

from streamer.config.cameras import AddedCameras
from streamer.config.daemon import Config
from streamer.config.files import is_out_of_reach
from streamer.errors import SettingsError, UsageError
from streamer.net.tls import Trust
from streamer.sources.hardware import chosen_hardware
from streamer.sources.kinds import source_kind

log = logging.getLogger(__name__)


def check_installation(config: Config) -> None:
    if fault := AddedCameras(config).fault:
        raise fault
    for name, stream in config.streams.items():
        try:
            source_kind(stream.source).check_installed()
        except UsageError as error:
            raise SettingsError(f"streams.{name}.source: {error}") from None
        if stream.capture.decoder != "software":
            hardware = chosen_hardware(stream.capture.decoder)
            log.info("%s: its video is decoded by %s", name, hardware.kind if hardware else "the CPU")
        try:
            stream.inspection_files()
        except SettingsError as error:
            raise SettingsError(f"streams.{name}.{error}") from None
        for table, path in (("capture", stream.capture.ca_file), ("report", stream.report.ca_file)):
            try:
                if path and not is_out_of_reach(path):
                    Trust.read(path)
            except ValueError as error:
                raise SettingsError(f"streams.{name}.{table}.ca_file: {error}") from None
