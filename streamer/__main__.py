"""The `streamer` command."""

import os
import signal
import sys


def main() -> None:
    # Read as the libraries load. The workers are our parallelism, and forking wants no threads about.
    os.environ.update(OPENBLAS_NUM_THREADS="1", OPENCV_FOR_THREADS_NUM="1", OPENCV_LOG_LEVEL="SILENT")
    # Until the supervisor takes over there is nothing to clear up, and the compiler swallows exceptions.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, frame: os._exit(0 if sys.argv[1:2] == ["run"] else 1))

    from streamer.cli.commands import run_command

    sys.exit(run_command(sys.argv[1:]))


if __name__ == "__main__":
    main()
