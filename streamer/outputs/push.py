"""Pushing to an RTSP or RTMP server, through a relay process that can hang without hanging us."""

import contextlib
import os
import re
import subprocess
import sys
from pathlib import Path
from typing import IO, cast

from streamer.errors import LoginError, OutputError
from streamer.media.audio import PLAYABLE_IN_RTP, AudioPacket
from streamer.media.coded import CodedFrame
from streamer.media.muxing import Muxer
from streamer.net.addresses import Url, password_in_url, scheme_of, shown_url
from streamer.outputs.output import CodedOutput, OutputKind
from streamer.outputs.settings import OutputSettings
from streamer.stream.live import LiveStream
from streamer.stream.output_status import OutputStatus

_RELAY = Path(__file__).with_name("push_relay.py")
_CLOSING_SECONDS = 0.5


class Push(CodedOutput):
    def __init__(
        self, status: OutputStatus, stream: LiveStream, target: str, settings: OutputSettings
    ) -> None:
        super().__init__(status, stream)
        self._url = Url.parse(target)
        self._relay: subprocess.Popen[bytes] | None = None
        self._muxer: Muxer | None = None
        self._relay_output = b""

    def abandon(self) -> None:
        if relay := self._relay:
            relay.kill()

    def _write(self, item: CodedFrame | AudioPacket) -> bool:
        layout = self._muxer and self._muxer.layout
        if isinstance(item, CodedFrame) and item.layout != layout and self._may_begin_at(item):
            self._disconnect()
            self._connect(item)
        if self._muxer is None:
            return False
        with contextlib.suppress(BrokenPipeError):  # the relay says why
            self._muxer.write(item)
        return self._is_connected() and isinstance(item, CodedFrame)

    def _connect(self, first: CodedFrame) -> None:
        pipe = subprocess.PIPE
        self._relay = subprocess.Popen([sys.executable, "-P", _RELAY], stdin=pipe, stdout=pipe, bufsize=0)
        self._relay_output, feed = b"", cast(IO[bytes], self._relay.stdin)
        os.set_blocking(cast(IO[bytes], self._relay.stdout).fileno(), False)
        feed.write(f"{self._url.with_login()}\n".encode())  # not an argument, which anyone could read
        playable = PLAYABLE_IN_RTP if self._url.scheme == "rtsp" else ("aac",)
        self._muxer = Muxer(feed, "nut", {"write_index": "0"}, first, playable, {})

    def _is_connected(self) -> bool:
        assert self._relay is not None
        news = cast(IO[bytes], self._relay.stdout).read()
        self._relay_output += news or b""
        error = self._relay_output.removeprefix(b"connected\n")
        if error or news == b"":
            reason = error.decode(errors="replace").strip() or "the server does not answer"
            raise (LoginError if re.search(r"\b40[13]\b", reason) else OutputError)(reason)
        return bool(self._relay_output)

    def _disconnect(self) -> None:
        muxer, relay, self._muxer = self._muxer, self._relay, None
        if relay is None:
            return
        with relay:
            with contextlib.suppress(OSError, subprocess.TimeoutExpired):
                if muxer:
                    muxer.close()
                cast(IO[bytes], relay.stdin).close()
                relay.wait(_CLOSING_SECONDS)
            relay.kill()
        self._relay = None


KIND = OutputKind(
    matches=lambda target: scheme_of(target) in ("rtsp", "rtmp"),
    check=Url.parse,
    shown=shown_url,
    password=password_in_url,
    create=Push,
)
