import re
import time

import pytest

from bayesdfm.core.progress import reporting
from bayesdfm.internals.watching import announced


def work(shown):
    with reporting(shown) as line:
        with announced("kalman_filter"), announced("_multiply"):
            time.sleep(0.3)  # a terminal is redrawn several times a second
        with announced("kalman_smoother"):
            line.note("Extending.")
        time.sleep(0.3)
        line.bar("Sampling", 0.25, 10.0)


def test_a_log_gets_the_first_compilation_and_the_notes(capsys):
    work(True)
    assert capsys.readouterr().err == "Compiling kalman_filter, on first use only\nExtending.\n"


def test_a_terminal_gets_what_is_compiling_and_the_time_left(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    work(True)
    text = re.sub(r"\x1b\[[\d;?]*\w", "", capsys.readouterr().err)
    assert "Compiling kalman_filter" in text
    assert f"Sampling [{'=' * 6:24}] 25%, 30 s left" in text


@pytest.mark.parametrize("terminal", ["", "1"])
def test_without_progress_nothing_is_printed(capsys, monkeypatch, terminal):
    monkeypatch.setenv("FORCE_COLOR", terminal)
    work(False)
    assert capsys.readouterr() == ("", "")
