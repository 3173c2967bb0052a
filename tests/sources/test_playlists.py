"""HLS, as FFmpeg writes it."""

import contextlib
import itertools
import signal
import subprocess

import pytest

from streamer.pipeline.feeds import CapturedFrame
from tests.support import needs
from tests.support.daemon import until
from tests.support.faulty import WebServer
from tests.support.feeds import Feed, first_frames
from tests.support.media import ffmpeg

WAYS = {"FFmpeg fetches": {}, "unverified": {"tls_verify": False}, "we fetch": {"guarded": True}}


def serving(folder, admits=lambda request: True, **headers):
    def answer(request):
        if request.path == "/moved":
            return request.reply(302, b"", Location="/hls/master.m3u8")
        if not admits(request):
            return request.reply(401, b"", WWW_Authenticate='Basic realm="r"')
        try:
            return request.reply(200, (folder / request.path.removeprefix("/hls/")).read_bytes(), **headers)
        except FileNotFoundError:
            return request.reply(404, b"")

    return WebServer(answer)


@pytest.fixture(scope="module")
def three_sizes(tmp_path_factory):
    """The largest is in the middle, and the sound has a playlist of its own."""
    folder = tmp_path_factory.mktemp("hls")
    sources = (f"testsrc2=size={size}:d=1" for size in ("64x48", "160x120", "96x72"))
    inputs = [part for source in (*sources, "sine=d=1") for part in ("-f", "lavfi", "-i", source)]
    maps = [part for number in range(4) for part in ("-map", number)]
    names = "v:0,agroup:a,name:small v:1,agroup:a,name:large v:2,agroup:a,name:medium a:0,agroup:a,name:sound"
    options = "-b:v", "99k", "-var_stream_map", names, "-master_pl_name", "master.m3u8"
    ffmpeg(*inputs, *maps, *options, folder / "%v.m3u8")
    return folder


@pytest.mark.parametrize("way", WAYS)
def test_the_largest_size_plays_with_its_sound_and_is_fetched_alone(closing, three_sizes, way):
    server = closing(serving(three_sizes, lambda request: "Authorization" in request.headers))
    info, frames = first_frames(f"{server.url}/hls/master.m3u8", 25, username="a", password="b", **WAYS[way])
    assert (info.audio, [frame.format.width for frame in frames]) == ("aac", [160] * 25)
    assert not [each.path for each in server.requests if "small" in each.path or "medium" in each.path]


@pytest.mark.parametrize("way", WAYS)
def test_a_master_playlist_may_have_moved_and_may_set_a_cookie(closing, three_sizes, way):
    def has_cookie(request):
        return "master" in request.path or "seen=1" in request.headers.get("Cookie", "")

    for server in (serving(three_sizes), serving(three_sizes, has_cookie, Set_Cookie="seen=1; Path=/")):
        assert first_frames(f"{closing(server).url}/moved", **WAYS[way])[1][0].format.width == 160


@contextlib.contextmanager
def writing(folder, colour):
    source = "-re", "-f", "lavfi", "-i", f"color={colour}:size=64x48:rate=10"
    coding = "-tune", "zerolatency", "-g", "3", "-hls_time", "0.3"
    command = [needs.program("ffmpeg"), "-nostdin", "-v", "quiet", *source, *coding, folder / "live.m3u8"]
    with subprocess.Popen(command) as writer:
        try:
            yield writer
        finally:
            writer.kill()


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=["ends its playlist", "dies"])
def test_a_live_playlist_outlasts_its_writer_and_repeats_nothing(closing, tmp_path, stop):
    feed = closing(Feed(f"{closing(serving(tmp_path)).url}/hls/live.m3u8", timeout=1.5))
    with writing(tmp_path, "black") as writer:
        until((tmp_path / "live3.ts").exists)
        feed.frames(3)
        writer.send_signal(stop)
        assert not feed.end()[0].last
    for _ in range(2):
        outage, frames_before = feed.end()
        assert (outage.last, frames_before, "stopped growing" in outage.problem) == (False, 0, True)
    with writing(tmp_path, "white"):
        events = itertools.islice(feed.events, 100)
        assert next(each for each in events if isinstance(each, CapturedFrame)).frame.luma.mean() > 200
