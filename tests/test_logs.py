import logging
import os
import subprocess
import sys

import pytest

from streamer.logs import ThrottledLog, hide_secret, redact


def lines_for_a_day(caplog, flapping):
    caplog.set_level(logging.INFO)
    now = 0
    fault_log = ThrottledLog("gate", lambda: now)
    for now in range(0, 86400, 8):  # noqa: B007
        fault_log.report("no answer")
        if flapping:
            fault_log.clear()
    fault_log.clear()
    return caplog.messages


def test_a_fault_that_lasts_is_logged_once_and_then_summed_up(caplog):
    first, *summaries, last = lines_for_a_day(caplog, flapping=False)
    assert (first, last) == ("gate: no answer; trying again", "gate: working again")
    assert summaries[-1] == "gate: no answer (450 times in 60 min)"
    assert len(summaries) < 30


def test_one_that_comes_and_goes_does_not_fill_the_log_either(caplog):
    assert len(lines_for_a_day(caplog, flapping=True)) < 400


def test_the_journal_gets_priorities_and_no_secret_even_in_a_traceback(tmp_path):
    code = """
import logging, streamer.logs as logs
logs.start_logging()
logs.hide_secret("hunter" + "2")
try:
    raise OSError("rtsp://a:other" + "pw@camera hunter" + "2")
except OSError:
    logging.exception("failed")
"""
    with (tmp_path / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        environment = {**os.environ, "JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        subprocess.run([sys.executable, "-c", code], stderr=journal, env=environment, check=True)
    lines = (tmp_path / "journal").read_text().splitlines()
    assert all(line.startswith("<3>") for line in lines)
    assert lines[-1] == "<3>OSError: rtsp://a:***@camera ***"


@pytest.mark.parametrize("password", ["password", "camera", "stream", "login", "x"])
def test_a_password_that_is_one_of_our_words_is_hidden_only_where_it_is_a_password(password):
    hide_secret(password)
    advice = "the camera refused the login of this stream; check username and password, next"
    assert redact(f"rtsp//a:{password}@gate: {advice}") == f"rtsp//a:***@gate: {advice}"
