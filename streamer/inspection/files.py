"""The files that a stream's inspection names."""

import logging

from streamer.errors import SettingsError
from streamer.inspection.calibration import Calibration, read_calibration
from streamer.inspection.settings import Inspect
from streamer.inspection.taught import Taught, read_taught

log = logging.getLogger(__name__)


class InspectionFiles:
    """Those of all its recipes are read at once, which raises `SettingsError` if any is of no use."""

    def __init__(self, *recipes: Inspect) -> None:
        self._calibrations = {each.calibration_file: read_calibration(each) for each in recipes}
        self._taught = {each.taught_file: read_taught(each) for each in recipes}
        for each in recipes:
            if (taught := self._taught[each.taught_file]) and (misfit := taught.misfit(each)):
                raise SettingsError(f"inspect.taught_file: {each.taught_file}: {misfit}")

    def __repr__(self) -> str:
        """It changes with their names, and with what any of them holds."""
        return repr(
            sorted(each for files in (self._calibrations, self._taught) for each in map(repr, files.items()))
        )

    def named_in(self, settings: Inspect) -> tuple[Calibration | None, Taught | None]:
        if settings.taught_file not in self._taught:  # the console has taught it since
            try:
                self._taught[settings.taught_file] = read_taught(settings)
            except SettingsError as error:
                log.error("%s", error)
        return self._calibrations.get(settings.calibration_file), self._taught.get(settings.taught_file)
