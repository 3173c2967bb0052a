"""Detail as a stream's setting."""

import os
import pty
import re
import subprocess

import cv2
import numpy as np
import pytest

from streamer import Enhancer, ops
from tests.support.daemon import COMMAND, settings, streamer
from tools.benchmarks import material
from tools.benchmarks.detail_quality import CLAHE, DETAIL, flickers, growth, likeness, live
from tools.benchmarks.picture_quality import distance


def test_the_live_form_is_like_the_faithful_one(photo):
    faithful = ops.enhance_detail(photo)
    assert likeness(live(photo), faithful) > 0.9 > likeness(photo, faithful)
    assert growth(photo, live(photo)).newly_clipped < 0.02


def test_deep_pixels_get_the_same_picture(grey):
    deep = Enhancer("none", keep_depth=True, tone={"range": "full"}, **DETAIL).process(grey * np.uint16(257))
    assert distance((deep.image / 257).astype(np.float32), live(grey).astype(np.float32)) < 0.6
    assert len(np.unique(deep.image)) > 5000


def test_the_mapping_flickers_no_more_than_clahes(street):
    assert flickers(street[:150], DETAIL)[0] <= flickers(street[:150], CLAHE)[0]


def test_a_still_scene_gets_a_still_picture(grey):
    enhancer = Enhancer("none", **DETAIL)
    shown = [enhancer.process(grey).image for _ in range(60)]
    assert distance(shown[0], shown[-1]) < 0.1


def test_a_cut_starts_afresh(street, grey):
    enhancer, other = Enhancer("none", **DETAIL), cv2.resize(grey, street[0][1].shape[::-1])
    for time, image in street[:10]:
        enhancer.process(image, time)
    assert np.array_equal(enhancer.process(other, 1.0).image, live(other))


@pytest.mark.parametrize("form", ["live", "faithful"])
def test_the_noise_limit_holds_it_back(random, form):
    image = material.noisy(np.full((90, 120), 110, np.uint8), 3, random)
    free, held = (
        Enhancer("none", detail={"amount": 1, "form": form}, noise={"limit": limit})
        .process(image)
        .image.std()
        for limit in (0, 6)
    )
    assert free > 10
    assert 4.5 < held < 6.6


@pytest.mark.parametrize("form", ["live", "faithful"])
@pytest.mark.parametrize("colour", [{}, {"space": "yxy"}, {"palette": "inferno"}], ids=str)
def test_it_follows_contrast_and_leaves_the_mask_alone(photo, form, colour):
    image, others = photo[:120, 150:300].copy(), {**CLAHE, "segment": {"method": "otsu"}, "colour": colour}
    plain = Enhancer("none", **others).process(image)
    faint, full = (
        Enhancer("none", **others, detail={"amount": amount, "form": form}).process(image)
        for amount in (0.001, 1)
    )
    assert np.array_equal(full.mask, plain.mask)
    assert distance(faint.image, plain.image) < 1 < 5 < distance(full.image, plain.image)


@pytest.mark.parametrize("level", [0, 128, 255])
@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (300, 1, 3), (31, 45, 3)])
def test_a_flat_picture_is_left_as_it_is(level, shape):
    image = np.full(shape, level, np.uint8)
    assert cv2.absdiff(live(image), image).max() <= 1


def test_a_still_gets_the_faithful_form_and_a_progress_bar(photo, tmp_path):
    cv2.imwrite(str(tmp_path / "in.png"), photo)
    arguments = "process", "in.png", "-o", "out.png", "--preset", "none", *settings(detail__amount=1)
    terminal, its_end = pty.openpty()
    environment = {**os.environ, "TERM": "xterm"}
    with subprocess.Popen([*COMMAND, *arguments], cwd=tmp_path, stderr=its_end, env=environment) as process:
        shown = b""
        while b"wrote" not in shown:
            shown += os.read(terminal, 65536)
    assert process.returncode == 0
    assert re.search(rb" [1-8]\d%", shown)
    assert distance(cv2.imread(str(tmp_path / "out.png")), ops.enhance_detail(photo)) < 0.05


def test_video_is_the_same_for_any_workers(clip, tmp_path):
    for workers in (1, 3):
        target = tmp_path / f"{workers}.y4m"
        streamer("process", clip, "-o", target, "--workers", workers, *settings(detail__amount=0.7))
    assert (tmp_path / "1.y4m").read_bytes() == (tmp_path / "3.y4m").read_bytes()


def test_run_says_that_it_cannot_afford_the_faithful_form(run):
    daemon = run("--preset", "none", *settings(detail__amount=1, detail__form="faithful")).await_frames(20)
    assert "too slow for `run`" in daemon.log
    assert growth(daemon.snapshot("original"), daemon.snapshot()).overall > 1.5
