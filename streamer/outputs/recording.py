"""Recording in segments, each of which plays up to its last second even if it is never closed."""

import contextlib
import itertools
import logging
import os
import re
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO

from streamer.media.audio import PLAYABLE_IN_MP4, AudioPacket
from streamer.media.coded import CodedFrame
from streamer.media.gop import MAX_GOP_ITEMS
from streamer.media.muxing import Muxer
from streamer.net.addresses import check_fields, is_mistyped_url, scheme_of
from streamer.outputs.output import CodedOutput, OutputKind
from streamer.outputs.reserve import DiskReserve
from streamer.outputs.retention import Retention, has_fields
from streamer.outputs.settings import OutputSettings
from streamer.stream.live import LiveStream
from streamer.stream.output_status import OutputStatus

log = logging.getLogger(__name__)

FORMATS = {  # container, options, the sound that it can hold, and the tag that carries our signature
    ".mp4": (
        "mp4",
        {
            "movflags": "+frag_keyframe+empty_moov+default_base_moof+frag_discont",
            "frag_duration": "1000000",
            "avoid_negative_ts": "make_non_negative",  # with frag_discont, each track begins at its own time
            "use_editlist": "0",  # it would count on one to undo the delay of B-frames, and then write none
        },
        PLAYABLE_IN_MP4,
        "comment",
    ),
    ".mkv": (
        "matroska",
        {"cluster_time_limit": "1000"},
        (*PLAYABLE_IN_MP4, "pcm_s16le"),
        "comment",
    ),
    ".ts": ("mpegts", {}, ("aac", "mp2", "mp3", "ac3"), "service_name"),
}
_LATE_SOUND = 0.5  # seconds for which a segment stays open, since sound may come after its picture
_SYNC_SECONDS = 1.0
_BEGINNING = 4  # key frames for which there must be room, or a full disk would collect stumps
_KEY_FRAME_JITTER = 0.05  # seconds by which the key frame that should end a segment may come early


class Recording(CodedOutput):
    """Writes a stream to files. None is ever overwritten: a name that is taken gets a number."""

    is_essential = True

    def __init__(
        self, status: OutputStatus, stream: LiveStream, target: str, settings: OutputSettings
    ) -> None:
        super().__init__(status, stream)
        self._pattern, self._settings = target, settings.record
        self._view = "original" if settings.record.view == "original" else "enhanced"
        if self._view == "original":
            self._queue.maxsize += MAX_GOP_ITEMS  # which come all at once
        self._retention = Retention(status.stream, target, settings.record)
        self._reserve, self._folder = DiskReserve(), Path()
        self._muxer: Muxer | None = None
        self._file: BinaryIO | None = None
        self._previous: tuple[Muxer | None, BinaryIO | None] = None, None
        self._name = ""
        self._synced = 0.0
        if counter := re.search(r"%[0-9]+d", target.replace("%%", "")):
            advice = "name segments by their time, as in %Y%m%d-%H%M%S"
            log.warning(
                "%s: %s is the day of the month, not a counter; %s", status.stream, counter[0], advice
            )

    def start(self) -> None:
        super().start()
        self._retention.start()

    def finish(self) -> None:
        self._retention.stop()
        super().finish()

    def _write(self, item: CodedFrame | AudioPacket) -> bool:
        if isinstance(item, CodedFrame) and self._is_due(item) and self._may_begin_at(item):
            self._close_previous()
            self._previous, self._muxer, self._file = (self._muxer, self._file), None, None
            self._begin(item)
        if self._muxer is None or self._file is None:
            return False
        if item.time > self._muxer.start + _LATE_SOUND:
            self._close_previous()
        if (
            isinstance(item, AudioPacket)
            and item.time < self._muxer.start
            and (previous := self._previous[0])
        ):
            previous.write(item)
            return False
        self._reserve.check(self._folder, len(item.data))
        self._muxer.write(item)
        self._file.flush()
        if time.monotonic() - self._synced > _SYNC_SECONDS:
            self._synced = time.monotonic()
            os.fdatasync(self._file.fileno())
        return isinstance(item, CodedFrame)

    def _is_due(self, frame: CodedFrame) -> bool:
        if self._muxer is None or self._muxer.layout != frame.layout:
            return True
        long_enough = frame.time - self._muxer.start > self._settings.segment_seconds - _KEY_FRAME_JITTER
        limited = self._settings.max_megabytes or self._settings.max_age_hours  # only a closed file can go
        return long_enough and bool(limited or time.strftime(self._pattern) != self._name)

    def _begin(self, first: CodedFrame) -> None:
        is_first, self._name = not self._name, time.strftime(self._pattern)
        wanted = Path(self._name)
        with contextlib.suppress(FileExistsError):  # opening says it better: "not a directory"
            wanted.parent.mkdir(parents=True)
        self._folder = wanted.parent
        self._reserve.check(self._folder, _BEGINNING * len(first.data))
        for number in itertools.count():
            path = wanted.with_stem(f"{wanted.stem}-{number}") if number else wanted
            try:
                file = self._file = path.open("xb")
                break
            except FileExistsError:
                continue
        if number and is_first and not has_fields(self._pattern):
            log.warning("%s: %s exists, so the recording goes to %s", self.status.stream, wanted, path.name)
        self._retention.now_writing(file)
        format, options, playable, tag = FORMATS[wanted.suffix.lower()]
        age = max(self._stream.renditions[self._view].now() - first.time, 0.0)
        began = datetime.now(UTC) - timedelta(seconds=age)
        tags = {tag: self._retention.signature(path), "creation_time": began.isoformat()}
        self._muxer = Muxer(self._file, format, options, first, playable, tags)

    def _disconnect(self) -> None:
        try:
            self._close_previous()
        finally:
            self._previous, self._muxer, self._file = (self._muxer, self._file), None, None
            self._close_previous()

    def _close_previous(self) -> None:
        (muxer, file), self._previous = self._previous, (None, None)
        if file is None:
            return
        with file:
            try:
                if muxer:
                    muxer.close()
                os.fdatasync(file.fileno())
            finally:
                if os.fstat(file.fileno()).st_size == 0:  # a full disk would collect one at each attempt
                    Path(file.name).unlink()


def _check(target: str) -> None:
    if scheme_of(target) or is_mistyped_url(target):
        raise ValueError("must be a file, rtsp://, rtmp://, zmq+tcp://, zmq+ipc:// or /dev/videoN")
    check_fields(target.replace("{view}", ""))
    if not target.lower().endswith(tuple(FORMATS)):
        raise ValueError(f"is a file, so it must end in one of {' '.join(FORMATS)}")


def _one_for_each_view(target: str, settings: OutputSettings) -> dict[str, OutputSettings]:
    record = settings.record
    return {
        target.replace("{view}", view): settings.model_copy(
            update={"record": record.model_copy(update={"view": view})}
        )
        for view in (("enhanced", "original") if record.view == "both" else (record.view,))
    }


KIND = OutputKind(
    matches=lambda target: True,
    check=_check,
    create=Recording,
    variants=_one_for_each_view,
    depends_on=lambda stream, settings: settings.record,
)
