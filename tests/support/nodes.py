"""A real Ray cluster: the head in this network namespace, and each other node in one of its own."""

import subprocess

import psutil

from tests.support import needs
from tests.support.daemon import COMMAND, until

HEAD = "10.9.0.1"
ADDRESS = ("--address", f"{HEAD}:6379")
_BOOT = """
    for folder in "$RAY_TMPDIR/ray" ${0:+"$0"}; do mount -t tmpfs own "$folder"; done
    echo unplugged; read plugged; exec "$@"
"""


def ip(arguments, *within):
    subprocess.run([*within, needs.program("ip", "iproute2"), *arguments.split()], check=True)


def add_network_card():
    """Give this namespace the address `HEAD`, on a cable that leads nowhere."""
    for step in (
        "link add near type veth peer name far",
        f"address add {HEAD}/24 dev near",
        "link set near up",
        "link set far up",
    ):
        ip(step)


class Node:
    def __init__(self, folder, number, cpus=1, own_folder=""):
        self.address, self._cable = f"10.9.0.{number}", f"cable{number}"
        self._log = folder / f"node{number}.log"
        command = [*COMMAND, "cluster", "node", "--cpus", str(cpus)]
        if self.address == HEAD:
            for step in (
                "link add switch type bridge",
                f"address add {HEAD}/24 dev switch",
                "link set switch up",
            ):
                ip(step)
        else:
            # Its processes all die with the first, as a machine's do.
            apart = ["unshare", "--net", "--pid", "--fork", "--kill-child", "--mount-proc"]
            command = [*apart, "sh", "-c", _BOOT, own_folder, *command, *ADDRESS]
        with self._log.open("w") as log:
            self._process = subprocess.Popen(
                [*command, "--", f"--node-ip-address={self.address}"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
            )
        if self.address != HEAD:
            self._await("unplugged")
            self._plug_in()
        self._await("Ray runtime started")

    def _await(self, words):
        until(lambda: words in self._log.read_text() or self._process.poll() is not None, 120)
        assert words in self._log.read_text(), self._log.read_text()

    def _plug_in(self):
        ip(f"link add {self._cable} type veth peer name eth0 netns {self._process.pid}")
        ip(f"link set {self._cable} master switch up")
        for step in ("link set lo up", f"address add {self.address}/24 dev eth0", "link set eth0 up"):
            ip(step, "nsenter", "--net", f"--target={self._process.pid}")
        self._process.stdin.close()

    def is_writing(self):
        try:
            family = psutil.Process(self._process.pid).children(recursive=True)
            sinks = [each for each in family if " ".join(each.cmdline()).startswith("streamer sink")]
            return any(file.path.endswith(".part") for sink in sinks for file in sink.open_files())
        except psutil.Error:
            return False

    def lose_power(self):
        """The cable goes first, so that nobody hears its connections close."""
        ip(f"link set {self._cable} down")
        self._process.kill()
