"""A PLC, played by mbpoll, which is a client that we did not write."""

import re
import socket
import subprocess

from tests.support import needs
from tests.support.cameras import free_port
from tests.support.daemon import until

HEARTBEAT, READY, JUDGED, FAILED, VERDICT, GAPS, RECIPE = range(7)
SHOTS, FAILED_SHOTS, COUNT = 16, 17, 18
RESULTS, CHOICE, TRIGGER = 32, 200, 201


class Plc:
    def __init__(self):
        self.port = free_port()

    def ask(self, *arguments, unit=1, values=()):
        command = [needs.program("mbpoll"), "-1", "-0", "-o", 10, "-p", self.port, "-a", unit, *arguments]
        done = subprocess.run([*map(str, [*command, "127.0.0.1", *values])], capture_output=True, text=True)
        return done.stdout + done.stderr

    def read(self, unit=1):
        """All the registers, or None if there is no answer."""
        said = self.ask("-t", 3, "-r", 0, "-c", 96, unit=unit)
        return [int(value) for value in re.findall(r"^\[\d+\]:\s+(\d+)", said, re.M)] or None

    def write(self, address, *values):
        return self.ask("-t", 4, "-r", address, values=values)

    def awaiting(self, condition, unit=1):
        return until(lambda: (registers := self.read(unit)) and condition(registers) and registers)

    def connect(self):
        return socket.create_connection(("127.0.0.1", self.port), 10)
