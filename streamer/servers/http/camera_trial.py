"""A program of its own, so that it can be killed: it reads a camera as JSON, and prints what it finds."""

import base64
import contextlib
import itertools
import json
import os
import signal
import sys
import time
from typing import Any

from streamer.enhancement.view.privacy import masked
from streamer.enhancement.view.settings import Privacy
from streamer.errors import StreamerError
from streamer.logs import hide_secret, one_line
from streamer.media.convert import no_wider, to_sdr
from streamer.media.jpeg import encode_jpeg
from streamer.sources.errors import NoPictureError
from streamer.sources.kinds import open_source
from streamer.sources.settings import SourceSettings

SECONDS = 15
_WIDTH, _QUALITY = 640, 80  # of the picture
_TIMED_FRAMES, _TIMED_SECONDS = 10, 1.0  # for a camera that states no rate


def try_camera(settings: SourceSettings, privacy: Privacy) -> dict[str, Any]:
    with open_source(settings) as source:
        frames, rate = source.frames(), source.info.rate
        frame, first = next(frames, (None, None))
        if frame is None:
            raise NoPictureError("it answers, but sends no picture")
        started = time.monotonic()
        with contextlib.suppress(StreamerError):  # a picture has come, which is what counts
            for count, (_, stamp) in enumerate(
                itertools.islice(frames, 0 if rate else _TIMED_FRAMES), start=1
            ):
                rate = count / (stamp - first) if stamp and first is not None and stamp > first else None
                if time.monotonic() - started > _TIMED_SECONDS:
                    break
    jpeg = encode_jpeg(to_sdr(no_wider(masked(frame, privacy), _WIDTH)), _QUALITY)
    size = {"width": frame.format.width, "height": frame.format.height}
    return {
        **size,
        "fps": rate and round(rate, 2),
        "picture": f"data:image/jpeg;base64,{base64.b64encode(jpeg).decode()}",
    }


if __name__ == "__main__":
    signal.alarm(SECONDS + 1)  # should the daemon be gone by then
    table, masks = json.load(sys.stdin)
    camera = SourceSettings.model_validate(table)
    hide_secret(camera.password or "")
    try:
        print(json.dumps(try_camera(camera, Privacy(masks=masks))), flush=True)
    except StreamerError as error:
        print(json.dumps({"error": one_line(str(error)), "remedy": error.remedy}), flush=True)
    os._exit(0)
