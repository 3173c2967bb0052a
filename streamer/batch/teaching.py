"""`streamer teach`: from good parts to the ranges that would accept their like."""

import logging
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from streamer.batch.tasks import media_files
from streamer.config.stream import StreamSettings
from streamer.enhancement.planner import Planner
from streamer.enhancement.render import render
from streamer.errors import UsageError
from streamer.inspection.gaps import Event
from streamer.inspection.inspector import Inspector
from streamer.inspection.measuring import EDGE
from streamer.kernels.jit import Array
from streamer.pipeline.feeds import CapturedFrame, SourceEnded, batch_feed
from streamer.pipeline.preflight import load_files
from streamer.sources.images import is_collection
from streamer.sources.kinds import shown_source, source_kind

log = logging.getLogger(__name__)

_DEVIATIONS = 4  # either side of the mean, which a good part leaves about once in 16,000 times
# The least margin, as a share of the mean. A few parts in one light say little of how much they vary.
_MARGINS = {"area": 0.05, "length": 0.04, "width": 0.05, "circularity": 0.1}
_ENOUGH_PARTS = 20
_UNLIKE = 1.5  # a ratio of the largest area to the smallest, which one kind of part does not reach
_DIGITS = 4


def taught_ranges(sources: list[str], settings: StreamSettings) -> str:
    """The ranges as TOML. Parts that are cut off by the edge teach nothing."""
    files = [
        file for each in sources for file in (map(str, media_files(each)) if is_collection(each) else [each])
    ]
    events = [event for file in files for event in _events_of(file, settings)]
    if gaps := Counter(event["reason"] for event in events if event["event"] == "gap"):
        log.warning("some frames could not be inspected: %s", ", ".join(gaps))
    parts = [event for event in events if event["event"] == "part" and EDGE not in event["reasons"]]
    if not parts:
        raise UsageError("no whole part was found; `streamer process --overlay` shows what is seen")
    areas, holes = ([part[name] for part in parts] for name in ("area", "holes"))
    if max(areas) > _UNLIKE * min(areas):
        log.warning(
            "the areas run from %g to %g; are all these parts good, apart, and of one kind?",
            min(areas),
            max(areas),
        )
    lines = [
        f"# From {len(parts)} good part{'s' * (len(parts) > 1)}, in {parts[0]['unit']}.",
        "# These lines go under [streams.NAME].",
    ]
    if len(parts) < _ENOUGH_PARTS:
        lines.append(
            f"# {_ENOUGH_PARTS} or more, lying every way, would show better how much good parts vary."
        )
    for name, margin in _MARGINS.items():
        low, high = _range(np.array([part[name] for part in parts]), margin)
        lines.append(f"inspect.accept.{name} = [{low}, {min(high, 1.0) if name == 'circularity' else high}]")
    return "\n".join([*lines, f"inspect.accept.holes = [{min(holes)}, {max(holes)}]", ""])


def _events_of(source: str, settings: StreamSettings) -> Iterator[Event]:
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
            yield from inspector.update(detections, item.index, item.time).events
    yield from inspector.finish()


def _range(values: Array, margin: float) -> tuple[float, float]:
    mean = float(values.mean())
    reach = max(_DEVIATIONS * float(values.std(ddof=len(values) > 1)), margin * mean)
    low = max(min(mean - reach, values.min() - margin * mean / 2), 0)
    high = max(mean + reach, values.max() + margin * mean / 2)
    places = _DIGITS - 1 - math.floor(math.log10(high))
    step = 10.0**-places
    return round(math.floor(low / step) * step, places), round(math.ceil(high / step) * step, places)
