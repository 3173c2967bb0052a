"""The table of targets for events. A target is of the first kind that matches it."""

from streamer.events import file, mqtt, zeromq
from streamer.events.queue import TargetKind

KINDS = (zeromq.KIND, mqtt.KIND, file.KIND)


def report_kind(target: str) -> TargetKind:
    return next(kind for kind in KINDS if kind.matches(target))


def shown_report(target: str) -> str:
    """The target without its secrets."""
    return report_kind(target).shown(target)
