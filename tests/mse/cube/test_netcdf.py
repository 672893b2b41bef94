"""The cube is the same whichever library its path needs."""

import sys

import pytest
import xarray as xr

import mse
from helpers import CMP40, constant
from mse.cube.netcdf import engine_for

STUDY = {"stock": "pei", "replicates": 3}
ODD = "Ψάρι" if sys.platform == "win32" else "back\\slash"


def test_netcdf4_is_used_wherever_it_can_open_the_path(tmp_path, monkeypatch):
    assert engine_for(tmp_path / "results.nc") == "netcdf4"
    for platform, engine in (("linux", "netcdf4"), ("win32", "h5netcdf")):
        monkeypatch.setattr("mse.cube.netcdf.sys", type("sys", (), {"platform": platform}))
        assert engine_for(tmp_path / "Brandão" / "results.nc") == engine


@pytest.mark.parametrize("more", [{}, {"keep_replicates": 2}])
def test_either_library_writes_the_same_cube(more, tmp_path):
    study = STUDY | more | {"procedures": {"Ψ": CMP40, "B": constant(500)}}
    assert engine_for(tmp_path / ODD) == "h5netcdf"
    for folder in ("plain", ODD):
        mse.run_study(mse.load_study(study), tmp_path / folder, report=False)
    with mse.open_results(tmp_path / "plain") as one, mse.open_results(tmp_path / ODD) as other:
        xr.testing.assert_identical(one, other.assign_attrs(created=one.attrs["created"]))


def test_a_stored_cube_names_all_that_it_holds(tmp_path):
    mse.run_study(mse.load_study(STUDY | {"procedures": {"A": CMP40}}), tmp_path, report=False)
    with mse.open_results(tmp_path) as results:
        assert results.attrs["Conventions"] == "CF-1.8"
        assert [name for name, v in results.variables.items() if "long_name" not in v.attrs] == []


@pytest.mark.parametrize("folder", ["plain", ODD])
def test_a_run_with_no_new_procedure_can_be_joined(folder, tmp_path):
    mse.run_study(
        mse.load_study(STUDY | {"procedures": {"A": CMP40}}), tmp_path / folder, report=False
    )
    with mse.open_results(tmp_path / folder) as results:
        xr.testing.assert_equal(mse.join(results, results)["tac"], results["tac"])
