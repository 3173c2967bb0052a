import json
import signal
import socket
import subprocess
import time
import urllib.request

import psutil
import pytest

from tests.support import needs
from tests.support.daemon import Daemon, basic, is_gone, until
from tests.support.media import first_frame, generate
from tests.support.nodes import ADDRESS, HEAD, Node

pytestmark = pytest.mark.own_network

SMALL = """
[defaults]
source = "demo"
capture = { width = 160, height = 120, fps = 10 }
"""


def states(cluster):
    return {name: (stream["state"], stream["node"]) for name, stream in cluster.status()["streams"].items()}


@pytest.mark.slow
def test_a_lost_nodes_streams_move_and_those_that_cannot_are_reported(tmp_path, config, closing):
    head, doomed = Node(tmp_path, 1, cpus=2), Node(tmp_path, 2, cpus=2)
    streams = f"""
        auth = {{ username = "viewer", password = "sesame-4711" }}
        {SMALL}
        [streams]
        a.cluster.cpus = 0.6
        b.cluster.cpus = 0.6
        c.cluster.cpus = 0.6
        giant.cluster.cpus = 2.5
        webcam = {{ source = "/dev/video63", cluster.cpus = 0.1 }}
        there.cluster = {{ cpus = 0.1, node = "{doomed.address}" }}
    """
    listen = "--listen", f"{HEAD}:8080", "--rtsp-listen", f"{HEAD}:8554"
    cluster = closing(
        Daemon(tmp_path / "log", *config(streams), *ADDRESS, listen=listen, verb=("cluster", "run"))
    )
    cluster.await_address().headers.update(basic("viewer:sesame-4711"))

    def all_run(*names):
        found = states(cluster)
        return all(found[name][0] == "running" for name in names) and found

    before = until(lambda: all_run("a", "b", "c", "webcam", "there"), 90)
    assert {before[name][1] for name in "abc"} == {head.address, doomed.address}
    assert (before["webcam"][1], before["there"][1]) == (head.address, doomed.address)
    until(lambda: "giant is not running: no node has 2.5 CPUs" in cluster.log)
    assert cluster.open("/streams/giant/snapshot.jpg").status == 503
    assert cluster.metric("streamer_cluster_streams", state="waiting") == 1
    targets = [group["targets"] for group in json.loads(cluster.get("/api/targets"))]
    assert targets == [[f"{head.address}:8081"], [f"{doomed.address}:8081"]]
    away = next(name for name in "abc" if before[name][1] == doomed.address)
    assert cluster.open(f"/streams/{away}/snapshot.jpg").url.startswith(f"http://{doomed.address}:8081/")
    assert cluster.open(f"/api/streams/{away}/settings", b"{}", "PATCH").status == 307
    assert cluster.open("/api/status", headers={"Authorization": ""}).status == 401

    def head_has_published(name):
        with urllib.request.urlopen(
            urllib.request.Request(f"http://{HEAD}:8081/api/status", None, cluster.headers)
        ) as got:
            return json.load(got)["streams"].get(name, {}).get("published", 0)

    captures = {
        process.pid
        for process in psutil.process_iter(["cmdline"])
        if "capture webcam" in " ".join(process.info["cmdline"])
    }
    doomed.lose_power()
    lost_at = time.monotonic()
    until(lambda: all(map(head_has_published, "abc")), 30)
    print(f"back after {time.monotonic() - lost_at:.1f} s")
    until(lambda: all_run("a", "b", "c") and states(cluster)["there"] == ("waiting", None))
    assert cluster.snapshot(name=away).shape == (120, 160, 3)
    assert captures
    assert all(map(psutil.pid_exists, captures))  # the head's own streams went on undisturbed
    assert f"the node {doomed.address} is lost" in cluster.log
    assert "sesame" not in cluster.log
    assert "Traceback" not in cluster.log


@pytest.mark.slow
def test_a_local_ray_serves_players_and_prometheus_reloads_and_stops(tmp_path, config, run, closing):
    cluster = run(
        *config(f"{SMALL}[streams.yard]\n[streams.gone]\nsource = 'gone.mp4'\ncluster.cpus = 0.1"),
        verb=("cluster", "run"),
    )
    until(lambda: states(cluster)["yard"][0] == "running", 90)
    assert cluster.stream("yard")["cpus"] < 0.1  # estimated from what it delivers
    assert cluster.stream("gone")["state"] == "failed"
    assert "gone.mp4" in cluster.stream("gone")["error"]
    assert b">yard</a>" in cluster.get("/")
    assert first_frame("-rtsp_transport", "tcp", "-i", f"{cluster.rtsp}/yard").shape == (120, 160, 3)

    discovery = {"job_name": "streamer", "http_sd_configs": [{"url": f"{cluster.url}/api/targets"}]}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [discovery]}))
    found = subprocess.check_output(
        [
            needs.program("promtool", "prometheus"),
            "check",
            "service-discovery",
            "--timeout=3s",
            tmp_path / "prometheus.yml",
            "streamer",
        ]
    )
    assert f"http://{json.loads(found)[0]['labels']['__address__']}" == cluster.stream("yard")["url"]

    config(f"{SMALL}[streams.gate]")
    cluster.process.send_signal(signal.SIGHUP)
    until(lambda: states(cluster) == {"gate": ("running", "127.0.0.1")})
    until(lambda: cluster.open("/streams/gate/snapshot.jpg").status == 200)
    family = psutil.Process(cluster.process.pid).children(recursive=True)
    sinks = [each for each in family if "streamer sink" in " ".join(each.cmdline())]
    assert [sink.nice() for sink in sinks] == [psutil.Process().nice()]
    cluster.process.terminate()
    assert cluster.process.wait(30) == 0
    until(lambda: all(map(is_gone, family)))


@pytest.mark.slow
def test_a_file_plays_to_its_end_though_the_default_rtsp_port_is_taken(tmp_path, run, closing):
    closing(socket.create_server(("127.0.0.1", 8555)))
    cluster = run(
        generate(tmp_path / "in.mp4"), "-o", tmp_path / "out.mp4", listen=(), verb=("cluster", "run")
    )
    assert cluster.process.wait(90) == 0
    assert (tmp_path / "out.mp4").stat().st_size
