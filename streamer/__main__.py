"""The `streamer` command."""

import gc
import os
import signal
import sys

from streamer.environment import LIBRARY_SETTINGS
from streamer.process_title import set_title

# Python's 700 makes it search for garbage all through the imports, which leave none.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main() -> None:
    os.environ.update(LIBRARY_SETTINGS)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Until the supervisor takes over there is nothing to clear up, and the compiler swallows exceptions.
    serves = sys.argv[1:2] == ["run"] or sys.argv[1:3] == ["cluster", "run"]
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, frame: os._exit(0 if serves else 1))
    if serves:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGHUP])  # a reload waits for the start

    if any(sign in argument for argument in sys.argv[2:] for sign in ("://", "@", "password")):
        set_title(f"streamer {sys.argv[1]}")  # anyone can read our arguments

    from streamer.cli.commands import run_command

    status = run_command(sys.argv[1:])
    gc.freeze()  # or leaving would take a last look at every object
    sys.exit(status)


if __name__ == "__main__":
    main()
