import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "streamer"
LAYERS = [
    "environment",
    "process_title",
    "errors",
    "backoff",
    "logs",
    "systemd",
    "files",
    "toml_file",
    "validation",
    "net",
    "kernels",
    "media",
    "inspection",
    "enhancement",
    "ops",
    "sources",
    "stream",
    "outputs",
    "events",
    "config",
    "pipeline",
    "servers",
    "daemon",
    "batch",
    "cluster",
    "cli",
]


def test_imports_point_one_way():
    for path in PACKAGE.glob("*/**/*.py"):
        own = LAYERS.index(path.relative_to(PACKAGE).parts[0])
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("streamer."):
                assert LAYERS.index(node.module.split(".")[1]) <= own, f"{path} imports {node.module}"


def test_no_modules_import_each_other_even_for_types():
    paths = {
        ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts): path
        for path in PACKAGE.rglob("*.py")
    }
    imports = {
        module: {
            name
            for node in ast.walk(ast.parse(path.read_text()))
            if isinstance(node, ast.ImportFrom)
            for name in (node.module, *(f"{node.module}.{each.name}" for each in node.names))
        }
        for module, path in paths.items()
    }
    assert paths.keys() <= set(graphlib.TopologicalSorter(imports).static_order())


def test_ray_and_lxml_are_loaded_only_for_those_who_use_them():
    modules = "streamer.cli.commands, streamer.daemon.run, streamer.batch.run, streamer.ops"
    loaded = subprocess.check_output(
        [sys.executable, "-c", f"import sys, {modules}; print(*sys.modules)"], text=True
    )
    assert "streamer.pipeline.worker" in loaded.split()
    assert not {"ray", "lxml"} & set(loaded.split())


def test_a_live_stream_knows_no_protocol():
    for path in (PACKAGE / "stream").glob("*.py"):
        assert not re.search(r"rtsp|mjpeg|http|zmq|zeromq|mqtt|v4l2", path.read_text(), re.IGNORECASE), path
