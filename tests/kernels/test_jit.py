"""The cache, and that results do not depend on the CPU. Each case is a fresh process."""

import os
import subprocess
import sys

import pytest

ONE_KERNEL = (
    "import numpy as np; from streamer import ops; print(ops.sharpen(np.eye(3, dtype='uint8')).sum())"
)
CHECKSUM = """
import hashlib, numpy as np
from streamer import Enhancer, ops
image, digest = np.random.default_rng(0).integers(0, 90, (203, 317, 3), np.uint8), hashlib.sha256()
for result in (
    ops.clahe(image[..., 0]), ops.clahe(image[..., 0].astype("uint16") * 9), ops.sharpen(image),
    ops.sharpen(image, "unsharp"), Enhancer("none", contrast={"method": "clahe"}).process(image).image,
):
    digest.update(result.tobytes())
print(digest.hexdigest())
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


@pytest.mark.skipif(os.uname().machine != "x86_64", reason="it names an x86 CPU")
def test_the_narrowest_cpu_gives_the_same_bytes(tmp_path):
    narrow = {"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "", "STREAMER_CACHE_DIR": str(tmp_path)}
    assert python(CHECKSUM, **narrow) == python(CHECKSUM)
