"""Answering a SOAP request: its login, its operation, or a fault."""

import asyncio
import base64
import contextlib
import hmac
from urllib.parse import urlsplit
from xml.etree.ElementTree import Element

from aiohttp import web

from streamer.net import soap
from streamer.net.addresses import joined_address
from streamer.servers.logins import Rights, logins_of
from streamer.servers.onvif import media
from streamer.servers.onvif.device import OPEN_OPERATIONS, OPERATIONS, Call, Device, FaultError
from streamer.servers.status import DaemonStatus

_SERVICES = {soap.NAMESPACES["tds"]: ("tds", OPERATIONS), soap.NAMESPACES["trt"]: ("trt", media.OPERATIONS)}
_FIRST_FRAME_WAIT = 3.0  # seconds, so that a profile has the camera's size


async def answer(request: web.Request, device: Device) -> web.Response:
    try:
        return _response(200, await _result(request, device))
    except FaultError as fault:
        return _response(400 if fault.code == "s:Sender" else 500, _fault(fault))
    except web.HTTPUnauthorized as challenge:
        response = _response(401, _fault(_not_authorized()))
        response.headers.extend(
            ("WWW-Authenticate", each) for each in challenge.headers.getall("WWW-Authenticate")
        )
        return response


async def _result(request: web.Request, device: Device) -> soap.Content:
    daemon, body = device.daemon, await request.read()
    if not body:  # as curl first sends, to be given the challenge
        daemon.logins.rights(request, daemon.settings.auth, takes_digest=True)
    try:
        envelope = soap.parse(body)
    except ValueError as error:
        raise FaultError("s:Sender", ["WellFormed"], f"the request is refused: {error}") from None
    arguments = next(iter(envelope.findall("{*}Body/*")), Element("nothing"))
    namespace, _, name = arguments.tag.lstrip("{").rpartition("}")
    if name not in OPEN_OPERATIONS and daemon.settings.auth.is_required:
        _check_login(request, envelope, daemon)
    prefix, operations = _SERVICES.get(namespace, ("", {}))
    if name not in operations:
        raise FaultError("s:Receiver", ["ActionNotSupported"], "this optional action is not implemented")
    if prefix == "trt" and (
        starting := [live.latest for live in device.streams if live.latest.state == "starting"]
    ):
        await asyncio.gather(*(latest.wait_past(latest.revision, _FIRST_FRAME_WAIT) for latest in starting))
    return {
        f"{prefix}:{name}Response": operations[name](Call(device, arguments, *_reached_by(request, device)))
    }


def _reached_by(request: web.Request, device: Device) -> tuple[str, str]:
    """The origin and the host that the client used. Many leave our port out of `Host`."""
    named = urlsplit(f"//{request.headers.get('Host', '')}")
    host, port = named.hostname or request.get_extra_info("sockname", [device.host])[0], device.port
    with contextlib.suppress(ValueError):
        port = named.port or port
    return f"{request.scheme}://{joined_address(host, port)}", host


def _check_login(request: web.Request, envelope: Element, daemon: DaemonStatus) -> None:
    tokens = soap.find_all(envelope, "Security", "UsernameToken")
    if not tokens or "Authorization" in request.headers:
        daemon.logins.rights(request, daemon.settings.auth, takes_digest=True)
    elif not daemon.logins.attempt(request, lambda: _rights_of_token(tokens[0], daemon)):
        raise _not_authorized()
    elif _is_digest(tokens[0]) and not daemon.logins.replays.is_new(soap.text_at(tokens[0], "Password")):
        raise _not_authorized()  # a replay, which is no wrong password


def _is_digest(token: Element) -> bool:
    return any(each.get("Type", "").endswith("Digest") for each in soap.find_all(token, "Password"))


def _rights_of_token(token: Element, daemon: DaemonStatus) -> Rights | None:
    name, given, created = (soap.text_at(token, key) for key in ("Username", "Password", "Created"))
    try:
        nonce = base64.b64decode(soap.text_at(token, "Nonce"))
    except ValueError:
        return None
    for username, password, rights in logins_of(daemon.settings.auth):
        expected = soap.password_digest(nonce, created, password) if _is_digest(token) else password
        if name == username and hmac.compare_digest(given.encode(), expected.encode()):
            return rights
    return None


def _not_authorized() -> FaultError:
    return FaultError("s:Sender", ["NotAuthorized"], "Sender not authorized")


def _fault(fault: FaultError) -> soap.Content:
    inner: soap.Content = {}
    for subcode in reversed(fault.subcodes):
        inner = {"s:Subcode": {"s:Value": f"ter:{subcode}", **inner}}
    reason = {"s:Text": {"@xml:lang": "en", "#": str(fault)}}
    return {"s:Fault": {"s:Code": {"s:Value": fault.code, **inner}, "s:Reason": reason}}


def _response(status: int, body: soap.Content) -> web.Response:
    return web.Response(status=status, body=soap.envelope(body), headers={"Content-Type": soap.CONTENT_TYPE})
