"""Which of the instruction sets that we have code for this CPU runs."""

import os
import platform

from numba.core.registry import cpu_target


def _chosen_path() -> str:
    if os.environ.get("STREAMER_KERNELS") == "portable":
        return "portable"
    if platform.machine() == "aarch64":
        return "neon"
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")  # heeds NUMBA_CPU_FEATURES
    if "+avx512vbmi" in features and "+avx512vpopcntdq" in features:
        return "avx512"
    return "avx2" if "+avx2" in features else "portable"


PATH = _chosen_path()
HAS_SHUFFLES = PATH != "portable"
HAS_AVX512 = PATH == "avx512"
