"""Events to an MQTT broker, at least once each, on PREFIX/STREAM/part and PREFIX/STREAM/gap."""

import itertools
import re
import secrets
import select
import ssl
import time
from collections.abc import Callable, Mapping
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from streamer.errors import LoginError, OutputError
from streamer.events.home_assistant import discovery_messages
from streamer.events.lines import json_line
from streamer.events.queue import Destination, TargetKind
from streamer.events.settings import Report
from streamer.inspection.gaps import Event
from streamer.logs import warn_once
from streamer.net.addresses import Url, password_in_url, scheme_of, shown_url
from streamer.net.tls import Trust
from streamer.net.zeromq import Curve
from streamer.stream.output_status import OutputStatus

_KEEP_ALIVE_SECONDS = 10
_TIMEOUT_SECONDS = 5.0
_AT_LEAST_ONCE = 1
_MAX_UNACKNOWLEDGED = 200
_UNSUPPORTED_VERSION, _LOGIN_REFUSALS = 132, (134, 135)  # reason codes


class MqttReport(Destination):
    """A broker's client. PREFIX/STREAM/status is `online`, or `offline` even if we vanish."""

    def __init__(self, status: OutputStatus, target: str, settings: Report, curve: Curve) -> None:
        self._status, self._url, self._settings = status, Url.parse(target), settings
        prefix = self._url.location.partition("/")[2].strip("/") or "streamer"
        self._topic = f"{prefix}/{status.stream}"
        # The same for each connection, so that the broker ends a dead one before we say that we are back.
        self._identity = f"streamer{secrets.token_hex(7)}"
        self._client: Client | None = None
        self._answer: ReasonCode | None = None
        self._acknowledgements: dict[int, ReasonCode] = {}
        self._most_at_once = _MAX_UNACKNOWLEDGED
        self._was_denied = False
        self._shown: dict[str, str] = {}

    def deliver(self, events: list[Event]) -> int:
        client = self._client or self._connect()
        # Those behind a denied one would be repeated at each attempt.
        events = events[: 1 if self._was_denied else self._most_at_once]
        answers = self._publish(
            client, [(f"{self._topic}/{event['event']}", json_line(event).rstrip()) for event in events]
        )
        accepted = len(list(itertools.takewhile(lambda answer: not answer.is_failure, answers)))
        self._was_denied = accepted < len(answers)
        if answers and not accepted:
            topic = f"{self._topic}/{events[0]['event']}"
            raise OutputError(f"the broker denies publishing to {topic}: {str(answers[0]).lower()}")
        if not events:
            self._status.fault_log.clear()
        return accepted

    def show_state(self, state: Mapping[str, str]) -> None:
        client = self._client or self._connect()
        for name, value in {"status": "online", **state}.items():
            if self._shown.get(name) != value:
                self._say(client, value, name)
                self._shown[name] = value

    def _connect(self) -> Client:
        """Connect by MQTT 5 if the broker has it, since 3.1.1 acknowledges even what it denies."""
        try:
            client = self._connect_by(MQTTProtocolVersion.MQTTv5)
        except OutputError:
            if self._answer is not None and self._answer.value != _UNSUPPORTED_VERSION:
                raise
            client = self._connect_by(MQTTProtocolVersion.MQTTv311)
        self._shown = {}  # the broker may have lost it
        if self._settings.home_assistant:
            for topic, body in discovery_messages(self._status.stream, self._topic).items():
                self._retain(client, topic, body)
        client.subscribe(f"{self._topic}/status")
        return client

    def _connect_by(self, version: MQTTProtocolVersion) -> Client:
        url, self._answer = self._url, None
        client = self._client = Client(
            CallbackAPIVersion.VERSION2, self._identity, protocol=version, reconnect_on_failure=False
        )
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_message = self._on_status
        if url.username:
            client.username_pw_set(url.username, self._settings.password or url.password)
        if url.scheme == "mqtts":
            client.tls_set(self._ca_file())
        client.will_set(f"{self._topic}/status", "offline", _AT_LEAST_ONCE, retain=True)
        client.connect(*_server(url), _KEEP_ALIVE_SECONDS)
        self._run_until(client, client.is_connected)
        return client

    def _ca_file(self) -> str | None:
        try:
            return Trust.read(self._settings.ca_file).pem_path() if self._settings.ca_file else None
        except ValueError as error:
            raise OutputError(f"report.ca_file: {error}") from None

    def _on_connect(self, client: Client, data: Any, flags: Any, answer: ReasonCode, properties: Any) -> None:
        self._answer = answer
        self._most_at_once = min(
            getattr(properties, "ReceiveMaximum", _MAX_UNACKNOWLEDGED), _MAX_UNACKNOWLEDGED
        )

    def _on_publish(
        self, client: Client, data: Any, number: int, answer: ReasonCode, properties: Any
    ) -> None:
        self._acknowledgements[number] = answer

    def _on_status(self, client: Client, data: Any, message: MQTTMessage) -> None:
        """The last will of a daemon that we replace may come after our own word, which is then said again."""
        if message.payload == b"offline" and not message.retain:
            self._shown.pop("status", None)

    def _publish(
        self, client: Client, messages: list[tuple[str, bytes]], retain: bool = False
    ) -> list[ReasonCode]:
        """The broker's answers to the first of the messages; if there are any, to at least one."""
        answers = self._acknowledgements = {}
        sent = [client.publish(topic, body, _AT_LEAST_ONCE, retain).mid for topic, body in messages]
        try:
            self._run_until(client, lambda: all(number in answers for number in sent))
        except OutputError:
            if not (sent and sent[0] in answers):
                raise
        return [answers[number] for number in itertools.takewhile(answers.__contains__, sent)]

    def _say(self, client: Client, value: str, name: str = "status") -> None:
        self._retain(client, f"{self._topic}/{name}", value.encode())

    def _retain(self, client: Client, topic: str, body: bytes) -> None:
        if self._publish(client, [(topic, body)], retain=True)[0].is_failure:
            warn_once(f"{self._status.stream}: the broker denies publishing to {topic}")

    def _run_until(self, client: Client, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + _TIMEOUT_SECONDS
        while _run_once(client, 0 if is_done() else 0.1):
            if is_done():
                return
            if time.monotonic() > deadline:
                raise OutputError("the broker does not answer")
        if self._answer is not None and self._answer.is_failure:
            kind = LoginError if self._answer.value in _LOGIN_REFUSALS else OutputError
            raise kind(f"the broker refused us: {str(self._answer).lower()}")
        raise OutputError("the broker has gone")

    def disconnect(self) -> None:
        client, self._client = self._client, None
        if client and client.is_connected():
            self._say(client, "offline")
            client.disconnect()


def _run_once(client: Client, seconds: float) -> bool:
    """Whether it is still connected. `Client.loop` uses `select`, which fails past 1,024 descriptors."""
    if (connection := client.socket()) is None:
        return False
    poll, is_pending = select.poll(), isinstance(connection, ssl.SSLSocket) and connection.pending()
    poll.register(connection, select.POLLIN | select.POLLOUT * client.want_write())
    poll.poll(0 if is_pending else 1000 * seconds)
    return not (client.loop_read() or client.loop_write() or client.loop_misc())


def _server(url: Url) -> tuple[str, int]:
    return url.server(8883 if url.scheme == "mqtts" else 1883)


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
    depends_on=lambda settings, curve: (settings.password, settings.ca_file, settings.home_assistant),
    is_shareable=True,  # each stream has its own topics
)
