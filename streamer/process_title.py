"""The title of this process, as `ps` and `top` show it in place of its arguments.

The setproctitle package finds the arguments through the first variable of the environment, and silently does
nothing once that has been set again, as OpenCV and Python itself may do. A password would then stay in view.
"""

import ctypes
import os
import sys

_PR_SET_NAME = 15


def set_title(title: str) -> None:
    """Write the title over the arguments. One that is longer than they were is cut short."""
    libc, text = ctypes.CDLL(None), os.fsencode(title)
    # The arguments lie one after another, each closed by a zero, and the C library points to the first.
    start = ctypes.c_void_p.in_dll(libc, "program_invocation_name")
    size = sum(len(os.fsencode(argument)) + 1 for argument in sys.orig_argv)
    ctypes.memmove(start, text[: size - 1].ljust(size, b"\0"), size)
    libc.prctl(_PR_SET_NAME, text, 0, 0, 0)
