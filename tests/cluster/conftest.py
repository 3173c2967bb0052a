"""Ray runs only in a network of its own with no route out, so each test here is marked `own_network`."""

import os
import socket

import pytest

from tests.support.nodes import ip
from tests.support.own_network import INSIDE


@pytest.fixture(autouse=True)
def _no_cloud_is_asked():
    """A stand-in for the clouds' metadata service, on this network's loopback."""
    if INSIDE not in os.environ:
        yield
        return
    ip("address add 169.254.169.254/32 dev lo")
    with socket.create_server(("169.254.169.254", 80)) as stand_in:
        yield
        stand_in.setblocking(False)
        with pytest.raises(BlockingIOError):
            stand_in.accept()
