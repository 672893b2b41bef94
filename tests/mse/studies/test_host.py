"""Importing and calling the library leaves the caller's process as it was."""

import subprocess
import sys

import pytest

from helpers import DATA, ROOT, run_mse, write, write_study

# Like Jupyter's, this backend turns interactive mode on when it is first loaded.
BACKEND = """
import matplotlib
from matplotlib.backends.backend_agg import FigureCanvasAgg as FigureCanvas
matplotlib.interactive(True)
"""
PLOTTING = """
import sys, matplotlib
matplotlib.rcParams["backend"] = "module://notebook_like"
import mse
study = mse.load_study("study.toml")
mse.run_study(study, "out", jobs=1)
assert "notebook_like" not in sys.modules, "figures for files need no backend"
before = dict(matplotlib.rcParams)
mse.plots.zeh_plot(study.evaluate())
changed = {key for key, value in dict(matplotlib.rcParams).items() if before[key] != value}
assert changed == {"interactive"}, changed
"""
FITTING = """
import os, sys, jax, numpy as np
state = lambda: (jax.numpy.ones(1).dtype, os.getcwd(), sys.path[:], np.geterr())
before = state()
import mse
fitted, stored = mse.condition(sys.argv[1] + "/stock.toml", ["AGE"]), mse.load_stock(sys.argv[1] + "/conditioned")
np.testing.assert_allclose(fitted.stock["AGE"].k_sp, stored["AGE"].k_sp, rtol=1e-6)
assert state() == before
"""


@pytest.mark.slow
@pytest.mark.parametrize("script", [PLOTTING, FITTING], ids=["plotting", "fitting"])
def test_the_callers_settings_stay(tmp_path, script):
    write(tmp_path / "notebook_like.py", BACKEND)
    write_study(tmp_path, 'operating_models = ["OM01"]\nvariables = ["depletion"]')
    line = [sys.executable, "-c", script, str(DATA / "format_1")]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_only_the_command_line_touches_the_whole_process():
    for path in ROOT.glob("[mop]*/**/*.py"):
        # A helper process is ours too, and never the caller's.
        if "cli" not in path.relative_to(ROOT).parts and path != ROOT / "mse/engine/helper.py":
            text = path.read_text("utf-8")
            for sign in ("mallopt", "meta_path", "config.update", "os.environ", "gc.", "np.seterr"):
                assert sign not in text, f"{path} uses {sign}"


@pytest.mark.slow
def test_a_rule_can_import_dask(tmp_path):
    write(tmp_path / "r.py", "def mine(data):\n    import dask\n    return data.tac[:, -1]")
    study = write_study(tmp_path, rest='[procedures.A]\nrule = "r.py:mine"')
    assert "Written to" in run_mse("run", study, "--no-report").stdout
