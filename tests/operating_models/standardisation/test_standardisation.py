import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import mse
import simulated_sets
from helpers import run_mse, write, write_study


@pytest.fixture
def standardise(tmp_path):
    areas = write(
        tmp_path / "areas.csv",
        "Area,Size\n" + "\n".join(f"{a.upper()},{s}" for a, s in simulated_sets.SIZES.items()),
    )

    def run(sets, method="lognormal", weighted=False, **options):
        sets.to_csv(tmp_path / "sets.csv", index=False)
        return mse.standardise(
            tmp_path / "sets.csv", method, areas=areas if weighted else None, **options
        )

    return run


def errors(index, truth):
    ratio = np.log(np.asarray(index) / truth)
    return ratio - ratio.mean()


@pytest.mark.parametrize("method", ["lognormal", "glmm", "loglink"])
@pytest.mark.slow
def test_the_true_trend_is_recovered_where_the_nominal_is_not(standardise, method):
    sets, truth = simulated_sets.simulate(12_000, wobble=0.03 * (method == "glmm"))
    index = standardise(sets, method, covariates=["depth"]).index
    assert np.abs(errors(index["nominal"], truth)).max() > 0.3
    assert np.abs(errors(index["cpue"], truth)).max() < 0.08
    assert np.abs(errors(index["cpue"], truth) / index["se"]).max() < 3.5


@pytest.mark.parametrize(
    ("method", "options"),
    [("lognormal", {"interactions": ["year:area"]}), ("loglink", {"threshold": 0})],
)
@pytest.mark.slow
def test_standard_errors_match_the_spread_over_repeats(standardise, method, options):
    scores = []
    for seed in range(25):
        sets, truth = simulated_sets.simulate(3000, seed)
        index = standardise(sets, method, factors=["vessel", "area"], **options).index
        scores.append(errors(index["cpue"], truth) / index["se"])
    assert np.std(scores) == pytest.approx(1, abs=0.22)


@pytest.mark.slow
def test_area_weights_and_empty_cells(standardise):
    sets, truth = simulated_sets.simulate(20_000, drift=0.1)
    sets = sets[~((sets["area"] == "south") & sets["year"].isin([2006, 2007]))]
    weighted, unweighted = (
        standardise(sets, weighted=flag, covariates=["depth"]) for flag in (True, False)
    )
    assert (
        np.abs(errors(weighted.index["cpue"], truth)).max()
        < 0.05
        < np.abs(errors(unweighted.index["cpue"], truth)).max()
    )
    assert "24 of 720 cells" in weighted.notes[-1]


def test_against_statsmodels_formulas(standardise):
    sets, _ = simulated_sets.simulate(2500, wobble=0.15)
    sets["cpue"] = sets["catch"] / sets["effort"]
    fit = smf.ols("np.log(cpue + 0.02) ~ C(year) * area", sets).fit()
    grid = pd.MultiIndex.from_product(
        [simulated_sets.YEARS, simulated_sets.SIZES], names=["year", "area"]
    ).to_frame()
    cells = (np.exp(fit.predict(grid) + fit.scale / 2) - 0.02).unstack()[list(simulated_sets.SIZES)]
    ours = standardise(sets, weighted=True, factors=["area"], offset=0.02).index["cpue"]
    np.testing.assert_allclose(ours, cells @ pd.Series(simulated_sets.SIZES) / 10)

    def same_trend(result, fit):
        effects = np.exp(np.r_[0, fit.params.filter(like="C(year)")])
        np.testing.assert_allclose(errors(result.index["cpue"], effects), 0, atol=1e-3)

    fit = smf.glm(
        "cpue ~ C(year) + area", sets, family=sm.families.Gaussian(sm.families.links.Log())
    ).fit()
    same_trend(standardise(sets, "loglink", factors=["area"]), fit)
    fit = smf.mixedlm(
        "np.log(cpue) ~ C(year) + area", sets, groups=sets["year"].astype(str) + sets["area"]
    ).fit()
    same_trend(standardise(sets, "glmm", factors=["area"]), fit)


def test_forward_selection_leaves_out_what_does_not_matter(standardise):
    result = standardise(simulated_sets.simulate(5000)[0], "loglink", covariates=["depth"])
    assert result.terms[0] == "year"
    assert set(result.terms) == {"year", "area", "depth", "month", "vessel"}


@pytest.mark.parametrize("method", ["lognormal", "glmm", "loglink"])
@pytest.mark.slow
def test_zero_catches_and_gaps(standardise, method):
    sets, truth = simulated_sets.simulate(6000)
    sets.loc[::25, "catch"], sets.loc[1::100, "vessel"] = 0, None
    result = standardise(sets, method)
    assert result.notes[0] == "60 of 6,000 sets have a gap, and were left out."
    assert np.abs(errors(result.index["cpue"], truth)).max() < 0.2


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (
            lambda s: s.assign(effort=s["effort"] * (s.index != 7)),
            {},
            "row 9, column 'effort': must be above 0",
        ),
        (lambda s: s.drop(columns="effort"), {}, "no column 'effort'"),
        (lambda s: s.assign(vessel=s["year"] // 2008), {}, "years cannot be compared"),
        (
            lambda s: s.assign(vessel=s["year"] // 2008),
            {"method": "loglink", "threshold": 0},
            "years cannot be compared",
        ),
        (
            lambda s: s.assign(vessel=s["year"] // 2008),
            {"method": "glmm"},
            "years cannot be compared",
        ),
        (
            lambda s: s.assign(catch=s["catch"] * (s["year"] != 2003)),
            {},
            "nothing was caught in 2003",
        ),
        (lambda s: s.replace("west", "far"), {"weighted": True}, "no size for area 'far'"),
        (lambda s: s, {"interactions": ["year:aera"]}, "Did you mean 'area'"),
        (lambda s: s, {"method": "glmm", "weighted": True}, "does not use this"),
        (lambda s: s[:40], {}, "too few sets"),
    ],
)
def test_bad_sets(standardise, change, options, message):
    with pytest.raises(mse.InputError, match=message):
        standardise(change(simulated_sets.simulate(1500)[0]), **options)


@pytest.mark.slow
def test_the_command_writes_what_advise_reads(tmp_path):
    simulated_sets.simulate(2000)[0].rename(columns={"effort": "Hooks"}).to_csv(
        tmp_path / "sets.csv", sep=";", decimal=",", index=False
    )
    run_mse("standardise", "sets.csv", "--effort", "hooks", "--interaction", "none", cwd=tmp_path)
    index = pd.read_csv(tmp_path / "standardised/index.csv")
    assert (tmp_path / "standardised/standardisation.png").exists()
    write(tmp_path / "tacs.csv", "year,tac\n2014,500")
    write_study(tmp_path, rest='[procedures.A]\nrule = "cpue_target"\nt = 0.2')
    files = "--data", "standardised/index.csv", "--data", "tacs.csv"
    answer = json.loads(
        run_mse("advise", "study.toml", "--procedure", "A", *files, "--json", cwd=tmp_path).stdout
    )
    assert answer["tac"] == pytest.approx(500 * index["cpue"][-3:].mean() / 0.2)
