import av
import cv2
import numpy as np
import pytest

from streamer.media.arrays import frame_from_image, image_from_frame
from streamer.media.convert import convert, to_sdr
from streamer.media.ffmpeg import frame_from_ffmpeg, frame_to_ffmpeg
from streamer.media.frame import Format, Frame
from tests.support.media import BARS


def test_full_range_601_agrees_with_opencv(photo):
    y, u, v = convert(frame_from_image(photo), matrix="601").planes
    assert cv2.absdiff(cv2.merge((y, v, u)), cv2.cvtColor(photo, cv2.COLOR_BGR2YCrCb)).max() <= 1


def test_red_has_the_codes_that_bt709_gives_it():
    red = frame_from_image(np.array([[[0, 0, 255]]], np.uint8))
    assert [p.item() for p in convert(red, matrix="709", full_range=False).planes] == [63, 102, 240]
    assert [p.item() for p in convert(red, matrix="709", full_range=False, depth=10).planes] == [
        250,
        409,
        960,
    ]


@pytest.mark.parametrize("chroma", ["420", "422", "444"])
@pytest.mark.parametrize("depth", [8, 10, 16])
@pytest.mark.parametrize("shape", [(1, 1), (3, 5), (4, 6)])
def test_colours_survive_a_chain_of_formats(chroma, depth, shape):
    for colour in BARS:
        frame = frame_from_image(np.full((*shape, 3), colour))
        frame = convert(frame, matrix="709", full_range=False, chroma=chroma, depth=depth)
        assert [plane.shape for plane in frame.planes] == list(frame.format.plane_shapes)
        back = image_from_frame(convert(frame, matrix="601", full_range=True, depth=8))
        assert np.abs(back.astype(int) - colour).max() <= 3


@pytest.mark.parametrize(
    "layout",
    [
        "yuv420p",
        "yuvj422p",
        "nv12",
        "yuyv422",
        "uyvy422",
        "yuv411p",
        "p010le",
        "yuv444p12le",
        "rgb24",
        "bgra",
        "rgb48be",
        "gbrp10le",
    ],
)
def test_every_layout_of_ffmpeg_keeps_its_colours(layout):
    image = np.full((6, 20, 3), (40, 90, 200), np.uint8)
    frame = frame_from_ffmpeg(av.VideoFrame.from_ndarray(image, "bgr24").reformat(format=layout))
    assert np.abs(image_from_frame(convert(frame, depth=8)).astype(int) - image).max() <= 3
    assert all(map(np.array_equal, frame_from_ffmpeg(frame_to_ffmpeg(frame)).planes, frame.planes))


def test_big_endian_grey_keeps_every_bit(random):
    image = random.integers(0, 65536, (7, 9), np.uint16)
    picture = av.VideoFrame.from_ndarray(image, "gray16le").reformat(format="gray16be")
    assert np.array_equal(frame_from_ffmpeg(picture).luma, image)


@pytest.mark.parametrize(("transfer", "grey_card", "white"), [("pq", 0.38, 0.58), ("hlg", 0.38, 0.75)])
def test_hdr_reference_levels_land_where_they_do_in_sdr(transfer, grey_card, white):
    """The signal levels are those of ITU-R BT.2408."""
    luma = np.rint(64 + 876 * np.repeat([[0, grey_card, white, 1]] * 2, 2, axis=1)).astype(np.uint16)
    neutral = np.full((1, 4), 512, np.uint16)
    frame = Frame(Format(8, 2, 10, "420", False, "2020", transfer), (luma, neutral, neutral))
    shown = image_from_frame(convert(to_sdr(frame), depth=8))[0, ::2]
    assert np.ptp(shown, axis=1).max() <= 1
    assert shown[:, 1].tolist() == [0, pytest.approx(110, abs=8), pytest.approx(222, abs=10), 255]


@pytest.mark.parametrize("size", [(64, 36), (66, 38), (65, 37)])
def test_a_copied_frame_reaches_ffmpeg_whole(random, size):
    format = Format(*size, chroma="420", full_range=False)
    frame = Frame(format, tuple(random.integers(0, 256, shape, np.uint8) for shape in format.plane_shapes))
    back = frame_from_ffmpeg(frame_to_ffmpeg(frame.copy()))
    assert all(map(np.array_equal, back.planes, frame.planes))
