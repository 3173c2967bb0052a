import av
import cv2
import numpy as np
import pytest
from msgspec.structs import replace

from streamer.media.ffmpeg import frame_from_ffmpeg
from streamer.media.fitting import fitted, h264_format
from streamer.media.frame import grey_frame
from streamer.media.h264 import H264, H264Encoder

RATE = 10


def coded(frames, **settings):
    encoder = H264Encoder("main", H264(**settings))
    return [encoder.encode(frame, number / RATE, RATE, False, None)[0] for number, frame in enumerate(frames)]


def kilobits(packets):
    return sum(len(each.data) for each in packets) * 8 * RATE / len(packets) / 1000


def test_quality_sets_the_bits_under_the_cap_and_a_bit_rate_alone_is_kept_to(street):
    frames = [grey_frame(image) for _, image in street[:60]]
    coarse, usual = (kilobits(coded(frames, quality=each)) for each in (35, 27))
    assert coarse < usual / 1.5 < kilobits(coded(frames, quality=20, bitrate_kbps=9000)) / 2.5
    assert kilobits(coded(frames, quality=10, bitrate_kbps=300)) < 360
    assert kilobits(coded(frames, bitrate_kbps=2000)) == pytest.approx(2000, rel=0.15)


def test_a_small_stream_is_faithful_and_has_no_poor_frame(street):
    frames = [
        grey_frame(cv2.resize(image, (640, 360), interpolation=cv2.INTER_AREA)) for _, image in street[:90]
    ]
    decoder = av.CodecContext.create("h264", "r")
    decoder.thread_count = 1
    shown = [frame_from_ffmpeg(decoder.decode(av.Packet(each.data))[0]) for each in coded(frames)]
    psnr = [
        cv2.PSNR(fitted(a, h264_format(a.format)).luma, b.luma) for a, b in zip(frames, shown, strict=True)
    ]
    assert np.mean(psnr) >= 37.5
    assert np.mean(psnr) - min(psnr) <= 3
    assert kilobits(coded(frames)) < 0.6 * kilobits(coded(frames, quality=23))


def test_pure_noise_is_held_to_the_cap(random):
    frames = [grey_frame(random.integers(64, 192, (240, 320), np.uint8)) for _ in range(150)]
    assert kilobits(coded(frames)[20:]) < 1.2 * H264().max_bits(320, 240, RATE) / 1000


@pytest.mark.parametrize(
    ("cameras_interval", "settings", "ours"),
    [(1, {}, 30), (20, {}, 40), (45, {}, 45), (999, {}, 50), (45, {"keyframe_seconds": 2}, 20)],
)
def test_key_frames_keep_in_step_with_the_cameras_unless_they_are_set(cameras_interval, settings, ours):
    frame = grey_frame(np.full((48, 64), 99, np.uint8))
    packets = coded((replace(frame, is_key=n % cameras_interval == 0) for n in range(140)), **settings)
    assert [n for n, each in enumerate(packets) if each.key] == list(range(0, 140, ours))
