from dataclasses import replace

import pytest

import mse
from helpers import CMP40, assert_same_cube, constant, run_mse, write

SMALL = {"operating_models": ["OM01", "OM10"], "replicates": 6}
STUDY = """
stock = "pei"
operating_models = ["OM01", "OM10"]
replicates = 6
statistics.peak.function = "code.py:peak"
procedures.A = { rule = "cpue_target", t = 0.768 }
"""
MORE = 'procedures.B = { rule = "code.py:mine" }\nprocedures.F.rule = "true_fmsy"\n'
CODE = "def peak(run): return run.tac.max(axis=1)\ndef mine(data): return 500 * data.cpue[:, -1]"


def test_joined_runs_are_the_run_of_all_their_procedures(pei):
    rules = {"a": CMP40, "b": constant(500), "c": {"rule": "no_fishing"}}
    first = mse.evaluate(pei, {name: rules[name] for name in "ab"}, **SMALL)
    backwards = SMALL | {"operating_models": ["OM10", "OM01"]}
    joined = mse.join(first, mse.evaluate(pei, {name: rules[name] for name in "bc"}, **backwards))
    whole = mse.evaluate(pei, rules, **SMALL)
    assert_same_cube(whole, joined)
    assert mse.statistics(joined).equals(mse.statistics(whole))


def noisier(stock):
    model = stock["OM10"]
    changed = replace(model, population=replace(model.population, mean_length_sd=0.3))
    return replace(stock, operating_models={**stock.operating_models, "OM10": changed})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (None, {"seed": 2}, "the seed is 1 in one and 2 in the other"),
        (None, {"replicates": 7}, "replicates is 6 in one and 7"),
        (None, {"final_year": 2040}, "2018 to 2038 in one and 2018 to 2040"),
        (None, {"operating_models": ["OM01"]}, "only one has the operating models OM10"),
        (noisier, {}, "the operating models OM10 are not the same"),
        (lambda stock: stock.with_weights({"OM01": 2}), {}, "the weights of OM01 differ"),
        (lambda stock: stock.with_implementation(catch_sd=0.1), {}, "`implementation` differs"),
        (None, {}, "another procedure named a"),
    ],
)
def test_runs_that_do_not_match_are_refused(pei, change, options, message):
    first = mse.evaluate(pei, {"a": CMP40}, **SMALL)
    other = mse.evaluate(change(pei) if change else pei, {"a": constant(9)}, **SMALL | options)
    with pytest.raises(mse.InputError, match=message):
        mse.join(first, other)


def test_adding_to_a_finished_run_and_joining_folders(tmp_path):
    write(tmp_path / "code.py", CODE)

    def run(text, out, *flags, status=0):
        study = write(tmp_path / "study.toml", text)
        return run_mse("run", study, "--no-report", "--out", tmp_path / out, *flags, status=status)

    run(STUDY + MORE, "whole")
    run(STUDY, "added")
    assert (
        "the seed is 1 in one" in run(STUDY + MORE, "added", "--add", "--seed", 2, status=2).stderr
    )
    changed = run(STUDY.replace("0.768", "0.7") + MORE, "added", "--add", status=2)
    assert "A was run with t = 0.768, but now has 0.7" in changed.stderr
    run(STUDY + MORE, "added", "--add")
    run(STUDY, "first")
    run_mse("join", *(tmp_path / name for name in ("first", "added")), "--out", tmp_path / "first")
    expected = (tmp_path / "whole/statistics.csv").read_bytes()
    for name in ("added", "first"):
        assert (tmp_path / name / "statistics.csv").read_bytes() == expected
        assert not (tmp_path / name / ".unfinished").exists()
    assert (tmp_path / "first/report.html").exists()
