import os
import re
import shutil
import subprocess
import sys

import pytest

from helpers import ROOT
from operating_models.population.kernel.machine_code import SOURCES

SCRIPT = """
import numpy as np
from operating_models.population.kernel import tags
counts = np.zeros(64)
tags.poisson_quantiles(np.full(64, 3.0), np.zeros(64), np.full(64, 0.5), counts)
print(counts[0], sum(tags.poisson_quantiles.stats.cache_hits.values()))
"""
# It is hidden from our import alone, because Numba needs it later.
WITHOUT_THE_PRIVATE_CLASS = """
import numba.core.caching as private
hidden = vars(private).pop("FunctionCache")
from operating_models.population.kernel import tags
private.FunctionCache = hidden
assert type(tags.poisson_quantiles._cache) is hidden
"""


def test_the_cache_follows_every_file_that_the_kernel_imports():
    for path in SOURCES:
        imports = re.findall(r"^from (operating_\S+) import (.*)", path.read_text("utf-8"), re.M)
        for module, names in imports:
            place = ROOT / module.replace(".", "/")
            files = [place / name for name in names.split(", ")] if place.is_dir() else [place]
            assert {file.with_suffix(".py") for file in files} <= set(SOURCES)


@pytest.mark.slow
def test_the_cache_is_used_until_a_source_changes_or_it_is_damaged(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__", "stocks")
    shutil.copytree(ROOT / "operating_models", tmp_path / "operating_models", ignore=ignored)
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def median_and_hits():
        line = [sys.executable, "-c", SCRIPT]
        return subprocess.check_output(line, cwd=tmp_path, env=environment, text=True).split()

    assert median_and_hits() == ["3.0", "0"]
    assert median_and_hits() == ["3.0", "1"]
    for pattern in ("*.nbc", "*.nbi"):
        (path,) = tmp_path.rglob(pattern)
        content = path.read_bytes()
        middle = len(content) // 2
        path.write_bytes(content[:middle] + bytes(200) + content[middle + 200 :])
        assert median_and_hits() == ["3.0", "0"]
    assert median_and_hits() == ["3.0", "1"]
    (lanes,) = tmp_path.rglob("lanes.py")
    lanes.write_text(lanes.read_text("utf-8").replace("uitofp", "sitofp"), "utf-8")  # true is -1
    assert median_and_hits() == ["-3.0", "0"]


@pytest.mark.slow
def test_numbas_ordinary_cache_takes_over_if_its_private_classes_change(tmp_path):
    script = WITHOUT_THE_PRIVATE_CLASS + SCRIPT
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}
    for hits in "01":
        line = [sys.executable, "-c", script]
        printed = subprocess.check_output(line, cwd=ROOT, env=environment, text=True)
        assert printed.split() == ["3.0", hits]
