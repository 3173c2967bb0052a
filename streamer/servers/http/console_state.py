"""All that the console shows, but for the pictures, in one answer. So no two of its parts can disagree."""

import json
from typing import Any

from streamer.config.tuning import Tuning
from streamer.servers.logins import Rights
from streamer.servers.status import DaemonStatus


def console_state(daemon: DaemonStatus, rights: Rights, opened: str | None) -> dict[str, Any]:
    """The status, what this login may do, and the tuning of the `opened` stream or else of the only one."""
    config, may_change = daemon.config, rights == "all"
    may_edit, viewer = may_change and daemon.edits_streams, config.daemon.auth.read_only
    names = [opened] if opened in daemon.streams else list(daemon.streams)
    return {
        **daemon.status(),
        "may_change": may_change,
        "may_edit": may_edit,
        "viewer": {
            "username": viewer.username,
            "password": viewer.password if may_change and config.made_viewer else None,
        },
        "logins": {
            name: {"username": stream.username, "has_password": bool(stream.password)}
            for name, stream in config.streams.items()
            if may_edit and name in config.added
        },
        "tuning": {name: _tuning(daemon.streams[name].tuning) for name in names if name and len(names) == 1},
    }


def _tuning(tuning: Tuning) -> dict[str, Any]:
    settings = tuning.settings.model_dump(mode="json")
    settings["inspect"]["enabled"] = tuning.settings.inspect.is_on
    written = {"configured": tuning.chosen, "changes": tuning.changes, "saved": tuning.saved}
    written = {name: tuning.shown(values) for name, values in written.items()}
    return {
        "settings": settings,
        # A range may end at TOML's `inf`, for which a browser's JSON has no word.
        **json.loads(json.dumps(written), parse_constant=str),
        "is_saved": tuning.is_saved,
        "presets": list(tuning.presets),
    }
