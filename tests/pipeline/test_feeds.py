"""The pace at which `run` plays a file."""

from types import SimpleNamespace

import numpy as np

from streamer.config.stream import StreamSettings
from streamer.pipeline import feeds
from tests.support.media import ffmpeg


def test_the_frames_after_a_gap_are_not_late(tmp_path, monkeypatch):
    path, clock = tmp_path / "gap.mkv", [0.0]
    ffmpeg(
        "-f", "lavfi", "-i", "testsrc=64x48:60:duration=1", "-vf", "select=not(between(n\\,20\\,24))", path
    )
    fake = SimpleNamespace(monotonic=lambda: sum(clock), sleep=clock.append, thread_time=lambda: 0.0)
    monkeypatch.setattr(feeds, "time", fake)
    feed = feeds.LiveFeed("main", StreamSettings(source=str(path)))
    frames = [event for event in feed if isinstance(event, feeds.CapturedFrame)]
    assert np.diff([frame.time for frame in frames]).max() > 0.09
    assert max(abs(frame.decoded_at - frame.time) for frame in frames) < 0.002
