"""Every setting of an import file moves a result. A new one fails until it has a case."""

import shutil

import numpy as np
import pytest

import made_up_casal2
import made_up_tables
import mse
from helpers import ROOT, write
from imports import estimates_of
from made_up_ss3 import Model
from operating_models.importing.at_age.settings import AtAgeSettings
from operating_models.importing.build import ImportHeader
from operating_models.importing.life_history.settings import LifeHistorySettings
from operating_models.importing.settings import FitSettings, as_toml
from operating_models.stock.header import FiledModel
from operating_models.stock.management import Management
from operating_models.support.settings_file import merged, read_toml
from settings_walk import nested, settings_of

STARTER = ROOT / "mse" / "starter"
SKETCH = merged(read_toml(STARTER / "life_history.toml"), {"life_history": {"draws": 3}})
PAST = {"f": {"2000": 0.05, "2020": 0.2}, "unfished": 9000}
SIMULATED = merged(SKETCH, {"life_history": {"past": PAST, "index_a50": 3}})
for name in ("depletion", "recent_catch", "last_year"):
    del SIMULATED["life_history"][name]
TABLES = read_toml(STARTER / "my_tables" / "import.toml")
YEARLY = merged(TABLES, {"indices": {"spring": {"file": "index.csv", "column": "a"}}})
BASES = {
    "ss3": {"assessment": "ss3"},
    "casal2": {"assessment": "config.csl2"},
    "samples": {"assessment": ["config.csl2", "estimate.log", "samples.1"]},
    "tables": TABLES,
    "yearly": YEARLY,
    "loose": merged(TABLES, {"accept_mismatch": True}),
    "discards": merged(TABLES, {"tables": {"landed_fraction": 0.8}}),
    "hockey": merged(TABLES, {"recruitment": {"curve": "hockey_stick"}}),
    "sketch": SKETCH,
    "past": SIMULATED,
}
CASES = {
    "ss3": {
        "assessment": "ss3_again",
        "main_index": "SURVEY",
        "later_catch": {"2013": 900},
        "spawning_unit": "eggs",
        "females_only": False,
        "name": "x",
        "title": "x",
        "caveats": ["x"],
        "management.final_year": 2040,
        "tac.split": {"TRAWL": 0.5, "ANGLERS": 0.5},
        "tac.limits": "dead_mass",
        "tac.outside": {"ANGLERS": 200},
        "projection.selectivity_years": [2002, 2008],
        "projection.uncertain_ages": [],
        "projection.f_limit": 0.01,
        "projection.reference_points": "projection",
        "projection.mean_length_sd": 0.02,
        "recruitment.sigma": 0.1,
        "recruitment.autocorrelation": 0.5,
        "recruitment.multiplier": 0.8,
        "recruitment.bias_correction": False,
        "fbar_ages": [2, 4],
        "indices.SURVEY.use": False,
        "indices.SURVEY.sd": 0.5,
        "indices.SURVEY.needs_fishing": True,
        "indices.SURVEY.later": {"2013": 5},
        "indices.SURVEY.every": 3,
        "indices.SURVEY.future_years": [2015],
        "operating_models.base.description": "x",
        "operating_models.base.role": "robustness",
        "operating_models.base.weight": 2,
    },
    "casal2": {
        "projection.harvest_limit": 0.001,
        "projection.tag_releases": 100,
        "projection.tag_loss": 0.5,
        "projection.tag_reporting": 0.5,
    },
    "samples": {"draws.keep": 3, "draws.burn_in": 50},
    "tables": {
        "tables.maturity": [0, 0.2, 0.7, 1, 1, 1, 1.0001],
        "tables.catch_mass": 2,
        "tables.landed_fraction": 0.8,
        "tables.catch": "landings.csv",
        "tables.last_year": 2020,
        "tables.spawning_biomass": "index.csv",
        "recruitment.curve": "ricker",
        "recruitment.years": [2000, 2020],
        "recruitment.lag": 2,
        "recruitment.r0": 30_000,
        "recruitment.steepness": 0.9,
        "indices.spring.month": 11,
        "indices.spring.unit": "mass",
        "indices.spring.ages": [2, 3],
        "indices.other": {"file": "numbers.csv", "by_age": True},
    },
    "loose": {
        "tables.numbers": "fishing_mortality.csv",
        "tables.fishing_mortality": "mass.dat",
        "tables.natural_mortality": 0.3,
        "tables.stock_mass": 1,
        "tables.f_before_spawning": 0.5,
        "tables.m_before_spawning": 0.5,
        "tables.number_unit": 1,
        "tables.mass_unit": "g",
    },
    "yearly": {
        "indices.spring.file": "survey.dat",
        "indices.spring.column": "b",
        "indices.spring.se_column": "b",
        "indices.spring.selectivity": "maturity",
    },
    "discards": {"tables.landed_mass": 2},
    "hockey": {"recruitment.breakpoint": 9000},
    "past": {
        "life_history.past.f": {"2010": 0.3},
        "life_history.past.unfished": 500,
        "life_history.past.index_from": 2010,
        "life_history.past.lc_years": [1990, 2000],
        "life_history.table": "biology.csv",
        "life_history.index_a50": 6,
        "life_history.index_ato95": 6,
        "life_history.m_before_spawning": 0.5,
        "life_history.f_before_spawning": 0.5,
    },
    "sketch": {
        f"life_history.{name}": value
        for name, value in {
            **{
                "last_year": 2020,
                "recent_catch": 9,
                "max_age": 20,
                "draws": 2,
                "seed": 5,
                "linf": 99,
            },
            **{
                "k": 0.2,
                "t0": 0,
                "mass_c": 1e-8,
                "mass_d": 3,
                "natural_mortality": 0.2,
                "depletion": 0.7,
            },
            **{"steepness": 0.5, "maturity_a50": 9, "maturity_ato95": 8, "selectivity_a50": 3},
            **{
                "selectivity_ato95": 6,
                "index_sd": 0.9,
                "recruitment_sd": 0.1,
                "catch": "landings.csv",
            },
        }.items()
    },
}
# Each of these clashes with its base, so the message shows that it was read.
REFUSED = {
    "tables.maturity": "it needs a value from 0 to 1",
    "tables.spawning_biomass": "name one column 'spawning_biomass'",
    "indices.spring.file": "column: this would have no effect",
    "life_history.catch": "give either catch",
    "life_history.past.lc_years": "give years from 2000 to 2020",
    "life_history.table": "natural_mortality: the other settings leave it no effect",
}
ELSEWHERE = {
    "accept_mismatch": "test_ss3.py",
    "as_draws": "test_ss3.py",
    "projection.biology_years": "below",
    "indices.by_age": "indices.other",
    "decimal": "below",
    "recruitment.correlation": "test_casal2.py",
    "format_version": "below",
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("imports")
    Model().write(folder / "ss3"), Model(seed=2).write(folder / "ss3_again")
    made_up_casal2.write_fit(folder), write(folder / "samples.1", made_up_casal2.samples())
    shutil.copytree(STARTER / "my_tables", folder, dirs_exist_ok=True)
    write(folder / "biology.csv", "age,m\n0,0.3\n1,0.2\n")
    run = made_up_tables.simulate()
    write(
        folder / "landings.csv", made_up_tables.by_age(run["years"], 1.1 * run["catch"], ["catch"])
    )
    write(
        folder / "index.csv", made_up_tables.by_age(run["years"], run["survey"][:, :2] / 100, "ab")
    )
    return folder


def imported(folder, settings):
    text = "".join(f"{name} = {as_toml(value)}\n" for name, value in settings.items())
    return mse.import_stock(write(folder / "choices.toml", text))


def everything(folder, settings):
    result = imported(folder, settings)
    stock, om = result.stock, result.stock["base"]
    cube = mse.evaluate(stock, {"a": {"rule": "constant_catch", "catch": 700}}, replicates=2)
    numbers = {name: each.to_numpy() for name, each in cube.items() if each.dtype.kind == "f"}
    return numbers, (
        stock.name,
        stock.title,
        stock.caveats,
        stock.fishery,
        om.description,
        om.role,
        om.weight,
    )


@pytest.fixture(scope="module")
def before(folder):
    return {base: everything(folder, settings) for base, settings in BASES.items()}


def test_every_setting_has_a_case():
    tables = ImportHeader, FitSettings, AtAgeSettings, LifeHistorySettings
    known = {name for table in tables for name in settings_of(table, leaves=(Management,))}
    names = (name.split(".") for cases in CASES.values() for name in cases)
    covered = {
        "management"
        if n[0] == "management"
        else ".".join(n[::2] if len(n) == 3 and n[1] != "past" else n)
        for n in names
    }
    assert known == (covered - {"indices.other"}) | ELSEWHERE.keys()
    assert {f"operating_models.{name}" for name in FiledModel.model_fields} <= known


@pytest.mark.parametrize(("base", "name"), [(base, name) for base in CASES for name in CASES[base]])
def test_each_setting_moves_a_result(base, name, folder, before):
    settings = merged(BASES[base], nested(name, CASES[base][name]))
    if name in REFUSED:
        with pytest.raises(mse.InputError, match=REFUSED[name]):
            imported(folder, settings)
        return
    (numbers, labels), (old_numbers, old_labels) = everything(folder, settings), before[base]
    moved = (
        np.shape(numbers.get(n)) != x.shape
        or not np.allclose(numbers[n], x, rtol=1e-9, atol=0, equal_nan=True)
        for n, x in old_numbers.items()
    )
    assert labels != old_labels or numbers.keys() != old_numbers.keys() or any(moved)


@pytest.mark.parametrize(
    ("base", "name", "value", "message"),
    [
        ("ss3", "projection.harvest_limit", 0.5, "no effect, as fishing is continuous"),
        ("casal2", "projection.f_limit", 1, "no effect, as fishing is in pulses"),
        ("ss3", "projection.tag_loss", 0.1, "no effect, as there are no tag releases"),
        ("ss3", "projection.uncertain_ages", [0, 0], "no fish younger than 1"),
        ("ss3", "recruitment.correlation", 0.5, "there is one stock"),
        ("ss3", "recruitment.sigma", [0.5, 0.5], "or a list of 1"),
        ("tables", "tables.catch_mass", 1500, "times stock_mass"),
        ("ss3", "draws.keep", 5, "no effect"),
        ("casal2", "draws.burn_in", 5, "no effect"),
        ("casal2", "projection.reference_points", "assessment", "the assessment defines none"),
        ("tables", "projection.mean_length_sd", 0.1, "gives no lengths"),
        ("ss3", "recruitment.steepness", 0.5, "unknown setting 'steepness'"),
        ("ss3", "as_draws", True, "there is only one fit"),
        ("ss3", "main_index", "SURVY", "Did you mean 'SURVEY'"),
        ("ss3", "tac.split", {"TRAWL": 0.5}, "must sum to 1"),
        ("ss3", "later_catch", {"2015": 5}, "give every year from 2013"),
        ("ss3", "management.mass_unit", "kg", "the assessment is in t"),
        ("ss3", "format_version", 2, "written in format 2"),
        ("tables", "assessment", "ss3", "give one source"),
    ],
)
def test_a_setting_that_cannot_apply_is_refused(base, name, value, message, folder):
    with pytest.raises(mse.InputError, match=f"choices.toml: .*{message}"):
        imported(folder, merged(BASES[base], nested(name, value)))


@pytest.mark.parametrize("base", ["ss3", "samples", "tables", "sketch"])
def test_the_printed_choices_give_the_same_import(base, folder):
    first = imported(folder, BASES[base])
    printed = read_toml(
        write(folder / "printed.toml", "\n".join(first.stock["base"].provenance["choices"]))
    )
    again = imported(folder, merged(BASES[base], printed))
    np.testing.assert_allclose(estimates_of(again), estimates_of(first), rtol=1e-3)


def test_the_future_takes_the_biology_of_the_chosen_years(folder):
    years = made_up_tables.simulate()["years"]
    masses = np.outer(np.where(years < 2000, 2, 1), made_up_tables.MASS)
    write(folder / "masses.csv", made_up_tables.by_age(years, masses))
    changes = {
        "tables": {"catch_mass": "masses.csv"},
        "projection": {"biology_years": [1998, 2001]},
    }
    gear = imported(folder, merged(TABLES, changes)).stock["base"].population.gears[0]
    np.testing.assert_allclose(gear.mass.ravel(), 1.5 * made_up_tables.MASS / 1000)


def test_the_decimal_mark_settles_what_a_file_leaves_unclear(folder):
    write(folder / "unclear.csv", "year\tcatch\n2024\t1,500\n2025\t1,200\n")
    life = {name: x for name, x in SKETCH["life_history"].items() if name != "recent_catch"}
    for decimal, catch in ((",", 1.2), (".", 1200)):
        settings = {
            "decimal": decimal,
            "life_history": life | {"catch": "unclear.csv", "depletion": 0.8},
        }
        assert imported(folder, settings).stock.fishery.real("catch")[2025] == catch
