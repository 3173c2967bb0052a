"""All the settings of one stream, put together from those of its source, picture, outputs and events."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from streamer.config.recipes import Recipe
from streamer.enhancement.settings import PictureSettings
from streamer.events.kinds import report_kind
from streamer.events.settings import Report
from streamer.inspection.files import InspectionFiles
from streamer.net.addresses import Address, AddressKind, check_targets, trimmed
from streamer.outputs import recording
from streamer.outputs.kinds import output_kind
from streamer.outputs.settings import OutputSettings
from streamer.sources.kinds import source_kind
from streamer.sources.settings import SourceSettings
from streamer.validation import Section


class CheckedReport(Report):
    @field_validator("targets")
    @classmethod
    def _targets_can_work(cls, targets: tuple[str, ...]) -> tuple[str, ...]:
        return check_targets(targets, report_kind)


class Cluster(Section):
    cpus: float | None = Field(None, ge=0.01, le=256)
    """Sets how many CPUs the stream reserves under `cluster run`. By default that is estimated from its size,
    rate and methods.
    """
    node: str | None = Field(None, min_length=1)
    """Names the node that the stream must stay on. By default, a stream with a device, a pipe, an `.sdp`
    file, a ZeroMQ address or `onvif.listen` stays where `cluster run` was started, and others may move.
    """


class StreamOnvif(Section):
    listen: Address | None = None
    """Sets the HOST:PORT of an ONVIF device that has this stream alone, for a recorder that takes only one
    camera from each address.
    """


class StreamModbus(Section):
    unit: int | None = Field(None, ge=0, le=255)
    """Sets the unit number under which a PLC reads this stream. By default the streams count from 1, in the
    config's order.
    """


class StreamSettings(OutputSettings, PictureSettings, SourceSettings):
    flat_field_file: str | None = None
    """Names a picture of the empty scene, by which the light is evened out."""
    recipes: dict[str, Recipe] = Field(default_factory=dict)
    """Has a table for each product, with a `number` from 1 to 65,535 by which a PLC chooses it, and any keys
    of `segment`, `clean` and `inspect`. They lie over the stream's own.
    """
    report: CheckedReport = CheckedReport()
    onvif: StreamOnvif = StreamOnvif()
    modbus: StreamModbus = StreamModbus()
    cluster: Cluster = Cluster()

    @field_validator("source", mode="before")
    @classmethod
    def _source_can_work(cls, source: object) -> object:
        if type(source) is int:  # a camera's number
            return str(source)
        if isinstance(source, str):
            if "\0" in source:
                raise ValueError("must not hold a NUL character")
            source = trimmed(source)
            source_kind(source).check(source)
        return source

    @field_validator("outputs")
    @classmethod
    def _outputs_can_work(cls, targets: tuple[str, ...]) -> tuple[str, ...]:
        return check_targets(targets, output_kind)

    @model_validator(mode="after")
    def _views_have_files_of_their_own(self) -> Self:
        files = (target for target in self.outputs if output_kind(target) is recording.KIND)
        if self.record.view == "both" and not all("{view}" in target for target in files):
            raise ValueError(
                'record.view = "both" makes two recordings, so put {view} in the name of each output file'
            )
        return self

    @property
    def recipe_numbers(self) -> dict[str, int]:
        return {name: recipe.number for name, recipe in self.recipes.items()}

    def inspection_files(self) -> InspectionFiles:
        return InspectionFiles(self.inspect, *(recipe.inspect for recipe in self.recipes.values()))

    def addresses(self) -> list[tuple[str, str, AddressKind]]:
        """The source and every target, each with the key that names it and its kind."""
        return [
            ("source", self.source, source_kind(self.source)),
            *(("outputs", target, output_kind(target)) for target in self.outputs),
            *(("report.targets", target, report_kind(target)) for target in self.report.targets),
        ]
