"""The installed product needs nothing from the clone, and the clone needs no install."""

import os
import shutil
import site
import subprocess
import sys
from pathlib import Path

import pytest

import mse
from helpers import DATA, ROOT

pytestmark = pytest.mark.slow
OFFLINE = "--no-deps", "--no-build-isolation", "--no-index"


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.thorough)])
def test_an_install_runs_the_main_job_from_another_folder(tmp_path, route):
    target, work = tmp_path / "site", tmp_path / "work"
    if route == "wheel":
        pip("wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT)
        source = next(tmp_path.glob("*.whl"))
    elif shutil.which("git") and (ROOT / ".git").exists():
        source = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git clone")
    pip("install", *OFFLINE, "--target", target, source)

    # -S skips the .pth file that points at the clone; the libraries are lent by path.
    path = [str(target), *site.getsitepackages()]
    start = f"import sys; sys.path[:0] = {path!r}; from mse.cli import main; main()"
    for arguments in (["init", "."], ["run", "reference_set.toml", "--no-report"]):
        work.mkdir(exist_ok=True)
        subprocess.run([sys.executable, "-S", "-c", start, *arguments], cwd=work, check=True)
    assert (work / "output/reference_set/statistics.csv").stat().st_size > 100_000
    assert list(target.rglob("*.nbi")), "the compiled kernel is cached in the install"


def test_a_clone_that_is_not_installed_imports_and_conditions(tmp_path):
    libraries = tmp_path / "libraries"
    libraries.mkdir()
    for each in (path for folder in site.getsitepackages() for path in Path(folder).glob("*")):
        if "toothfish" not in each.name and not (libraries / each.name).exists():
            (libraries / each.name).symlink_to(each)
    for arguments in (
        ["import", ROOT / "mse/starter/my_fit", "--out", tmp_path / "imported"],
        ["condition", DATA / "format_1/stock.toml", "--om", "CMSY", "--out", tmp_path / "fitted"],
    ):
        line = [sys.executable, "-S", "-m", "mse", *arguments, "--no-report"]
        subprocess.run(line, cwd=ROOT, env=os.environ | {"PYTHONPATH": str(libraries)}, check=True)
        (model,) = mse.load_stock(arguments[-1]).operating_models.values()
        assert model.provenance["package_version"] == mse.__version__
