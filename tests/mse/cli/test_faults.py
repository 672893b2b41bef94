"""Interrupted runs, full disks and crowded folders, with real processes."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest

import mse
from described import scaled
from helpers import CMP40_TOML, assert_same_cube, command, run_mse, write, write_study
from operating_models.storage.folder import save_stock

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and limits"),
]

# With GATE set, the rule dawdles so that the journal is saved, then stalls in a later block.
RULE = """
import itertools, os, pathlib, time
blocks = itertools.count(1)

def mine(data):
    if "GATE" in os.environ and data.year == 2030 and len(data.tac) > 1000:
        time.sleep(1.1)  # so that every block is followed by a checkpoint
        if next(blocks) == 3:
            pathlib.Path(os.environ["GATE"]).touch()
            time.sleep(60)
    return data.tac[:, -1] * (0.9 + 0.15 * data.cpue[:, -1])
"""
MINE = '[procedures.MINE]\nrule = "rule.py:mine"\n'
TOP = 'replicates = 3100\nvariables = ["depletion", "tac"]'


@pytest.fixture
def study(tmp_path):
    write(tmp_path / "rule.py", RULE)
    return write_study(tmp_path, TOP, MINE)


def arguments(study, *more):
    return "run", study, "--out", study.parent / "out", "--no-report", "--jobs", 1, *more


def stalled(study):
    gate = study.parent / "gate"
    environment = {**os.environ, "GATE": str(gate)}
    process = subprocess.Popen(
        command(*arguments(study), first="signal.signal(signal.SIGINT, signal.SIG_DFL)"),
        env=environment,
        stderr=subprocess.PIPE,
    )
    deadline = time.monotonic() + 90
    while not gate.exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)
    return process


def visible(study):
    return {p.name: p.read_bytes() for p in (study.parent / "out").iterdir() if p.name[0] != "."}


def assert_as_if_unbroken(study):
    with mse.open_results(study.parent / "out") as results:
        assert_same_cube(mse.load_study(study).evaluate(), results)
    assert not (study.parent / "out/.unfinished").exists()


@pytest.mark.parametrize(("how", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_earlier_results_survive_and_resume_gives_the_same_numbers(study, how, status):
    run_mse(*arguments(study, "--replicates", 5))
    earlier, process = visible(study), stalled(study)
    assert "another run is writing" in run_mse(*arguments(study), status=2).stderr
    process.send_signal(getattr(signal, how))
    assert b"Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == status
    assert visible(study) == earlier
    unfinished = study.parent / "out/.unfinished"
    assert len(json.loads((unfinished / "journal.json").read_text())["done"]) == 2
    with pytest.raises(mse.InputError, match="not the results of a finished"):
        mse.open_results(unfinished / "results.partial")

    reported = []
    mse.run_study(
        mse.load_study(study),
        study.parent / "out",
        report=False,
        resume=True,
        jobs=2,
        stages=lambda name: lambda done, total: reported.append((done, total)),
    )
    assert reported[0] == (2, 5), "finished blocks are not run again"
    assert_as_if_unbroken(study)


def test_resume_refuses_a_changed_study_rule_or_om(pei, study):
    stock = study.parent / "stock"
    save_stock(pei, stock)
    write(study, study.read_text().replace('"pei"', '"stock"'))
    process = stalled(study)
    process.kill()
    process.communicate()

    def refusal(*more):
        return run_mse(*arguments(study, "--resume", *more), status=2).stderr

    assert "because the study changed" in refusal("--seed", 2)
    write(study.parent / "rule.py", RULE.replace("0.9", "0.8"))
    assert "because a rule's code changed" in refusal()
    write(study.parent / "rule.py", RULE)
    population = scaled(pei["OM05"].population, {"r0": 1.01})
    changed = {**pei.operating_models, "OM05": replace(pei["OM05"], population=population)}
    save_stock(replace(pei, operating_models=changed), stock)
    assert "because the operating models changed" in refusal()
    save_stock(pei, stock)
    run_mse(*arguments(study, "--resume"))
    assert_as_if_unbroken(study)


@pytest.mark.parametrize(("replicates", "limit"), [(3100, 5_000_000), (1, 100_000)])
def test_a_disk_that_fills(study, replicates, limit):
    run_mse(*arguments(study, "--replicates", 2))
    earlier = visible(study)
    write(study, study.read_text().replace("3100", str(replicates)))
    done = run_mse(
        *arguments(study),
        status=1,
        first=f"resource.setrlimit(resource.RLIMIT_FSIZE, ({limit}, {limit}))",
    )
    assert done.stderr.startswith("error: ")
    assert visible(study) == earlier
    run_mse(*arguments(study, "--resume"))
    assert_as_if_unbroken(study)


def test_a_disk_that_fills_after_simulating_loses_no_work(study, monkeypatch):
    def no_space(*arguments):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr("mse.studies.publishing.write_csv", no_space)
        mse.run_study(mse.load_study(study), study.parent / "out", report=False)
    assert visible(study) == {}
    monkeypatch.setattr("mse.engine.runner.run_block", lambda *_: pytest.fail("simulated again"))
    mse.run_study(mse.load_study(study), study.parent / "out", report=False, resume=True)
    assert_as_if_unbroken(study)


def test_what_cannot_fit_is_refused_at_once_with_its_size(pei, tmp_path, monkeypatch):
    huge = mse.load_study(write_study(tmp_path, "replicates = 1000000\nfinal_year = 3000"))
    with pytest.raises(mse.InputError, match=r"1,258\.24 GB \(1 procedures × 16 OMs.* of memory"):
        huge.evaluate()
    usage = shutil.disk_usage(tmp_path)._replace(free=10**9)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    with pytest.raises(mse.InputError, match=r"1,258\.24 GB .* 1\.00 GB free"):
        mse.run_study(huge, tmp_path / "out")


def test_a_failure_in_a_late_block_blanks_the_whole_pair_on_disk(tmp_path):
    write(
        tmp_path / "rule.py",
        "def mine(data):\n    return data.tac[:, -1] * (-1) ** (len(data.tac) % 76 == 0)",
    )
    study = write_study(tmp_path, 'replicates = 844\nvariables = ["tac"]', CMP40_TOML + MINE)
    run = mse.run_study(mse.load_study(study), tmp_path, report=False)
    assert len(run.failures) == 16
    with mse.open_results(tmp_path) as results:
        assert results["tac"].sel(procedure="MINE").isnull().all()
        assert results["tac"].sel(procedure="CMP40").notnull().all()
