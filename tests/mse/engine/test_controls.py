"""TACs by fleet, effort and F, against the plain loop and closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import mse
from described import FIRST_YEAR, MASS, logistic, rich, simple, stock_of, unfished, with_past
from helpers import assert_same_cube, constant, run_mse, write
from mse import Control
from mse.cube.results import references_of
from mse.engine.random_numbers import Streams
from mse.performance.caveats import caveats
from plain_population import Replicate

pytestmark = pytest.mark.filterwarnings("ignore:A rule sets the true F")
YEARS, AGES_OF_F = 6, (3, 7)
BY_PART = ["usual", "catch_by_fleet", "tac_by_fleet", "effort", "effort_by_fleet", "f_set"]
LINE, TRAWL = "fleet 0", "fleet 1"


def two_fleets(**more):
    return with_past(stock_of(simple(fleets=2, **more))).with_fbar_ages(*AGES_OF_F)


def run(stock, rule, replicates=3, **options):
    options = {"variables": BY_PART, "final_year": FIRST_YEAR + YEARS - 1} | options
    results = mse.evaluate(stock, {"a": rule}, replicates=replicates, **options)
    return results.isel(procedure=0, om=0)


def each(data, value):
    return np.full(len(data.tac), float(value))


def level(year):
    return 1 + 0.4 * np.sin(year)


def by_fleet(data, line=120.0, trawl=60.0):
    return Control(tac={LINE: each(data, line), TRAWL: each(data, trawl)})


def steady_effort(data, effort=1.5):
    return Control(effort=each(data, effort))


def plain(population, step, replicate, draw):
    """Each variable by year, with `step(replicate, year)` running a year."""
    own, rows = Replicate(population, draw, Streams(1, 0, 3), replicate, YEARS), []
    for year in range(FIRST_YEAR, FIRST_YEAR + YEARS):
        row = step(own, year)
        row["catch_by_fleet"] = [own.landed[name] for name in population.legal_fleets]
        row["spawning_biomass_by_stock"] = [own.sums[0], own.sums[1]]
        rows.append(row | {"f_bar": own.f_at_age[AGES_OF_F[0] : AGES_OF_F[1] + 1].mean()})
    return {name: [row[name] for row in rows] for name in rows[0] if isinstance(name, str)}


RICH_TACS = {"line": 130.0, "trawl": 70.0}
RICH_EFFORTS = {"line": 0.6, "trawl": 1.7}


def rates_of(population, efforts, year):
    """The past fished at 0.05 with every gear."""
    gears = (gear for gear in population.gears if gear.fleet in efforts)
    return {gear: 0.05 * efforts[gear.fleet] * level(year) for gear in gears}


@pytest.mark.parametrize("kind", ["tac", "tac_by_fleet", "effort", "effort_by_fleet"])
@pytest.mark.parametrize("tac_limits", ["landed_mass", "dead_mass"])
def test_each_control_agrees_with_the_plain_loop(kind, tac_limits):
    stock = with_past(stock_of(rich(tac_limits=tac_limits), 3)).with_fbar_ages(*AGES_OF_F)
    stock = stock.with_draws_in_turn()
    population = stock["described"].population
    amounts = RICH_TACS if kind.startswith("tac") else RICH_EFFORTS
    if not kind.endswith("fleet"):
        amounts = dict.fromkeys(amounts, amounts["line"])

    def rule(data):
        values = {name: each(data, x * level(data.year)) for name, x in amounts.items()}
        return Control(**{kind.partition("_")[0]: values if "fleet" in kind else values["line"]})

    def step(own, year):
        if kind.startswith("effort"):
            return own.run_year(0, rates_of(population, amounts, year))
        tacs = {name: x * level(year) for name, x in amounts.items()}
        return own.run_year(tacs if "fleet" in kind else tacs["line"])

    ours = run(stock, rule)
    for replicate in range(3):
        theirs = plain(population, step, replicate, draw=replicate)
        for name in ("spawning_biomass_by_stock", "catch_by_fleet", "removals", "f_bar", "cpue"):
            np.testing.assert_allclose(ours[name][replicate], theirs[name], 1e-8, err_msg=name)


@pytest.mark.parametrize("fishing", ["continuous", "pulse"])
def test_an_f_agrees_with_the_plain_loop(fishing):
    population = simple(fishing=fishing, mean_length_sd=0.0, gear={"length": 1.0}, tags=rich().tags)
    population = replace(
        population, tags=replace(population.tags, at_large=0, release_years=(None,))
    )
    stock = stock_of(population, 3).with_fbar_ages(*AGES_OF_F).with_draws_in_turn()
    ours, selected = (
        run(stock, lambda data: Control(f=each(data, 0.3 * level(data.year)))),
        logistic(3)[3:8],
    )

    def step(own, year):
        def excess(rate):
            f = rate * selected if fishing == "continuous" else -np.log(1 - rate * selected)
            return f.mean() - 0.3 * level(year)

        return own.run_year(0, {population.gears[0]: brentq(excess, 0, 0.9, xtol=1e-14)})

    for replicate in range(3):
        theirs = plain(population, step, replicate, replicate)
        for name in ("spawning_biomass", "catch", "f_bar"):
            np.testing.assert_allclose(ours[name][replicate], theirs[name], 1e-7, err_msg=name)


def test_an_f_is_reached_in_a_rich_stock_and_counts_all_fishing():
    stock = stock_of(rich(), 3).with_fbar_ages(*AGES_OF_F)
    results = run(stock, lambda data: Control(f=each(data, 0.4)), 40)
    np.testing.assert_allclose(results["f_bar"], 0.4, atol=1e-8)
    np.testing.assert_array_equal(results["f_set"], 0.4)


def test_each_fleets_f_gives_baranovs_catch():
    def rule(data):
        return Control(f={LINE: each(data, 0.1), TRAWL: each(data, 0.25)})

    first = run(two_fleets(fishing="continuous"), rule, deterministic=True).isel(
        year=0, replicate=0
    )
    at_age = logistic(3) / logistic(3)[3:8].mean()
    z = 0.2 + 0.35 * at_age
    per_f = (1000 * unfished() * MASS * at_age / z * (1 - np.exp(-z))).sum()
    np.testing.assert_allclose(first["catch_by_fleet"], [0.1 * per_f, 0.25 * per_f], 1e-8)


def test_one_tac_and_its_shares_give_the_same_run():
    stock = two_fleets()
    whole, shared = (
        run(stock, constant(180)),
        run(stock, mse.Procedure(by_fleet, line=90, trawl=90)),
    )
    for name in ("tac", "tac_by_fleet", "catch_by_fleet", "depletion"):
        np.testing.assert_allclose(shared[name], whole[name], 1e-12)


def test_a_rule_that_sets_f_is_marked_and_gives_no_advice(tmp_path):
    def rule(data):
        return Control(f=each(data, 0.1))

    with pytest.warns(mse.Notice, match="sets the true F"):
        results = mse.evaluate(two_fleets(), {"F": rule, "C": constant(50)}, replicates=2)
    assert references_of(results) == ["F"]
    assert mse.statistics(results).query("procedure == 'F'")["note"].str.contains("reference").all()
    with pytest.raises(mse.InputError, match="sets the true F"):
        mse.advise(two_fleets(), rule, write(tmp_path / "data.csv", "year,tac\n2019,100\n"))


def test_under_an_effort_landings_stand_for_the_tac_but_the_rule_sees_none():
    seen = []

    def rule(data):
        seen.append(data.tac[0, -1])
        return Control(effort=data.effort[:, -1] * 1.1)

    results = run(two_fleets(), rule)
    np.testing.assert_allclose(results["effort"][0], 1.1 ** np.arange(1, YEARS + 1))
    np.testing.assert_array_equal(results["tac"], results["catch"])
    assert seen[0] == 100 and np.isnan(seen[1:YEARS]).all()
    assert any("landings stand for its whole TAC" in each for each in caveats(results))


def test_limits_hold_for_each_fleet_and_for_an_effort():
    tacs = run(two_fleets(), mse.Procedure(by_fleet, line=500, trawl=0, max_change=0.1))
    steps = np.arange(1, YEARS + 1)[:, None]
    np.testing.assert_allclose(tacs["tac_by_fleet"][0], 50 * np.array([1.1, 0.9]) ** steps)
    efforts = run(two_fleets(), mse.Procedure(steady_effort, effort=9, max_increase=0.2))
    np.testing.assert_allclose(efforts["effort"][0], 1.2 ** steps[:, 0])


def test_a_control_is_held_between_decisions_and_through_an_agreed_tac():
    def rule(data):
        return Control(effort={name: 2 * own[:, -1] for name, own in data.effort_by_fleet.items()})

    stock = two_fleets()
    tacs = stock.fishery.observed["tac"] | {FIRST_YEAR: 70.0, FIRST_YEAR + 2: 80.0}
    stock = stock._with_fishery(observed=stock.fishery.observed | {"tac": tacs})
    results = run(stock, mse.Procedure(rule, tac_interval=2)).isel(replicate=0, fleet=0)
    np.testing.assert_array_equal(results["effort_by_fleet"], [np.nan, 2, np.nan, 4, 4, 8])
    np.testing.assert_allclose(results["catch"][[0, 2]], [70, 80])


@pytest.mark.parametrize("rule", [by_fleet, steady_effort])
def test_implementation_error_and_an_overcatch_multiply_the_control(rule):
    changes = {"line": 144, "trawl": 72} if rule is by_fleet else {"effort": 1.8}
    expected = run(two_fleets(), mse.Procedure(rule, **changes))["catch_by_fleet"]
    biased = run(two_fleets().with_implementation(catch_bias=1.2), rule)
    trial = two_fleets().with_trial("over", "described", catch_multiplier=1.2)
    for results in (biased, run(trial, rule, operating_models=["over"])):
        np.testing.assert_allclose(results["catch_by_fleet"], expected, 1e-12)


def test_a_closed_fleet_lands_nothing_and_a_closed_fishery_has_no_cpue():
    assert not run(two_fleets(), mse.Procedure(by_fleet, trawl=0))["catch_by_fleet"][..., 1].any()
    assert run(two_fleets(), mse.Procedure(steady_effort, effort=0))["cpue"].isnull().all()


@pytest.mark.parametrize(("closed", "has_cpue"), [("trotline", False), ("longline", True)])
def test_a_fleets_cpue_goes_missing_when_that_fleet_is_closed(pei, closed, has_cpue):
    def rule(data):
        return Control(tac={name: each(data, 200 * (name != closed)) for name in data.fleets})

    results = mse.evaluate(pei, {"a": rule}, operating_models=["OM01", "OM10"], replicates=2)
    assert (results["cpue"].sel(year=slice(2020, None)).notnull() == has_cpue).all()


def test_a_rule_for_one_replicate_may_return_a_control():
    def one(data):
        return Control(tac={LINE: data.tac_by_fleet[LINE][-1] * data.cpue[-1] ** 0.01, TRAWL: 40})

    def every(data):
        tac = data.tac_by_fleet[LINE][:, -1] * data.cpue[:, -1] ** 0.01
        return Control(tac={LINE: tac, TRAWL: each(data, 40)})

    alone = run(two_fleets(), mse.Procedure(one, per_replicate=True))
    np.testing.assert_allclose(alone["tac_by_fleet"], run(two_fleets(), every)["tac_by_fleet"])


def test_results_do_not_depend_on_the_number_of_replicates():
    def rule(data):
        return Control(f=0.2 * data.cpue[:, -1] ** 0.1)

    stock = stock_of(rich(), 3).with_fbar_ages(*AGES_OF_F)
    assert_same_cube(
        run(stock, rule, 2)[["catch", "f_bar"]], run(stock, rule, 70).isel(replicate=[0, 1])
    )


def test_an_effort_can_be_tuned():
    tuning = mse.tune(two_fleets(), steady_effort, "effort", 0.6, replicates=50, bounds=(0, 10))
    check = mse.evaluate(two_fleets(), {"a": tuning.procedure}, replicates=50)
    assert check["depletion"][0, 0, :, -1].median() == pytest.approx(0.6, abs=0.005)


def switching(data):
    return Control(effort=each(data, 1)) if data.year > FIRST_YEAR else each(data, 1)


def sharing_the_mean(data):
    return Control(tac={LINE: each(data, data.cpue[:, -1].mean()), TRAWL: each(data, 1)})


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda data: Control(), "exactly one of"),
        (lambda data: {LINE: each(data, 1)}, "use Control"),
        (lambda data: Control(tac={"flet 0": each(data, 1)}), "Did you mean 'fleet 0'"),
        (lambda data: Control(tac={LINE: each(data, 1)}), "nothing for the fleet fleet 1"),
        (lambda data: Control(effort=each(data, -1)), "a negative effort"),
        (lambda data: by_fleet(data, trawl=np.nan), "for the fleet fleet 1, the rule returned NaN"),
        (mse.Procedure(by_fleet, max_tac=100), "max_tac cannot limit a TAC for each fleet"),
        (mse.Procedure(lambda data: Control(f=each(data, 0)), max_change=0.1), "cannot limit an F"),
        (switching, "keep to one kind of control"),
        (sharing_the_mean, "depends on the other replicates"),
    ],
)
def test_a_faulty_control_is_named(rule, message):
    with pytest.raises((mse.InputError, mse.ProcedureFailed), match=message):
        run(two_fleets(), rule, 20)


@pytest.mark.parametrize(
    ("stock", "rule", "message"),
    [
        (lambda: mse.load_stock("falklands"), steady_effort, "can follow only one TAC"),
        (lambda: stock_of(simple()), steady_effort, "does not keep its fitted past"),
        (lambda: with_past(stock_of(simple()), 0), steady_effort, "there was no fishing"),
        (lambda: stock_of(simple()), lambda data: Control(f=each(data, 0.1)), "give fbar_ages"),
        (
            lambda: two_fleets().with_implementation(carry_over=0.1),
            by_fleet,
            "carry_over needs one",
        ),
    ],
)
def test_a_control_that_cannot_be_followed_is_refused(stock, rule, message):
    with pytest.raises(mse.InputError, match=f"procedure a sets .*{message}"):
        mse.evaluate(stock(), {"a": rule}, replicates=2)


def test_advice_gives_the_loops_own_controls(tmp_path):
    def tacs(data):
        change = data.cpue[:, -1] / data.cpue[:, -2]
        return Control(tac={name: own[:, -1] * change for name, own in data.tac_by_fleet.items()})

    def effort(data):
        return Control(effort=data.effort[:, -1] * data.cpue[:, -1] / data.cpue[:, -2])

    for rule, variable, headings in (
        (tacs, "tac_by_fleet", f"tac_{LINE},tac_{TRAWL}"),
        (effort, "effort", "effort"),
    ):
        procedure = mse.Procedure(rule, max_change=0.3)
        loop = run(two_fleets(), procedure).isel(replicate=1)
        rows = np.column_stack([loop["year"], loop["cpue"], loop[variable]])[:-1]
        lines = (",".join(f"{x:.12g}" for x in row) for row in rows)
        file = write(tmp_path / "data.csv", "\n".join([f"year,cpue,{headings}", *lines]))
        advice = mse.advise(two_fleets(), procedure, file)
        given = list(advice.by_fleet.values()) or advice.effort
        np.testing.assert_allclose(given, loop[variable][-1], 1e-9)
        assert advice.control == variable and np.isnan(advice.tac) == (rule is effort)


def test_a_fleet_that_did_not_fish_starts_from_no_effort_and_needs_no_column(pei, tmp_path):
    def rule(data):
        return Control(
            effort={name: 0.9 * own[:, -1] for name, own in data.effort_by_fleet.items()}
        )

    options = {"operating_models": ["OM01"], "replicates": 1, "variables": ["effort_by_fleet"]}
    loop = mse.evaluate(pei, {"a": rule}, **options)["effort_by_fleet"][0, 0, 0]
    assert loop.sel(year=2020, fleet="pot") == 0 and loop.sel(year=2020, fleet="trotline") == 0.9
    with pytest.warns(mse.Notice, match="taken as closed"):
        advice = mse.advise(pei, rule, write(tmp_path / "a.csv", "year,effort_trotline\n2020,0.9"))
    assert advice.by_fleet["trotline"] == pytest.approx(0.81) and advice.by_fleet["pot"] == 0
    with pytest.raises(mse.InputError, match="as a multiple of that of 2017"):
        mse.advise(pei, rule, write(tmp_path / "a.csv", "year,effort\n2020,52000"))


def test_advice_doubts_a_later_tac_in_another_unit(pei, tmp_path):
    advice = mse.advise(pei, constant(500), write(tmp_path / "a.csv", "year,tac\n2024,550000"))
    assert any("Is the file in t?" in each for each in advice.warnings)


@pytest.mark.slow
def test_a_stored_run_keeps_its_parts_and_marks(tmp_path):
    mse.save_stock(two_fleets(), tmp_path / "stock")
    write(
        tmp_path / "mine.py",
        "import numpy as np, mse\ndef f(data): return mse.Control(f=np.full(len(data.tac), 0.1))",
    )
    study = write(
        tmp_path / "study.toml",
        'stock = "stock"\nreplicates = 4\nvariables = ["usual", "catch_by_fleet"]\n'
        'procedures.F.rule = "mine.py:f"\n',
    )
    run_mse("run", study, "--out", tmp_path / "out")
    with mse.open_results(tmp_path / "out") as stored:
        assert references_of(stored) == ["F"]
        in_memory = mse.load_study(study).evaluate()
        assert_same_cube(in_memory[["catch_by_fleet", "f_bar", "history_catch_by_fleet"]], stored)
    assert (tmp_path / "out/figures/parts_described.png").exists()
