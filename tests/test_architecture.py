"""The architecture page's new kind of observation works, in a copy of the source."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT, write

PAGE = (ROOT / "docs/reference/architecture.md").read_text("utf-8")
RULE = """
import numpy as np

def follow(data):
    return np.nan_to_num(data.recruit_survey[:, -1] / 1e3, nan=500)
"""
STUDY = """
stock = "pei"
operating_models = ["OM01", "GAP"]
replicates = 400
trials.GAP = { base = "OM01", missing_years = [2030] }
procedures.A.rule = "rule.py:follow"
statistics.surveyed = { variable = "recruit_survey", summary = "mean" }
"""
PROGRAM = """
import numpy as np, mse

study = mse.load_study("study.toml")
run = mse.run_study(study, "out", report=False)
assert "surveyed" in set(run.statistics["statistic"])
with mse.open_results("out") as results:
    survey = results["recruit_survey"].isel(procedure=0)
    error = np.log(survey / results["recruitment"]).sel(om="OM01")
    assert survey.attrs["units"] == "fish" and abs(error.std() - 0.3) < 0.01
    assert survey.sel(om="GAP", year=2030).isnull().all()
    assert np.allclose(results["tac"].sel(om="OM01", year=2031), survey.sel(om="OM01", year=2030) / 1e3)
    advice = mse.advise(study.stock, study.procedures["A"], "data.csv", results=results)
assert advice.tac == 9e4
assert [(each.series, each.year) for each in advice.exceptional] == [("recruit_survey", 2020)]
"""


def changes():
    """The file that is named before each block, with the block's old lines and its new."""
    for path, block in re.findall(r"(?s)`([\w/]+\.py)`[^`]*```diff\n(.*?)```", PAGE):
        lines = block.splitlines(keepends=True)
        old = "".join(line[1:] for line in lines if line[0] == " ")
        yield path, old, "".join(line[1:] for line in lines)


@pytest.mark.slow
def test_a_new_kind_of_observation_takes_four_files(tmp_path):
    source = tmp_path / "source"
    for package in ("mse", "operating_models", "procedures"):
        shutil.copytree(ROOT / package, source / package)
    assert len({path for path, *_ in changes()}) == PAGE.count("```diff") == 4
    for path, old, new in changes():
        text = (source / path).read_text("utf-8")
        assert text.count(old) == 1
        write(source / path, text.replace(old, new))
    write(tmp_path / "rule.py", RULE)
    write(tmp_path / "study.toml", STUDY)
    write(tmp_path / "data.csv", "year,tac,recruit_survey\n2020,500,9e7\n")
    environment = os.environ | {"PYTHONPATH": str(source)}
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=tmp_path, env=environment, check=True)
