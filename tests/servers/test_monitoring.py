import json
import re
import subprocess
from pathlib import Path

import pytest

from tests.support import needs
from tests.support.daemon import settings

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
