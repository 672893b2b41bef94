import numpy as np
import pytest

import mse
from helpers import CMP40, CMP40_TOML, assert_same_cube, constant, write_study
from operating_models.trials import Implementation, ProcessError, Trial

CHANGES = {
    "illegal_catch": 300,
    "depredation": 1.3,
    "catch_multiplier": 1.2,
    "catchability_creep": 0.02,
    "catchability_multiplier": 1.5,
    "hyperstability": 0.5,
    "cpue_sd": 0.4,
    "cpue_autocorrelation": 0.7,
    "mean_length_sd": 0.1,
    "missing_years": [2026],
    "tag_release_multiplier": 0.5,
    "tag_loss": 0.3,
    "tag_reporting_rate": 0.5,
    "recruitment_multiplier": 0.2,
    "recruitment_sd": 0.9,
    "recruitment_autocorrelation": 0.6,
    "selectivity_shift": 2,
    "natural_mortality": 0.2,
}


@pytest.fixture
def compare(pei):
    """The base OM and its trial under a constant 500 t."""

    def run(replicates=4, deterministic=False, **changes):
        results = mse.evaluate(
            pei.with_trial("trial", "OM01", **changes),
            {"a": constant(500)},
            operating_models=["OM01", "trial"],
            replicates=replicates,
            deterministic=deterministic,
        ).isel(procedure=0)
        return results.sel(om="OM01", drop=True), results.sel(om="trial", drop=True)

    return run


def test_every_setting_is_tried():
    tried = {*CHANGES, *Implementation.model_fields}  # the loop's own are tried with the loop
    tried |= ProcessError.model_fields.keys()  # and these against closed forms
    assert tried == set(Trial.model_fields) - {"from_year", "to_year", "indices"}


def test_trials_change_only_their_own_om_and_years(pei):
    stock = pei
    for name, value in CHANGES.items():
        stock = stock.with_trial(name, "OM01", from_year=2025, **{name: value})
    together = mse.evaluate(stock, {"a": CMP40}, operating_models=["OM01", *CHANGES], replicates=5)
    series = together[[name for name in together if "year" in together[name].dims]]
    base = series.sel(om="OM01", drop=True)
    for name in ["OM01", *CHANGES]:
        alone = mse.evaluate(stock, {"a": CMP40}, operating_models=[name], replicates=5)
        assert_same_cube(series.sel(om=[name]), alone)
        trial = series.sel(om=name, drop=True)
        assert_same_cube(trial.sel(year=slice(2024)), base.sel(year=slice(2024)))
        assert trial.equals(base) == (name == "OM01")
    assert together["weight"].sum() == 1


def test_illegal_catch_is_removed_but_not_reported(compare):
    base, trial = compare(illegal_catch=300, from_year=2022, to_year=2024)
    extra = 1.1 * 300 * base["year"].isin([2022, 2023, 2024])
    np.testing.assert_allclose(trial["removals"], base["removals"] + extra)
    np.testing.assert_allclose(trial["catch"], base["catch"])


def test_depredation_raises_removals_and_lowers_cpue(compare):
    base, trial = (run.sel(year=2019) for run in compare(depredation=1.3))
    np.testing.assert_allclose(trial["removals"], 1.3 * trial["catch"])
    np.testing.assert_allclose(trial["cpue"] / base["cpue"], 1.05 / 1.3)


def test_overcatch_spares_the_known_catch(compare):
    base, trial = compare(catch_multiplier=1.2)
    np.testing.assert_allclose((trial["catch"] / base["catch"])[0], [1] + [1.2] * 20)


def test_creep_step_and_hyperstability(pei, compare):
    base, trial = compare(catchability_creep=0.02, from_year=2021, to_year=2030)
    np.testing.assert_allclose(
        (trial["cpue"] / base["cpue"])[0], 1.02 ** np.clip(base["year"] - 2020, 0, 10)
    )
    base, trial = compare(catchability_multiplier=1.5, from_year=2030)
    np.testing.assert_allclose(
        (trial["cpue"] / base["cpue"])[0], np.where(base["year"] < 2030, 1, 1.5)
    )
    base, trial = compare(hyperstability=0.5)
    relative = base["exploitable_biomass"] / pei["OM01"].population.indices[0].last_abundance[0]
    np.testing.assert_allclose((trial["cpue"] / base["cpue"])[:, 1:], relative[:, 1:] ** -0.5)


def test_larger_and_autocorrelated_errors(compare):
    changes = {"cpue_sd": 0.4, "cpue_autocorrelation": 0.7, "recruitment_autocorrelation": 0.6}
    _, trial = compare(4000, recruitment_sd=0.8, **changes)
    for errors, sd, correlation in (
        (np.log(trial["cpue"] / trial["exploitable_biomass"]), 0.4, 0.7),
        (np.log(trial["recruitment"]), 0.8, 0.6),
    ):
        assert float(errors[:, 4].std()) == pytest.approx(sd, rel=0.04)
        assert np.corrcoef(errors[:, 3], errors[:, 4])[0, 1] == pytest.approx(correlation, abs=0.03)


def test_missing_years_stay_gaps(compare):
    _, trial = compare(missing_years=[2022, 2030])
    for name in ("cpue", "mean_length", "tag_recaptures"):
        assert trial["year"][trial[name].isnull().all("replicate")].values.tolist() == [2022, 2030]


def test_recruitment_failure(compare):
    base, trial = compare(recruitment_multiplier=0.1, from_year=2020, to_year=2022)
    np.testing.assert_allclose(
        (trial["recruitment"] / base["recruitment"])[0, :7], [1, 1, 0.1, 0.1, 0.1, 1, 1]
    )


def test_a_shift_in_mortality_or_selectivity(pei, compare):
    base, trial = compare(natural_mortality=0.2)
    assert (trial["spawning_biomass"] / base["spawning_biomass"])[0, 2] == pytest.approx(
        np.exp(-0.07)
    )
    _, trial = compare(deterministic=True, selectivity_shift=2)
    population = pei["OM01"].population
    (gear,) = (gear for gear in population.gears if gear.fleet == "trotline")
    selected, mass, start = gear.selectivity.ravel(), gear.mass.ravel(), population.numbers.ravel()
    rate = 342 * 1.05 / (start @ (mass * selected))
    survivors = start * (1 - rate * selected) * np.exp(-0.13)
    numbers = np.r_[0, survivors[:-2], survivors[-2:].sum()]
    expected = numbers[2:] @ (mass[2:] * selected[:-2])
    assert trial["exploitable_biomass"][0, 1] == pytest.approx(expected)


def test_recaptures_are_linear_in_releases(compare):
    (base, none), (_, half) = (
        compare(deterministic=True, tag_release_multiplier=x) for x in (0, 0.5)
    )
    np.testing.assert_allclose(
        half["tag_recaptures"], (base["tag_recaptures"] + none["tag_recaptures"]) / 2
    )
    assert none["tag_recaptures"][0, -1] < 0.05 * base["tag_recaptures"][0, -1]


def test_reporting_scales_recaptures_and_loss_thins_the_tags_at_large(compare):
    base, half = compare(deterministic=True, tag_reporting_rate=0.5)
    ratio = (half["tag_recaptures"] / base["tag_recaptures"])[0]
    np.testing.assert_allclose(ratio, [1] + [0.5] * 20)
    (_, kept), (_, lost) = (
        compare(deterministic=True, tag_release_multiplier=0, tag_loss=x) for x in (0, 0.3)
    )
    ratio = (lost["tag_recaptures"] / kept["tag_recaptures"])[0, 1:8].values
    np.testing.assert_allclose(ratio[1:] / ratio[:-1], np.exp(-0.3), rtol=1e-3)


def test_the_two_readings_of_om17s_tags(pei):
    """The totals of an independent reconstruction, whose tags stop falling off a year earlier."""
    stock, oms = pei.with_trial("kept", "OM17", tag_loss=0), ["OM01", "OM17", "kept"]
    results = mse.evaluate(stock, {"a": CMP40}, operating_models=oms, deterministic=True)
    totals = results["tag_recaptures"].sum("year").values.ravel()
    np.testing.assert_allclose(totals, [782, 465, 2031], rtol=0.1)


def test_trials_in_a_study_stack_and_spread(tmp_path):
    trials = '[trials.a]\nbase = ["OM01", "OM17"]\nillegal_catch = 9\n'
    trials += '[trials.b]\nbase = "a@OM17"\ncpue_sd = 1'
    study = mse.load_study(write_study(tmp_path, rest=CMP40_TOML + trials))
    assert [model.name for model in study.plan.models] == ["OM01", "OM17", "a@OM01", "a@OM17", "b"]
    assert len(study.stock["b"].trials) == 2
    assert_same_cube(study.evaluate(), mse.load_study(study.resolved()).evaluate())


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("ilegal_catch = 5", "Did you mean 'illegal_catch'"),
        ("", "changes nothing"),
        ("depredation = 0.5", "depredation: .*greater than or equal to 1"),
        ("cpue_sd = 1\nfrom_year = 2010", "cannot change 2010"),
        ("cpue_sd = 1\nfrom_year = 2050", "after the final year"),
        ("cpue_sd = 1\nfrom_year = 2030\nto_year = 2025", "from_year is after to_year"),
    ],
)
def test_bad_trials(tmp_path, lines, message):
    with pytest.raises(mse.InputError, match=f"trials.x: .*{message}"):
        mse.load_study(
            write_study(tmp_path, rest=f'{CMP40_TOML}[trials.x]\nbase = "OM01"\n{lines}')
        )
