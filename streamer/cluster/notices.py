"""What a pipeline tells the Ray worker that started it, as lines of JSON on a pipe of their own."""

import contextlib
import os
from typing import TypeAlias

import msgspec
from msgspec import Struct


class Serving(Struct, frozen=True, tag=True):
    """The daemon answers on these ports. RTSP's is 0 if there is none."""

    http_port: int
    rtsp_port: int


class ReloadRefused(Struct, frozen=True, tag=True):
    reason: str


class Killed(Struct, frozen=True, tag=True):
    """A signal ended the pipeline or one of its processes, so a failure says nothing of the input."""


class Aborted(Struct, frozen=True, tag=True):
    """The pipeline could not start, or could not go on."""

    reason: str


Notice: TypeAlias = Serving | ReloadRefused | Killed | Aborted


def send_notice(descriptor: int, notice: Notice) -> None:
    with contextlib.suppress(OSError):  # the reader's death ends us too
        os.write(descriptor, msgspec.json.encode(notice) + b"\n")


def parse_notice(line: bytes) -> Notice:
    notice: Notice = msgspec.json.decode(line, type=Notice)
    return notice
