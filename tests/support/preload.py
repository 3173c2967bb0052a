"""What the fork server of `preloaded.py` loads, once for each pytest process."""

import gc
import os
from importlib import import_module

from streamer.environment import LIBRARY_SETTINGS

os.environ.update(LIBRARY_SETTINGS)
for module in ("cli.commands", "cli.probe", "config.show", "daemon.run", "batch.run"):
    import_module(f"streamer.{module}")
import_module("streamer.kernels.jit").warm_up()
gc.freeze()  # or each start would search all of this for garbage
