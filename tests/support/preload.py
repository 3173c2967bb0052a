"""What the fork server of `preloaded.py` loads, once for each pytest process."""

import functools
import gc
import os
from importlib import import_module

import typer.main

from streamer.environment import LIBRARY_SETTINGS

os.environ.update(LIBRARY_SETTINGS)
for module in ("cli.commands", "cli.probe", "config.show", "daemon.run", "batch.run"):
    import_module(f"streamer.{module}")
import_module("streamer.pipeline.pool").warm_kernels()
# Each of these takes a tenth of a second the first time.
next(import_module("streamer.sources.demo.street").Street(16, 16, 25).frames())
typer.main.get_command = functools.cache(typer.main.get_command)
typer.main.get_command(import_module("streamer.cli.commands").app)
# This only saves memory, and costs as much again. The commands that are started afresh still do it.
import_module("streamer.pipeline.supervisor").unmap_unused_code = lambda: None
gc.freeze()  # or each start would search all of this for garbage
