"""Having the kernel ask us before a thread reaches an address, whichever library makes the call.

FFmpeg follows redirects and resolves names by itself, with no option or callback for either. So this is
seccomp's user notification. libseccomp keeps one listener for a whole process, so it is not used.

The answer needs the interpreter's lock. PyAV lets go of that while it opens, reads and closes an input.
"""

import contextlib
import ctypes
import errno
import fcntl
import os
import platform
import queue
import select
import struct
import threading
from collections.abc import Callable
from ipaddress import IPv4Address, IPv6Address
from socket import AF_INET, AF_INET6

Rule = Callable[[IPv4Address | IPv6Address, int], bool]
"""Whether an address and a port may be reached."""
REFUSED = errno.ENOLINK  # no socket gives it for any other reason

_CALLS = {"x86_64": (317, 42, 44), "aarch64": (277, 203, 206)}  # seccomp, connect and sendto
# From linux/prctl.h, linux/filter.h and linux/seccomp.h.
_NO_NEW_PRIVILEGES, _SET_FILTER, _CONTINUE = 38, 1, 1
_LOAD, _SKIP, _IF_EQUAL, _RETURN, _ALLOW, _ASK = 0x20, 0x05, 0x15, 0x06, 0x7FFF0000, 0x7FC00000
_RECEIVE, _SEND = 0xC0502100, 0xC0182101
_QUESTION, _ANSWER = struct.Struct("QI4xi12x6Q"), struct.Struct("QqiI")
# SPEC_ALLOW, NEW_LISTENER and TSYNC_ESRCH. The last makes a kernel refuse that is too old for `_CONTINUE`.
_FLAGS = 4 | 8 | 16


def filter_connections(rule: Rule) -> None:
    """Hold this thread, and all that it starts, to `rule` for good. Raises `OSError` before Linux 5.7."""
    if platform.machine() not in _CALLS:
        raise OSError(errno.ENOSYS, f"{platform.machine()} is not supported")
    seccomp, connect, sendto = _CALLS[platform.machine()]
    steps = _program(connect, sendto)
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
    program, libc = struct.pack("HP", len(steps), ctypes.addressof(code)), ctypes.CDLL(None, use_errno=True)
    listeners: queue.SimpleQueue[int] = queue.SimpleQueue()
    # Started first, or it would be filtered too, and so keep itself alive.
    threading.Thread(target=lambda: _serve(listeners.get(), connect, rule), daemon=True).start()
    libc.prctl(*map(ctypes.c_long, (_NO_NEW_PRIVILEGES, 1, 0, 0, 0)))
    listeners.put(listener := libc.syscall(*map(ctypes.c_long, (seccomp, _SET_FILTER, _FLAGS)), program))
    if listener < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _program(connect: int, sendto: int) -> list[tuple[int, int, int, int]]:
    """Asks only if the address is as long as one of IPv4 or IPv6, so that sending costs nothing."""
    return [
        (_LOAD, 0, 0, 0),  # the call
        (_IF_EQUAL, 0, 2, connect),
        (_LOAD, 0, 0, 32),  # its third argument
        (_SKIP, 0, 0, 2),
        (_IF_EQUAL, 0, 3, sendto),
        (_LOAD, 0, 0, 56),  # its sixth
        (_IF_EQUAL, 2, 0, 16),
        (_IF_EQUAL, 1, 0, 28),
        (_RETURN, 0, 0, _ALLOW),
        (_RETURN, 0, 0, _ASK),
    ]


def _serve(listener: int, connect: int, rule: Rule) -> None:
    """Answer until the last filtered thread has gone. Should this fail, so does each call from then on."""
    if listener < 0:
        return
    with os.fdopen(listener, "rb", buffering=0):
        questions = select.poll()
        questions.register(listener, select.POLLIN)
        while not questions.poll()[0][1] & select.POLLHUP:
            with contextlib.suppress(FileNotFoundError, InterruptedError):  # a signal has ended the call
                question = fcntl.ioctl(listener, _RECEIVE, bytes(_QUESTION.size))
                number, thread, call, *arguments = _QUESTION.unpack(question)
                is_allowed = _is_allowed(thread, arguments[1 if call == connect else 4], rule)
                verdict = (0, _CONTINUE) if is_allowed else (-REFUSED, 0)
                fcntl.ioctl(listener, _SEND, _ANSWER.pack(number, 0, *verdict))


def _is_allowed(thread: int, place: int, rule: Rule) -> bool:
    if not os.path.exists(f"/proc/self/task/{thread}"):  # a child program, whose memory is not ours
        return False
    start = ctypes.string_at(place, 8)
    family, port = struct.unpack_from("H", start)[0], int.from_bytes(start[2:4])
    if family == AF_INET:
        return rule(IPv4Address(start[4:]), port)
    return family != AF_INET6 or rule(IPv6Address(ctypes.string_at(place + 8, 16)), port)
