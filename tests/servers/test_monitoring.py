import json
import re
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest

from streamer.media.frame import grey_frame
from streamer.stream.camera_faults import FaultDetector
from tests.support import needs
from tests.support.daemon import settings
from tools.benchmarks.material import grey, noisy, photos

CONFIG = Path(__file__).parents[2] / "config"


def promtool(*arguments):
    done = subprocess.run(
        [needs.program("promtool", "prometheus"), *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr


def dashboard_queries():
    panels = json.loads((CONFIG / "grafana-dashboard.json").read_text())["panels"]
    return [target["expr"] for panel in panels for target in panel["targets"]]


def test_the_alerts_fire_when_they_should():
    promtool("test", "rules", Path(__file__).with_name("alert_cases.yml"))


def test_the_dashboards_queries_are_valid(tmp_path):
    rules = [
        {"record": f"q{n}", "expr": query.replace("$__rate_interval", "1m")}
        for n, query in enumerate(dashboard_queries())
    ]
    (tmp_path / "rules.yml").write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", tmp_path / "rules.yml")


def test_every_metric_that_is_used_exists_and_every_one_is_documented(run):
    daemon = run(*settings(segment__method="otsu", inspect__enabled="true")).await_frames()
    text = daemon.get("/metrics").decode()
    used = re.findall(r"streamer_\w+", (CONFIG / "alerts.yml").read_text() + " ".join(dashboard_queries()))
    assert set(used) - {"streamer_cluster_streams"} <= set(re.findall(r"^streamer_\w+", text, re.MULTILINE))
    manual = (CONFIG.parent / "docs" / "operations.md").read_text()
    assert [name for name in re.findall(r"# TYPE (\w+)", text) if name not in manual] == []
    assert all(
        daemon.metric("streamer_step_seconds_total", step=step) > 0 for step in ("decode", "plan", "render")
    )
    assert daemon.metric("streamer_picture_level") == pytest.approx(64, abs=3)


def faults(frames):
    watch = FaultDetector()
    for second, frame in enumerate(frames):
        watch.update(grey_frame(frame), second)
    return {fault for fault, present in watch.faults.items() if present}


@pytest.mark.parametrize("name", photos())
def test_a_frozen_blinded_or_defocused_camera_is_noticed(random, name):
    scene = grey(photos()[name])

    def filmed(image):
        return [noisy(image, 1.5, random) for _ in range(12)]

    assert faults(filmed(scene)) == faults(filmed(scene // 5)) == set()
    assert faults([scene] * 12) == {"frozen"}
    assert faults(filmed(cv2.GaussianBlur(scene, (0, 0), 4))) == {"defocused"}
    assert faults(filmed(scene // 100)) == faults(filmed(np.maximum(scene, 252))) == {"blinded"}
