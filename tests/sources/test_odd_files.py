"""Files that a good player or viewer shows, though they are odd."""

import itertools
import re
import struct
import tracemalloc

import av
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import settings as property_settings
from hypothesis import strategies as st

from streamer.errors import SourceError
from streamer.media.arrays import image_from_frame
from streamer.sources.images import read_images
from streamer.sources.kinds import open_source
from tests.support.daemon import streamer
from tests.support.feeds import first_frames, stream_settings
from tests.support.media import ffmpeg, ffprobe, first_frame, frame_times, generate

TEN_FPS = "testsrc2=size=64x48:rate=10"
EVEN_TIMES = pytest.approx([number / 10 for number in range(30)], abs=0.03)
RAMP = np.tile(np.linspace(0, 65535, 64).astype(np.uint16), (48, 1))


def processed(path, status=0):
    streamer("process", path, "-o", output := path.with_name("out.mkv"), "--preset", "none", status=status)
    return output


def restamped(path, kind, change):
    """A copy, in which the packets of one kind of track have their seconds changed."""
    with av.open(path) as source, av.open(copy := path.with_stem("restamped"), "w") as target:
        tracks = [target.add_stream_from_template(track) for track in source.streams]
        for packet in (packet for packet in source.demux() if packet.size):
            if kind in (packet.stream.type, "both"):
                packet.pts = packet.dts = round(
                    change(float(packet.pts * packet.time_base)) / packet.time_base
                )
            packet.stream = tracks[packet.stream.index]
            target.mux(packet)
    return copy


@pytest.fixture
def with_sound(tmp_path):
    sound = "-f", "lavfi", "-i", "sine=r=8000", "-c:a", "pcm_s16le", "-c:v", "mjpeg"
    return generate(tmp_path / "a.mkv", *sound, source=TEN_FPS, seconds=3)


def end_of_sound(path):
    return float(ffprobe(path, "packet=pts_time", "a")["packets"][-1]["pts_time"])


@pytest.mark.parametrize("name", ["a.h264", "a.hevc"])
def test_a_bare_stream_keeps_the_rate_of_its_own_timing(tmp_path, name):
    assert frame_times(processed(generate(tmp_path / name, source=TEN_FPS, seconds=3))) == EVEN_TIMES


@pytest.mark.parametrize(
    ("kind", "change"),
    [
        ("video", lambda time: time + 500 * (time > 1.5)),
        ("audio", lambda time: time + 500 * (time > 1.5)),
    ],
)
def test_a_clock_that_fails_in_one_track_is_mended(with_sound, kind, change):
    output = processed(restamped(with_sound, kind, change))
    assert frame_times(output) == EVEN_TIMES
    assert end_of_sound(output) == pytest.approx(2.9, abs=0.15)


def test_frozen_stamps_follow_the_stated_rate(tmp_path):
    path = generate(
        tmp_path / "a.mkv",
        "-c:v",
        "mjpeg",
        "-bsf:v",
        "setts=ts=0",
        "-frames:v",
        30,
        source=TEN_FPS,
        seconds=3,
    )
    assert frame_times(processed(path)) == EVEN_TIMES


def test_a_true_pause_is_kept(with_sound):
    output = processed(restamped(with_sound, "both", lambda time: time + 500 * (time > 1.5)))
    assert (frame_times(output)[-1], end_of_sound(output)) == pytest.approx((502.9, 502.9), abs=0.15)


def test_one_stray_stamp_is_ignored(tmp_path):
    data = bytearray(
        generate(
            path := tmp_path / "a.ts", "-c:v", "libx264", "-bf", 0, source=TEN_FPS, seconds=3
        ).read_bytes()
    )
    header = list(re.finditer(b"\0\0\1\xe0", data))[15].start()
    data[header + 10] += 100  # the middle of its stamp: over an hour
    path.write_bytes(data)
    assert frame_times(processed(path)) == EVEN_TIMES


def test_a_file_whose_end_is_blank_gives_what_came_before(with_sound):
    ffmpeg("-i", with_sound, "-c", "copy", path := with_sound.with_suffix(".nut"))
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2].ljust(len(data), b"\0"))
    output = processed(path, status=1)
    assert 12 <= len(frame_times(output)) <= 17
    assert end_of_sound(output) > 1


def test_an_mp4_with_no_index_is_named(tmp_path):
    data = generate(path := tmp_path / "a.mp4").read_bytes()
    path.write_bytes(data[: data.rindex(b"moov") - 4])
    assert "never finished" in streamer("probe", path, status=1).stderr


@pytest.mark.parametrize(
    "matrix", [(-1, 0, 0, 1), (1, 0, 0, -1), (0, 1, 1, 0), (0, -1, -1, 0), (0, 1, -1, 0)]
)
def test_a_display_matrix_is_followed_as_ffmpeg_does(tmp_path, matrix):
    data = bytearray(generate(path := tmp_path / "a.mp4", "-pix_fmt", "yuv444p").read_bytes())
    a, b, c, d = (value << 16 for value in matrix)
    struct.pack_into(">5i", data, data.index(b"tkhd") + 44, a, b, 0, c, d)
    path.write_bytes(data)
    assert np.abs(image_from_frame(first_frames(path)[1][0]).astype(int) - first_frame("-i", path)).mean() < 2


@pytest.mark.parametrize(
    ("coding", "shapes", "widths"),
    [
        ("libx264", ["scale=160:120,setsar=1", "scale=80:120,setsar=2"], [160, 160]),
        ("libx264", ["setsar=4/3", "setsar=1"], [214, 160]),
        ("libx265", ["setsar=1", "setsar=3/4", "setsar=1"], [160, 120, 160]),
        ("mpeg2video", ["setdar=4/3,setfield=tff", "setdar=16/9,setfield=tff"], [160, 214]),
    ],
)
def test_each_frame_has_the_pixel_shape_that_it_was_sent_with(tmp_path, coding, shapes, widths):
    options = "-c:v", coding, "-g", 4, "-bf", 2, "-flags", "+cgop+ildct", "-sc_threshold", 10**9
    parts = [generate(tmp_path / "a.ts", "-vf", each, *options, seconds=0.8).read_bytes() for each in shapes]
    (path := tmp_path / "joined.ts").write_bytes(b"".join(parts))
    with open_source(stream_settings(path), threaded=True) as source:
        shown = [frame.format.width for frame, _ in itertools.islice(source.frames(), 20 * len(shapes))]
    assert shown == [width for width in widths for _ in range(20)]


def test_the_containers_pixel_shape_comes_before_the_codecs(tmp_path):
    ffmpeg("-i", generate(tmp_path / "a.mp4"), "-c", "copy", "-aspect", "2", path := tmp_path / "b.mkv")
    assert [frame.format.width for frame in first_frames(path)[1]] == [240] * 3


def test_a_dahua_recording_is_read(tmp_path):
    with av.open(generate(tmp_path / "a.h264", "-bf", 0, source=TEN_FPS, seconds=3)) as source:
        packets = [(bytes(packet), packet.is_keyframe) for packet in source.demux() if packet.size]
    with (path := tmp_path / "a.dav").open("wb") as file:
        for number, (data, key) in enumerate(packets):
            extension, size = bytes([0x80, 0, 8, 6, 0x81, 0, 8, 10]), len(data) + 40
            date = 24 << 26 | 1 << 22 | 1 << 17 | number // 10
            head = b"DHAV", 0xFD if key else 0xFC, number, size, date, 100 * number, len(extension)
            file.write(
                struct.pack("<4sB3xIIIHBx", *head) + extension + data + struct.pack("<4sI", b"dhav", size)
            )
    assert frame_times(processed(path)) == EVEN_TIMES


def pages(path):
    return [image_from_frame(frame) for frame in read_images(path)]


def test_pages_of_floats_share_one_scale(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.float32([RAMP / 6553.5 + 10 * page for page in range(5)]))
    assert [page.mean() / 65535 for page in pages(path)] == pytest.approx([0.1, 0.3, 0.5, 0.7, 0.9], abs=0.01)


def test_deep_colour_in_separate_planes(tmp_path):
    planes = np.stack([RAMP, ~RAMP, RAMP // 3])
    tifffile.imwrite(path := tmp_path / "a.tif", planes, photometric="rgb", planarconfig="separate")
    assert np.array_equal(pages(path), [np.dstack(planes[::-1])])


@pytest.mark.parametrize("image", [RAMP, (RAMP >> 8).astype(np.uint8)])
def test_zero_may_mean_white(tmp_path, image):
    tifffile.imwrite(path := tmp_path / "a.tif", image, photometric="miniswhite")
    assert np.array_equal(pages(path), [~image])


def test_an_imagej_stack_with_one_directory(tmp_path):
    stack = np.stack([RAMP // (page + 1) for page in range(6)])
    tifffile.imwrite(path := tmp_path / "a.tif", stack, imagej=True, truncate=True, byteorder=">")
    assert np.array_equal(pages(path), stack)


def test_a_thumbnail_is_no_page(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as file:
        file.write(RAMP)
        file.write(RAMP[::4, ::4], subfiletype=1)
    assert (first_frames(path)[0].still, np.array_equal(pages(path), [RAMP])) == (True, True)


def test_pages_are_read_one_at_a_time(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", np.zeros((100, 500, 500), np.uint8), compression="zlib")
    tracemalloc.start()
    count = sum(1 for _ in read_images(path))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert (count, peak < 10 * 500 * 500) == (100, True)


@property_settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(4, 400), st.integers(0, 255)), min_size=1, max_size=4), st.booleans())
def test_a_damaged_tiff_gives_pages_or_a_clear_error(tmp_path_factory, damage, imagej):
    path = tmp_path_factory.getbasetemp() / "damaged.tif"
    tifffile.imwrite(path, np.stack([RAMP[:8, :8]] * 2), imagej=imagej, truncate=imagej)
    data = bytearray(path.read_bytes())
    for place, value in damage:
        data[place] = value
    path.write_bytes(data)
    try:
        outcome = "read" if pages(path) else "nothing"
    except SourceError as error:
        outcome = "refused" if str(path) in str(error) else str(error)
    assert outcome in ("read", "refused")
