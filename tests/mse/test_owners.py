"""Nothing that a command starts outlives it, and nothing that hangs holds it up."""

import subprocess
import sys

import pytest

from helpers import write

pytestmark = pytest.mark.slow

OWNER = """
import os, sys, time
from mse.engine.processes import Helpers

def hang(task):
    print("busy", file=sys.stderr, flush=True)
    time.sleep(100) if task == "in Python" else sum(range(10**10))

helpers = Helpers(2, lambda: hang)
if sys.argv[1] == "starting":
    os.kill(os.getpid(), 9)
for started in helpers._started:
    started.result()
list(helpers.share(lambda task: time.sleep(100), [sys.argv[1]] * 2))
"""
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="only Linux can end such a helper")


@pytest.mark.parametrize("when", ["starting", "in Python", pytest.param("in C", marks=ON_LINUX)])
def test_helpers_end_quietly_with_an_owner_that_is_killed(tmp_path, when):
    line = [sys.executable, write(tmp_path / "owner.py", OWNER), when]
    owner = subprocess.Popen(line, stderr=subprocess.PIPE, text=True)
    if when != "starting":
        assert owner.stderr.readline().startswith("busy")
        owner.kill()
    # Each process that the owner started holds this pipe, so it ends only with the last of them.
    assert not owner.communicate(timeout=60)[1].replace("busy", "").strip()
