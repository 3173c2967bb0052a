"""A first start: compiling the kernels behind the picture, those first that a stream is waiting for."""

import contextlib
import logging
import os
import pickle
import select
import signal
import socket
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import cv2
import numpy as np
from msgspec.structs import replace

from streamer.enhancement.levels import Curves
from streamer.enhancement.planner import Planner
from streamer.enhancement.render import Plan, render
from streamer.enhancement.settings import PictureSettings
from streamer.enhancement.steps.colour import ColourPlan
from streamer.enhancement.steps.contrast import CurvesPlan
from streamer.enhancement.steps.denoise.settings import Denoise
from streamer.enhancement.steps.sharpen import SharpenPlan
from streamer.kernels.cache import note_complete
from streamer.kernels.jit import declared_kernels
from streamer.kernels.recolour import Colouring
from streamer.media.arrays import frame_from_image
from streamer.media.convert import convert_to
from streamer.media.fitting import fitted, h264_format
from streamer.media.frame import Format, Frame
from streamer.media.jpeg import encode_jpeg
from streamer.pipeline.child import CRASHED, die_with
from streamer.process_title import set_title
from streamer.stream.camera_faults import FaultDetector

log = logging.getLogger(__name__)

_NICENESS = 10  # for the kernels that nobody waits for; on a busy machine they take ten times as long
_USUAL_FORMAT = Format(640, 480, 8, "420", False)  # large enough to be sampled, as any larger one is
_MAX_REQUEST = 1 << 18  # bytes


class Compiler:
    """A process that fills the kernel cache, and then ends. Children that are forked later can ask it too.

    The others only load from that cache, so they neither stall nor keep the compiler's 200 MB.
    """

    def __init__(self) -> None:
        self._requests, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        with theirs:
            self._children = [_in_a_child(partial(_serve, theirs))]
        self._children.append(_in_a_child(_rehearse_rendering))

    def reap(self) -> None:
        for child in list(self._children):
            pid, status = os.waitpid(child, os.WNOHANG)
            if pid:
                self._children.remove(pid)
            if status:
                log.warning("the compiler has failed, so a stream may pause when it first needs a kernel")

    @property
    def is_busy(self) -> bool:
        return not _has_hung_up(self._requests.fileno())

    def request(self, settings: PictureSettings, format: Format | None) -> int:
        """Ask for the kernels that these settings need. Gives a pipe that is closed when they are there."""
        reader, writer = os.pipe()
        with contextlib.suppress(OSError):  # it has ended, so there is nothing to wait for
            socket.send_fds(self._requests, [pickle.dumps((settings, format))], [writer])
        os.close(writer)
        return reader


class SettingsGate:
    """Holds a stream's new settings back until their kernels are compiled.

    The denoiser's take longest by far, so the very first picture does without them.
    """

    def __init__(self, compiler: Compiler | None) -> None:
        self._compiler = compiler
        self._waiting: list[tuple[PictureSettings, int | None]] = []  # in order, each with its pipe
        self.has_opened = False

    def offer(self, settings: PictureSettings, format: Format | None) -> None:
        while self._waiting:
            self._close(self._waiting.pop()[1])
        if not (self._compiler and self._compiler.is_busy):
            self._waiting = [(settings, None)]
            return
        is_first = settings.denoise.is_adaptive and not self.has_opened
        stages = [settings.model_copy(update={"denoise": Denoise()}), settings] if is_first else [settings]
        self._waiting = [(each, self._compiler.request(each, format)) for each in stages]

    def take(self) -> PictureSettings | None:
        """The next settings that can be used, if there are any."""
        if not self._waiting or ((pipe := self._waiting[0][1]) is not None and not _has_hung_up(pipe)):
            return None
        self._close(pipe)
        self.has_opened = True
        return self._waiting.pop(0)[0]

    def _close(self, pipe: int | None) -> None:
        if pipe is not None:
            os.close(pipe)


def _in_a_child(work: Callable[[], None]) -> int:
    parent, child = os.getpid(), os.fork()
    if child == 0:
        try:
            die_with(parent, signal.SIGKILL)
            set_title("streamer compiler")
            work()
            os._exit(0)
        except Exception:
            log.exception("the compiler crashed")
        finally:
            os._exit(CRASHED)
    return child


def _has_hung_up(descriptor: int) -> bool:
    poll = select.poll()
    poll.register(descriptor, select.POLLHUP)
    return bool(poll.poll(0))


def _serve(requests: socket.socket) -> None:
    kernels = list(declared_kernels())
    waiting: list[tuple[PictureSettings, Format | None, int]] = []
    # A thread has a niceness of its own, and can never take it back.
    background = ThreadPoolExecutor(1, initializer=os.nice, initargs=(_NICENESS,))
    select.select([requests], [], [], 2.0)  # the first picture comes first
    while kernels:
        while select.select([requests], [], [], 0)[0]:
            message, [pipe], *_ = socket.recv_fds(requests, _MAX_REQUEST, 1)
            settings, format = pickle.loads(message)
            waiting.append((settings, format, pipe))
        if not waiting:
            background.submit(kernels.pop().compile).result()
            continue
        waiting.sort(key=lambda request: request[0].denoise.is_adaptive)
        settings, format, pipe = waiting.pop(0)
        _rehearse(settings, format or _USUAL_FORMAT)
        os.close(pipe)
    note_complete()
    log.info("all kernels are compiled")


def _rehearse(settings: PictureSettings, format: Format) -> None:
    """Do to a few frames what the daemon will do, which compiles just the kernels that it takes."""
    planner = Planner(settings)
    for frame in _dusk(replace(format, width=_USUAL_FORMAT.width, height=_USUAL_FORMAT.height)):
        picture = render(*planner.plan(frame, None)).picture
    FaultDetector().update(frame, 0.0)
    encode_jpeg(fitted(picture, h264_format(picture.format)), 50)


def _rehearse_rendering() -> None:
    """What most first pictures need. A second core can do it while the first is still planning."""
    frame, tiles = next(_dusk(_USUAL_FORMAT)), np.zeros((8, 8, 256), np.uint16)
    curves = CurvesPlan(Curves(tiles=tiles)).at_rest(frame.format)
    steps = curves, ColourPlan(Colouring(1.1), deep=False), SharpenPlan("unsharp", 1, 1, 0, (), rough=True)
    render(frame, Plan(frame.format, False, steps, {}))
    FaultDetector().update(frame, 0.0)


def _dusk(format: Format) -> Iterator[Frame]:
    """A disc that moves through noise: by day, and then for long enough at night to be averaged."""
    random = np.random.default_rng(0)
    for index, light in enumerate([1.0] * 2 + [0.1] * 12):
        scene = cv2.circle(np.full((*format.shape, 3), 90.0), (120 + 4 * index, 240), 80, (240, 200, 160), -1)
        scene[:, -160:] = 20
        noisy = light * scene + random.normal(0, 2, (*format.shape, 1))
        yield convert_to(frame_from_image(noisy.clip(0, 255).astype(np.uint8)), format)
