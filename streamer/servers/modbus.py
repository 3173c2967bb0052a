"""A read-only Modbus TCP server, which gives a PLC each stream's verdicts as input registers."""

import asyncio
import contextlib
import socket
import time

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadInputRegistersRequest, ReadInputRegistersResponse

from streamer.config.serving import modbus_units
from streamer.logs import ThrottledLog
from streamer.servers.listeners import GREETING_SECONDS
from streamer.servers.status import DaemonStatus, ServedStream

_OWN_REGISTERS = 16  # the address of the first that is not common to all releases
_HEADER = 6  # bytes: transaction, protocol and length
_MAX_LENGTH = 254  # bytes after that header, by the specification
_REQUEST_BYTES = 5  # the function, the address and the count
_VERDICTS = {None: 0, "pass": 1, "fail": 2}
_IDLE_SECONDS = 5.0  # a client that has not asked for so long gives way to a new one, if all places are taken


def registers(stream: ServedStream) -> list[int]:
    """A stream's input registers, from address 0."""
    reporter = stream.reporter
    common = [
        reporter.frames_inspected,
        stream.can_see,
        sum(reporter.verdicts.values()),
        reporter.verdicts["fail"],
        _VERDICTS[reporter.last_verdict],
        sum(reporter.gaps.values()),
    ]
    shots = [sum(reporter.shots.values()), reporter.shots["fail"], reporter.last_count]
    return [int(value) % 65536 for value in common + [0] * (_OWN_REGISTERS - len(common)) + shots]


class ModbusServer:
    """The server. pymodbus codes its messages; its own server could not take our socket or limit clients."""

    def __init__(self, status: DaemonStatus) -> None:
        self._status = status
        self._codec = DecodePDU(is_server=True)
        self._framer = FramerSocket(self._codec)
        self._last_asked: dict[asyncio.StreamWriter, float] = {}
        self._crowding = ThrottledLog("modbus")

    async def start(self, listener: socket.socket) -> asyncio.Server:
        return await asyncio.start_server(self._serve, sock=listener)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.IncompleteReadError):
            if not self._make_room():
                return
            self._last_asked[writer] = -float("inf")
            try:
                while request := await self._next_request(reader):
                    self._last_asked[writer] = time.monotonic()
                    writer.write(self._answer(request))
                    await writer.drain()
                    await asyncio.sleep(0)  # a client that never pauses must not hold up the frames
            finally:
                self._last_asked.pop(writer, None)

    def _make_room(self) -> bool:
        """Whether another client may come in. A PLC that has restarted leaves a dead connection behind."""
        if len(self._last_asked) < self._status.settings.modbus.max_clients:
            return True
        self._crowding.report("there are too many clients", "raise modbus.max_clients if all are needed")
        idlest = min(self._last_asked, key=self._last_asked.__getitem__)
        if time.monotonic() - self._last_asked[idlest] < _IDLE_SECONDS:
            return False
        del self._last_asked[idlest]
        idlest.transport.abort()
        return True

    async def _next_request(self, reader: asyncio.StreamReader) -> bytes | None:
        """The next message, or None if it is not Modbus."""
        header = await reader.readexactly(_HEADER)
        length = int.from_bytes(header[4:])
        if any(header[2:4]) or not 2 <= length <= _MAX_LENGTH:
            return None
        return header + await asyncio.wait_for(reader.readexactly(length), GREETING_SECONDS)

    def _answer(self, message: bytes) -> bytes:
        _, unit, transaction, body = self._framer.decode(message)
        result = self._read(unit, body)
        response: ModbusPDU = (
            ExceptionResponse(body[0] & 0x7F, result)
            if isinstance(result, ExcCodes)
            else ReadInputRegistersResponse(registers=result)
        )
        response.dev_id, response.transaction_id = unit, transaction
        return self._framer.buildFrame(response)

    def _read(self, unit: int, body: bytes) -> list[int] | ExcCodes:
        if body[0] != ReadInputRegistersRequest.function_code:
            return ExcCodes.ILLEGAL_FUNCTION
        request = self._codec.decode(body) if len(body) == _REQUEST_BYTES else None
        if request is None or not 1 <= request.count <= ReadInputRegistersRequest.MAX_COUNT:
            return ExcCodes.ILLEGAL_VALUE
        name = modbus_units(self._status.config).get(unit)
        if name is None:
            return ExcCodes.GATEWAY_NO_RESPONSE
        values = registers(self._status.streams[name])[request.address : request.address + request.count]
        return values if len(values) == request.count else ExcCodes.ILLEGAL_ADDRESS
