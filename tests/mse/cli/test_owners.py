"""Nothing that a command starts outlives it, and nothing that hangs holds it up."""

import http.client
import json
import signal
import socket
import subprocess
import sys
import threading
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest

import mse
from helpers import command, write, write_study
from live import serving
from mse.cli import serve as command_line
from mse.workbench import jobs

OWNER = """
import os, sys, time
from mse.engine.processes import Helpers

owner = os.getpid()

def hang(task):
    if os.getpid() == owner:
        time.sleep(100)
    print("busy", file=sys.stderr, flush=True)
    time.sleep(100) if task == "in Python" else sum(range(10**10))

helpers = Helpers(2, lambda: None)
if sys.argv[1] == "starting":
    os.kill(os.getpid(), 9)
for started in helpers._started:
    started.result()
helpers.map(hang, [sys.argv[1]] * 2)
"""
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can end such a helper")


@pytest.mark.slow
@pytest.mark.parametrize("when", ["starting", "in Python", pytest.param("in C", marks=ON_LINUX)])
def test_helpers_end_quietly_with_an_owner_that_is_killed(tmp_path, when):
    line = [sys.executable, write(tmp_path / "owner.py", OWNER), when]
    owner = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
    if when != "starting":
        assert owner.stderr.readline().startswith("busy")
        owner.kill()
    # Each process that the owner started holds this pipe, so it ends only with the last of them.
    assert not owner.communicate(timeout=60)[1].replace("busy", "").strip()


def post(address, path, question, unsent=0):
    """The connection, with a request whose last `unsent` bytes never come."""
    parts, body = urlsplit(address), json.dumps(question)
    connection = http.client.HTTPConnection(parts.netloc, timeout=30)
    connection.request(
        "POST", f"{path}?{parts.query}", body, {"Content-Length": len(body) + unsent}
    )
    return connection


def outcome(address, path):
    """It gives up after a number of reports of progress."""
    response = post(address, path, {}).getresponse()
    lines = (json.loads(response.readline()) for _ in range(60))
    return next((line for line in lines if "progress" not in line), None)


@pytest.fixture
def hanging():
    """A meeting whose answer to any new limit loops for as long as the test lasts."""
    over, began, ended = threading.Event(), threading.Semaphore(0), threading.Semaphore(0)

    def answer(changes, job):
        try:
            if changes.limit:
                began.release()
                while not over.wait(0.01):
                    pass
            return {}
        finally:
            ended.release()

    with serving(SimpleNamespace(answer=answer, tune=None, save=lambda *_: {})) as server:

        def hang():
            response = post(server.address, "/answer", {"limit": 0.5}).getresponse()
            assert began.acquire(timeout=30)
            return response

        yield SimpleNamespace(address=server.address, hang=hang, ended=ended)
        over.set()


@pytest.mark.parametrize(("path", "patience"), [("/save", 1e3), ("/answer", 0.1)])
def test_rules_that_hang_keep_no_other_request_waiting(hanging, monkeypatch, path, patience):
    monkeypatch.setattr(jobs, "STALL_SECONDS", patience, raising=False)
    hung = [hanging.hang() for _ in range(jobs.MAX_RUNNING)]
    assert outcome(hanging.address, path) == {"result": {"notices": []}}
    for response in hung:
        response.close()


def test_a_rule_that_hangs_is_interrupted_once_no_one_waits(hanging, monkeypatch):
    monkeypatch.setattr(jobs, "STALL_SECONDS", 0.01, raising=False)
    hanging.hang().close()
    assert hanging.ended.acquire(timeout=30)


def test_only_a_few_jobs_that_make_progress_run_at_once(monkeypatch):
    monkeypatch.setattr(jobs, "STALL_SECONDS", 1e3)
    room, every = jobs.Room(), [jobs.Job() for _ in range(jobs.MAX_RUNNING + 1)]
    assert [room.admit(job) for job in every] == [True] * jobs.MAX_RUNNING + [False]
    every[0].outcome.set_result({})
    assert room.admit(every[-1])


def test_a_port_in_use_is_found_before_the_study_is_run(tmp_path, monkeypatch):
    monkeypatch.setattr(command_line, "Meeting", lambda *_: pytest.fail("the study was run"))
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(mse.InputError, match="another program is using it"),
    ):
        command_line.serve(write_study(tmp_path), taken.getsockname()[1], browser=False)


ENDLESS = """
def own(data, gain=0.0):
    while gain:
        pass
    return data.tac[:, -1]
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals")
def test_ctrl_c_during_slow_requests_ends_the_server_quietly(tmp_path):
    write(tmp_path / "rule.py", ENDLESS)
    top = 'operating_models = ["OM01"]\nreplicates = 5'
    study = write_study(tmp_path, top, 'procedures.A.rule = "rule.py:own"')
    first = "signal.signal(signal.SIGINT, signal.SIG_DFL)"
    line = command("serve", study, "--no-browser", first=first)
    server = subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    try:
        address = server.stdout.readline().split()[-1]
        unfinished = post(address, "/answer", {}, unsent=1)
        endless = {"procedures": [{"name": "B", "base": "A", "settings": {"gain": 1}}]}
        response = post(address, "/answer", endless).getresponse()
        assert "progress" in json.loads(response.readline())
        server.send_signal(signal.SIGINT)
        assert server.communicate(timeout=60)[1].endswith("The page opens after that.\n")
        assert server.returncode == 0
        unfinished.close()
    finally:
        server.kill()
