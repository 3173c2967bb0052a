"""The table of outputs. A target is of the first kind that matches it."""

from streamer.outputs import push, recording, v4l2, zeromq
from streamer.outputs.output import OutputKind

KINDS = (zeromq.KIND, push.KIND, v4l2.KIND, recording.KIND)


def output_kind(target: str) -> OutputKind:
    return next(kind for kind in KINDS if kind.matches(target))


def shown_target(target: str) -> str:
    """The target without its secrets."""
    return output_kind(target).shown(target)
