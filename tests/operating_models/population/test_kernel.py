"""How the kernel compiles."""

import os
import platform
import re
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from helpers import ROOT
from mse.engine.random_numbers import Streams
from operating_models.interface import Setup
from operating_models.population.kernel import machine_code, year
from operating_models.population.kernel.vectors import exp_of_minus


@pytest.mark.skipif(platform.machine().lower() not in ("x86_64", "amd64"), reason="reads x86 code")
def test_the_kernel_compiles_to_vector_instructions(pei, monkeypatch):
    # A cached function cannot be inspected, so compile it afresh.
    fresh = numba.njit(year.advance.py_func, **machine_code.OPTIONS)
    monkeypatch.setattr(year, "advance", fresh)
    om = pei["OM01"]
    om.start(Setup(np.arange(2018, 2020), om.variables, Streams(1, 0, 64)))(0, np.ones(64))
    code = fresh.inspect_asm(fresh.signatures[0])
    packed, single = (len(re.findall(rf"(mul|add|sub|div)\d*{kind}d\s", code)) for kind in "ps")
    assert packed > 10 * single


def test_exp_of_minus():
    shares = np.linspace(0, 1, 101)
    np.testing.assert_allclose(exp_of_minus.py_func(shares), np.exp(-shares), rtol=1e-12)


@pytest.mark.skipif(sys.platform != "linux", reason="relies on XDG_CACHE_HOME")
@pytest.mark.slow
def test_a_read_only_install_caches_in_the_users_folder(tmp_path):
    for package in ("mse", "operating_models", "procedures"):
        shutil.copytree(
            ROOT / package, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    (
        tmp_path / "operating_models/population/kernel/__pycache__"
    ).touch()  # blocks the folder even for root
    script = (
        "import mse; from operating_models.population.kernel import year; "
        "mse.evaluate(mse.load_stock('pei'), {'a': lambda d: d.tac[:, -1]}, replicates=2); "
        "print(len(year.advance.stats.cache_hits))"
    )
    environment = {**os.environ, "XDG_CACHE_HOME": str(tmp_path / "home")}
    environment.pop("NUMBA_CACHE_DIR", None)
    run = [sys.executable, "-c", script]
    hits = [subprocess.check_output(run, cwd=tmp_path, env=environment) for _ in range(2)]
    assert hits == [b"0\n", b"1\n"]
    assert list((tmp_path / "home").rglob("*.nbi"))
