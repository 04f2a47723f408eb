"""The channel to a child process."""

import os
import signal
import subprocess
import sys
import time
from contextlib import closing, suppress

import psutil
import pytest

from cosim import InputError
from cosim._process import Child, ChildError, DeadlineError

SERVANT = """
import os, pathlib, signal, sys, time
from cosim import InputError
from cosim._process import Parent

def answer(request):
    print("working on", request, sys.stdin.read(), flush=True)
    match request:
        case "hang": time.sleep(600)
        case "exit": os._exit(3)
        case "signal": os.kill(os.getpid(), signal.SIGTERM)
        case "bug": raise KeyError("lost")
        case "refuse": raise InputError("No.")
    return request

Parent().serve(answer)
pathlib.Path(__file__).with_name("tidied").touch()
"""


@pytest.fixture
def child(tmp_path, monkeypatch):
    (tmp_path / "servant.py").write_text(SERVANT)
    monkeypatch.syspath_prepend(tmp_path)
    with closing(Child("servant", "The servant", capture=True)) as started:
        yield started


def test_it_answers_whatever_it_prints_and_outlives_a_refusal(child, tmp_path):
    assert child.call({"a": [1.5]}, deadline=200) == {"a": [1.5]}
    with pytest.raises(InputError, match="No"):
        child.call("refuse")
    assert child.call(None) is None
    child.close(grace=200)
    assert (tmp_path / "tidied").exists()


def test_a_late_child_is_ended(child):
    child.call("ready")
    for request in ("hang", "again"):
        with pytest.raises(DeadlineError, match=r"The servant gave no answer in 0\.2 s"):
            child.call(request, deadline=0.2)
    assert child.process.poll() is not None
    assert not child.can_answer


@pytest.mark.parametrize(
    ("command", "ending", "last_words"),
    [
        ("exit", "exit status 3", "working on exit"),
        ("bug", "exit status 1", "KeyError: 'lost'"),
        pytest.param(
            "signal",
            signal.strsignal(signal.SIGTERM),
            "working on signal",
            marks=pytest.mark.skipif(os.name != "posix", reason="Windows has only exit statuses"),
        ),
    ],
)
def test_a_crash_is_told_with_its_cause_and_last_words(child, command, ending, last_words):
    with pytest.raises(ChildError) as raised:
        child.call(command, deadline=200)
    assert str(raised.value).startswith(f"The servant crashed ({ending}). It last printed:")
    assert str(raised.value).endswith(last_words)


def test_a_hung_child_ends_when_it_is_orphaned(tmp_path):
    (tmp_path / "servant.py").write_text(SERVANT)
    script = (
        "import os, threading; from cosim._process import Child\n"
        "child = Child('servant', 'It', capture=True)\n"
        "threading.Thread(target=child.call, args=['hang']).start()\n"
        "while not child.printed(): threading.Event().wait(0.05)\n"
        "print(child.process.pid, flush=True); os._exit(0)"
    )
    orphan = int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))
    with suppress(psutil.NoSuchProcess):
        while psutil.Process(orphan).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.1)  # pytest's time limit comes before the end of the hang
