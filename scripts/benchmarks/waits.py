"""The time that users wait for whole commands, beside the last release's."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from helpers import ROOT, write

STUDY = (ROOT / "runs/reference_set.toml").read_text(encoding="utf-8")
SEARCH = """
[search]
procedure = "CMP40"
maximise = { statistic = "mean_tac_20" }
parameters = { t = [0.5, 1.2], lambda = [0.1, 1.5], max_change = [0.05, 0.3], years = [1, 6] }
"""


def timed(source, *arguments, out):
    """Seconds until the first table is printed, until the report is there, and until the end."""
    shutil.rmtree(out, ignore_errors=True)
    line = [sys.executable, "-m", "mse", *map(str, arguments), "--out", str(out)]
    printed, marks = Path(f"{out}.txt"), {}
    with printed.open("w") as file:
        start, environment = time.perf_counter(), os.environ | {"PYTHONPATH": str(source)}
        child = subprocess.Popen(
            line, cwd=source, env=environment, stdout=file, stderr=subprocess.DEVNULL
        )
        while True:
            has_ended = child.poll() is not None
            seen = {"table": printed.stat().st_size, "report": (out / "report.html").exists()}
            for name in (name for name, is_there in seen.items() if is_there):
                marks.setdefault(name, time.perf_counter() - start)
            if has_ended:
                break
            time.sleep(0.02)
    assert child.returncode == 0, line
    return marks.get("table", np.nan), marks.get("report", np.nan), time.perf_counter() - start


def in_turns(turns, *commands, out):
    """(command, mark): medians, with the commands taking turns."""
    times = [[timed(*each, out=out) for each in commands] for _ in range(turns)]
    return np.median(times, axis=0)


def rows(release):
    for source in ROOT, Path(release):  # as pip does on installing
        for package in "mse", "operating_models", "procedures":
            compileall.compile_dir(source / package, quiet=1)
    with tempfile.TemporaryDirectory() as name:
        out, versions = Path(name, "out"), []
        for number, source in enumerate((ROOT, Path(release))):  # each has its own keys
            text = (source / "runs/reference_set.toml").read_text(encoding="utf-8")
            versions.append((source, write(Path(name, f"{number}.toml"), text + SEARCH)))

        def both(turns, verb, *options):
            lines = [(source, verb, study, *options) for source, study in versions]
            return in_turns(turns, *lines, out=out)

        def row(job, ours, theirs):
            return job, f"{ours:.1f} s", f"{theirs:.1f} s", f"{ours / theirs:.2f}"

        both(1, "run", "--no-report")  # compile, or load the cache
        ours, theirs = both(3, "run")
        jobs = "until the headline table", "until `report.html`", "with every file"
        for job, *times in zip(jobs, ours, theirs, strict=True):
            yield row(f"The main job, {job}", *times)
        large = "run", "--replicates", 10_000, "--jobs", 1
        yield row("10,000 replicates on one core, with every file", *both(2, *large)[:, 2])
        yield row("The same with `--no-report`", *both(3, *large, "--no-report")[:, 2])
        search = "search", "--replicates", 2000, "--jobs"
        one, two = np.median([[both(1, *search, n)[:, 2] for n in (1, 2)] for _ in range(2)], 0)
        yield row("A search of four parameters at 2,000 replicates, on one core", *one)
        yield row(f"The same on two, which is {one[0] / two[0]:.2f} times as quick", *two)


def growth_rows():
    """The main job with ten times its procedures, and ten times its OMs."""
    rule = '[procedures.P{0}]\nrule = "cpue_target"\nt = 0.7{0:02}\nmax_change = 0.15\n'
    oms = [f"OM{n:02}" for n in range(1, 19) if n not in (11, 16)]
    trial = f"[trials.T{{0}}]\nbase = {oms}\nillegal_catch = {{0}}0\nweight = 1\n"
    studies = {
        "3 procedures, 16 OMs": STUDY,
        "30 procedures, 16 OMs": STUDY + "".join(map(rule.format, range(27))),
        "3 procedures, 160 OMs": STUDY + "".join(map(trial.format, range(1, 10))),
    }
    with tempfile.TemporaryDirectory() as name:
        for label, text in studies.items():
            out = Path(name, "out")
            seconds = timed(ROOT, "run", write(Path(name, "study.toml"), text), out=out)[2]
            yield label, f"{seconds:.1f} s", len(list(out.glob("figures/*.png")))
