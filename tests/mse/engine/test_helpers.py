"""Work that is shared with helper processes gives what one process gives."""

import os
import time

import pandas as pd
import pytest

import mse
from helpers import CMP40, write_study
from mse.engine import processes
from mse.engine.processes import Helpers
from mse.studies.publishing import Onlooker

pytestmark = pytest.mark.slow


@pytest.fixture
def started(monkeypatch):
    """Waits for helpers to start, which a real caller never does."""
    start = Helpers.__init__

    def waiting(self, count, *arguments):
        start(self, count, *arguments)
        assert [each.result(120) for each in self._started] == [None] * count

    monkeypatch.setattr(processes.Helpers, "__init__", waiting)


def test_tasks_are_shared_and_those_of_a_dead_helper_are_done_here(started):
    here = os.getpid()

    def work(task):
        if task == "die" and os.getpid() != here:
            os._exit(1)
        time.sleep(0.2)
        return os.getpid()

    with Helpers(1, lambda: None) as helpers:
        found = dict(helpers.run(work, range(6)))
        assert sorted(found) == list(range(6)) and len(set(found.values())) == 2
        assert dict(helpers.run(work, ["die"] * 4)) == dict.fromkeys(range(4), here)


def test_a_search_on_two_cores_equals_one_on_one(started, monkeypatch):
    monkeypatch.setattr("mse.decisions.scoring.WORTH_HELPERS", 0)
    search = {"procedure": "A", "parameters": {"t": [0.3, 1.5], "lambda": [0.2, 1.5]}}
    search |= {"maximise": {"statistic": "mean_tac_20"}, "generations": 2, "population": 6}
    study = {"stock": "pei", "replicates": 51, "procedures": {"A": CMP40}}
    study |= {"search": search | {"refinements": 12}, "objectives": [{"at_least": 0.5}]}
    (one,), (two,) = (mse.load_study(study).search(jobs=jobs) for jobs in (1, 2))
    assert one.parameters == two.parameters
    pd.testing.assert_frame_equal(one.checks, two.checks, check_exact=True)


def test_the_table_and_the_report_come_before_the_figures(tmp_path, started):
    seen, out = [], tmp_path / "out"

    class Watcher(Onlooker):
        def tables_ready(self, run, results):
            seen.append({path.name for path in out.glob("[!.]*")})

        def report_ready(self, path):
            seen.append({path.name for path in out.glob("[!.]*")})

    study = mse.load_study(write_study(tmp_path, 'operating_models = ["OM01"]\nreplicates = 5'))
    mse.run_study(study, out, jobs=2, onlooker=Watcher())
    first = {"results.nc", "statistics.csv", "monte_carlo_errors.csv", "report.html"}
    assert seen == [set(), first]
    rest = {path.name for path in out.glob("[!.]*")} - first
    assert rest == {"figures", "tables.xlsx", "trajectories.csv"}
    assert len(list((out / "figures").iterdir())) == 8
