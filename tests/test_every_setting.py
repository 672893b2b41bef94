"""Every setting of a study, a trial or a rule moves a result or is refused by name.

The settings are found by walking the code's own tables, so a new one fails here until it has a case.
"""

import warnings

import pytest

import mse
from helpers import CMP40, EVERY_RULE, PUBLISHED, REFERENCES, observed_in_full, write
from mse.performance.custom import statistics_of
from mse.performance.headline import focus_groups
from mse.performance.objectives import assess
from mse.reports.contents import opening, procedure_notes
from mse.reports.om_words import om_notes
from mse.studies.study_file import StudyFile
from operating_models.support.settings_file import merged
from operating_models.trials import ProcessError, Trial
from procedures import RULES
from procedures.interface import SHARED
from procedures.parameters import signature_of
from settings_walk import differ, level_cases, nested, settings_of

CODE = """
from dataclasses import replace
import numpy as np, mse
def peak(run): return run.tac.max(axis=1)
def least(run): return run.tac.min(axis=1)
def share(run): return (run.tac > 500).mean(axis=1)
def by_sample(data): return 300 + np.nansum(data.samples["S"] * data.bins["S"], axis=(1, 2)) ** 0.5
def high(run): return run.depletion > 0.4
def om01(name): return replace(mse.load_stock("pei")["OM01"], name=name)
def om10(name): return replace(mse.load_stock("pei")["OM10"], name=name)
"""
TUNE = {"parameter": "t", "target": 0.4, "replicates": 10}
STUDY = {
    "stock": "pei",
    "operating_models": ["OM01", "OM17"],
    "replicates": 10,
    "procedures": {"A": CMP40, "B": {"rule": "constant_catch", "catch": 600}},
    "models": {"M": {"model": "code.py:om01"}},
    "trials": {"T": {"base": "OM01", "illegal_catch": 100}},
    "statistics": {"own": {"variable": "tac"}, "coded": {"function": "code.py:share"}},
}
OBJECTIVE = {"statistic": "final_depletion", "at_least": 0.3}
SEARCH = {
    "procedure": "A",
    "parameters": {"t": [0.3, 1.5]},
    "maximise": {"statistic": "mean_tac_20"},
    "generations": 1,
    "population": 5,
    "refinements": 0,
    "confirmations": 1,
}
FRONT = {"statistic": "depletion_2028", "at_least": [0.35]}
MEASURE = {"statistic": "depletion_2033", "om": "OM01", "quantile": 0.2, "mean": True}
TUNED = {"procedures": {"A": {"tune": TUNE}}}
SEARCHED = {"search": SEARCH, "objectives": [OBJECTIVE]}
MINIMISED = merged(SEARCHED, {"search": {"maximise": None, "minimise": {"statistic": "aav_20"}}})
STRESS = {"settings": ["illegal_catch"], "operating_models": ["OM01"]}
STRESSED = {"stress": STRESS, "objectives": [OBJECTIVE | {"om": "each", "name": "N"}]}
STRESSED["objectives"].append(OBJECTIVE | {"om": "each", "at_least": 0.35})
WITH_FRONT = merged(SEARCHED, {"search": {"front": FRONT}})

IMPLEMENTATION = {
    "catch_bias": 0.9,
    "catch_sd": 0.1,
    "catch_reporting_bias": 0.8,
    "catch_reporting_sd": 0.2,
    "carry_over": 0.1,
    "pay_back": 0.1,
}
NOISY = {"implementation": {"catch_sd": 0.2}, "procedures": {"C": {"rule": "iratio"}}}
ASSESSED = {"assessment": {"sd": 0.1}, "procedures": {"C": PUBLISHED["harvest_ramp"]}}
RESAMPLED = {f"resample_{name}": [1997, 2017] for name in ("biology", "selectivity", "recruitment")}
SURVIVAL = {"process_error": {"survival_sd": 0.1}}
REGIMES = {"process_error": {"recruitment_regimes": [1, 0.5], "regime_years": 9}}
SAMPLE = {"fleet": "trotline", "by": "age", "size": 50}
AGED = {"samples": {"S": SAMPLE}, "procedures": {"C": {"rule": "code.py:by_sample"}}}
MEAN_LENGTH = {"by": "length", "size": None, "sd": 0.1, "mean_above": 60, "length_cv": 0.1}
MEASURED = merged(AGED, {"samples": {"S": MEAN_LENGTH}})


def cases(prefix, context, **values):
    return {f"{prefix}{key}": (value, context) for key, value in values.items()}


# By setting: another value, and any changes that the study needs before that can matter.
STUDY_CASES = {
    **cases("", {}, title="T", stock="pei-2018", operating_models=["OM01"], weights={"OM01": 5}),
    **cases("", {}, replicates=11, seed=2, final_year=2040, deterministic=True, variables=["tac"]),
    **cases("", {}, data_lag=2, tac_interval=2, limit=0.4, focus=["OM17"], format_version=99),
    **cases("procedures.A.", {}, rule="cpue_length", description="D", tuning_target=0.4),
    **cases("procedures.A.", {"procedures": {"A": {"tuning_target": 0.4}}}, tuning_om="OM17"),
    **cases("", {}, introduction="I", author="A", factors={"F": ["OM17"]}),
    **cases("", {"objectives": [OBJECTIVE]}, objectives_agreed=True),
    **cases("procedures.A.tune.", TUNED, parameter="lambda", target=0.35, bounds=(0.1, 0.2)),
    **cases("procedures.A.tune.", TUNED, replicates=20, **MEASURE),
    **cases("models.M.", {}, model="code.py:om10", role="robustness", description="D"),
    **cases("trials.T.", {}, base="OM17", description="D", weight=2),
    **cases("tac.", {}, split={"pot": 1}, seasons=[0.5, 0.5], limits="dead_mass"),
    **cases("", {}, large_cut=0.1, keep_replicates=4),
    "mean_length_base": ([2019, 2020], {"procedures": {"A": {"rule": "cpue_length"}}}),
    **cases("implementation.", NOISY, **IMPLEMENTATION),
    **cases("assessment.", ASSESSED, bias=1.2, sd=0.3, autocorrelation=0.5, k_bias=1.2),
    **cases("statistics.own.", {}, variable="catch", summary="max", years=(2020, 2025)),
    **cases(
        "statistics.own.", {}, below=500, above=500, label="L", description="D", better="lower"
    ),
    **cases("statistics.coded.", {}, function="code.py:peak", probability=True),
    "statistics.coded.over_years": (
        "highest",
        {"statistics": {"coded": {"function": "code.py:high", "better": "higher"}}},
    ),
    **cases("objectives.", {}, name="N", at_least=0.9, at_most=0.9, relative_to="B", **MEASURE),
    **level_cases("reference_points.target.", share_of_k=0.5, biomass=14_000),
    **level_cases("reference_points.limit.", share_of_k=0.3, biomass=7_000),
    **cases("", {}, fbar_ages=[8, 15]),
    "draws": ("in_turn", {"stock": "pei-ensemble"}),
    **cases("process_error.", {}, survival_sd=0.1, recruitment_bias_correction=False, **RESAMPLED),
    **cases("process_error.", SURVIVAL, survival_correlation=0.9),
    **cases("process_error.", REGIMES, recruitment_regimes=[1, 2], regime_years=3),
    **cases("samples.S.", AGED, fleet="longline", size=20, effective_size=5, bins=[8, 12]),
    **cases("samples.S.", AGED, ageing_cv=0.2, every=2, years=[2020], simulate_past=[2015, 2017]),
    **cases("samples.S.", AGED, data="ages.csv", by="length", index="trotline"),
    **cases("samples.S.", MEASURED, sd=0.3, mean_above=70, length_cv=0.3),
    **cases("search.", SEARCHED, procedure="B", parameters={"t": [1.0, 1.5]}, margin=9.0),
    **cases("search.", SEARCHED, generations=12, population=9, refinements=9, confirmations=2),
    **cases(
        "stress.", STRESSED, settings=["depredation"], operating_models=["M"], objectives=["N"]
    ),
    **cases("stress.", STRESSED, ranges={"illegal_catch": [0, 9]}, from_year=2025, to_year=2030),
    **cases("search.maximise.", SEARCHED, **MEASURE),
    **cases("search.minimise.", MINIMISED, **MEASURE),
    **cases("search.front.", WITH_FRONT, at_least=[0.2], at_most=[0.5], **MEASURE),
}
TESTED_ELSEWHERE = {"allow_unconverged"}  # it needs a stock that did not converge


def test_every_setting_of_a_study_has_a_case():
    tested = {
        name.replace(".A.", ".").replace(".M.", ".").replace(".T.", ".") for name in STUDY_CASES
    }
    tested = {
        name.replace(".own.", ".").replace(".coded.", ".").replace(".S.", ".") for name in tested
    }
    assert tested | TESTED_ELSEWHERE == set(settings_of(StudyFile))


def outcome_of_study(study):
    """All that a user is shown, apart from the echo of the study file itself."""
    loaded = mse.load_study(study)
    if loaded.file.search:
        return [(found.parameters, found.checks.to_csv()) for found in loaded.search(jobs=1)]
    results = loaded.evaluate()
    known = statistics_of(results).values()
    return [
        mse.statistics(results).to_csv(),
        assess(results).to_csv(),
        [(each.label, each.description, each.better) for each in known],
        procedure_notes(results),
        opening(results),
        om_notes(results),
        focus_groups(results),
        results["description"].to_numpy().tolist(),
        results.attrs["title"],
        results.attrs.get("stress"),
        results.sizes["replicate"],
    ]


@pytest.mark.parametrize("name", STUDY_CASES)
def test_a_study_setting(name, tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / "code.py", CODE).parent)
    write(tmp_path / "ages.csv", "year,8,9,10\n2017,5,6,7\n")
    value, context = STUDY_CASES[name]
    before = merged(STUDY, context)
    after = merged(before, nested(name, value))
    if name.startswith("objectives."):
        before, after = (
            {**before, "objectives": [OBJECTIVE | own]} for own in ({}, after["objectives"])
        )
    expected = outcome_of_study(before)
    if name in REFUSED:
        with pytest.raises(mse.InputError, match=REFUSED[name]):
            outcome_of_study(after)
    else:
        assert outcome_of_study(after) != expected


REFUSED = {
    "format_version": "format 99",
    "stock": "the history of M must end",
    "process_error.resample_biology": "are all alike",
    "samples.S.by": "a sample of lengths needs length_cv",
    "samples.S.index": "either `fleet` or `index`",
    "tac.seasons": "each season with fishing, of which there are 1",
    "procedures.A.tune.bounds": "no value of t from 0.1 to 0.2",
    "objectives.at_most": "either `at_least` or `at_most`",
    "search.front.at_most": "either `at_least` or `at_most`",
    "search.procedure": "unknown setting 't'",
}
TRIAL_CASES = {
    "from_year": 2025,
    "to_year": 2025,
    "illegal_catch": 300,
    "depredation": 1.3,
    "catch_multiplier": 1.2,
    "catchability_creep": 0.02,
    "catchability_multiplier": 1.2,
    "hyperstability": 0.5,
    "cpue_sd": 0.5,
    "cpue_autocorrelation": 0.5,
    "mean_length_sd": 0.1,
    "missing_years": [2025],
    "tag_release_multiplier": 0.5,
    "tag_loss": 0.3,
    "tag_reporting_rate": 0.5,
    "recruitment_multiplier": 0.5,
    "recruitment_sd": 0.9,
    "recruitment_autocorrelation": 0.5,
    "selectivity_shift": 1,
    "natural_mortality": 0.2,
}


@pytest.mark.parametrize(
    ("stock", "base"), [("pei", "OM01"), ("pei-2006", "base"), ("falklands", "CMSY")]
)
@pytest.mark.parametrize(
    "name",
    sorted(set(Trial.model_fields) - {"indices", *IMPLEMENTATION, *ProcessError.model_fields}),
)
def test_a_trial_setting(name, stock, base):
    stock = mse.load_stock(stock).with_trial("before", base, illegal_catch=50)
    try:
        stock = stock.with_trial("after", base, **{"illegal_catch": 50, name: TRIAL_CASES[name]})
    except mse.InputError as error:
        assert name in str(error) and stock.name != "pei"
        return
    options = {"operating_models": ["before", "after"], "replicates": 3, "final_year": 2030}
    results = mse.evaluate(stock, {"a": {"rule": "constant_catch", "catch": 500}}, **options)
    assert differ(results.sel(om="before"), results.sel(om="after"))


@pytest.mark.parametrize(
    "name", [name for name in ProcessError.model_fields if f"process_error.{name}" not in REFUSED]
)
def test_a_trial_of_process_error_is_the_studys_own(pei, name):
    value, context = STUDY_CASES[f"process_error.{name}"]
    errors = context.get("process_error", {}) | {name: value}
    stock = pei._with_fishery(summary_from=2018)
    trial = stock.with_trial("T", "OM01", **errors), "T"
    runs = [
        mse.evaluate(own, {"a": CMP40}, operating_models=[om], replicates=3).isel(om=0)
        for own, om in (trial, (stock.with_process_error(**errors), "OM01"))
    ]
    assert not differ(*runs)


@pytest.mark.parametrize(("stock", "base"), [("pei", "OM01"), ("falklands", "CMSY")])
@pytest.mark.parametrize("name", IMPLEMENTATION)
def test_a_trial_of_implementation(name, stock, base):
    stock = mse.load_stock(stock).with_implementation(catch_sd=0.2)
    stock = stock.with_trial("after", base, **{name: IMPLEMENTATION[name]})
    options = {"operating_models": [base, "after"], "replicates": 3}
    results = mse.evaluate(stock, {"a": {"rule": "iratio"}}, **options)
    assert differ(results.sel(om=base), results.sel(om="after"))


CLOSING = {"rule": "cpue_target", "t": 2, "lambda": 3, "reopen_tac": 100}
SHARED_CASES = {
    "smoothing_years": 3,
    "max_change": 0.1,
    "max_increase": 0.0,
    "max_decrease": 0.1,
    "max_change_mass": 20,
    "max_increase_mass": 20,
    "max_decrease_mass": 20,
    "min_change": 0.1,
    "min_change_mass": 50,
    "lapse_below_cpue": 0.7,
    "lapse_below_depletion": 0.4,
    "reopen_tac": 200,
    "reopen_after": 3,
    "min_tac": 150,
    "max_tac": 50,
    "data_lag": 2,
    "tac_interval": 2,
}
OTHER_VALUES = {"msy": 400, "multiple": 1.2, "cohorts": 2, "index_years": 3, "k": 0.25}
OTHER_VALUES |= {"reference_years": [2012], "reference_points": [0, 0.3, 0.6], "u": [0, 0, 0.1]}
WHERE_UNSET = {"b_lim": 12_000, "sample": "S", "start_from": "catch"}
WHERE_UNSET["trigger_until"] = 2012
RULE_SETTINGS = [(rule, name) for rule in RULES for name in signature_of(RULES[rule])[0]]
RULE_SETTINGS.remove(("ices_msy", "recruitment_years"))  # in test_ices_forms, where recruits count


def rule_moves(pei, before, after):
    stock = observed_in_full(pei).with_trial("untagged", "OM01", tag_release_multiplier=0)
    stock = stock.with_fbar_ages(8, 15).with_sample("S", **SAMPLE | MEAN_LENGTH)
    options = {"operating_models": ["untagged", "OM17"], "replicates": 4, "variables": ["tac"]}
    results = mse.evaluate(stock, {"before": before, "after": after}, **options)
    return differ(results.sel(procedure="before"), results.sel(procedure="after"))


@pytest.mark.parametrize(("rule", "name"), RULE_SETTINGS)
def test_a_rules_parameter(pei, rule, name):
    (given,) = (
        each for each in (EVERY_RULE | PUBLISHED | REFERENCES).values() if each["rule"] == rule
    )
    before = given | {"max_change": 0.5} | ({"t_rate": 0.01} if rule == "combined" else {})
    if rule == "ices_msy" and name == "b_lim":
        del before["natural_mortality"]
    settings = mse.Procedure(
        rule, **{k: v for k, v in before.items() if k != "rule"}
    ).all_settings()
    value = settings.get(name)
    if value is None and name in WHERE_UNSET:
        other = WHERE_UNSET[name]
    elif name in OTHER_VALUES:
        other = OTHER_VALUES[name]
    else:
        other = value // 2 + 1 if name.endswith("years") else 0.8 * value or 0.05
    assert rule_moves(pei, before, before | {name: other})


@pytest.mark.parametrize("name", sorted(set(SHARED) - {"per_replicate"}))
def test_a_limit_or_a_timing(pei, name):
    before = CMP40 if name.startswith(("max_increase", "min_change", "lapse")) else CLOSING
    assert rule_moves(pei, before, before | {name: SHARED_CASES[name]})


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"procedures": {"A": {"reopen_after": 3}}}, "reopen_after"),
        ({"procedures": {"A": {"per_replicate": True}}}, "per_replicate"),
        ({"procedures": {"A": {"lambda_": 2}}}, "lambda_"),
        ({"procedures": {"A": {"max_increase": 0.1, "max_decrease": 0.1}}}, "max_change"),
        ({"procedures": {"A": {"rule": "combined", "tag_target": 30}}}, "tag_target"),
        ({"procedures": {"A": {"data_lag": 3}, "B": {"data_lag": 3}}, "data_lag": 2}, "data_lag"),
        ({"procedures": {"A": {"tuning_om": "OM01"}}}, "tuning_om"),
        ({"procedures": {"A": {"tuning_target": 0.4, "tuning_om": "OM1"}}}, "tuning_om.*OM1"),
        ({"factors": {"F": ["OM01"], "G": ["OM01"]}}, "factors: OM01"),
        ({"factors": {"F": ["OM1"]}}, "factors.F.*OM1"),
        ({"objectives_agreed": True}, "objectives_agreed"),
        ({"weights": {"OM02": 3}}, "weights: OM02"),
        ({"deterministic": True}, "replicates"),
        ({"deterministic": True, "replicates": 1, "trials": {"T": {"cpue_sd": 1}}}, "cpue_sd"),
        ({"trials": {"T": {"from_year": 2050}}}, "trials.T"),
        ({"trials": {"T": {"name": "x"}}}, "name"),
        (
            {"trials": {"U": {"base": "OM01", "missing_years": [2030], "to_year": 2025}}},
            "missing_years",
        ),
        ({"statistics": {"own": {"probability": True}}}, "probability"),
        ({"statistics": {"coded": {"over_years": "all"}}}, "over_years"),
    ],
)
def test_a_setting_that_others_leave_idle_is_named(changes, named, tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path / "code.py", CODE).parent)
    with warnings.catch_warnings(), pytest.raises((mse.InputError, mse.Notice), match=named):
        warnings.simplefilter("error", mse.Notice)
        mse.load_study(merged(STUDY, changes))
