"""What must hold across a whole config before it may face the network."""

import logging
import ssl
from pathlib import Path

from streamer.config.daemon import Config, DaemonSettings, Tls
from streamer.config.files import is_out_of_reach
from streamer.config.stream import StreamSettings
from streamer.errors import SettingsError
from streamer.events.queue import TargetKind
from streamer.net.addresses import host_and_port, is_loopback
from streamer.net.zeromq import ZeroMqAddress, curve_keys, is_zeromq

log = logging.getLogger(__name__)

_WAY_OUT = "or, to let anyone in, auth.allow_open = true"


def check_serving(config: Config) -> None:
    daemon = config.daemon
    devices = {f"streams.{name}.onvif": stream.onvif.listen for name, stream in config.streams.items()}
    _check_onvif(daemon, {"onvif": daemon.http.listen if daemon.onvif.enabled else None, **devices})
    servers = {"http": daemon.http.listen, "rtsp": daemon.rtsp.listen if daemon.rtsp.enabled else None}
    for key, address in (servers | devices).items():
        if address and not (
            is_loopback(host_and_port(address)[0]) or daemon.auth.is_required or daemon.auth.allow_open
        ):
            needed = f'add --network, or the lines auth.username = "…" and auth.password = "…", {_WAY_OUT}'
            raise SettingsError(
                f"{key}.listen: {address} is open to the network and there is no login; {needed}"
            )
    if not is_out_of_reach(daemon.tls.certificate_file, daemon.tls.key_file):
        tls_context(daemon.tls)
    for name, stream in config.streams.items():
        try:
            _check_zeromq(stream, daemon.auth.allow_open)
        except SettingsError as error:
            raise SettingsError(f"streams.{name}.{error}") from None
    if daemon.modbus.listen:
        _check_units(config)
    taken = set()
    for key, target, kind in (each for stream in config.streams.values() for each in stream.addresses()):
        if (key == "source" and target != "-") or (isinstance(kind, TargetKind) and kind.is_shareable):
            continue
        if target in taken:
            raise SettingsError(
                f"{key}: {kind.shown(target)} is used twice; put {{stream}} in it, or use another"
            )
        taken.add(target)


def modbus_units(config: Config) -> dict[int, str]:
    """The stream that each Modbus unit stands for. A camera added in the console displaces none."""
    return {unit: name for name, unit in reversed(_units_wanted(config).items())}


def _units_wanted(config: Config) -> dict[str, int]:
    return {
        name: number if stream.modbus.unit is None else stream.modbus.unit
        for number, (name, stream) in enumerate(config.streams.items(), 1)
    }


def _check_units(config: Config) -> None:
    owners = modbus_units(config)
    for name, unit in _units_wanted(config).items():
        if owners[unit] != name and name not in config.added:
            raise SettingsError(
                f"streams.{name}.modbus.unit: {owners[unit]} is unit {unit} already; give each stream its own"
            )


def _check_onvif(daemon: DaemonSettings, devices: dict[str, str | None]) -> None:
    taken = {daemon.http.listen, daemon.rtsp.listen}
    for key, address in devices.items():
        if address is None:
            continue
        if not daemon.rtsp.enabled:
            raise SettingsError(f"{key}: a recorder takes the video by RTSP, so rtsp.enabled must be true")
        if key != "onvif" and address in taken and not address.endswith(":0"):
            raise SettingsError(f"{key}.listen: {address} is used twice; give each its own port or address")
        taken.add(address)
        if is_loopback(host_and_port(daemon.rtsp.listen)[0]) and not is_loopback(host_and_port(address)[0]):
            log.warning("%s: a recorder cannot reach RTSP at %s; set rtsp.listen", key, daemon.rtsp.listen)


def _check_zeromq(stream: StreamSettings, allow_open: bool) -> None:
    if not is_out_of_reach(stream.curve.key_file, *stream.curve.peer_files):
        curve_keys(stream.curve)
    for key, text, _ in stream.addresses():
        if not is_zeromq(text) or stream.curve.peer_files:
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


def tls_context(tls: Tls, renewing: ssl.SSLContext | None = None) -> ssl.SSLContext | None:
    if tls.certificate_file is None or tls.key_file is None:
        return None
    context = renewing or ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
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
