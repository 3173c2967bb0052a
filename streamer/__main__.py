"""The `streamer` command."""

import os
import signal
import sys
from importlib import import_module


def main() -> None:
    # Read as the libraries load. The workers are our parallelism, and forking wants no threads about.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OPENCV_FOR_THREADS_NUM="1", OPENCV_LOG_LEVEL="SILENT")
    os.environ["OPENCV_IO_MAX_IMAGE_PIXELS"] = str(8192 * 8192)  # refused from the header, before decoding
    # Until the supervisor takes over there is nothing to clear up, and the compiler swallows exceptions.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: os._exit(0 if sys.argv[1:2] == ["run"] else 1))
    if sys.argv[1:2] == ["run"]:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # a reload waits for the start

    os.environ["SPT_NOENV"] = "1"  # for setproctitle: leave /proc's copy of the environment alone
    if any("://" in argument or "password" in argument for argument in sys.argv[2:]):
        import_module("setproctitle").setproctitle(f"streamer {sys.argv[1]}")  # anyone can read our arguments

    from streamer.cli.commands import run_command

    sys.exit(run_command(sys.argv[1:]))


if __name__ == "__main__":
    main()
