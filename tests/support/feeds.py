"""A live source read in the test's own process, which costs less than a daemon."""

import itertools
from concurrent.futures import ThreadPoolExecutor

from streamer.config.stream import StreamSettings
from streamer.pipeline.feeds import CapturedFrame, LiveFeed
from streamer.sources.kinds import open_source


def stream_settings(source, **keys):
    """Keywords that are no key of a stream are taken as keys of `capture`."""
    own = {key: keys.pop(key) for key in list(keys) if key in StreamSettings.model_fields}
    return StreamSettings.model_validate({"source": str(source), **own, "capture": keys})


def first_frames(source, count=3, **keys):
    """What is known of the source afterwards, and its first frames."""

    def read():
        with open_source(stream_settings(source, **keys)) as opened:
            frames = [frame for frame, _ in itertools.islice(opened.frames(), count)]
            return opened.info, frames

    if not keys.get("guarded"):
        return read()
    with ThreadPoolExecutor(1) as thread:  # since the guard stays on it
        return thread.submit(read).result()


class Feed:
    def __init__(self, source, **keys):
        feed, self.sounds = LiveFeed("main", stream_settings(source, **keys)), []
        feed.packets.put_audio = lambda packet, time: self.sounds.append(time)
        self.events, self.try_again = iter(feed), feed.try_again

    def frames(self, count):
        """The next frames, which must come with no outage between them."""
        events = list(itertools.islice(self.events, count))
        assert [type(event) for event in events] == [CapturedFrame] * count, events
        return events

    def end(self):
        """The next end or outage, and how many frames came before it."""
        return next(
            (event, count) for count, event in enumerate(self.events) if not isinstance(event, CapturedFrame)
        )

    def close(self):
        self.events.close()
