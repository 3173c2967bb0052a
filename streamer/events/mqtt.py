"""Events to an MQTT broker, at least once each, on PREFIX/STREAM/part and PREFIX/STREAM/gap."""

import itertools
import re
import secrets
import time
from collections.abc import Callable

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from streamer.errors import OutputError
from streamer.events.lines import json_line
from streamer.events.queue import TargetKind
from streamer.events.settings import Report
from streamer.inspection.inspector import Event
from streamer.net.addresses import Url, host_and_port, password_in_url, scheme_of, shown_url
from streamer.net.zeromq import Curve
from streamer.stream.output_status import OutputStatus

_KEEP_ALIVE_SECONDS = 10
_TIMEOUT_SECONDS = 5.0
_AT_LEAST_ONCE = 1


class MqttReport:
    """A broker's client. PREFIX/STREAM/status is `online`, or `offline` even if we vanish."""

    def __init__(self, status: OutputStatus, target: str, settings: Report, curve: Curve) -> None:
        self._status, self._url, self._settings = status, Url.parse(target), settings
        prefix = self._url.location.partition("/")[2].strip("/") or "streamer"
        self._topic = f"{prefix}/{status.stream}"
        # The same for each connection, so that the broker ends a dead one before we say that we are back.
        self._identity = f"streamer{secrets.token_hex(7)}"
        self._client: Client | None = None
        self._answer: ReasonCode | None = None

    def deliver(self, events: list[Event]) -> int:
        client = self._client or self._connect()
        sent = [
            client.publish(f"{self._topic}/{event['event']}", json_line(event).rstrip(), _AT_LEAST_ONCE)
            for event in events
        ]
        if any(each.rc for each in sent):
            raise OutputError("the broker has gone")
        try:
            self._run_until(client, lambda: all(each.is_published() for each in sent))
        except OutputError:
            if not (sent and sent[0].is_published()):
                raise
        return len(list(itertools.takewhile(lambda each: each.is_published(), sent)))

    def _connect(self) -> Client:
        url, self._answer = self._url, None
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, self._identity, reconnect_on_failure=False
        )
        client.on_connect = lambda client, data, flags, answer, properties: setattr(self, "_answer", answer)
        if url.username:
            client.username_pw_set(url.username, self._settings.password or url.password)
        if url.scheme == "mqtts":
            client.tls_set(self._settings.ca_file)
        client.will_set(f"{self._topic}/status", "offline", _AT_LEAST_ONCE, retain=True)
        client.connect(*_server(url), _KEEP_ALIVE_SECONDS)
        self._run_until(client, client.is_connected)
        self._say(client, "online")
        self._status.fault_log.clear()
        return client

    def _say(self, client: Client, status: str) -> None:
        said = client.publish(f"{self._topic}/status", status, _AT_LEAST_ONCE, retain=True)
        self._run_until(client, lambda: not said.rc and said.is_published())

    def _run_until(self, client: Client, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while not client.loop(0 if is_done() else 0.1):
            if is_done():
                return
            if time.monotonic() > deadline:
                raise OutputError("the broker does not answer")
        if self._answer is not None and self._answer.is_failure:
            raise OutputError(f"the broker refused us: {str(self._answer).lower()}")
        raise OutputError("the broker has gone")

    def disconnect(self) -> None:
        client, self._client = self._client, None
        if client and client.is_connected():
            self._say(client, "offline")
            client.disconnect()


def _server(url: Url) -> tuple[str, int]:
    server, usual_port = url.location.partition("/")[0], 8883 if url.scheme == "mqtts" else 1883
    return host_and_port(server if re.search(r":\d+$", server) else f"{server}:{usual_port}")


def _check(target: str) -> None:
    url = Url.parse(target)
    if re.search(r"[#+?\x00-\x1f]", url.location):
        raise ValueError("must not have #, + or ? in its topic")
    _server(url)


KIND = TargetKind(
    matches=lambda target: scheme_of(target) in ("mqtt", "mqtts"),
    check=_check,
    shown=shown_url,
    password=password_in_url,
    create=MqttReport,
    is_shareable=True,  # each stream has its own topics
)
