"""The MQTT messages by which Home Assistant discovers a stream's state and its camera's faults."""

import hashlib
import json
from typing import Any, get_args

from streamer import __version__
from streamer.stream.camera_faults import FAULTS
from streamer.stream.latest_frame import State


def discovery_messages(stream: str, topic: str) -> dict[str, bytes]:
    """By their topics. `topic` is the stream's own."""
    identity = f"streamer_{hashlib.sha256(topic.encode()).hexdigest()[:16]}"  # it may have only ASCII
    device = {"identifiers": [identity], "name": stream, "model": "streamer", "sw_version": __version__}
    entities: list[tuple[str, str, str, dict[str, Any]]] = [
        ("sensor", "state", "state", {"device_class": "enum", "options": get_args(State)}),
        *(("binary_sensor", name, f"fault/{name}", {"device_class": "problem"}) for name in FAULTS),
    ]
    return {
        f"homeassistant/{kind}/{identity}/{name}/config": json.dumps(
            {
                "name": name.capitalize(),
                "unique_id": f"{identity}_{name}",
                "state_topic": f"{topic}/{path}",
                "availability_topic": f"{topic}/status",
                "device": device,
                **more,
            }
        ).encode()
        for kind, name, path, more in entities
    }
