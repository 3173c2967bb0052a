"""The cache. Each case is a fresh process."""

import os
import subprocess
import sys

ONE_KERNEL = """
import numpy as np
from streamer.kernels.histogram import subsample
print(subsample(np.ones((1, 21), "uint8"), 2).sum())
"""


def python(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env={**os.environ, **environment}, capture_output=True, text=True, check=True
    ).stdout


def test_a_damaged_cache_is_discarded_and_built_again(tmp_path):
    assert python(ONE_KERNEL, STREAMER_CACHE_DIR=str(tmp_path)) == "11\n"
    cached = list(tmp_path.rglob("*.nb?"))
    assert cached
    for file in cached:
        file.write_bytes(file.read_bytes()[:40])
    assert python(ONE_KERNEL, STREAMER_CACHE_DIR=str(tmp_path)) == "11\n"
    assert python(ONE_KERNEL, STREAMER_CACHE_DIR=str(tmp_path)) == "11\n"
    assert all(file.stat().st_size > 40 for file in cached)


def test_kernels_work_with_no_cache_at_all():
    assert python(ONE_KERNEL, STREAMER_CACHE_DIR="/proc/none") == "11\n"


def test_threads_may_meet_a_kernel_while_another_of_its_types_is_being_compiled(tmp_path):
    in_threads = """
from concurrent.futures import ThreadPoolExecutor
planes = [np.ones((1, 21), dtype) for dtype in ("uint16", "uint16", "uint8", "uint16")]
print(*ThreadPoolExecutor(4).map(lambda plane: subsample(plane, 2).sum(), planes))
"""
    assert python(ONE_KERNEL + in_threads, STREAMER_CACHE_DIR=str(tmp_path)) == "11\n11 11 11 11\n"
