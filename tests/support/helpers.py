import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from procedures.logbook import Logbook
from procedures.observations import Calendar

ROOT = Path(__file__).parents[2]
DATA = ROOT / "tests" / "data"
PUBLISHED_FILES = os.environ.get("MSE_PUBLISHED_FILES")
CMP40 = {"rule": "cpue_target", "lambda": 1.0, "t": 0.768, "max_change": 0.15}
CMP40_TOML = '[procedures.CMP40]\nrule = "cpue_target"\nt = 0.768\nmax_change = 0.15\n'
EVERY_RULE = {
    name: {**settings, "max_change": 0.15}
    for name, settings in {
        "constant": {"rule": "constant_catch", "catch": 700},
        "target": {"rule": "cpue_target", "t": 0.768},
        "moving": {"rule": "cpue_moving_target", "t": 0.6, "t_rate": 0.01, "smoothing_years": 3},
        "slope": {"rule": "cpue_slope", "tac_interval": 2},
        "length": {"rule": "cpue_length", "t": 0.768, "data_lag": 2},
        "tags": {"rule": "cpue_tags", "t": 0.768, "tag_target": 40},
        "model": {"rule": "production_model", "data_lag": 2},
        "combined": {"rule": "combined", "t": 0.7, "slope_gain": 1, "length_gain": 2, "pull": 0.1}
        | {"pull_tac": 543, "tag_gain": 0.05, "tag_target": 40},
        "rate": {"rule": "tag_rate", "level": 900, "t": 0.75, "growth": 0.01, "slope_gain": 2}
        | {"tag_gain": 2, "tag_target": 30, "per_catch": 500, "length_gain": 2},
    }.items()
}
RAMP = {"rule": "harvest_ramp", "reference_points": [0.1, 0.2, 0.5], "u": [0, 0.02, 0.06]}
PUBLISHED = {
    settings["rule"]: settings
    for settings in (
        RAMP,
        {"rule": "ices_msy", "f_msy": 0.08, "b_trigger": 12_000, "natural_mortality": 0.13},
        {"rule": "ices_rfb", "lc": 60, "linf": 152, "k": 0.067, "trigger_ratio": 1.2},
        {"rule": "ices_rb", "m": 0.95},
        {"rule": "ices_chr", "reference_years": [2014, 2015], "m": 0.95},
        {"rule": "ccamlr_trend", "biomass_per_cpue": 15_000},
        {"rule": "slope_and_target", "target": 0.8, "limit": 0.04},
        *({"rule": name} for name in ("ccamlr_chapman", "ices_2_over_3", "islope", "itarget")),
        *({"rule": name} for name in ("ltarget", "gb_slope", "iratio")),
    )
}
REFERENCES = {name: {"rule": name} for name in ("no_fishing", "true_fmsy")}


def observed_in_full(stock):
    """The stock with an assessment, and with its mean length taken to be real."""
    models = {name: replace(model, provenance={}) for name, model in stock.operating_models.items()}
    return replace(stock, operating_models=models).with_assessment(sd=0.2, autocorrelation=0.5)


def constant(catch, **settings):
    return {"rule": "constant_catch", "catch": catch, **settings}


def command(*arguments, first=""):
    """`first` is Python that sets up the process. A preexec_fn could deadlock beside JAX's threads."""
    line = [sys.executable, "-m", "mse", *map(str, arguments)]
    launcher = f"import os, resource, signal, sys; {first}; os.execv(sys.argv[1], sys.argv[1:])"
    return [sys.executable, "-c", launcher, *line] if first else line


def run_mse(*arguments, cwd=None, status=0, first=""):
    """Run the installed command, as a user would."""
    done = subprocess.run(
        command(*arguments, first=first), cwd=cwd, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def write_study(
    folder, top='operating_models = ["OM01", "OM17"]\nreplicates = 20', rest=CMP40_TOML
):
    return write(folder / "study.toml", f'stock = "pei"\n{top}\n{rest}')


def _available(found, what):
    """Optional on a user's machine, but `.ci/run` must not skip its tests."""
    assert found or not os.environ.get("MSE_TESTS_NEED_ALL_TOOLS"), f"{what} is missing"
    return found


def has_program(name):
    return _available(shutil.which(name), name)


def has_r_with_ncdf4():
    line = [shutil.which("Rscript"), "-e", "library(ncdf4)"]
    return _available(
        line[0] and not subprocess.run(line, capture_output=True).returncode, "R's ncdf4"
    )


def published_file(name):
    """Others' data, which may not be copied into the project. See docs/evidence/published-files.md."""
    path = PUBLISHED_FILES and Path(PUBLISHED_FILES, name).resolve()
    if not _available(path and path.exists(), f"{name}, under MSE_PUBLISHED_FILES,"):
        pytest.skip(f"{name} may not be redistributed, and is not under MSE_PUBLISHED_FILES")
    return path


def observations(year=2020, first_decision=2020, data_lag=1, **series):
    """One replicate whose series all end in the year before `year`."""
    series.setdefault("tac", [100.0])
    real = {
        name: dict(zip(range(year - len(values), year), values, strict=True))
        for name, values in series.items()
    }
    first = min(min(values) for values in real.values())
    calendar = Calendar(first, first_decision, (first, first + 2))
    logbook = Logbook(calendar, real, real, simulated_from=year, final_year=year, replicates=1)
    return logbook.seen_for(year, data_lag)


def assert_same_cube(first, second):
    for name in first.data_vars:
        np.testing.assert_array_equal(first[name], second[name], err_msg=name)
