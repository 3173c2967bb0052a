"""What a capture hears from the sink, over real sockets."""

import asyncio
import multiprocessing
import os
import queue
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest

from streamer.media.frame import Format
from streamer.pipeline import collector
from streamer.pipeline.child import ChildContext, Heartbeat
from streamer.pipeline.ipc import messages
from streamer.pipeline.ipc.sockets import Sockets, encode

SINK, CAPTURE, WORKER = 1, 2, 3


class Pipeline:
    """The supervisor, a capture and a worker around a sink's collector."""

    def __init__(self, folder):
        self._control, theirs = multiprocessing.Pipe()
        context = ChildContext(SINK, folder, os.getpid(), Heartbeat(), theirs)
        self._collector, self._sockets = collector.Collector(context, ["main"]), Sockets(folder, CAPTURE)
        self._sockets.inbox.rcvtimeo = 30_000
        self._published = queue.SimpleQueue()

    def play(self, script):
        """Collect, while `script` plays the other processes on a thread."""

        def whole_script():
            with self._control:  # its closing stops the collector
                self.announce(WORKER)
                assert isinstance(self.heard(), messages.ProcessList)
                script()

        consumer = SimpleNamespace(
            on_event=lambda _, event: self._published.put(event.index),
            on_control=lambda _: None,
            on_captures_told=lambda: None,
        )
        with ThreadPoolExecutor() as threads:
            played = threads.submit(whole_script)
            asyncio.run(self._collector.run(consumer))
        played.result()

    def announce(self, worker):
        processes = (
            messages.ProcessInfo(CAPTURE, "capture", 0, "main"),
            messages.ProcessInfo(worker, "worker", 0),
        )
        self._control.send_bytes(encode(messages.ProcessList(processes, {})))

    def finish(self, position, can_wait):
        frame_id = messages.FrameId("main", CAPTURE, SINK, position, position + 1, 0, 0, can_wait)
        formats = (Format(8, 8),)
        buffers = messages.FrameBuffers(position, 0, 0, False, None, False, formats, formats, None)
        done = messages.Done(frame_id, WORKER, buffers, {}, None, {"render": 0.5}, "")
        self._sockets.send(SINK, done, [bytes(64)] * 2)
        assert self._published.get(timeout=30) == position

    def heard(self):
        return self._sockets.receive()[0]

    def close(self):
        for sockets in (self._sockets, self._collector._sockets):
            sockets.inbox.context.destroy()


@pytest.fixture
def pipeline(tmp_path_factory, closing, monkeypatch):
    monkeypatch.setattr(collector, "_HEARTBEAT_SECONDS", 600)  # each beat acknowledges all
    return closing(Pipeline(tmp_path_factory.mktemp("ipc")))


def test_a_frame_that_can_wait_is_acknowledged_with_the_next(pipeline):
    @pipeline.play
    def script():
        pipeline.finish(0, can_wait=True)
        pipeline.finish(1, can_wait=False)
        assert pipeline.heard().received == [0, 1]


def test_a_capture_hears_of_every_finished_frame_before_it_hears_of_a_dead_worker(pipeline):
    @pipeline.play
    def script():
        pipeline.finish(0, can_wait=True)
        pipeline.announce(WORKER + 1)
        assert pipeline.heard() == messages.Ack(SINK, [0], [0], 0.5)
        assert pipeline.heard().numbers("worker") == [WORKER + 1]
