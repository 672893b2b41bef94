import json
import subprocess
import sys

import pytest

import mse
from helpers import CMP40_TOML, assert_same_cube, write, write_study
from mse.cube.evaluation import evaluate_plan

RULE = "def hold(data, factor=1.0):\n    return data.tac[:, -1] * factor\n"
RULE_TOML = '[procedures.MINE]\nrule = "{}.py:hold"\nfactor = 0.5\n'


@pytest.mark.parametrize(
    ("top", "rest", "message"),
    [
        ("replicate = 5", CMP40_TOML, "unknown setting 'replicate'. Did you mean 'replicates'"),
        ("replicates = 0", CMP40_TOML, "replicates: must be a whole number"),
        ("replicates = true", CMP40_TOML, "cannot be true or false"),
        ("replicates = 1000000000", CMP40_TOML, "the limit is 1,000,000.* GB"),
        ("seed = -1", CMP40_TOML, "seed: must be"),
        ("final_year = 2010", CMP40_TOML, "final_year: must be a whole number from 2019"),
        ('operating_models = ["OM1O"]', CMP40_TOML, "unknown operating model 'OM1O'. Did you"),
        ('operating_models = ["OM01", "OM01"]', CMP40_TOML, "listed twice"),
        ("operating_models = []", CMP40_TOML, "name at least one"),
        ('variables = ["tacs"]', CMP40_TOML, "Did you mean 'tac'"),
        ("weights = { OM18 = 1 }", CMP40_TOML, "OM18 is not a reference OM"),
        ("weights = { OM01 = -1 }", CMP40_TOML, "weights.OM01"),
        ("", "", "procedures: this setting is required"),
        (
            "",
            CMP40_TOML.replace("cpue_target", "cpue_targt"),
            "CMP40: .*Did you mean 'cpue_target'",
        ),
        ("", CMP40_TOML + "lamda = 1", "CMP40: unknown setting 'lamda'. Did you mean 'lambda'"),
        ("", CMP40_TOML.replace("0.768", "0"), "t: must be above 0"),
        ("", CMP40_TOML.replace("0.768", "nan"), "t: must be a finite number"),
        ("", CMP40_TOML.replace("0.768", '"0,768"'), "t: must be a finite number"),
        ("", CMP40_TOML.replace("t = 0.768", ""), "t: this rule needs a value"),
        ("", CMP40_TOML.replace("0.15", "15"), "max_change: must be at least 0 and at most 1"),
        ("", CMP40_TOML + "t = 1\n", "not valid TOML.*line 7"),
        ("", RULE_TOML.format("absent"), "absent.py: cannot be read"),
        ("format_version = 2", CMP40_TOML, "written in format 2"),
    ],
)
def test_mistakes_name_the_file_place_and_cause(tmp_path, top, rest, message):
    with pytest.raises(mse.InputError, match=rf"study\.toml: .*{message}"):
        mse.load_study(write_study(tmp_path, top, rest))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    text = f'title = "Brandão"\nstock = "pei"\n{CMP40_TOML}'.replace("\n", "\r\n")
    (tmp_path / "study.toml").write_bytes(text.encode(encoding))
    assert mse.load_study(tmp_path / "study.toml").file.title == "Brandão"


@pytest.mark.parametrize("name", ["my_rules", "procedures", "mse", "my rules"])
def test_a_rule_file_of_any_name_works_from_a_study(tmp_path, name):
    write(tmp_path / f"{name}.py", RULE)
    study = mse.load_study(write_study(tmp_path, rest=RULE_TOML.format(name)))
    assert (evaluate_plan(study.plan)["tac"].sel(year=2020) == 543 / 2).all()


def test_neighbours_of_one_study_are_not_taken_for_anothers(tmp_path):
    for factor in (1, 2):
        folder = tmp_path / str(factor)
        write(folder / "gains.py", f"GAIN = {factor}")
        write(folder / "rules.py", "from gains import GAIN\n" + RULE.rstrip() + " * GAIN")
        study = mse.load_study(write_study(folder, rest=RULE_TOML.format("rules")))
        assert (evaluate_plan(study.plan)["tac"].sel(year=2020) == 543 / 2 * factor).all()
        assert set(study.sources) == {"rules.py", "gains.py"}


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def hold(data:\n", "rules.py: line 1: SyntaxError"),
        ("\nimport nothing_like_it\n", "rules.py: line 2: ModuleNotFoundError"),
        ("def holds(data): pass", "no function 'hold'. Did you mean 'holds'"),
        ("from procedures import hold", "Your procedures.py clashes"),
    ],
)
def test_a_broken_rule_file_is_explained(tmp_path, source, message):
    write(tmp_path / "procedures.py", RULE)
    write(tmp_path / "rules.py", source)
    with pytest.raises(mse.InputError, match=message):
        mse.load_study(write_study(tmp_path, rest=RULE_TOML.format("rules")))


@pytest.mark.parametrize("script", ["import mse", "import procedures, mse"])
def test_procedures_py_beside_a_script_is_explained(tmp_path, script):
    write(tmp_path / "procedures.py", RULE)
    path = write(tmp_path / "script.py", script)
    done = subprocess.run([sys.executable, path], capture_output=True, text=True)
    assert "procedures.py clashes with the package" in done.stderr


def test_the_resolved_study_redoes_the_run(tmp_path):
    study = mse.load_study(write_study(tmp_path, "replicates = 3\ndata_lag = 2\nweights.OM01 = 2"))
    results = evaluate_plan(study.plan)
    for resolved in (study.resolved(), json.loads(results.attrs["study"])):
        assert_same_cube(results, evaluate_plan(mse.load_study(resolved).plan))
