"""Every setting of a stock file moves a result or is refused by name.

The settings are found by walking the code's own tables, so a new one fails here until it has a case.
"""

import functools
import json
import re

import numpy as np
import pandas as pd
import pytest

import mse
from helpers import constant
from mse.performance.custom import statistics_of
from mse.performance.headline import focus_groups
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.integrated.stock_settings import Parameter
from operating_models.conditioning.stock_file import StockHeader
from operating_models.conditioning.surplus.settings import CmsySettings, JabbaSettings, Lognormal
from operating_models.support.settings_file import merged
from settings_walk import level_cases, nested, settings_of
from small_stock import SETTINGS, simulate, write_stock


def tables():
    data, ages = simulate(), pd.Index(range(9), name="age")
    rising = 1 + 0.02 * np.arange(20)
    index = data["index"].assign(other=data["index"]["trawl"] * rising, se=0.1, wide=0.2 * rising)
    curve = np.linspace(0.1, 1, 9)
    at_age = {"a": curve, "b": curve**2, "cm": 60 * curve, "long": 70 * curve, "t": curve**3 / 500}
    anchors = pd.DataFrame(
        {"quantity": "depletion", "year": 2015, "value": 0.6, "log_sd": 0.05},
        pd.Index(["base"], name="om"),
    )
    data["catch"]["seine"] = 5.0
    by_year = pd.DataFrame(np.outer(rising, curve) / 1.4, data["catch"].index, ages)
    return data | {
        "by_year": by_year,
        "masses": by_year**3 / 400,
        "masses2": by_year**2 / 400,
        "seine": data["catch"][["seine"]],
        "ages3": data["ages"] + 2,
        "index": index,
        "index2": index.mul(rising, axis=0),
        "catch2": data["catch"] * 1.1,
        "spare": data["catch"].assign(spare=1),
        "commas": (data["catch"] // 1).astype(int).assign(seine="5,123"),
        "ages2": data["ages"].iloc[5:],
        "tags": data["tags"].assign(more=300, fewer=data["tags"]["recaptured"] // 2),
        "tags2": data["tags"].iloc[:15],
        "at_age": pd.DataFrame(at_age | {"heavy": curve**2 / 500}, ages),
        "at_age2": pd.DataFrame(at_age, ages) ** 1.01 * 0.9,
        "misread": pd.DataFrame(0.8 * np.eye(9) + 0.2 / 9, ages),
        "anchors": anchors.assign(under=""),
        "anchors2": anchors.assign(under="x"),
        "anchors3": pd.concat([anchors, anchors.rename({"base": "B"}).assign(value=0.8)]),
    }


def cases(prefix, context=None, **values):
    return {f"{prefix}{key}": (value, context or {}) for key, value in values.items()}


def curve(form, **parameters):
    return {"selectivity": {"old": {"form": form, "a50": None, "delta": None, **parameters}}}


AGES = {"file": "ages.csv", "fleet": "trawl", "by": "age", "sample_size": 50}
WITH_AGES = {"compositions": {"c": AGES}, "biology": {"length_cv": 0.1}}
SURVEY = merged(
    WITH_AGES, {"compositions": {"c": {"likelihood": "lognormal", "sample_size": None, "cv": 1}}}
)
TAGS = {"tags": {"file": "tags.csv"}}
DEVIATIONS = {"recruitment": {"years": [2002, 2016]}}
LENGTHS = {"sd": 0.02, "first_class": 10, "last_class": 50, "class_width": 2}
MEAN_LENGTH = {"biology": {"length_cv": 0.1}, "projection": {"mean_length": LENGTHS}}
NO_CURVES = dict.fromkeys(["linf", "k", "t0", "mass_c", "mass_d", "maturity_age"])
COLUMNS = {"file": "at_age.csv", "length": "cm", "mass": "t", "maturity": "b"}
AT_AGE = merged(MEAN_LENGTH, {"biology": {**NO_CURVES, "at_age": COLUMNS}})
ERRORS = {"indices": {"trawl": {"se_column": "se"}}}
PRIOR = {"start": 0.3, "prior": "normal", "centre": 0.3, "sd": 0.02}
ESTIMATED = {"biology": {"natural_mortality": PRIOR}}
ANCHORED = {"anchors": {"file": "anchors.csv"}, **DEVIATIONS}
TWO = {"operating_models": {"base": {"biology": {"steepness": 0.8}}, "B": {}}}
LEANING = merged(ANCHORED | TWO, {"anchors": {"file": "anchors3.csv"}})
POSTERIOR = {"posterior": {"warmup": 20, "draws": 20, "kept": 10}}
REFITS = ANCHORED | {"posterior": {"method": "refits", "kept": 2}}
SAMPLING = {"chains": 3, "warmup": 30, "draws": 30, "kept": 5, "target_acceptance": 0.6, "seed": 2}
LAGGED = {"biology": {"recruitment_lag": 1}}
M_TABLE = {"biology": {"natural_mortality": None, "at_age": {"file": "at_age.csv"}}}
M_TABLE["biology"]["at_age"]["natural_mortality"] = "a"
BY_YEAR = {"biology": {"mass_c": None, "mass_d": None, "by_year": {"mass": "masses.csv"}}}
FREE = curve("free", full_ages=[4, 8], ages=[2, 8]) | {"compositions": {"c": AGES}}
WALK = merged(WITH_AGES, {"selectivity": {"old": {"deviations": {"sd": 0.2, "ages": [2, 3]}}}})
NUMBERS = {"file": "ages.csv", "number_unit": 500}
COUNTED = merged(BY_YEAR, {"catch": "seine.csv", "fleets": {"trawl": {"catch_at_age": NUMBERS}}})
CAPPED = {"timing": {"harvest_limit": 0.5}}

# By setting: another value, and any changes that the stock needs before that can matter.
AGE_CASES = {
    **cases("", name="N", title="T", caveats=["C"], format_version=99, model="cmsy"),
    **cases("", catch="catch2.csv", first_year=1995),
    "last_year": (2018, {"projection": {"fixed_catch": {"seine": 5}}}),
    "decimal": (",", {"catch": "commas.csv"}),
    "ignore_columns": (["spare"], {"catch": "spare.csv"}),
    **cases("management.", final_year=2030, agreed_tac={2021: 5}, catch_fraction={2022: 0.5}),
    **cases("management.", horizons=[3], recent_years=[2005, 2006]),
    **cases("management.", mass_unit="kg", length_unit="mm"),
    **level_cases("management.reference_points.target.", share_of_k=0.5, biomass=5_000),
    **level_cases("management.reference_points.limit.", share_of_k=0.3, biomass=3_000),
    "management.focus": (["B"], TWO),
    "management.mean_length_base": ([2021, 2026], MEAN_LENGTH),
    **cases("operating_models.B.", TWO, description="D", role="robustness", weight=3),
    **cases("operating_models.B.", TWO, based_on="base", same_fit_as="base"),
    "grid": ({"h": {"low": {"biology": {"steepness": 0.6}}}}, {}),
    **cases("biology.", natural_mortality=0.25, steepness=0.8, max_age=10, recruitment_age=1),
    **cases("biology.", recruitment_lag=2, linf=70, k=0.2, t0=-1, mass_c=2e-8, mass_d=2.8),
    **cases("biology.", maturity_age=3, maturity_age_95=6),
    "biology.k_sp": ({"start": 20_000, "lower": 15_000}, {}),
    "biology.length_cv": (0.2, MEAN_LENGTH),
    **cases("biology.at_age.", AT_AGE, file="at_age2.csv", length="long", mass="heavy"),
    **cases("biology.at_age.", AT_AGE, maturity="a", mass_multiplier=2),
    "biology.at_age.natural_mortality": ("b", M_TABLE),
    "biology.at_age.catch_mass": ("heavy", AT_AGE),
    "biology.natural_mortality_scale": (0.5, M_TABLE),
    "biology.reference_years": ([2001, 2005], BY_YEAR),
    **cases("biology.by_year.", BY_YEAR, mass="masses2.csv", catch_mass="masses2.csv"),
    **cases("biology.by_year.", BY_YEAR, mass_multiplier=2),
    **cases("biology.by_year.", LAGGED, f_before_spawning="by_year.csv"),
    **cases("biology.by_year.", LAGGED, m_before_spawning="by_year.csv"),
    **cases("biology.by_year.", natural_mortality="by_year.csv", maturity="by_year.csv"),
    **cases("start.", f=0.1, depletion=0.6, numbers_sd=0.5),
    "timing.spawning_month": (6, LAGGED),
    **cases("selectivity.old.", FREE, full_ages=[5, 8], ages=[1, 8], age={3: 0.9}),
    **cases("selectivity.old.deviations.", WALK, sd=0.1, kind="random_walk", ages=[3, 4]),
    **cases("selectivity.old.deviations.", WALK, years=[2005, 2010]),
    "projection.selectivity_years": ([2005, 2006], WALK),
    **cases("fleets.trawl.", catch_sd=0.2, catch_mass="masses2.csv", ages=[2, 7]),
    **cases("fleets.trawl.catch_at_age.", COUNTED, file="ages3.csv", number_unit=600),
    "fleets.trawl.length_cv": (0.3, MEAN_LENGTH),
    **cases("indices.seine.", month=7, unit="numbers"),
    **cases("compositions.c.", WITH_AGES, reweight="francis", month=9),
    "tags.first_year_mortality": (0.2, TAGS),
    "posterior.method": ("hessian", {}),
    **cases("biology.natural_mortality.", ESTIMATED, estimate=False, lower=0.2999, upper=0.3001),
    **cases("biology.natural_mortality.", ESTIMATED, prior="lognormal", centre=0.25, sd=0.05),
    "biology.natural_mortality.start": (
        0.25,
        {"biology": {"natural_mortality": {"start": 0.3, "estimate": False}}},
    ),
    "biology.natural_mortality.anchor_sd": (0.001, ESTIMATED | ANCHORED),
    **cases("recruitment.", curve="ricker", sigma=0.6, years=[2002, 2016]),
    "recruitment.bias_correction": ("all_years", DEVIATIONS),
    **cases("timing.", fishing="middle", harvest_limit=0.5),
    "timing.spawning": ("after_fishing", {"biology": {"recruitment_lag": 1}}),
    "timing.harvest_cap": ("hard", CAPPED),
    **cases("selectivity.old.", form="domed", a50=4, delta=1),
    **cases(
        "selectivity.old.",
        curve("domed", a50=3, delta=1, omega=0.1, decline_age=5),
        omega=0.2,
        decline_age=6,
    ),
    **cases(
        "selectivity.old.",
        curve("plateau", peak=4, width=1, left=1, right=3),
        peak=3,
        width=2,
        left=2,
        right=5,
    ),
    **cases(
        "selectivity.old.",
        curve("table", file="at_age.csv", column="a"),
        file="at_age2.csv",
        column="b",
    ),
    **cases(
        "fleets.trawl.", selectivity={2001: "old", 2015: "young"}, depredation=1.2, catch={2010: 9}
    ),
    **cases("fleets.seine.", illegal=True, has_catch=False, like="trawl"),
    **cases("indices.seine.", file="index2.csv", column="other", fleet="trawl", se_column="se"),
    **cases("indices.seine.", timing="mid_year", weight=3, omit_years=[2010]),
    **cases("indices.seine.", every=2, future_years=[2025]),
    "indices.trawl.additional_variance": (0.1, ERRORS),
    "indices.seine.weight_from": (2010, {"indices": {"seine": {"weight": 3}}}),
    **cases("tags.", TAGS, file="tags2.csv", released="more", recaptured="fewer", dispersion=3),
    **cases("tags.", TAGS, reporting_rate=0.8, loss_rate=0.1, release_mortality=0.1),
    **cases("compositions.c.", WITH_AGES, file="ages2.csv", fleet="seine", by="length", weight=2),
    **cases("compositions.c.", WITH_AGES, likelihood="punt_kennedy", minus_group=2, plus_group=6),
    **cases("compositions.c.", WITH_AGES, sample_size=9, ageing_cv=0.2, ageing_error="misread.csv"),
    **cases("compositions.c.", SURVEY, cv=2, catchability=1e-4),
    **cases("diagnostics.", jitters=1, retrospectives=1, profiles=["biology.k_sp"]),
    **cases("posterior.", POSTERIOR, **SAMPLING),
    **cases("anchors.", ANCHORED, enabled=False, file=None, recruitment_peaks={2005: 1}),
    "anchors.under": (
        {"x": {"biology": {"steepness": 0.5}}},
        merged(ANCHORED, {"anchors": {"file": "anchors2.csv", "under": {"x": {}}}}),
    ),
    "anchors.errors": ({"depletion 2015": 0.2}, REFITS),
    "anchors.shared_errors": ({"depletion 2015": 0.2}, REFITS),
    "extends": ("nowhere.toml", {}),
    "anchors.lean_on": ("base", LEANING),
    "anchors.lean_sd": (0.05, merged(LEANING, {"anchors": {"lean_on": "base"}})),
    **cases("projection.", index="seine", catch_split={"seine": 1}, fixed_catch={"seine": 50}),
    **cases(
        "projection.", bias_years=[2020], uncertain_ages=[1, 3], recruitment_autocorrelation=0.5
    ),
    "projection.tag_releases": (900, TAGS),
    **cases(
        "projection.mean_length.", MEAN_LENGTH, sd=0.1, first_class=30, last_class=40, class_width=5
    ),
}
CMSY = {"model": "cmsy", "catch": "catch.csv", "r": "medium", "catch_columns": ["trawl"]}
CMSY |= {
    "indices": {"trawl": {"file": "index.csv"}, "seine": {"file": "index.csv"}},
    "projection": {"index": "trawl"},
}
JABBA = CMSY | {"model": "jabba", "k": {"median": 15_000, "cv": 0.5}, **POSTERIOR}
MIDDLE = {"intermediate_year": 2010, "intermediate_depletion": [0.5, 0.9]}
SURPLUS_CASES = {
    **cases(
        "", catch="catch2.csv", catch_columns=["trawl", "seine"], first_year=2003, last_year=2018
    ),
    **cases("", r="low"),
    **cases("indices.trawl.", file="index2.csv", column="other", every=2, future_years=[2025]),
    "projection.index": ("seine", {}),
}
CMSY_CASES = {
    **SURPLUS_CASES,
    **cases(
        "",
        k=[9000, 20_000],
        initial_depletion=[0.5, 0.7],
        final_depletion=[0.5, 0.7],
        kept=9,
        seed=2,
    ),
    **cases("", MIDDLE, intermediate_year=2014, intermediate_depletion=[0.3, 0.6]),
    **cases("diagnostics.", retrospectives=1, sensitivities={"low": {"r": "low"}}),
}
JABBA_CASES = {
    **SURPLUS_CASES,
    **cases("", shape="fox", bmsy_over_k=0.3, shape_cv=0.2, initial_depletion=[0.5, 0.9]),
    **cases("", fixed_observation_sd=0.1, additional_variance=False, process_precision=[4, 0.1]),
    **cases("", depletion_bounds=[0.7, 1], initial_depletion_bound=0.8),
    "hinge": (0.3, {"depletion_bounds": [0.03, 0.25]}),
    "process_error_from": (
        "start",
        {"indices": {name: {"file": "ages2.csv", "column": "4"} for name in ("trawl", "seine")}},
    ),
    **cases("k.", median=20_000, cv=0.2, log_sd=0.2, range=[1, 2]),
    **cases("indices.trawl.", se_column="se"),
    **cases("indices.trawl.", catchability=[1e-4, 2e-4], additional_precision=[20, 2]),
    "indices.trawl.se_file": ("index2.csv", ERRORS),
    **cases("posterior.", **SAMPLING),
}
KINDS = {"age": (SETTINGS, AGE_CASES), "cmsy": (CMSY, CMSY_CASES), "jabba": (JABBA, JABBA_CASES)}
REFUSED = {
    "format_version": "format 99",
    "model": "unknown setting",
    "extends": "extends: 'nowhere.toml' is neither",
    "selectivity.old.form": "form 'domed' takes",
    "fleets.seine.like": "or `like`",
    "fleets.seine.has_catch": "no fleet takes the catch in column 'seine'",
    "compositions.c.likelihood": "`sample_size` does not go",
    "biology.by_year.natural_mortality": "give either natural_mortality or",
    "biology.by_year.maturity": "give either maturity_age or",
    "k.log_sd": "either `cv` or `log_sd`",
    "k.range": "either `cv` or `log_sd`",
}
REFUSED_WITHOUT = {"decimal", "ignore_columns"}


def test_every_setting_of_a_stock_has_a_case():
    def tested(kind):
        own_names = r"^(selectivity|fleets|indices|compositions|operating_models)\.\w+"
        return {re.sub(own_names, r"\1", name) for name in KINDS[kind][1]}

    shared = {name for name in settings_of(StockHeader) if not name.startswith("grid.")} | {"grid"}
    of_a_parameter = {f"biology.natural_mortality.{name}" for name in Parameter.model_fields}
    assert tested("age") == {
        *shared,
        *settings_of(IntegratedSettings, leaves=[Parameter]),
        *of_a_parameter,
    }
    # The two production models share the code of their diagnostics, and CMSY+ uses no errors.
    errors = {"indices.se_column", "indices.se_file"}
    assert tested("cmsy") | errors | {"model"} == set(settings_of(CmsySettings))
    of_a_prior = {f"k.{name}" for name in Lognormal.model_fields}
    others = {"model", "k", "diagnostics.retrospectives", "diagnostics.sensitivities"}
    assert tested("jabba") | others == {
        *settings_of(JabbaSettings, leaves=[Lognormal]),
        *of_a_prior,
    }


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    folder, data = tmp_path_factory.mktemp("stock"), tables()

    @functools.cache
    def outcome(kind, changes):
        """All that a user is shown, rounded so that the optimiser's last digits do not count."""
        fit = mse.condition(write_stock(folder, json.loads(changes), data, KINDS[kind][0]))
        rules = {"light": constant(500), "heavy": constant(2500)}
        if "mean_length" in next(iter(fit.stock.operating_models.values())).variables:
            rules["length"] = {"rule": "cpue_length", "t": 0.5}
        results = mse.evaluate(fit.stock, rules, replicates=5, allow_unconverged=True)
        frames = [
            fit.estimates(),
            mse.statistics(results),
            *(t for each in fit.fits.values() for t in each.tables.values()),
        ]
        frames.append(results.mean(["replicate", "year", "history_year"]).to_dataframe())
        words = [
            fit.stock.name,
            results.attrs["title"],
            results.attrs["caveats"],
            focus_groups(results),
        ]
        words += [each.label for each in statistics_of(results).values()]
        words += [results["tac"].attrs["units"], fit.stock.fishery.length_unit]
        return [frame.to_csv(float_format="%.5g") for frame in frames] + words

    return lambda kind, changes: outcome(kind, json.dumps(changes))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in KINDS for name in KINDS[kind][1]]
)
def test_a_stock_setting(outcome, kind, name):
    value, context = KINDS[kind][1][name]
    changed = merged(context, nested(name, value))
    if name in REFUSED_WITHOUT:
        assert outcome(kind, changed)
        with pytest.raises(mse.InputError, match=name):
            outcome(kind, context)
    elif name in REFUSED:
        with pytest.raises(mse.InputError, match=REFUSED[name]):
            outcome(kind, changed)
    else:
        assert outcome(kind, changed) != outcome(kind, context)
