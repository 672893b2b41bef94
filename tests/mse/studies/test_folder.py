"""No work is lost from an output folder, whatever it is called and whoever has its files open."""

import codecs
import json
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest

import mse
from helpers import CMP40_TOML, assert_same_cube, write, write_study
from mse.cli import run as command_line
from mse.studies.folder import Folder
from mse.studies.outputs import redraw

TOP = 'operating_models = ["OM01"]\nreplicates = 5\nvariables = ["depletion", "tac"]'


@pytest.fixture
def out(tmp_path):
    return tmp_path / "Brandão" / "Ψάρι"


@pytest.fixture
def run(out):
    def run(seed=1, into=out, **options):
        study = mse.load_study(write_study(out.parent, TOP), seed=seed)
        mse.run_study(study, into, **{"report": False, "jobs": 1} | options)
        return study

    return run


@contextmanager
def held_open(path):
    """As by Excel or R. Only Windows minds, so elsewhere its refusal is imitated."""
    replace = os.replace

    def refusing(source, target):
        if path in (Path(source), Path(target)):
            raise PermissionError(13, "Sharing violation")
        replace(source, target)

    with pytest.MonkeyPatch.context() as patch, path.open("rb"):
        if sys.platform != "win32":
            patch.setattr(os, "replace", refusing)
            patch.setattr("time.sleep", lambda seconds: None)
        yield


def visible(folder):
    paths = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return {name: p.read_bytes() for name, p in paths.items() if p.is_file() and name[0] != "."}


@pytest.mark.parametrize("name", ["results.nc", "statistics.csv", "monte_carlo_errors.csv"])
def test_a_held_file_is_named_and_resume_finishes(run, out, name, monkeypatch):
    run()
    earlier = visible(out)
    with held_open(out / name), pytest.raises(OSError, match=r"Close it.*--resume") as info:
        run(seed=2)
    assert info.value.filename == str(out / name)
    assert visible(out) == earlier
    monkeypatch.setattr("mse.engine.runner.run_block", lambda *_: pytest.fail("simulated again"))
    study = run(seed=2, resume=True)
    assert visible(out).keys() == earlier.keys()
    with mse.open_results(out) as results:
        assert_same_cube(study.evaluate(), results)


def test_work_that_cannot_resume_is_refused_early_or_kept(out):
    with Folder.locked(out, "search") as folder, folder.staging() as stage:
        write(stage / "search.csv", "old")
    with held_open(out / "search.csv"), pytest.raises(OSError, match="Close it"):
        Folder.locked(out, "search").__enter__()
    with (
        Folder.locked(out, "search") as folder,
        held_open(out / "search.csv"),
        pytest.raises(OSError, match="move the new files from"),
        folder.staging() as stage,
    ):
        write(stage / "search.csv", "new")
    assert (out / "search.csv").read_text() == "old"
    assert next(out.glob("new-*/search.csv")).read_text() == "new"


def test_files_that_we_did_not_write_are_set_aside(run, out):
    write(out / "results.nc", "someone else's")
    with pytest.warns(mse.Notice, match=r"Set aside in .*results\.nc"):
        run()
    write(out / "statistics.csv", "with my notes")
    with pytest.warns(mse.Notice, match=r"statistics\.csv"):
        run(seed=2)
    kept = {path.name: path.read_text() for path in out.glob("set-aside-*/*")}
    assert kept == {"results.nc": "someone else's", "statistics.csv": "with my notes"}


def test_an_export_sets_aside_a_file_of_another_kind(run, out):
    run()
    mine = write(out / "catch.csv", "year,catch")
    with pytest.warns(mse.Notice, match="set aside"):
        command_line.export(out, mine, None, None)
    command_line.export(out, mine, None, 2)
    assert [path.read_text() for path in out.glob("set-aside-*/*")] == ["year,catch"]


@pytest.mark.parametrize("files", [["thesis.docx", "../study.toml"], {"thesis.docx": [""]}, 7])
def test_the_record_cannot_have_other_files_removed(run, out, files):
    run()
    write(out / "thesis.docx", "mine")
    write(out / ".run-outputs.json", json.dumps({"files": files}))
    run(seed=2)
    assert (out / "thesis.docx").read_text() == "mine"
    assert (out.parent / "study.toml").exists()


def test_a_redraw_does_not_mix_two_runs(run, out):
    run()
    run(seed=2, into=out.parent / "other")
    earlier = visible(out)
    with pytest.raises(mse.InputError, match="other results"), Folder.locked(out) as folder:
        redraw(out.parent / "other/results.nc", folder)
    assert visible(out) == earlier


def test_earlier_outputs_outlive_a_report_that_fails(run, out, monkeypatch):
    run()
    earlier = visible(out)
    monkeypatch.setattr("mse.reports.decision.write_report", None)
    with pytest.raises(TypeError):
        run(seed=2, report=True)
    assert visible(out) == earlier


def test_csv_files_have_the_mark_that_excel_needs_for_other_alphabets(out):
    study = write_study(out, TOP, CMP40_TOML.replace("CMP40", '"Ψάρι"'))
    mse.run_study(mse.load_study(study), out, report=False)
    command_line.export(out, out / "t.csv", None, None)
    for name in ("statistics.csv", "t.csv"):
        assert (out / name).read_bytes().startswith(codecs.BOM_UTF8 + b"procedure,")
        assert set(pd.read_csv(out / name)["procedure"]) == {"Ψάρι"}


@pytest.mark.parametrize("path", [r"C:\Users\me", r"C:\fits\toothfish", r"..\data"])
def test_a_backslash_in_double_quotes_is_explained(tmp_path, path):
    with pytest.raises(mse.InputError, match="forward slashes"):
        mse.load_study(write(tmp_path / "s.toml", f'stock = "{path}"\n{CMP40_TOML}'))


def test_a_relative_windows_path_works_everywhere(tmp_path):
    write(tmp_path / "code/r.py", "def hold(data):\n    return data.tac[:, -1]")
    study = write_study(tmp_path, TOP, "[procedures.A]\nrule = 'code\\r.py:hold'")
    assert mse.load_study(study).procedure("A").rule_name == "hold"
