import contextlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamer.config.daemon import Auth
from streamer.servers.logins import rights_of
from streamer.servers.rtsp.protocol import MAX_HEAD, Parser, RefusalError, Request, chosen_transport

PIECES = [
    b"OPTIONS",
    b" ",
    b"*",
    b"RTSP/1.0",
    b"\r\n",
    b"\n",
    b"\r",
    b"CSeq: 1",
    b"Content-Length: ",
    b"-1",
    b"7",
    b"$",
    b"\0",
    b"\xff",
    b":",
    b"OPTIONS * RTSP/1.0\r\nCSeq: 1\r\n",
]
nearly_rtsp = st.lists(st.sampled_from(PIECES) | st.binary(max_size=5), max_size=30).map(b"".join)


def requests_in(chunks):
    parser = Parser()
    for chunk in chunks:
        parser.feed(chunk)
        while request := parser.next_request():
            yield request


@given(st.lists(nearly_rtsp))
def test_any_bytes_give_clean_requests_or_a_refusal(chunks):
    with contextlib.suppress(RefusalError):
        for request in requests_in(chunks):
            assert request.headers["cseq"].isdigit()
            assert not {"\r", "\n"} & set(request.url + "".join(request.headers.values()))


@given(st.lists(st.tuples(st.binary(max_size=40), st.binary(max_size=40)), max_size=5), st.integers(1, 60))
def test_it_does_not_matter_how_the_bytes_are_cut(bodies_and_reports, size):
    data, expected = b"", []
    for number, (body, report) in enumerate(bodies_and_reports):
        data += b"$\x01" + len(report).to_bytes(2) + report
        data += b"SET_PARAMETER /a RTSP/1.0\r\nCSeq: %d\r\ncontent-length: %d\r\n\r\n%s" % (
            number,
            len(body),
            body,
        )
        expected.append(
            Request("SET_PARAMETER", "/a", {"cseq": str(number), "content-length": str(len(body))})
        )
    assert list(requests_in(data[start : start + size] for start in range(0, len(data), size))) == expected


def test_an_endless_head_is_refused():
    with pytest.raises(RefusalError, match="at most"):
        list(requests_in([b"x" * MAX_HEAD]))


@given(
    st.lists(
        st.sampled_from(
            ["RTP/AVP", "/TCP", ";", ",", "interleaved=", "client_port=", "-", "0", "9", "255", "65535", "²"]
        )
    ).map("".join)
)
def test_any_transport_header_gives_usable_numbers_or_a_refusal(header):
    with contextlib.suppress(RefusalError):
        over_tcp, pair = chosen_transport(header, udp_allowed=True)
        assert all(0 <= n < 256 for n in pair or ()) if over_tcp else all(0 < n < 65536 for n in pair)


@given(st.sampled_from(["", "Basic ", "Digest ", 'Digest response="']), st.text())
def test_no_header_but_the_right_one_logs_in(scheme, rest):
    assert rights_of(Auth(username="a", password="secret"), scheme + rest, "PLAY", "nonce") is None
