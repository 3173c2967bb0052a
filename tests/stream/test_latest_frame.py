import asyncio
import threading

import numpy as np

from streamer.media.frame import grey_frame
from streamer.stream.demand import Demand
from streamer.stream.latest_frame import LatestFrame
from streamer.stream.published import PublishedFrame


def numbered(index):
    frame = grey_frame(np.full((2, 2), index, np.uint8))
    return PublishedFrame(index, 0.0, 0.0, frame, frame, None, {})


def test_a_slow_encoder_gets_the_frame_that_was_asked_for_so_none_is_sent_twice():
    overtaken = threading.Event()

    def encode(snapshot, view, quality):
        assert overtaken.wait(30)
        return snapshot.frame(view).luma[0, 0]

    async def watch():
        latest = LatestFrame("gate", 85, Demand(lambda: True))
        latest.publish(numbered(1), 0.0)
        first = asyncio.create_task(latest.shared(encode, "enhanced"))
        await asyncio.sleep(0)
        latest.publish(numbered(2), 0.0)
        overtaken.set()
        return await first, await latest.shared(encode, "enhanced")

    assert asyncio.run(watch()) == ((1, 1), (2, 2))
