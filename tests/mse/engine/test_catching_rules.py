"""Nothing that a user's code catches can change what it is given."""

import contextlib
import copy
import itertools
import json
import signal
from dataclasses import dataclass
from multiprocessing.pool import ThreadPool

import numpy as np
import pytest

import mse
from helpers import assert_same_cube, observations, observed_in_full, write
from mse.decisions.responses import responses_attribute
from mse.engine.plan import make_plan
from operating_models.interface import History, OperatingModel

SMALL = {"operating_models": ["OM01", "OM10"], "replicates": 5, "final_year": 2026}


def by_tags(data):
    return 100 + 2 * data.tag_recaptures[:, -1]


def bare(rule):
    def catching(data):
        try:
            return rule(data)
        except:  # noqa: E722
            return data.tac[:, -1]

    return catching


def returning(rule):
    def catching(data):
        tac = data.tac[..., -1]
        try:
            tac = rule(data)
        finally:
            return tac  # noqa: B012

    return catching


def bridged(rule):
    def catching(data):
        try:
            return rule(data)
        except BaseException as error:
            raise RuntimeError(f"Error in R: {error}") from None

    return catching


def pooled(rule):
    def catching(data):
        with ThreadPool(2) as pool:
            return pool.map_async(bare(rule), [data, data]).get(30)[1]

    return catching


def giving_up(rule):
    failed = []

    def catching(data):
        if not failed:
            with contextlib.suppress(BaseException):
                return rule(copy.deepcopy(data))
            failed.append(True)
        return data.tac[:, -1]

    return catching


WAYS = [bare, returning, bridged, pooled, giving_up]


@pytest.mark.parametrize("way", WAYS)
def test_a_rule_gets_its_series_in_the_loop_in_advice_and_in_its_curve(pei, tmp_path, way):
    whole = mse.evaluate(pei, {"a": way(by_tags)}, **SMALL)
    np.testing.assert_array_equal(
        whole["tac"][..., 2:], 100 + 2 * whole["tag_recaptures"].values[..., 1:-1]
    )
    assert_same_cube(mse.evaluate(pei, {"a": way(by_tags)}, variables=["tac"], **SMALL), whole)
    plan = make_plan(pei, {"a": way(by_tags)}, **SMALL)
    (curve,) = json.loads(responses_attribute(plan)["responses"])["a"]["curves"]
    np.testing.assert_allclose(curve["tac"], 100 + 2 * np.array(curve["x"]), rtol=1e-5)
    path = write(tmp_path / "d.csv", "year,tac,tag_recaptures\n2018,575,9\n2019,543,30")
    assert mse.advise(pei, way(by_tags), path).tac == 160
    with pytest.raises(mse.InputError, match="needs a column 'tag_recaptures'"):
        mse.advise(pei, way(by_tags), write(path, "year,tac\n2019,543"))


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda data: data.biomass_estimate[:, -1], "needs biomass_estimate, so declare"),
        (lambda data: getattr(data, "real_mean_length", data.tac)[:, -1], "OM01 was anchored"),
        (lambda data: data.true_tac(1), "only the reference rules"),
    ],
)
def test_what_cannot_be_given_is_refused_whatever_is_caught(pei, way, rule, message):
    with pytest.raises(mse.InputError, match=message):
        mse.evaluate(pei, {"a": way(rule)}, **SMALL)


def test_series_that_are_first_read_late_are_those_of_the_whole_run(pei):
    stock = observed_in_full(pei).with_implementation(catch_sd=0.2, catch_bias=0.8, carry_over=0.2)

    def late(data):
        tac = 500 * data.cpue[:, -1]
        if data.year > 2021:
            tac = tac * data.mean_length[:, -1] + data.catch[:, -2] / 10
        if data.year > 2023:
            tac = tac + data.biomass_estimate[:, -9] / 1000 + data.recaptures_from(2020)[:, -1]
        return tac

    kept = ["tac", "cpue", "mean_length", "catch", "biomass_estimate", "spawning_biomass"]
    narrow = mse.evaluate(stock, {"a": late}, variables=["tac", "spawning_biomass"], **SMALL)
    whole = mse.evaluate(stock, {"a": late}, variables=kept, **SMALL)
    assert_same_cube(narrow, whole)
    run = whole.sel(year=2021)
    relative = run["mean_length"] / whole["mean_length"].sel(year=[2018, 2019, 2020]).mean("year")
    rest = narrow["tac"].sel(year=2022) - 500 * run["cpue"] * relative
    np.testing.assert_allclose(rest, whole["catch"].sel(year=2020) / 10)


def test_a_series_can_be_added_after_a_reference_rule_has_looked_ahead(pei):
    rules = {"a": {"rule": "true_fmsy", "max_change": 0.1, "lapse_below_depletion": 0.9}}
    stock = observed_in_full(pei)
    narrow = mse.evaluate(stock, rules, variables=["tac"], **SMALL)
    assert_same_cube(narrow, mse.evaluate(stock, rules, **SMALL))


def test_a_rule_decides_each_year_once_however_few_variables_are_kept(pei):
    years = []

    def counted(data):
        if len(data.tac) == 10:
            years.append(data.year)
        return by_tags(data) if data.year > 2022 else data.tac[:, -1]

    mse.evaluate(pei, {"a": counted}, variables=["tac"], **SMALL)
    assert years == list(range(2020, 2027))


def test_tuning_sees_through_a_catching_rule(pei):
    def plain(data, level=1.0):
        return level * by_tags(data)

    def catching(data, level=1.0):
        return bare(lambda seen: plain(seen, level))(data)

    options = {"target": 0.5, "om": "OM10", "replicates": 20, "bounds": (0.1, 10)}
    one, other = (mse.tune(pei, rule, "level", **options).value for rule in (plain, catching))
    assert one == other


@dataclass(frozen=True, kw_only=True, eq=False)
class Unrepeatable(OperatingModel):
    variables = frozenset({"spawning_biomass", "catch", "cpue", "tag_recaptures"})
    starts = itertools.count(1)

    def start(self, setup):
        level = np.full(setup.noise.replicates, 10.0 * next(self.starts))
        return lambda step, catch: dict.fromkeys(self.variables, level)


def test_an_om_that_does_not_repeat_itself_is_refused_whatever_the_rule_catches(pei):
    past = History(np.array([2017]), np.array([[50.0]]))
    model = Unrepeatable(name="own", k_sp=np.array([99.0]), b_msy=np.array([40.0]), history=past)
    with pytest.raises(mse.InputError, match="when it was run again to add tag_recaptures"):
        stock, rules = pei.with_model(model), {"a": bare(by_tags)}
        mse.evaluate(stock, rules, operating_models=["own"], variables=["tac"])


def interrupted(data):
    signal.raise_signal(signal.SIGINT)


@pytest.fixture
def ctrl_c():
    """A shell starts its background jobs with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.mark.parametrize("way", [bare, returning, bridged])
@pytest.mark.parametrize("per_replicate", [False, True])
def test_ctrl_c_stops_a_rule_that_catches_it(pei, tmp_path, ctrl_c, way, per_replicate):
    calls = []

    def rule(data):
        calls.append(data.year)
        return way(interrupted)(data)

    procedure = mse.Procedure(rule, per_replicate=per_replicate)
    with pytest.raises(KeyboardInterrupt):
        mse.evaluate(pei, {"a": procedure}, jobs=1, **SMALL)
    with pytest.raises(KeyboardInterrupt):
        mse.advise(pei, procedure, write(tmp_path / "d.csv", "year,tac\n2019,543"))
    assert calls == [2020, 2020]
    assert mse.evaluate(pei, {"a": by_tags}, **SMALL)["tac"].notnull().all()


@pytest.mark.parametrize(
    "level",
    [
        lambda data: data.cpue[:, -2:].mean(),
        lambda data: data.cpue[0, -2:].mean(),
        lambda data: np.exp(np.log(data.cpue))[:, -2:].mean(),
        lambda data: data.cpue[..., -2:].mean(axis=1),
        lambda data: np.nanmean(data.cpue[..., -2:], axis=1),
        lambda data: data.cpue.ravel()[data.cpue.shape[1] - 2 :].mean(),
        lambda data: data.cpue[-2:].mean(),
    ],
)
def test_a_rule_for_one_replicate_gets_the_form_that_it_is_written_for(pei, level):
    def rule(data):
        data.fall_back(True)
        try:
            return 600 * level(data)
        except IndexError:
            return 1.0

    run = mse.evaluate(pei, {"a": mse.Procedure(rule, per_replicate=True)}, **SMALL)
    cpue = run["cpue"].values
    np.testing.assert_allclose(run["tac"][..., 2:], 300 * (cpue[..., :-2] + cpue[..., 1:-1]))
    assert run["fallbacks"].values.tolist() == [[35, 35]]


def test_a_rule_for_one_replicate_shows_its_own_index_error():
    calls = []

    def rule(data):
        calls.append(data.year)
        return data.cpue[-40]

    with pytest.raises(IndexError, match="index -40 is out of bounds for axis 0 with size 3"):
        mse.Procedure(rule, per_replicate=True)(observations(cpue=[1, 2, 3]))
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda data: data.tac[:, -1] * data.cpue[-2:].mean(), "also indexes by year"),
        (lambda data: data.cpue[-2:].mean() * (1, 2)[2], "tuple index out of range"),
        (lambda data: np.asarray(data.cpue)[:, -1] * {}["gain"], "KeyError: 'gain'"),
    ],
)
def test_a_second_try_hides_no_fault(pei, rule, message):
    with pytest.raises(mse.ProcedureFailed, match=message):
        mse.evaluate(pei, {"a": mse.Procedure(rule, per_replicate=True)}, **SMALL)


def test_advice_rebuilds_the_memory_that_a_rule_for_one_replicate_counts_on(pei, tmp_path):
    def rule(data):
        if data.year == data.first_decision:
            data.memory["first"] = data.cpue[:, -1]
        data.note("First", data.memory["first"])
        return 100 * data.memory["first"] * data.cpue[:, -1]

    path = write(tmp_path / "d.csv", "year,cpue,tac\n2019,2,543\n2020,3,400")
    advice = mse.advise(pei, mse.Procedure(rule, per_replicate=True), path)
    assert advice.working == {"First": 2, "The rule's TAC": 600}


@pytest.mark.parametrize("name", ["cpue", "b_over_bmsy"])
def test_a_statistic_cannot_do_without_a_variable_that_was_not_kept(pei, name):
    results = mse.evaluate(pei, {"a": by_tags}, variables=["tac"], **SMALL)
    with pytest.raises(mse.InputError, match=f"'mine' failed.*hold no '{name}'"):
        mse.statistics(results, {"mine": lambda run: getattr(run, name, run.tac)[:, -1]})


def test_ctrl_c_stops_a_statistic_that_catches_it(pei, ctrl_c):
    results = mse.evaluate(pei, {"a": by_tags}, **SMALL)
    with pytest.raises(KeyboardInterrupt):
        mse.statistics(results, {"mine": bare(interrupted)}, jobs=1)


@dataclass(frozen=True, kw_only=True, eq=False)
class Squeezing(OperatingModel):
    variables = frozenset({"spawning_biomass", "catch", "cpue"})

    def start(self, setup):
        setup.noise.normal("its own", 3.0)
        return lambda step, catch: dict.fromkeys(self.variables, catch.squeeze())


def test_an_om_and_a_statistic_may_give_one_number_for_one_replicate(pei):
    past = History(np.array([2017]), np.array([[50.0]]))
    model = Squeezing(name="own", k_sp=np.array([99.0]), b_msy=np.array([40.0]), history=past)
    rules = {"a": lambda data: 70.0}
    results = mse.evaluate(pei.with_model(model), rules, operating_models=["own"], replicates=1)
    table = mse.statistics(results, {"mine": lambda run: run.catch[:, -1].squeeze()})
    assert set(table.query("statistic == 'mine'")["median"]) == {70}
