"""A cube that was cut or damaged gives the right figures or a message, never a traceback."""

import pytest
import xarray as xr

import mse
from helpers import CMP40_TOML, write, write_study
from mse.cli import run as command_line

REST = """
[procedures.FLAT]
rule = "constant_catch"
catch = 500
[statistics.peak]
function = "s.py:peak"
[[objectives]]
statistic = "final_depletion"
om = "OM17"
at_least = 0
"""


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    write(folder / "s.py", "def peak(run):\n    return run.tac.max(axis=1)")
    mse.run_study(mse.load_study(write_study(folder, rest=CMP40_TOML + REST)), folder, report=False)
    return xr.load_dataset(folder / "results.nc")


CUTS = {
    "procedure": lambda cube: cube.sel(procedure="FLAT"),
    "om": lambda cube: cube.sel(om="OM01"),
    "both": lambda cube: cube.sel(om=["OM17"], procedure="CMP40").drop_vars("cpue"),
    "years": lambda cube: cube.sel(year=slice(2030)),
    "order": lambda cube: cube.transpose("year", "replicate", ...),
}


@pytest.mark.parametrize("cut", CUTS)
def test_a_cut_cube_gives_its_rows_of_the_whole(cube, cut):
    keys = ["procedure", "om", "statistic"]
    whole, part = (mse.statistics(each).set_index(keys) for each in (cube, CUTS[cut](cube)))
    part = part.query("om != 'pooled' and statistic in ['peak', 'mean_tac_10', 'depletion_2028']")
    assert len(part) >= 3 and part.equals(whole.loc[part.index])


@pytest.mark.slow
@pytest.mark.parametrize("cut", ["procedure", "om", "one replicate"])
def test_a_cut_cube_gives_a_report(cube, cut, tmp_path, capsys, open_page):
    CUTS.get(cut, lambda cube: cube.isel(replicate=3))(cube).to_netcdf(tmp_path / "cut.nc")
    command_line.report(tmp_path / "cut.nc", tmp_path / "out")
    assert ("was cut" in capsys.readouterr().out) == (cut == "om")
    assert open_page(tmp_path / "out/report.html").inner_text(".answer")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda cube: cube[["depletion"]], "lacks"),
        (lambda cube: cube.sel(year=slice(2025, None)), "every year"),
        (lambda cube: cube.sel(year=2038), "every year"),
        (lambda cube: cube.isel(replicate=slice(0)), "no replicate left"),
        (lambda cube: cube.isel(om=[0, 0]), "twice"),
        (lambda cube: cube.assign(tac=cube["tac"].mean("om")), "tac must have the dimensions"),
        (lambda cube: cube.assign(weight=-cube["weight"]), "weight must be finite"),
        (lambda cube: cube.assign_attrs(study="{"), "attributes of this cube are damaged"),
        (lambda cube: cube.assign_attrs(format_version="one"), "format_version"),
    ],
)
def test_damage_gets_a_message(cube, tmp_path, damage, message):
    damage(cube).drop_encoding().to_netcdf(tmp_path / "cut.nc")
    with pytest.raises(mse.InputError, match=rf"cut\.nc: .*{message}"):
        command_line.report(tmp_path / "cut.nc", None)
