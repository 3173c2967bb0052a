"""Memory that a hiccup or a reconnection has taken is given back."""

import weakref
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from streamer.config.stream import StreamSettings
from streamer.pipeline import feeds
from streamer.pipeline.frame_queue import FrameQueue
from streamer.sources.kinds import open_source
from tests.support.media import generate


@pytest.fixture
def settings(tmp_path):
    """A file so wide that its rows have no padding, and its frames are the decoder's own buffers."""
    path = tmp_path / "clip.mp4"
    generate(path, "-bf", 0, "-refs", 1, source="testsrc2=size=640x480:rate=100", seconds=0.3)
    return StreamSettings(source=str(path), loop=True)


def test_frames_that_wait_do_not_make_the_decoder_grow(settings):
    queue, buffers, expected = FrameQueue(100, lossy=True), set(), []
    with open_source(settings) as source:
        for index, (frame, _) in enumerate(source.frames()):
            assert not frame.luma.flags.owndata
            buffers.add(frame.luma.ctypes.data)
            expected.append((frame.copy(), frame.is_key))
            queue.put(feeds.CapturedFrame(frame, index, 0.0, 0.0, still=False, clocked=True))
    assert len(expected) == 30
    assert len(buffers) <= 5
    for frame, is_key in expected:
        taken = queue.take().frame
        assert taken.is_key == is_key
        assert all(map(np.array_equal, taken.planes, frame.planes))


def test_a_source_is_let_go_before_it_is_opened_again(settings, monkeypatch):
    sources, alive = [], []

    def watched(settings):
        alive.append(sum(each() is not None for each in sources))
        source = open_source(settings)
        sources.append(weakref.ref(source))
        return source

    monkeypatch.setattr(feeds, "open_source", watched)
    list(islice(feeds.LiveFeed("main", settings), 61))
    assert alive == [0, 0, 0]


def test_no_process_of_the_daemon_takes_huge_pages(run):
    for process in run("demo").await_address().await_frames().family():
        assert "THP_enabled:\t0" in Path(f"/proc/{process.pid}/status").read_text()
