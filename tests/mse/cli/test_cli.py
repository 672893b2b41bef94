import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr

import mse
from helpers import CMP40, CMP40_TOML, DATA, ROOT, assert_same_cube, run_mse, write, write_study
from operating_models.variables import STANDARD


@pytest.fixture(scope="module")
def reference_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("start here")
    run_mse("init", folder)
    printed = run_mse("run", "reference_set.toml", cwd=folder).stdout
    return folder / "output" / "reference_set", printed


def test_the_starter_study_is_the_reference_study():
    starter, shipped = (ROOT / place / "reference_set.toml" for place in ("mse/starter", "runs"))
    assert starter.read_text() == shipped.read_text()


@pytest.mark.slow
def test_the_cube_opens_with_plain_xarray(pei, reference_run):
    with xr.open_dataset(reference_run[0] / "results.nc") as cube:
        for name in STANDARD:
            assert cube[name].sizes == {"procedure": 3, "om": 16, "replicate": 100, "year": 21}
            assert cube[name].attrs["units"]
            assert cube[name].attrs["long_name"]
        assert cube["history_depletion"].dims == ("om", "history_year")
        assert list(cube["role"]).count("reference") == 15
        assert {"format_version", "package_version", "seed", "study"} <= set(cube.attrs)
        assert_same_cube(mse.evaluate(pei, {"CMP40": CMP40}), cube.sel(procedure=["CMP40"]))


@pytest.mark.slow
def test_tables_and_figures(reference_run):
    folder, printed = reference_run
    table = pd.read_csv(folder / "statistics.csv")
    assert list(table) == list(pd.read_csv(DATA / "published_cmp40.csv"))
    with mse.open_results(folder) as cube:
        pd.testing.assert_frame_equal(table, mse.statistics(cube))
    row = table.query("procedure == 'CMP40' and om == 'pooled'").iloc[0]
    assert f"{row['median']:.2f} ({row['lower']:.2f}; {row['upper']:.2f})" in printed
    for name in (
        "zeh_pooled",
        "zeh_within_oms",
        "zeh_by_om_CMP30",
        "worms_OM17",
        "indicators_CMP50",
    ):
        assert (folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
def test_flags_override_the_study_and_old_figures_go(tmp_path):
    study, out = write_study(tmp_path, 'operating_models = ["OM01"]'), tmp_path / "out"
    run_mse("run", study, "--out", out)
    mine = write(out / "figures" / "mine.png", "not ours")
    flags = "--replicates", 7, "--seed", 5, "--final-year", 2030, "--jobs", 1, "--no-report"
    run_mse("run", study, "--out", out, *flags)
    with mse.open_results(out) as cube:
        assert (cube.sizes["replicate"], cube.attrs["seed"], cube["year"][-1]) == (7, 5, 2030)
    assert list((out / "figures").iterdir()) == [mine]
    run_mse("report", out / "results.nc", "--out", tmp_path / "again")
    assert (tmp_path / "again/statistics.csv").read_text() == (out / "statistics.csv").read_text()
    assert (tmp_path / "again/figures/worms_OM01.png").exists()


@pytest.mark.slow
def test_a_failing_rule_is_named_and_the_rest_is_kept(tmp_path):
    write(tmp_path / "rules.py", "def bad(data):\n    return data.tac[:, -1] + {}[data.year]\n")
    rest = CMP40_TOML + '[procedures.BAD]\nrule = "rules.py:bad"'
    done = run_mse("run", write_study(tmp_path, 'operating_models = ["OM01"]', rest), status=1)
    assert "BAD failed under OM01 in 2020: KeyError: 2020 (rules.py, line 2)" in done.stderr
    assert set(pd.read_csv(tmp_path / "output/study/statistics.csv")["procedure"]) == {"CMP40"}


@pytest.mark.parametrize(
    "arguments",
    [
        ("run", "absent.toml"),
        ("run", "study.toml", "--out", "study.toml"),
        ("run", "study.toml", "--jobs", "0"),
        ("report", "study.toml"),
        ("list", "pie"),
        ("init", "study.toml"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, arguments):
    write_study(tmp_path)
    done = run_mse(*arguments, cwd=tmp_path, status=2)
    assert done.stderr.startswith("error: ")
    assert done.stderr.count("\n") == 1
    assert [path.name for path in tmp_path.iterdir()] == ["study.toml"]


def test_init_keeps_existing_files_and_its_own_rule_runs(tmp_path):
    mine = write(tmp_path / "reference_set.toml", "mine")
    run_mse("init", tmp_path)
    assert mine.read_text() == "mine"
    assert "MINE" in run_mse("run", tmp_path / "my_study.toml", "--no-report").stdout


def test_list():
    printed = run_mse("list").stdout
    assert all(name in printed for name in ("pei", "OM18", "cpue_target", "final_over_bmsy"))


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        ("import mse.cli", "numpy"),
        (
            "import mse; mse.run_study(mse.load_study('study.toml'), 'o')",
            "jax",
        ),
    ],
)
@pytest.mark.slow
def test_heavy_libraries_stay_unloaded(tmp_path, code, unwanted):
    write_study(tmp_path, 'operating_models = ["OM01"]\nvariables = ["tac"]')
    script = f"{code}; import sys; print('{unwanted}' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) == b"False\n"
