"""The name from which this box's ONVIF serial numbers and MAC addresses are made. It is chosen once."""

import secrets
import socket
from pathlib import Path

from streamer.config.state_files import read_state, write_state

# What an earlier release may have left. `systemd/install` leaves the first, when it upgrades.
_TRACES = ("upgraded", "login.state", "cameras.state", "*.json", f"{'[0-9a-f]' * 16}/*")


def box_name(folder: Path, serves_onvif: bool = False) -> str:
    """Raises `StreamerError`. Call it before anything else is stored, or that would pass for a trace.

    Releases that stored none used the host's name, so a recorder may know an upgraded box by that.
    """
    path = folder / "identity.state"
    stored = read_state(path)
    if not (name := (stored or {}).get("box")):
        is_known = stored is None and serves_onvif and any(any(folder.glob(each)) for each in _TRACES)
        write_state(path, {"box": (name := socket.gethostname() if is_known else secrets.token_hex(16))})
    return str(name)
