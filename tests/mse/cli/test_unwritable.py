"""A file that cannot be written is named as the user knows it, with the true cause."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import mse
from helpers import command, run_mse, write_study
from mse.cube.store import disk_errors, require_space
from mse.plots import style
from mse.studies.folder import Folder
from operating_models.support.files import atomic, write_text

FULL = Path("/dev/full")
with_a_full_disk = pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full and limits")


def test_an_output_is_named_and_not_its_scratch_file(tmp_path):
    with (
        pytest.raises(OSError, match="No space") as error,
        Folder.locked(tmp_path, "condition") as folder,
        folder.staging() as stage,
        atomic(stage / "base.nc"),
    ):
        raise OSError(errno.ENOSPC, "No space left on device")
    assert error.value.filename == str(tmp_path / "base.nc")


@with_a_full_disk
@pytest.mark.parametrize("name", ["figure.png", "figure.pdf"])
def test_a_figure_is_named(tmp_path, name):
    (tmp_path / name).symlink_to(FULL)
    (figure := Figure()).subplots().plot(range(9))
    with pytest.raises(OSError, match="No space") as error:
        style.save(figure, tmp_path / "figure")
    assert error.value.filename == str(tmp_path / name)


def test_no_permission_is_not_taken_for_a_full_disk_or_an_open_file(tmp_path, monkeypatch):
    def refuse(*paths):
        raise PermissionError(errno.EACCES, "Permission denied")

    with pytest.raises(PermissionError) as error, disk_errors(tmp_path / "results.nc"):
        refuse()
    assert "full" not in str(error.value)
    monkeypatch.setattr(os, "replace", refuse)
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(PermissionError, match="cannot be written: Permission denied"):
        write_text(tmp_path / "statistics.csv", "")


def test_a_smaller_study_is_not_advised_where_none_would_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("mse.cube.store.free_bytes", lambda folder: 0)
    with pytest.raises(mse.InputError, match="Free some space"):
        require_space(tmp_path, mse.load_study(write_study(tmp_path)).plan)


@pytest.mark.slow
@with_a_full_disk
def test_commands_name_what_they_could_not_write(tmp_path):
    run = mse.run_study(mse.load_study(write_study(tmp_path)), tmp_path / "run", report=False)
    out, limit = tmp_path / "out", "resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    done = run_mse("join", run.folder, run.folder, "--out", out, status=1, first=limit)
    assert done.stderr.startswith(f"error: {out}") and not (out / ".unfinished").exists()
    with FULL.open("w") as output:
        done = subprocess.run(command("init", out), stdout=output, stderr=subprocess.PIPE)
    assert done.stderr == b"error: standard output: cannot be written: No space left on device\n"
