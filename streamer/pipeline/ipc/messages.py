"""What the processes say to each other.

    capture ─Job→ worker ─Done→ sink ─Ack→ capture        supervisor ─ProcessList→ sink ─ProcessList→ capture

Every process has a number that is never used again, so word from or for a dead one is easily told apart.
"""

from collections.abc import Sequence
from typing import Any, TypeAlias

from msgspec import Struct

from streamer.enhancement.render import Plan
from streamer.inspection.measuring import Detections
from streamer.media.audio import AudioPacket
from streamer.media.coded import CodedFrame
from streamer.media.frame import Format
from streamer.sources.source import SourceInfo


class FrameId(Struct, frozen=True, array_like=True):
    """A frame's position in the order in which one sink gets one capture's frames."""

    stream: str
    capture: int
    sink: int
    position: int
    # Running totals ride along, so the sink never sees a frame published that it has not seen captured.
    captured: int
    overloaded: int
    unrendered: int


class SlotAddress(Struct, frozen=True, array_like=True):
    pid: int
    descriptor: int
    inode: int


class FrameBuffers(Struct, frozen=True, array_like=True):
    """A frame's pixels: in a shared slot, or with none in the message's further parts."""

    index: int
    time: float
    decoded_at: float
    clocked: bool
    rate: float | None  # as the source states it
    is_key: bool
    inputs: tuple[Format, ...]  # the original first and the frame to render last; often they are one
    outputs: tuple[Format, ...]  # the picture, and the mask if there is one
    slot: SlotAddress | None
    masks: int  # the hash of the privacy masks that it was given


class Job(Struct, frozen=True, array_like=True, tag=True):
    frame_id: FrameId
    buffers: FrameBuffers
    plan: Plan
    seconds: dict[str, float]  # spent on each step so far


class Done(Struct, frozen=True, array_like=True, tag=True):
    frame_id: FrameId
    worker: int
    buffers: FrameBuffers
    measurements: dict[str, Any]
    detections: Detections | None
    seconds: dict[str, float]
    costliest_step: str  # of rendering


class RenderProgress(Struct, frozen=True, array_like=True, tag=True):
    """From a worker to the sink: how far a frame that takes seconds has got."""

    share: float


class Failed(Struct, frozen=True, array_like=True, tag=True):
    """A frame that will not be rendered. With no `worker`, its capture gave it up."""

    frame_id: FrameId
    worker: int | None
    reason: str


class Opened(Struct, frozen=True, array_like=True, tag=True):
    """Says that the frames which follow are those of a batch's file number `task`."""

    frame_id: FrameId
    task: int
    info: SourceInfo


class Closed(Struct, frozen=True, array_like=True, tag=True):
    """Says that a file ended or a camera was lost. After the `last`, the stream has nothing more."""

    frame_id: FrameId
    task: int
    problem: str | None
    remedy: str | None
    last: bool


class Unrendered(Struct, frozen=True, array_like=True, tag=True):
    """Carries the totals while nobody wants the frames, and says which `Want` has been met."""

    frame_id: FrameId
    answered: int


class Ack(Struct, frozen=True, array_like=True, tag=True):
    """The sink's one answer to each frame, which it sends when it has handed that frame on."""

    sink: int
    position: int
    # Whose slot may be used again: the frame that it replaces as the newest, or its own if it failed.
    released: int | None


class Want(Struct, frozen=True, array_like=True, tag=True):
    """From the sink to a capture: whether every frame is wanted, or only one now and then."""

    sink: int
    number: int
    every_frame: bool


class ProcessInfo(Struct, frozen=True, array_like=True):
    number: int
    role: str
    pid: int
    stream: str | None = None


class ProcessList(Struct, frozen=True, array_like=True, tag=True):
    """The processes that are alive. `crashed_on` names each frame that a worker has just died of."""

    processes: tuple[ProcessInfo, ...]
    restarts: dict[str, int]
    crashed_on: tuple[tuple[int, int], ...] = ()
    working: bool = True

    def numbers(self, role: str) -> list[int]:
        return [process.number for process in self.processes if process.role == role]


class Packets(Struct, frozen=True, array_like=True, tag=True):
    """What needs no worker, and so goes from a capture straight to the sink."""

    stream: str
    capture: int
    audio: list[AudioPacket]  # on the timeline of the decoded frames
    has_original: bool | None  # whether the source has packets to pass on, once that is known
    original: Sequence[tuple[CodedFrame | None, AudioPacket | None]]  # on a timeline of their own


class Retune(Struct, frozen=True, array_like=True, tag=True):
    """From the sink to a capture: the picture settings for its next frame."""

    settings: dict[str, Any]


class TryAgain(Struct, frozen=True, array_like=True, tag=True):
    """From the sink to a capture: if it has lost its camera, it is to try again now."""


class Tuned(Struct, frozen=True, array_like=True, tag=True):
    """A stream's tuning, which the supervisor keeps for the next sink."""

    stream: str
    changes: dict[str, Any]


class StatusLine(Struct, frozen=True, array_like=True, tag=True):
    """A summary for systemd, which the sink sends once it serves and whenever it changes."""

    summary: str


class Reconfigure(Struct, frozen=True, array_like=True, tag=True):
    """From the supervisor to the sink: a config that was reloaded or edited, and found good."""

    daemon: dict[str, Any]
    streams: dict[
        str, dict[str, Any] | None
    ]  # None for one that is left alone, and so costs the sink nothing
    chosen: dict[str, dict[str, Any]]
    changes: dict[str, dict[str, Any]]  # the tuning with which a stream starts, if not the saved one
    added: tuple[str, ...]
    shows_demo: bool
    made_viewer: bool


class EditCamera(Struct, frozen=True, array_like=True, tag=True):
    """From the sink to the supervisor: a client adds, changes or removes a camera."""

    number: int
    old: str | None  # its name until now, unless it is added
    new: str | None  # its name from now on, unless it is removed
    given: dict[str, Any]


class CameraEdited(Struct, frozen=True, array_like=True, tag=True):
    """The answer, which comes after the config that follows from it."""

    number: int
    status: int  # 200 if it was done
    error: str = ""


Outcome: TypeAlias = Done | Failed | Opened | Closed | Unrendered
Message: TypeAlias = (
    Job
    | Outcome
    | RenderProgress
    | Ack
    | ProcessList
    | Want
    | Packets
    | Retune
    | TryAgain
    | Tuned
    | StatusLine
    | Reconfigure
    | EditCamera
    | CameraEdited
)
