"""What a recording's container says of its tracks."""

import av
import pytest
from msgspec.structs import replace

from streamer.media.coded import CodedFrame
from streamer.media.muxing import Muxer
from streamer.outputs.recording import FORMATS
from streamer.sources.kinds import open_source
from tests.support.daemon import settings
from tests.support.feeds import stream_settings
from tests.support.media import checksums, ffmpeg, ffprobe, first_frame, generate, packet_times

X265 = "-c:v", "libx265", "-x265-params"


def packets_of(path):
    """The frames and the sound of a file, as they reach a recording of the original."""
    items = []
    with open_source(stream_settings(path)) as source:
        source.pass_packets_to(items.append)
        source.pass_audio_to(items.append)
        list(source.frames())
    track = None if isinstance(items[0], CodedFrame) else items.pop(0).track
    return [
        replace(item, layout=replace(item.layout, audio=track)) if isinstance(item, CodedFrame) else item
        for item in items
    ]


def recorded(items, path):
    format, options, playable, _ = FORMATS[path.suffix]
    first = next(item for item in items if isinstance(item, CodedFrame))
    with path.open("wb") as file:
        muxer = Muxer(file, format, options, first, playable, {})
        for item in items[items.index(first) :]:
            muxer.write(item)
        muxer.close()
    return path


def test_h265_in_mp4_is_hvc1_and_may_change_its_parameters(tmp_path):
    parts = [
        generate(tmp_path / f"{number}.ts", *X265, f"log-level=none:bframes=0:{change}", seconds=0.2)
        for number, change in enumerate(["ctu=16", "ctu=32"])
    ]
    first, second = map(packets_of, parts)
    path = recorded([*first, *(replace(each, time=each.time + 1) for each in second)], tmp_path / "a.mp4")
    assert ffprobe(path, "stream=codec_tag_string")["streams"] == [{"codec_tag_string": "hvc1"}]
    assert checksums(path) == checksums(parts[0]) + checksums(parts[1])


@pytest.mark.parametrize("ending", [".mp4", ".mkv"])
@pytest.mark.parametrize("rate", ["2/3", "7"])
def test_frames_keep_their_times_among_the_sound(tmp_path, ending, rate):
    sound = "-f", "lavfi", "-i", "sine=r=8000", "-c:a", "pcm_alaw", "-c:v", "libx264", "-bf", 0, "-g", 3
    source = generate(tmp_path / "in.mkv", *sound, source=f"testsrc2=size=64x48:rate={rate}", seconds=9)
    late_sound = [each for each in packets_of(source) if isinstance(each, CodedFrame) or each.time > 0.5]
    path = recorded(late_sound, tmp_path / f"out{ending}")
    assert packet_times(path) == pytest.approx(packet_times(source), abs=0.002)
    heard = [float(each["pts_time"]) for each in ffprobe(path, "packet=pts_time", "a")["packets"]]
    assert (heard[0], heard[-1]) == pytest.approx((0.5, 8.9), abs=0.15)  # one packet of AAC


@pytest.mark.parametrize(("codec", "degrees"), [("libx264", 90), ("libx265", 180)])
def test_a_recording_of_the_original_keeps_its_rotation(run, tmp_path, codec, degrees):
    plain, turned = generate(tmp_path / "plain.mp4", "-c:v", codec, seconds=0.6), tmp_path / "turned.mp4"
    ffmpeg("-i", plain, "-c", "copy", "-metadata:s:v", f"rotate={degrees}", turned)
    mp4, mkv = tmp_path / "out.mp4", tmp_path / "out.mkv"
    assert run(turned, "-o", mp4, "-o", mkv, *settings(record__view="original")).process.wait(30) == 0
    assert (first_frame("-i", mp4) == first_frame("-i", turned)).all()
    with av.open(mkv) as container:  # Debian's FFmpeg is too old to read it from Matroska
        assert next(container.decode(video=0)).rotation % 360 == degrees
