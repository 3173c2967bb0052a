"""A Modbus TCP server, through which a PLC reads each stream's verdicts, and may choose and trigger."""

import asyncio
import contextlib
import ipaddress
import socket
import time

from pymodbus.constants import ExcCodes
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersResponse,
    ReadInputRegistersResponse,
    WriteMultipleRegistersResponse,
    WriteSingleRegisterResponse,
)

from streamer.config.serving import modbus_units
from streamer.logs import ThrottledLog
from streamer.servers import registers
from streamer.servers.listeners import GREETING_SECONDS
from streamer.servers.status import DaemonStatus, ServedStream

_HEADER = 6  # bytes: transaction, protocol and length
_MAX_LENGTH = 254  # bytes after that header, by the specification
_REQUEST_BYTES = 5  # the function, the address, and the count or the value
_MAX_COUNT = 125
_READS = {3: ReadHoldingRegistersResponse, 4: ReadInputRegistersResponse}  # by their functions
_WRITE_ONE, _WRITE_MANY = 6, 16
_ANY_UNIT = (0, 255)  # which most PLCs send to a device that is no gateway
_IDLE_SECONDS = 5.0  # a client that has not asked for so long gives way to a new one, if all places are taken


class ModbusServer:
    """The server. pymodbus codes its messages; its own server could not take our socket or limit clients."""

    def __init__(self, status: DaemonStatus) -> None:
        self._status = status
        self._codec = DecodePDU(is_server=True)
        self._framer = FramerSocket(self._codec)
        self._last_asked: dict[asyncio.StreamWriter, float] = {}
        self._crowding, self._strangers = ThrottledLog("modbus"), ThrottledLog("modbus")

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
                    writer.write(await self._answer(request, writer.get_extra_info("peername")[0]))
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

    async def _answer(self, message: bytes, client: str) -> bytes:
        _, unit, transaction, body = self._framer.decode(message)
        result = await self._result(unit, body, client)
        response = ExceptionResponse(body[0] & 0x7F, result) if isinstance(result, ExcCodes) else result
        response.dev_id, response.transaction_id = unit, transaction
        return self._framer.buildFrame(response)

    async def _result(self, unit: int, body: bytes, client: str) -> ModbusPDU | ExcCodes:
        function = body[0]
        if not (function in _READS or (function in (_WRITE_ONE, _WRITE_MANY) and self._may_write(client))):
            return ExcCodes.ILLEGAL_FUNCTION
        request = self._codec.decode(body) if _is_well_formed(body) else None
        if request is None:
            return ExcCodes.ILLEGAL_VALUE
        if (stream := self._stream_of(unit)) is None:
            return ExcCodes.GATEWAY_NO_RESPONSE
        address = request.address
        if function in _READS:
            values = registers.read(stream, address, request.count)
            return values if isinstance(values, ExcCodes) else _READS[function](registers=values)
        if refusal := await registers.write(self._status, stream, address, request.registers):
            return refusal
        if function == _WRITE_ONE:
            return WriteSingleRegisterResponse(address=address, registers=request.registers)
        return WriteMultipleRegistersResponse(address=address, count=request.count)

    def _stream_of(self, unit: int) -> ServedStream | None:
        units = modbus_units(self._status.config)
        if len(units) == 1 and unit in _ANY_UNIT:
            [unit] = units
        return self._status.streams[units[unit]] if unit in units else None

    def _may_write(self, client: str) -> bool:
        address = ipaddress.ip_address(client)
        address = getattr(address, "ipv4_mapped", None) or address
        if any(address in ipaddress.ip_network(each) for each in self._status.settings.modbus.writers):
            return True
        self._strangers.report("a client may not write", f"if {address} is the PLC, add it to modbus.writers")
        return False


def _is_well_formed(body: bytes) -> bool:
    count = int.from_bytes(body[3:5])
    if body[0] == _WRITE_MANY:
        return count > 0 and len(body) == _REQUEST_BYTES + 1 + 2 * count and body[_REQUEST_BYTES] == 2 * count
    return len(body) == _REQUEST_BYTES and (body[0] == _WRITE_ONE or 1 <= count <= _MAX_COUNT)
