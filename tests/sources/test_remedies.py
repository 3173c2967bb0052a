import contextlib
import socket
import threading

import pytest

from streamer.errors import SourceError
from streamer.sources import errors
from streamer.sources.kinds import open_source
from streamer.sources.settings import SourceSettings


def failure_of(source, **capture):
    with pytest.raises(SourceError) as caught, open_source(SourceSettings(source=source, capture=capture)):
        pass
    return caught.value


@pytest.mark.parametrize("scheme", ["rtsp", "http", "onvif", "rtmp"])
def test_a_closed_port_and_a_silent_one_have_their_remedies_in_any_protocol(scheme):
    with socket.socket() as camera:
        camera.bind(("127.0.0.1", 0))
        source = f"{scheme}://127.0.0.1:{camera.getsockname()[1]}/live"
        assert failure_of(source).remedy == errors.RefusedError.remedy
        camera.listen()
        assert failure_of(source, timeout=0.5).remedy == errors.NoAnswerError.remedy


@pytest.mark.own_network
def test_an_unknown_name_has_its_remedy():
    for scheme in ("rtsp", "http"):
        assert failure_of(f"{scheme}://camera.invalid/live").remedy == errors.UnknownHostError.remedy


@pytest.mark.parametrize("scheme", ["rtsp", "http", "onvif", "rtmp"])
@pytest.mark.parametrize("answer", [b"", b"HTTP/1.0 200 OK\r\n\r\n<head>A camera"], ids=["hangs up", "web"])
def test_the_web_port_and_a_camera_that_hangs_up_get_no_advice_about_codecs(scheme, answer, closing):
    camera = closing(socket.create_server(("127.0.0.1", 0)))

    def serve():
        with contextlib.suppress(OSError):
            while True:
                with camera.accept()[0] as caller:
                    caller.recv(65536)
                    caller.sendall(answer)
                    caller.shutdown(socket.SHUT_WR)
                    caller.recv(65536)

    threading.Thread(target=serve, daemon=True).start()
    remedy = failure_of(f"{scheme}://127.0.0.1:{camera.getsockname()[1]}/live").remedy
    assert ("path" if scheme == "http" and answer else "port") in remedy
