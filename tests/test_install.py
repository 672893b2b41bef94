"""The installed product needs nothing from the clone."""

import shutil
import site
import subprocess
import sys

import pytest

from helpers import ROOT

pytestmark = pytest.mark.slow
OFFLINE = "--no-deps", "--no-build-isolation", "--no-index"


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", "--quiet", *map(str, arguments)], check=True)


@pytest.mark.parametrize("route", ["wheel", "git"])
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
