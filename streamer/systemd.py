"""Telling systemd how things stand (sd_notify). Without systemd it does nothing."""

import contextlib
import os
import socket

_SEND_SECONDS = 1.0  # a busy systemd is waited for, or it might never learn that we are ready


def notify(**fields: object) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        text = "\n".join(f"{name.upper()}={value}" for name, value in fields.items())
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            sender.settimeout(_SEND_SECONDS)
            sender.connect(f"\0{address[1:]}" if address.startswith("@") else address)
            sender.send(text.encode())


def watchdog_seconds() -> float | None:
    """How long systemd waits for a ping from this process."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 1e6 if microseconds.isdigit() and is_ours else None
