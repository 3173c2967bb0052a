"""A node's agent, which needs no Ray to be asked."""

import json

import pytest

from streamer.cluster.agent import NodeAgent
from streamer.config.load import CommandLine, load_config
from tests.support.daemon import until


@pytest.mark.parametrize(("have_run", "first"), [((), ("part", None)), (["belt"], ("gap", "restart"))])
def test_an_inspecting_stream_that_comes_from_another_node_begins_with_a_gap(tmp_path, have_run, first):
    report, file = tmp_path / "r.jsonl", tmp_path / "c.toml"
    file.write_text(f"""
        http.listen = "127.0.0.1:0"
        rtsp.listen = "127.0.0.1:0"
        [streams.belt]
        source = "demo:conveyor"
        preset = "inspection"
        inspect.line = [0.5, 0, 0.5, 1]
        capture.queue = 200
        report = {{ targets = ["{report}"], frames = false }}
    """)
    agent = NodeAgent("127.0.0.1", str(tmp_path))
    try:
        agent.sync(load_config(CommandLine(file=file)), have_run)
        until(lambda: report.exists() and "\n" in report.read_text())
    finally:
        agent.stop()
    event = json.loads(report.read_text().splitlines()[0])
    assert (event["event"], event.get("reason")) == first
