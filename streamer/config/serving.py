"""What must hold across a whole config before it may face the network."""

import ssl
from pathlib import Path

import zmq.auth

from streamer.config.daemon import Config, Tls
from streamer.config.stream import Curve, StreamSettings
from streamer.errors import SettingsError
from streamer.net.addresses import ZeroMqAddress, host_and_port, is_loopback, report_kind, shown_target

_WAY_OUT = "or, to let anyone in, auth.allow_open = true"


def check_serving(config: Config) -> None:
    daemon = config.daemon
    for key, address in (("http", daemon.http.listen), ("rtsp", daemon.rtsp.enabled and daemon.rtsp.listen)):
        if address and not (
            is_loopback(host_and_port(address)[0]) or daemon.auth.is_required or daemon.auth.allow_open
        ):
            needed = f"set auth.username and auth.password in a config file, {_WAY_OUT}"
            raise SettingsError(
                f"{key}.listen: {address} is open to the network and there is no login; {needed}"
            )
    tls_context(daemon.tls)
    for name, stream in config.streams.items():
        try:
            _check_zeromq(stream, daemon.auth.allow_open)
        except SettingsError as error:
            raise SettingsError(f"streams.{name}.{error}") from None
    taken = set()
    for key, target in (each for stream in config.streams.values() for each in _targets(stream)):
        if key != "outputs" and report_kind(target) == "mqtt":  # each stream has its own topics
            continue
        if target in taken:
            shown = shown_target(target) if key == "outputs" else target
            raise SettingsError(f"{key}: {shown} is used twice; put {{stream}} in it, or use another")
        taken.add(target)


def _targets(stream: StreamSettings) -> list[tuple[str, str]]:
    return [
        *(("outputs", target) for target in stream.outputs),
        *(("report.targets", target) for target in stream.report.targets),
    ]


def _check_zeromq(stream: StreamSettings, allow_open: bool) -> None:
    curve_keys(stream.curve)
    for key, text in (("source", stream.source), *_targets(stream)):
        if not text.startswith("zmq+") or stream.curve.peer_files:
            continue
        address = ZeroMqAddress.parse(text)
        binds = address.replies == (key == "source")
        if not binds and stream.curve.key_file:
            raise SettingsError(
                f"curve.peer_files: the public key of {address.endpoint} is needed to connect"
            )
        if binds and not (address.is_local or allow_open):
            needed = f"set curve.key_file and curve.peer_files, {_WAY_OUT}"
            raise SettingsError(f"{key}: {address.endpoint} is open to the network; {needed}")


def curve_keys(curve: Curve) -> tuple[bytes, bytes, list[bytes]] | None:
    """Our public and secret key, and the peers' public ones."""
    if curve.key_file is None:
        return None
    public, secret = _key_pair(curve.key_file, "key_file")
    if secret is None:
        raise SettingsError(f"curve.key_file: {curve.key_file} has no secret key; use the .key_secret file")
    return public, secret, [_key_pair(path, "peer_files")[0] for path in curve.peer_files]


def _key_pair(path: str, key: str) -> tuple[bytes, bytes | None]:
    try:
        pair = zmq.auth.load_certificate(path)
    except (OSError, ValueError):
        pair = None
    if pair is None or any(part is not None and len(part) != 40 for part in pair):
        raise SettingsError(f"curve.{key}: cannot read a ZeroMQ key from {path}")
    return pair


def tls_context(tls: Tls) -> ssl.SSLContext | None:
    if tls.certificate_file is None or tls.key_file is None:
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    try:
        for path in (tls.certificate_file, tls.key_file):
            Path(path).open().close()
        context.load_cert_chain(tls.certificate_file, tls.key_file, password="")
    except ssl.SSLError:
        raise SettingsError(
            "tls: the files must be a PEM certificate and its own key, with no passphrase"
        ) from None
    except OSError as error:
        raise SettingsError(f"tls: cannot read {error.filename}: {error.strerror}") from None
    return context
