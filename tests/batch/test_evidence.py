"""Recording both views, cutting and joining, the manifest, the label and the stacked still."""

import hashlib
import json
import time
from datetime import datetime

import cv2
import numpy as np
import pytest

from streamer import Enhancer
from streamer.batch.stacking import stacked
from tests.support import needs
from tests.support.daemon import settings, streamer, until
from tests.support.media import checksums, ffmpeg, ffprobe, first_frame, generate, packet_times, pitch

COUNTER = "color=size=64x64:rate=10,format=gray,geq=N"  # each frame's level is its number
NONE = "--preset", "none"


def levels(path):
    pixels = ffmpeg(
        "-i", path, "-fps_mode", "passthrough", "-s", "1x1", "-pix_fmt", "gray", "-f", "rawvideo", "-"
    )
    return list(pixels)


def recorded_at(path):
    return datetime.fromisoformat(ffprobe(path, "format_tags")["format"]["tags"]["creation_time"])


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    """Three segments of 5 s, whose names wrap round at midnight. The tone rises with each."""
    folder = tmp_path_factory.mktemp("night")
    for number, began in enumerate(["2026-03-01T23:59:55Z", "2026-03-02T00:00:00Z", "2026-03-02T00:00:05Z"]):
        sound = "-f", "lavfi", "-i", f"sine={400 + 100 * number}", "-c:a", "flac"
        path = folder / f"{began[11:19].replace(':', '')}.mkv"
        tags = "-metadata", f"creation_time={began}"
        generate(path, *sound, "-c:v", "ffv1", "-g", 10, *tags, source=f"{COUNTER}+{50 * number}", seconds=5)
    return folder


def test_a_stretch_of_segments_becomes_one_clip_with_its_sound_and_its_time(night, tmp_path):
    clip, report = tmp_path / "clip.mkv", tmp_path / "r.jsonl"
    streamer("process", night, "--join", "--from", "0:09", "--to", 13, "-o", clip, "--report", report, *NONE)
    assert levels(clip) == list(range(90, 130))
    assert packet_times(clip) == pytest.approx(np.arange(40) / 10, abs=0.002)
    assert recorded_at(clip).isoformat() == "2026-03-02T00:00:04+00:00"
    assert pitch("-ss", 2, "-i", clip) == 600
    assert float(ffprobe(clip, "format=duration")["format"]["duration"]) == pytest.approx(4, abs=0.15)
    assert [json.loads(line)["index"] for line in report.read_text().splitlines()] == list(range(40))


@pytest.mark.parametrize("ending", [".mp4", ".ts"])
def test_a_cut_far_into_a_file_is_exact_and_has_settled(tmp_path, ending):
    scene = "testsrc2=size=96x64:rate=10,eq=brightness=-0.3:contrast=0.3,noise=alls=6:allf=t"
    video = generate(tmp_path / f"in{ending}", "-g", 30, source=scene, seconds=14)
    streamer("process", video, "-o", tmp_path / "all" / "%03d.png")
    streamer("process", video, "-o", tmp_path / "cut" / "%03d.png", "--from", 12.5, "--to", 13)
    assert sorted(path.name for path in (tmp_path / "cut").iterdir()) == [f"{n:03}.png" for n in range(5)]
    first, *wanted = (cv2.imread(tmp_path / name) for name in ("cut/000.png", "all/125.png", "all/124.png"))
    right, early = (cv2.absdiff(first, each).mean() for each in wanted)
    assert right < early / 2
    assert first.mean() == pytest.approx(wanted[0].mean(), abs=3)  # the dead band
    assert "exists" in streamer("process", video, "-o", tmp_path / "cut" / "%03d.png", status=2).stderr


def test_overwriting_stills_removes_an_earlier_runs_and_no_other_file(night, tmp_path):
    for name in ("000", "001", "002", "003", "1", "20260301"):
        (tmp_path / f"{name}.png").touch()
    streamer("process", night / "000000.mkv", "--to", 0.2, "-o", tmp_path / "%03d.png", "--overwrite", *NONE)
    assert sorted(path.stem for path in tmp_path.iterdir()) == ["000", "001", "1", "20260301"]


def test_a_manifest_lets_somebody_else_make_the_same_pixels(night, tmp_path, config):
    given = config(
        '[streams.main]\npreset = "night"\ngeometry.rotate = 90\ntone.gamma = 0.9\nlabel.text = "é %T"'
    )
    clip, again, path = tmp_path / "clip.mkv", tmp_path / "again.mkv", tmp_path / "m.json"
    streamer("process", night, "--join", "--from", 4, "--to", 6, "-o", clip, "--manifest", path, *given)
    manifest = json.loads(path.read_text())
    assert (manifest["version"], manifest["recorded_at"]) == (1, "2026-03-01T23:59:59+00:00")
    assert (manifest["settings"]["tone"]["gamma"], manifest["settings"]["tone"]["max_gain"]) == (0.9, 32)
    files = {each["path"]: each["sha256"] for each in manifest["inputs"] + manifest["outputs"]}
    assert files == {
        str(each): hashlib.sha256(each.read_bytes()).hexdigest() for each in (*night.iterdir(), clip)
    }
    span = "--from", manifest["from"], "--to", manifest["to"]
    streamer("process", night, "--join", *span, "-o", again, *manifest["options"])
    assert checksums(again) == checksums(clip)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("process", "--join", "--from", "1:00"), "60 s is past the end, which is at 15.0 s"),
        (("process", "--join", "--from", 3, "--to", 2), "--to must be later"),
        (("process", "--join", "--to", "soon"), "[H:]MM:SS"),
        (("process", "--from", 3), "with --join a folder"),
        (("still", "--at", 9), "past the end"),
        (("still", "--at", 1, "--region", "10,10,50,50"), "fractions"),
        (("still", "--at", 1, "--region", "0,0,0.05,1"), "at least 8"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(night, tmp_path, arguments, cause):
    source, name = (night, "o.mp4") if arguments[0] == "process" else (night / "000000.mkv", "o.png")
    assert cause in streamer(arguments[0], source, *arguments[1:], "-o", tmp_path / name, status=2).stderr
    assert not list(tmp_path.iterdir())


def test_both_views_are_recorded_at_once_and_say_when(run, tmp_path):
    camera = generate(tmp_path / "in.mp4", "-g", 10, source="testsrc2=size=160x120,eq=brightness=-0.4")
    both = settings(record__view="both")
    assert "put {view} in" in streamer("run", camera, "-o", tmp_path / "a.mp4", *both, status=2).stderr
    daemon = run(camera, "--loop", "-o", tmp_path / "{view}.mkv", *both, *settings(geometry__rotate=90))
    paths = [tmp_path / f"{view}.mkv" for view in ("enhanced", "original")]
    until(lambda: all(daemon.stream()["outputs"][str(path)]["frames"] > 10 for path in paths))
    daemon.close()
    assert [first_frame("-i", path).shape[:2] for path in paths] == [(160, 120), (120, 160)]
    assert set(checksums(paths[1])) <= set(checksums(camera))
    assert [recorded_at(path).timestamp() for path in paths] == pytest.approx([time.time()] * 2, abs=60)


def test_our_own_segments_join_with_every_frame_and_all_sound_in_its_place(run, tmp_path):
    sound = "-f", "lavfi", "-i", "sine", "-c:a", "aac"
    camera = generate(
        tmp_path / "in.mp4", *sound, "-g", 10, source="testsrc2=size=160x120:rate=10", seconds=5
    )
    given = settings(
        record__view="both", record__segment_seconds=1, record__max_megabytes=99, capture__queue=99
    )
    assert run(camera, "-o", tmp_path / "{view}" / "%H%M%S.mp4", *NONE, *given).process.wait(60) == 0
    for view in ("original", "enhanced"):
        assert len(list((tmp_path / view).iterdir())) >= 3
        streamer("process", tmp_path / view, "--join", "-o", clip := tmp_path / f"{view}.mkv", *NONE)
        assert np.diff(packet_times(clip)) == pytest.approx(0.1, abs=0.003)
        sounds = [float(each["pts_time"]) for each in ffprobe(clip, "packet=pts_time", "a")["packets"]]
        assert view == "enhanced" or packet_times(clip)[0] == pytest.approx(sounds[0], abs=0.03)
        assert np.diff(sounds) == pytest.approx(1024 / 44100, abs=0.004)


def test_the_label_is_the_same_on_any_background_and_is_not_measured(photo):
    label = {"text": "{stream} 100%%", "corner": "bottom_right"}
    results = [Enhancer(label=label).process(image) for image in (photo // 10, photo, photo | 240)]
    assert all(np.array_equal(each.image[-20:, -60:], results[0].image[-20:, -60:]) for each in results)
    assert (results[0].image[-20:, -60:].min(), results[0].image[-20:, -60:].max() > 240) == (0, True)
    plain = Enhancer().process(photo // 10)
    assert results[0].measurements == plain.measurements
    assert np.array_equal(results[0].image[:-24], plain.image[:-24])
    assert Enhancer(label={"text": "W" * 200}).process(photo[:9, :33]).image.shape == (9, 33, 3)


def test_a_label_in_another_script_has_its_own_letters(photo):
    needs.program("fc-match", "fontconfig")
    shown = [
        Enhancer(label={"text": text}).process(photo).image.tobytes() for text in ("ЖЖ", "ЯЯ", "שש", "ΩΩ")
    ]
    assert len(set(shown)) == 4  # a font that lacks them draws the same box for all


def test_the_label_of_a_recording_has_the_time_of_recording(night, tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "UTC")
    for name, text in (("a", "%S"), ("b", "07")):
        cut = "--join", "--from", 12, "--to", 12.5
        streamer("process", night, *cut, "-o", tmp_path / f"{name}.y4m", *settings(label__text=f"'{text}'"))
    assert checksums(tmp_path / "a.y4m") == checksums(tmp_path / "b.y4m")


def passing_plate(photo, random, speed=(5, 0.4), frames=41):
    """Dark frames with noise, and the plate, which in the middle one lies at (150, 100)."""
    letters = cv2.putText(np.zeros((30, 130), np.uint8), "KX19 ZRT", (4, 23), 0, 0.75, 255, 2, cv2.LINE_AA)
    plate, images = np.float32(19 - letters * (10 / 255)), []
    for n in range(-(frames // 2), frames // 2 + 1):
        scene = np.float32(photo[:240, :440, 1] * 0.08 + 6)
        move = np.float32([[1, 0, 150 + speed[0] * n], [0, 1, 100 + speed[1] * n]])
        cv2.warpAffine(plate, move, (440, 240), scene, borderMode=cv2.BORDER_TRANSPARENT)
        images.append(np.uint8((scene + random.normal(0, 3, scene.shape)).round().clip(0)))
    return images, plate


def likeness(one, other):
    return np.corrcoef(one.ravel(), other.ravel())[0, 1]


def test_still_makes_a_moving_plate_clear(photo, random, tmp_path):
    images, plate = passing_plate(photo, random)
    frames = b"".join(b"FRAME\n" + image.tobytes() for image in images)
    (video := tmp_path / "plate.y4m").write_bytes(
        b"YUV4MPEG2 W440 H240 F25:1 Cmono XCOLORRANGE=FULL\n" + frames
    )
    assert likeness(images[20][100:130, 150:280], plate) < 0.8
    region = f"{150 / 440},{100 / 240},{280 / 440},{130 / 240}"
    done = streamer("still", video, "--at", 0.8, "--region", region, "-o", tmp_path / "a.png")
    assert "from 41 of 41 frames" in done.stdout
    assert likeness(cv2.imread(tmp_path / "a.png", 0), plate) > 0.95
    streamer("still", video, "--at", 0.8, "--region", region, "--scale", 3, "-o", tmp_path / "b.png")
    large = cv2.imread(tmp_path / "b.png", 0)
    assert (large.shape, likeness(cv2.resize(large, (130, 30), interpolation=3), plate) > 0.95) == (
        (90, 390),
        True,
    )


def test_frames_that_show_something_else_are_left_out_of_the_stack(photo, random):
    images, plate = passing_plate(photo, random)
    for number in (*range(12), 25):
        images[number] = np.uint8(random.normal(photo[:240, :440, 0] * 0.1 + 9, 3).clip(0))
    stack = stacked(images, 20, (150, 100, 130, 30))
    assert (stack.used, likeness(stack.image, plate) > 0.95) == (28, True)


def test_what_cannot_be_followed_is_not_smeared(photo):
    images = [
        np.uint8(np.clip(photo // 2 + np.random.default_rng(n).normal(0, 2, photo.shape), 0, 255))
        for n in range(15)
    ]
    for n, image in enumerate(images):
        cv2.ellipse(image, (100 + 14 * n, 150), (45, 18), 35 * n, 0, 360, (5, 5, 5), -1)
    stack = stacked(images, 7, (138, 90, 120, 120))
    assert np.quantile(np.abs(stack.image - images[7][90:210, 138:258]), 0.999) < 14
