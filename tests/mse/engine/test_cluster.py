"""A real scheduler and real worker processes on loopback, in a folder without the study's files."""

import json
import os
import pickle
import subprocess
import sys
import time

import pytest

import mse
from helpers import CMP40_TOML, assert_same_cube, run_mse, write, write_study

pytestmark = pytest.mark.slow

# The doomed worker kills itself in the middle of its second block.
RULE = """
import os, signal
from gains import GAIN

def mine(data, base=0.9):
    if "DOOMED" in os.environ and data.year == 2030 and len(data.tac) > 1:
        os.environ["DOOMED"] += "x"
        if os.environ["DOOMED"] == "xx":
            os.kill(os.getpid(), signal.SIGKILL)
    return data.tac[:, -1] * (base + GAIN * data.cpue[:, -1])
"""
MINE = '[procedures.MINE]\nrule = "rule.py:mine"\n'
SEARCH = """
[search]
procedure = "MINE"
maximise = { statistic = "mean_catch_20" }
parameters = { base = [0.5, 1.2] }
generations = 2
population = 10
refinements = 4
"""


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    import distributed

    folder, processes = tmp_path_factory.mktemp("elsewhere"), []

    def start(module, *arguments, **environment):
        common = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        command = [sys.executable, "-m", f"distributed.cli.{module}", *common, *arguments]
        options = {"cwd": folder, "env": os.environ | environment, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen(command, **options))
        return processes[-1]

    try:
        start("dask_scheduler", "--port", "0", "--scheduler-file", "scheduler.json")
        address, deadline = None, time.monotonic() + 60
        while address is None:
            assert time.monotonic() < deadline
            time.sleep(0.2)
            if (folder / "scheduler.json").exists():
                address = json.loads((folder / "scheduler.json").read_text() or "{}").get("address")
        worker = address, "--nthreads", "1", "--no-nanny"
        start("dask_worker", *worker)
        doomed = start("dask_worker", *worker, DOOMED="")
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield address, doomed
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture
def folder(tmp_path):
    write(tmp_path / "rule.py", RULE)
    write(tmp_path / "gains.py", "GAIN = 0.15")
    return tmp_path


@pytest.mark.skipif(sys.platform == "win32", reason="uses SIGKILL")
def test_a_study_survives_a_dead_worker_and_equals_the_serial_run(cluster, folder):
    address, doomed = cluster
    top = 'replicates = 8000\nvariables = ["depletion", "tac"]'
    study = write_study(folder, top, CMP40_TOML + MINE)
    run_mse("run", study, "--scheduler", address, "--no-report", "--out", folder / "out")
    assert doomed.poll() == -9
    with mse.open_results(folder / "out") as results:
        assert_same_cube(mse.load_study(study).evaluate(jobs=1), results)


def test_a_search_equals_the_serial_one(cluster, folder):
    study = mse.load_study(write_study(folder, rest=MINE + SEARCH))
    (remote,), (local,) = study.search(scheduler=cluster[0]), study.search(jobs=1)
    assert remote.parameters == local.parameters
    assert remote.checks.equals(local.checks)


def test_a_rule_that_fails_on_a_worker_is_named(cluster, folder):
    study = write_study(folder, rest=MINE + "base = -5")
    done = run_mse("run", study, "--scheduler", cluster[0], "--no-report", status=1)
    assert "MINE failed under OM01 in 2020" in done.stderr


def test_a_malformed_address_is_bad_input(folder):
    study = write_study(folder)
    assert (
        "cannot connect"
        in run_mse("run", study, "--scheduler", "tcp://127.0.0.1:port", status=2).stderr
    )


def test_workers_send_back_only_a_summary_and_a_sample(cluster, folder):
    top = 'operating_models = ["OM01", "OM17"]\nreplicates = 400\nkeep_replicates = 3'
    study = mse.load_study(write_study(folder, top, CMP40_TOML + MINE))
    remote = mse.run_study(study, folder / "out", report=False, scheduler=cluster[0])
    assert remote.statistics.equals(mse.statistics(study.evaluate(jobs=1), errors=True))
    summariser = study.summariser
    assert len(pickle.dumps(summariser.run(summariser.blocks[0]))) < study.plan.bytes / 2 / 4
