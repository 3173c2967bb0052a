"""`streamer teach`: from pictures and videos of good parts to their ranges, and to a file of their looks."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from streamer.batch.tasks import media_files
from streamer.config.stream import StreamSettings
from streamer.enhancement.planner import Planner
from streamer.enhancement.render import render
from streamer.errors import UsageError, cause_of
from streamer.files import write_whole
from streamer.inspection.inspector import Inspection, Inspector, JudgedPart
from streamer.inspection.learning import MOST_PARTS, Example, learn
from streamer.inspection.taught import taught_text
from streamer.pipeline.feeds import CapturedFrame, SourceEnded, batch_feed
from streamer.pipeline.preflight import load_files
from streamer.sources.images import is_collection
from streamer.sources.kinds import shown_source, source_kind

log = logging.getLogger(__name__)

_MOST_READ = 10_000  # parts
_Named = tuple[str, JudgedPart]


def teach(sources: list[str], settings: StreamSettings, output: Path | None, overwrite: bool) -> str:
    """Write the file, if one is wanted, and give the ranges as TOML."""
    files = [
        file for each in sources for file in (map(str, media_files(each)) if is_collection(each) else [each])
    ]
    if output and output.resolve() in {Path(file).resolve() for file in files}:
        raise UsageError(f"{output} is an input; write the result elsewhere")
    if output and output.exists() and not overwrite:
        raise UsageError(f"{output} exists; use --overwrite to replace it")
    # The config may well name the file that is yet to be written.
    inspect = settings.inspect.model_copy(update={"taught_file": None, "trigger": "none"})
    settings = settings.model_copy(update={"inspect": inspect, "recipes": {}})
    found = itertools.islice((part for file in files for part in _parts_in(file, settings)), _MOST_READ)
    examples = [Example.of(name, part.shape, part.rules) for name, part in _spread_over(found)]
    if not examples:
        raise UsageError("no whole part was found; `streamer process --overlay` shows what is seen")
    lesson = learn(examples, inspect.unit)
    for doubt in lesson.doubts:
        log.warning("%s", doubt)
    if output:
        try:
            write_whole(output, taught_text(lesson.taught, lesson.summary).encode())
        except OSError as error:
            raise UsageError(f"cannot write {output}: {cause_of(error)}") from None
    advice = (
        "Name the file in inspect.taught_file. It holds these ranges too."
        if output
        else "These lines go under [streams.NAME]. With -o, outline, colour and spots are taught too."
    )
    ranges = (
        f"inspect.accept.{name} = [{low}, {high}]" for name, (low, high) in lesson.taught.ranges.items()
    )
    return "\n".join([f"# {lesson.summary}", f"# {advice}", *ranges, ""])


def _spread_over(parts: Iterator[_Named]) -> list[_Named]:
    """Not just the first ones, which in a video with no line may all be one part."""
    kept, stride = list[_Named](), 1
    for number, part in enumerate(parts):
        if len(kept) == MOST_PARTS and number % stride == 0:
            kept, stride = kept[::2], 2 * stride
        kept += [part] * (number % stride == 0)
    return kept


def _parts_in(source: str, settings: StreamSettings) -> Iterator[_Named]:
    """Parts that are cut off by the edge teach nothing."""
    gaps, count = Counter[str](), 0
    for inspection in _inspections_of(source, settings):
        gaps.update(event["reason"] for event in inspection.events if event["event"] == "gap")
        for event in (each for each in inspection.events if each["event"] == "part"):
            part = inspection.parts[event["id"]]
            if part.shape.is_whole:
                count += 1
                x, y = part.shape.centroid
                when = f" in frame {event['index']}" if event["index"] else ""
                yield f"{source}: the part at {x:.0f}, {y:.0f}{when}", part
    if gaps:
        log.warning("%s: some of it could not be inspected: %s", source, ", ".join(gaps))
    elif not count:
        log.warning("%s has no part that is wholly in view", source)


def _inspections_of(source: str, settings: StreamSettings) -> Iterator[Inspection]:
    if not source_kind(source).is_file:
        raise UsageError(
            f"{shown_source(source)} has no end; record some good parts, and teach from the file"
        )
    options, inspector = load_files(settings), Inspector()
    planner = Planner(settings, options)
    for item in batch_feed([(0, settings.model_copy(update={"source": source}), None)]):
        if isinstance(item, SourceEnded) and item.problem:
            raise UsageError(item.problem)
        if isinstance(item, CapturedFrame):
            detections = render(*planner.plan(item.frame, item.time)).detections
            assert detections is not None
            if detections.blind_reason == "wrong_calibration":
                raise UsageError(f"{source}: {detections.rules.explanation}")
            if item.still:  # nothing in it can cross a line
                detections = replace(detections, rules=replace(detections.rules, line=None))
            yield inspector.update(detections, item.index, item.time)
    yield inspector.update(None, 0, 0.0)
