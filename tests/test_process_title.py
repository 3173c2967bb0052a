import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.daemon import COLD_COMMAND


def title_of(pid):
    return Path(f"/proc/{pid}/cmdline").read_bytes().rstrip(b"\0")


def test_a_password_is_hidden_though_the_first_variable_is_set_again(run):
    first = {"OPENBLAS_NUM_THREADS": "4"}
    daemon = run("demo", "--set", "password=hunter2", command=COLD_COMMAND, env=first | os.environ | first)
    titles = {title_of(process.pid) for process in daemon.await_frames().family()}
    assert titles == {b"streamer run", b"streamer sink", b"streamer worker", b"streamer capture main"}


@pytest.mark.parametrize("title", ["short", "long " * 200], ids=["short", "long"])
@pytest.mark.parametrize("locale", ["C", "C.UTF-8"])  # Python itself sets the first of these again
def test_a_title_covers_all_of_the_arguments_and_nothing_else(title, locale):
    program = "from streamer.process_title import set_title; set_title(input()); print(); input()"
    arguments = [os.fsencode(sys.executable), b"-uc", program.encode(), "pässwörd".encode(), b"", b"\xff"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    with subprocess.Popen(arguments, env={"LC_CTYPE": locale}, **pipes) as process:
        process.stdin.write(f"{title}\n".encode())
        process.stdout.readline()
        assert title_of(process.pid) == title.encode()[: len(b" ".join(arguments))]
        assert Path(f"/proc/{process.pid}/comm").read_text() == f"{title[:15]}\n"
        assert Path(f"/proc/{process.pid}/environ").read_text() == f"LC_CTYPE={locale}\0"
        process.communicate(b"\n")
