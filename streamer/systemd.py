"""Telling systemd how things stand (sd_notify). Without systemd it does nothing."""

import contextlib
import os
import socket


def notify(**fields: object) -> None:
    if address := os.environ.get("NOTIFY_SOCKET"):
        text = "\n".join(f"{name.upper()}={value}" for name, value in fields.items())
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
            abstract = address.startswith("@")
            sender.sendto(text.encode(), socket.MSG_DONTWAIT, f"\0{address[1:]}" if abstract else address)


def watchdog_seconds() -> float | None:
    """How long systemd waits for a ping from this process."""
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_ours = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 1e6 if microseconds.isdigit() and is_ours else None
