"""With the real imagezmq package on the other side."""

import json

import cv2
import imagezmq
import numpy as np
import pytest
import zmq
import zmq.auth

from tests.support.cameras import free_port
from tests.support.daemon import decode_jpeg, settings, streamer, until
from tools.benchmarks.picture_quality import distance


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


@pytest.fixture
def still(tmp_path, photo):
    cv2.imwrite(str(tmp_path / "still.png"), photo)
    return tmp_path / "still.png", "--preset", "none"


@pytest.mark.parametrize("mode", ["pubsub", "reqrep"])
@pytest.mark.parametrize("format", ["raw", "jpeg"])
def test_a_hub_receives_our_frames(run, still, photo, address, mode, format):
    run(*still, "-o", f"zmq+{address}?mode={mode}&format={format}")
    with imagezmq.ImageHub(address, REQ_REP=mode == "reqrep") as hub:
        hub.zmq_socket.rcvtimeo, hub.zmq_socket.linger = 20000, 0
        for _ in range(2):
            name, image = hub.recv_image() if format == "raw" else hub.recv_jpg()
            assert name == "main"
            assert (
                np.array_equal(image, photo) if format == "raw" else distance(decode_jpeg(image), photo) < 3
            )
            if mode == "reqrep":
                hub.send_reply(b"OK")


@pytest.mark.parametrize("mode", ["pubsub", "reqrep"])
def test_a_sender_is_a_source_that_survives_nonsense_and_silence(run, photo, address, mode):
    daemon = run(f"zmq+{address}?mode={mode}", "--preset", "none", *settings(capture__timeout=0.5))
    with imagezmq.ImageSender(address, REQ_REP=mode == "reqrep") as sender:
        sender.zmq_socket.rcvtimeo, sender.zmq_socket.linger = 20000, 0

        def shows(send, sent, expected):
            send("camera", sent)
            return (seen := daemon.snapshot()).shape == expected.shape and distance(seen, expected) < 4

        until(lambda: shows(sender.send_image, photo, photo))
        sender.send_jpg("camera", b"no JPEG")
        until(lambda: "not an image" in daemon.log)
        until(lambda: "in time" in (daemon.stream()["error"] or ""))
        until(lambda: shows(sender.send_jpg, cv2.imencode(".jpg", photo[::-1])[1], photo[::-1]))


def test_with_curve_only_known_peers_receive(run, still, config, tmp_path, address):
    for name in ("daemon", "friend", "stranger"):
        streamer("keygen", tmp_path / name)
    assert (tmp_path / "daemon.key_secret").stat().st_mode & 0o077 == 0
    keys = 'defaults.curve = { key_file = "daemon.key_secret", peer_files = ["friend.key"] }'
    daemon = run(*still, "-o", f"zmq+{address}", *config(keys))
    context, subscribers = zmq.Context(), {}
    for name in ("plain", "stranger", "friend"):
        socket = subscribers[name] = context.socket(zmq.SUB)
        if name != "plain":
            socket.curve_publickey, socket.curve_secretkey = zmq.auth.load_certificate(
                tmp_path / f"{name}.key_secret"
            )
            socket.curve_serverkey = zmq.auth.load_certificate(tmp_path / "daemon.key")[0]
        socket.rcvtimeo = 20000
        socket.subscribe(b"")
        socket.connect(address)
    for _ in range(3):
        assert json.loads(subscribers["friend"].recv_multipart()[0])["shape"] == [300, 451, 3]
    assert not subscribers["plain"].poll(0)
    assert not subscribers["stranger"].poll(0)
    context.destroy(linger=0)

    keys = 'defaults.curve = { key_file = "friend.key_secret", peer_files = ["daemon.key"] }'
    assert run(f"zmq+{address}", *config(keys)).await_frames(2).snapshot().shape == daemon.snapshot().shape


def test_an_ipc_path_is_not_stolen(run, still, tmp_path_factory):
    target = f"zmq+ipc://{tmp_path_factory.mktemp('i')}/frames"
    run(*still, "-o", target).await_frames(2)
    second = run(*still, "-o", target)
    assert "in use" in until(lambda: second.stream()["outputs"][target]["error"])
