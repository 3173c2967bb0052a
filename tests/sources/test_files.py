"""Files as they come: each is shown as FFmpeg's player would show it."""

import struct
import subprocess
import zlib

import cv2
import numpy as np
import pytest
import tifffile
from msgspec.structs import replace
from PIL import Image

from streamer.config.load import CommandLine, load_config
from streamer.enhancement.planner import Planner
from streamer.enhancement.presets import picture_settings
from streamer.media.arrays import image_from_frame
from streamer.media.frame import grey_frame
from streamer.sources.kinds import open_source
from tests.support import needs
from tests.support.daemon import streamer, with_fault
from tests.support.media import checksums, ffmpeg, ffprobe, first_frame, frame_times, generate, packet_times
from tools.benchmarks.picture_quality import distance

# Reading is what is tested with it, and x264 would take most of the time.
QUICK_ENCODER = with_fault("""
    from streamer.batch.video_file import VIDEO_ENDINGS
    VIDEO_ENDINGS[".mp4"][2].update({"preset": "ultrafast", "bf": "2"})
""")


def frames_of(path):
    with open_source(load_config(CommandLine(source=str(path))).streams["main"]) as source:
        return [image_from_frame(frame) for frame, _ in source.frames()]


@pytest.mark.parametrize(
    ("name", "size"),
    [
        ("video/bolt-multi-size-detection.gif", (480, 270)),
        ("video/car-detection.mp4", (768, 432)),
        ("video/dashcam_720p.mp4", (1280, 720)),
        ("video/mist_1080p_av1_10bit_pq.mp4", (1920, 1080)),
        ("video/night_1080p50.mov", (1920, 1080)),
        ("formats/camcorder_interlaced_1frame.dv", (640, 480)),
        ("formats/phone_hevc10_hlg_rot90_editlist.mp4", (1080, 1920)),
        ("formats/phone_hevc_vfr_2tracks.mp4", (768, 1024)),
        ("formats/raw_1080p.h264", (1920, 1080)),
    ],
)
def test_real_footage_comes_out_upright_whole_and_on_time(tmp_path, name, size):
    source, output = needs.footage(name), tmp_path / "out.mp4"
    streamer("process", source, "-o", output, "--preset", "none", command=QUICK_ENCODER)
    ours, theirs = first_frame("-i", output), cv2.resize(first_frame("-i", source, "-map", "0:v:0"), size)
    assert ours.shape == theirs.shape
    if "pq" in name or "hlg" in name:  # FFmpeg does not tone-map unasked
        assert np.corrcoef(ours[::8, ::8, 1].ravel(), theirs[::8, ::8, 1].ravel())[0, 1] > 0.9
    else:
        assert distance(ours, theirs) < 4
    if name.endswith("h264"):  # it has no timestamps
        frames = ffprobe(source, "frame=pict_type", "v:0")["frames"]
        assert packet_times(output) == pytest.approx(np.arange(len(frames)) / 25)
    else:
        assert packet_times(output) == pytest.approx(packet_times(source), abs=0.002)
    assert len(ffprobe(output, "stream=index", "a")["streams"]) == len(
        ffprobe(source, "stream=index", "a")["streams"]
    )


@pytest.mark.parametrize("degrees", [90, 180, 270])
def test_rotation_tags_are_obeyed(tmp_path, degrees):
    plain = generate(tmp_path / "plain.mp4", "-pix_fmt", "yuv422p", seconds=0.1)
    ffmpeg("-i", plain, "-c", "copy", "-metadata:s:v", f"rotate={degrees}", tmp_path / "turned.mp4")
    ours = frames_of(tmp_path / "turned.mp4")[0]
    assert distance(ours, first_frame("-i", tmp_path / "turned.mp4")) < 3
    assert ours.shape != (120, 160, 3) or distance(ours, frames_of(plain)[0]) > 20


def test_interlacing_is_combed_out_with_no_frame_lost(tmp_path):
    moving = "color=size=160x120:rate=50,format=yuv420p,geq=lum='200*gt(X,8*N)':cb=128:cr=128"
    moving += ",interlace=lowpass=off"
    source = generate(
        tmp_path / "in.mkv",
        "-c:v",
        "mpeg2video",
        "-q:v",
        1,
        "-flags",
        "+ilme+ildct",
        source=moving,
        seconds=0.32,
    )

    def combing(image):
        return distance(image[::2], image[1::2])

    frames = frames_of(source)
    assert len(frames) == 8
    assert max(map(combing, frames[1:-1])) < combing(first_frame("-i", source)) / 5


def test_cover_art_is_not_the_video(tmp_path, photo):
    cv2.imwrite(str(tmp_path / "cover.png"), photo)
    inputs = ("-i", tmp_path / "cover.png", "-i", generate(tmp_path / "plain.mp4", seconds=0.2))
    ffmpeg(
        *inputs, "-map", 0, "-map", 1, "-c", "copy", "-disposition:0", "attached_pic", tmp_path / "both.mp4"
    )
    assert [frame.shape for frame in frames_of(tmp_path / "both.mp4")] == [(120, 160, 3)] * 5


def test_a_file_whose_size_and_clock_change_midway_is_kept_whole(tmp_path):
    parts = [
        generate(tmp_path / f"{size}.ts", "-c:v", "libx264", source=f"testsrc2=size={size}")
        for size in ("160x120", "320x180")
    ]
    (tmp_path / "joined.ts").write_bytes(b"".join(part.read_bytes() for part in parts))
    streamer("process", tmp_path / "joined.ts", "-o", tmp_path / "out.mkv")
    assert np.diff(frame_times(tmp_path / "out.mkv")) == pytest.approx([0.04] * 49, abs=0.002)


def test_exif_orientation_and_big_endian_tiff(tmp_path, photo, grey):
    exif = Image.Exif()
    exif[274] = 6
    Image.fromarray(photo[..., ::-1]).save(tmp_path / "turned.JPG", exif=exif, quality=95)
    assert distance(frames_of(tmp_path / "turned.JPG")[0], cv2.rotate(photo, cv2.ROTATE_90_CLOCKWISE)) < 3
    tifffile.imwrite(tmp_path / "deep.tif", grey.astype(np.uint16) * 13, byteorder=">")
    assert np.array_equal(frames_of(tmp_path / "deep.tif")[0], grey.astype(np.uint16) * 13)


@pytest.mark.parametrize(
    ("ending", "options"), [("mp4", ("-movflags", "+faststart")), ("mkv", ()), ("avi", ()), ("ts", ())]
)
def test_a_truncated_recording_gives_what_is_left_and_says_so(tmp_path, ending, options):
    whole = generate(
        tmp_path / f"whole.{ending}", *options, source="testsrc2=size=320x240", seconds=6
    ).read_bytes()
    (cut := tmp_path / f"cut.{ending}").write_bytes(whole[: len(whole) // 2])
    done = streamer("process", cut, "-o", tmp_path / "out.mkv", status=1)
    assert f"warning: {cut} is damaged or cut short" in done.stderr
    assert len(checksums(tmp_path / "out.mkv")) >= len(checksums(cut)) - 1 > 40


def test_a_damaged_frame_has_no_say_in_the_statistics(grey):
    planner = Planner(picture_settings({"preset": "night"}))
    whole = planner.plan(grey_frame(grey // 4), 0)[1]
    smeared = planner.plan(replace(grey_frame(np.full_like(grey, 128)), damaged=True), 1.0)[1]
    assert np.array_equal(smeared.steps[0].curves.tone, whole.steps[0].curves.tone)
    assert not smeared.measurements["cut"]


def png_header(width, height):
    def chunk(kind, data):
        return struct.pack("!I", len(data)) + kind + data + struct.pack("!I", zlib.crc32(kind + data))

    head = chunk(b"IHDR", struct.pack("!IIBBBBB", width, height, 8, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + head + chunk(b"IDAT", zlib.compress(bytes(99))) + chunk(b"IEND", b"")


@pytest.mark.parametrize(
    ("name", "data"),
    [("a.png", png_header(30000, 30000)), ("a.y4m", b"YUV4MPEG2 W16000 H16000 F25:1 C420\nFRAME\n")],
    ids=["png", "y4m"],
)
def test_too_large_a_frame_is_refused_from_its_header(tmp_path, name, data):
    (tmp_path / name).write_bytes(data)
    assert "over the limit of 67,108,864 pixels" in streamer("run", tmp_path / name, status=2).stderr


@pytest.mark.parametrize("ending", ["tif", "png", "webp"])
def test_no_page_or_frame_of_an_image_is_lost(tmp_path, ending):
    first, *rest = (Image.fromarray(np.full((32, 32, 3), level, np.uint8)) for level in (10, 90, 200))
    first.save(source := tmp_path / f"three.{ending}", save_all=True, append_images=rest, lossless=True)
    assert [frame[0, 0, 0] for frame in frames_of(source)] == [10, 90, 200]
    assert "can hold one frame" in streamer("process", source, "-o", tmp_path / "out.png", status=1).stderr


def test_a_truncated_jpeg_gives_what_is_left_and_says_so(tmp_path, photo):
    data = cv2.imencode(".jpg", photo)[1].tobytes()
    (tmp_path / "cut.jpg").write_bytes(data[: len(data) // 2])
    done = streamer("process", tmp_path / "cut.jpg", "-o", tmp_path / "out.png", "--preset", "none", status=1)
    assert "cut short" in done.stderr
    assert distance(cv2.imread(str(tmp_path / "out.png"))[:100], photo[:100]) < 3


def test_what_cannot_be_kept_is_said(tmp_path, grey):
    tifffile.imwrite(tmp_path / "degrees.tif", grey.astype(np.float32) + 20)
    assert (
        "scaled to 16 bits" in streamer("process", tmp_path / "degrees.tif", "-o", tmp_path / "o.tif").stderr
    )
    with subprocess.Popen(
        ["cat", generate(tmp_path / "a.ts", "-f", "lavfi", "-i", "sine")], stdout=subprocess.PIPE
    ) as pipe:
        done = streamer("process", "/dev/stdin", "-o", tmp_path / "o.mp4", stdin=pipe.stdout)
    assert "its sound is not kept" in done.stderr
    assert "passing over a.ts, o.mp4" in streamer("process", tmp_path, "-o", tmp_path / "all.mkv").stderr
