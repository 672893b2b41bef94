"""A refusal to join, add or resume names what differs, and nothing that only follows from it."""

import pytest

import mse
from helpers import write
from mse.studies.extending import add_to_run

STUDY = {
    "stock": "pei",
    "operating_models": ["OM01", "OM10"],
    "replicates": 12,
    "variables": ["depletion", "tac"],
    "procedures": {"A": {"rule": "cpue_target", "t": 0.768}},
}
LEAN = {"keep_replicates": 4}
B = {"rule": "constant_catch", "catch": 500}
ALIKE = "with `keep_replicates` they must be summed up alike, but "


def study(**changes):
    return mse.load_study(STUDY | changes)


def refusal(work, *arguments, **options):
    with pytest.raises(mse.InputError) as error:
        work(*arguments, **options)
    return str(error.value)


def trial(catch):
    return {"trials": {"T": {"base": "OM01", "illegal_catch": catch}}}


def objective(statistic):
    return {"objectives": [{"statistic": statistic, "at_least": 0.1}]}


@pytest.mark.parametrize(
    ("one", "other", "cause"),
    [
        ({}, LEAN, "`keep_replicates` is not set in one and 4 in the other"),
        (LEAN, {"keep_replicates": 5}, "`keep_replicates` is 4 in one and 5 in the other"),
        ({}, {"deterministic": True}, "`deterministic` is false in one and true in the other"),
        (
            LEAN,
            LEAN | {"final_year": 2040},
            "the projection is 2018 to 2038 in one and 2018 to 2040 in the other",
        ),
        (LEAN, LEAN | {"weights": {"OM01": 2}}, "the weights of OM01 differ"),
        (LEAN, LEAN | {"limit": 0.3}, ALIKE + "limit is 0.2 in one and 0.3 in the other"),
        (
            LEAN,
            LEAN | {"operating_models": ["OM10", "OM01"]},
            ALIKE + "the order of the OMs is [OM01, OM10] in one and [OM10, OM01] in the other",
        ),
        (
            LEAN,
            LEAN | {"variables": ["depletion"]},
            ALIKE + "variables is [depletion, tac] in one and [depletion] in the other",
        ),
        (
            LEAN | objective("lowest_tac"),
            LEAN | objective("mean_tac_20"),
            ALIKE + "objectives.1.statistic is lowest_tac in one and mean_tac_20 in the other",
        ),
        (
            trial(100),
            trial(200),
            "the operating models T are not the same "
            "(trials.T.illegal_catch is 100.0 in one and 200.0 in the other)",
        ),
        (
            {"implementation": {"catch_sd": 0.1}},
            {"implementation": {"catch_sd": 0.2}},
            "their `implementation` differs "
            "(implementation.catch_sd is 0.1 in one and 0.2 in the other)",
        ),
    ],
)
def test_joining_names_the_one_difference(one, other, cause):
    runs = study(**one).evaluate(), study(**other).evaluate()
    assert refusal(mse.join, *runs) == f"run 1 and run 2 cannot be joined: {cause}."


def test_cubes_that_were_cut_to_other_replicates_are_not_joined():
    one, other = study().evaluate(), study(procedures={"B": B}).evaluate()
    cut = one.isel(replicate=[*range(1, 8), 9]), other.isel(replicate=[*range(1, 8), 10])
    assert "replicates is 1–7, 9 in one and 1–7, 10 in the other" in refusal(mse.join, *cut)


def test_another_procedure_of_the_same_name_is_told_apart_by_its_rule(tmp_path):
    run = mse.run_study(study(), tmp_path, report=False)
    other = study(procedures={"A": B, "B": B})
    with mse.open_results(run.folder) as results:
        words = refusal(mse.join, results, other.evaluate())
    assert "(rule is cpue_target in one and constant_catch in the other)" in words
    words = refusal(add_to_run, other, tmp_path, report=False)
    assert "A was run with rule = cpue_target, but now has constant_catch" in words
    # Renaming A would not help here.
    words = refusal(add_to_run, study(procedures={"A": B, "B": B}, seed=2), tmp_path, report=False)
    assert words.endswith(": the seed is 1 in one and 2 in the other.")


def break_off(study, out):
    def interrupt(done, total):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        mse.run_study(study, out, report=False, progress=interrupt)


def test_resuming_names_the_one_difference(tmp_path):
    procedures = STUDY["procedures"] | {"B": B}
    break_off(study(procedures=procedures), tmp_path)
    for cause, change in {
        "seed was 1 and is now 2": {"seed": 2},
        "keep_replicates was not set and is now 4": LEAN,
        "deterministic was false and is now true": {"deterministic": True},
        "weights.OM01 was 1.0 and is now 2.0": {"weights": {"OM01": 2}},
        "operating_models was [OM01, OM10] and is now [OM01]": {"operating_models": ["OM01"]},
        "procedures.B.catch was 500.0 and is now 9.0": {
            "procedures": procedures | {"B": B | {"catch": 9}}
        },
        "the order within procedures has changed": {"procedures": {"B": B} | procedures},
    }.items():
        changed = study(**{"procedures": procedures} | change)
        words = refusal(mse.run_study, changed, tmp_path, report=False, resume=True)
        assert f"because the study changed ({cause}) since the run began" in words


def test_resuming_does_not_blame_a_rule_for_the_code_of_a_statistic(tmp_path):
    def with_code(summary):
        code = write(tmp_path / "own.py", f"def peak(run): return run.tac.{summary}(axis=1)")
        return study(statistics={"peak": {"function": f"{code.as_posix()}:peak"}})

    break_off(with_code("max"), tmp_path)
    words = refusal(mse.run_study, with_code("min"), tmp_path, report=False, resume=True)
    assert "because the study's code changed (in " in words and "own.py) since" in words


def test_the_study_that_was_interrupted_can_resume(tmp_path):
    """Running it leaves worked-out values on its OMs, which are no change to them."""
    break_off(same := study(), tmp_path)
    same.evaluate()
    assert not mse.run_study(same, tmp_path, report=False, resume=True).statistics.empty
