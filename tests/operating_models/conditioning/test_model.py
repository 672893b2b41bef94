"""The model's options and likelihoods, against plain formulas, on one small stock."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import mse
from helpers import constant, run_mse, write
from operating_models.conditioning.build import prepare
from operating_models.conditioning.integrated.biology import length_given_age
from operating_models.conditioning.integrated.fit import fit
from operating_models.conditioning.integrated.likelihood import value_and_gradient
from operating_models.conditioning.integrated.posterior import sample_posterior
from operating_models.conditioning.sampling import SamplerSettings, judge_chains
from replay import assert_kernel_gives_the_same_history

YEARS = np.arange(2001, 2013)
CATCH = pd.DataFrame({"year": YEARS, "line": [300] * 6 + [150] * 6, "iuu": [200] * 4 + [0] * 8})
CPUE = pd.DataFrame(
    {
        "year": YEARS,
        "line": [10, 8.1, 8.3, 6.6, 6.5, 5.2, 5.6, 5.1, 6.1, 5.7, 6.6, 6.2],
        "se": np.linspace(0.02, 0.06, 12),
    }
)
STOCK = """
catch = "catch.csv"
selectivity.all = { form = "logistic", a50 = 3, delta = 0.5 }
fleets.line = { selectivity = "all", depredation = 1.1 }
fleets.iuu = { like = "line", illegal = true }
indices.line.file = "cpue.csv"
[biology]
k_sp.start = 4000
natural_mortality = 0.2
steepness = 0.8
max_age = 12
linf = 100
k = 0.2
t0 = -0.5
length_cv = 0.1
mass_c = 1e-8
mass_d = 3
maturity_age = 4
[operating_models.om]
"""


@pytest.fixture
def stock(tmp_path):
    CATCH.to_csv(tmp_path / "catch.csv", index=False)
    CPUE.to_csv(tmp_path / "cpue.csv", index=False)

    def with_changes(changes="", base=STOCK, **files):
        for name, text in files.items():
            write(tmp_path / f"{name}.csv", text)
        return write(tmp_path / "stock.toml", base + changes)

    return with_changes


def at_start(path):
    problem = prepare(path).fitters["om"].problem
    return problem, *problem.evaluate(problem.parameters.start)


@pytest.mark.parametrize(
    "changes",
    [
        'indices.line.timing = "mid_year"',
        'indices.line.timing = "after_illegal"\nbiology.recruitment_age = 2\nbiology.maturity_age_95 = 6',
        'indices.line.timing = "mid_year"\nbiology.recruitment_lag = 1\nbiology.k_sp.start = 900\n'
        'timing = { fishing = "middle", spawning = "after_fishing", harvest_cap = "hard", harvest_limit = 0.6 }',
    ],
)
@pytest.mark.slow
def test_the_projection_honours_every_option(stock, changes):
    problem, *_ = at_start(stock(changes))
    assert_kernel_gives_the_same_history(problem, problem.parameters.start, "line")


def test_a_projection_continues_the_fit_and_reaches_its_equilibria(stock):
    changes = 'biology.recruitment_age = 2\ntiming = { fishing = "middle", spawning = "after_fishing" }\nlast_year = 2009'
    prepared = prepare(stock(changes))
    result, best = prepared.fit(), prepared.fitters["om"].best
    msy = result.estimates().set_index("quantity")["estimate"]["msy"]
    catches = {
        "none": constant(0),
        "msy": constant(0.9999 * msy / 1.1),
        "over": constant(1.01 * msy / 1.1),
    }
    results = mse.evaluate(result.stock, catches, deterministic=True, final_year=3000).isel(
        om=0, replicate=0
    )
    assert results["spawning_biomass"][0, 0] == pytest.approx(
        best.evaluation.stock.spawning_biomass[-1]
    )
    assert results["catch"][0, :4].values.tolist() == [150, 150, 150, 0], (
        "later real catches are kept"
    )
    assert results["cpue"][0, :3].values.tolist() == [5.7, 6.6, 6.2]
    none, near, over = (results["spawning_biomass"][:, -1] / results["b_msy"]).values
    assert none * results["b_msy"] == pytest.approx(float(results["k_sp"]))
    assert over < 0.5 < 1 < near < 1.05


def test_index_timings_and_errors_by_hand(stock):
    changes = 'indices.line = { timing = "mid_year", se_column = "se", additional_variance = 0.01, weight = 3, weight_from = 2010 }'
    _, _, evaluation = at_start(stock(changes))
    run, survival = evaluation.stock, np.exp(-0.2)
    middle = run.numbers * (1 + survival) / 2 - run.catch_at_age.sum(axis=1) * survival / 2
    biomass = ((middle * run.selectivity[:, 0]) @ run.life.mass[0])[:-1] / 1.1
    weights, sd = np.where(YEARS >= 2010, 3, 1), np.sqrt(CPUE["se"] ** 2 + 0.01)
    log_q = np.average(np.log(CPUE["line"] / biomass), weights=weights / sd**2)
    density = stats.norm.logpdf(np.log(CPUE["line"]), log_q + np.log(biomass), sd)
    assert evaluation.indices["line"].nll == pytest.approx(
        -weights @ (density + np.log(2 * np.pi) / 2)
    )


def test_the_length_key_is_a_cut_normal():
    lengths, edges = np.array([40.0, 80, 130]), np.arange(54.0, 140, 2)
    exact = np.diff(
        stats.truncnorm.cdf(edges[1:], -3, 3, lengths[:, None], 0.115 * lengths[:, None]),
        prepend=0,
        append=1,
    )
    np.testing.assert_allclose(length_given_age(lengths, 0.115, edges), exact, atol=1e-4)


def test_composition_and_tag_likelihoods_by_hand(stock):
    changes = """
        compositions.pk = { file = "lengths.csv", fleet = "line", by = "length", likelihood = "punt_kennedy", weight = 0.5, plus_group = 70 }
        compositions.ages = { file = "ages.csv", fleet = "line", by = "age", sample_size = 50, ageing_error = "misread.csv" }
        compositions.counts = { file = "lengths.csv", fleet = "line", by = "length", likelihood = "lognormal", cv = 0.3, catchability = 1e-4 }
        tags = { file = "tags.csv", loss_rate = 0.1, reporting_rate = 0.8, release_mortality = 0.1, dispersion = 2 }
    """
    misread = 0.8 * np.eye(13) + 0.2 * np.eye(13, k=1)
    misread[-1, -1] = 1
    _, _, evaluation = at_start(
        stock(
            changes,
            lengths="year,<40,50,60,70,80+\n2003,5,20,0,30,20\n2002,9,25,30,22,14",
            ages="year,2,3,4,5+\n2004,1,3,2,4",
            misread=pd.DataFrame(misread).rename_axis("age").to_csv(),
            tags="year,fleet,age,released,recaptured\n2002,line,5,100,0\n2003,LINE,6,0,7",
        )
    )
    run, caught = evaluation.stock, evaluation.stock.catch_at_age[:, 0]
    key = np.asarray(length_given_age(run.life.length, 0.1, np.array([40.0, 50, 60, 70, 80])))
    observed = np.array([[9, 25, 30, 36], [5, 20, 0, 50]]) / [[100], [75]]
    p = caught[1:3] @ np.column_stack([key[:, :3], key[:, 3:].sum(axis=1)])
    p, seen = (p / p.sum(axis=1, keepdims=True))[observed > 0], observed[observed > 0]
    s = np.sqrt(np.mean(p * np.log(seen / p) ** 2))
    assert evaluation.compositions["pk"].nll == pytest.approx(
        0.5 * (np.log(s / np.sqrt(p)) + 0.5).sum(), rel=1e-4
    )

    read = caught[3] @ misread
    p, counts = (
        np.array([read[:3].sum(), read[3], read[4], read[5:].sum()]) / read.sum(),
        np.array([5, 15, 10, 20]),
    )
    saturated = stats.multinomial.logpmf(counts, 50, counts / 50)
    assert evaluation.compositions["ages"].nll == pytest.approx(
        saturated - stats.multinomial.logpmf(counts, 50, p), rel=1e-4
    )

    counted, variance = np.array([[9, 25, 30, 22, 14], [5, 20, 0, 30, 20]]), np.log(1.09)
    expected = 1e-4 * (run.fished * run.selectivity[:, 0])[1:3] @ key
    errors = np.log(counted[counted > 0] / expected[counted > 0]) + variance / 2
    assert evaluation.compositions["counts"].nll == pytest.approx(
        (errors**2).sum() / variance / 2, rel=1e-4
    )

    first, second = 0.3 + run.share[1, :, 5].sum(), 0.3 + run.share[2, :, 6].sum()
    mean = 0.8 * 90 * np.exp(-first) * run.share[2, 0, 6] / second * (1 - np.exp(-second))
    assert evaluation.tags.nll == pytest.approx((mean - 7 * np.log(mean)) / 2, rel=1e-5)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        ('prior = "normal", centre = 2500, sd = 300', lambda k: stats.norm.pdf(k, 2500, 300)),
        ("upper = 2700", lambda k: (k <= 2700) / k),
    ],
)
@pytest.mark.slow
def test_the_posterior_matches_quadrature(stock, prior, density):
    flat = at_start(stock())[0].objective
    grid = np.linspace(2000, 6000, 1601)
    posterior = np.exp([-value_and_gradient(np.log([k]), flat)[0] for k in grid]) * density(grid)
    posterior = np.nan_to_num(posterior)  # a stock too small for its catches has no likelihood
    cumulative = integrate.cumulative_trapezoid(posterior, grid, initial=0)
    exact = np.interp([0.1, 0.5, 0.9], cumulative / cumulative[-1], grid)
    best = fit(at_start(stock(f"biology.k_sp = {{ start = 2600, {prior} }}"))[0])
    draws = np.exp(sample_posterior(best, SamplerSettings(draws=3000))[0])
    np.testing.assert_allclose(
        np.quantile(draws, [0.1, 0.5, 0.9]), exact, atol=0.06 * (exact[2] - exact[0])
    )


@pytest.mark.parametrize("start", [1, 1e6])
def test_a_wild_start_finds_the_same_optimum(stock, start):
    usual, wild = (fit(at_start(stock(f"biology.k_sp.start = {k}"))[0]) for k in (4000, start))
    assert wild.optimum.x == pytest.approx(usual.optimum.x, abs=1e-4)


def test_chains_that_disagree_are_a_fault():
    chains = np.random.default_rng(1).normal(size=(2, 500))
    assert judge_chains({"x": chains}, 0)[1]["faults"] == []
    assert len(judge_chains({"x": chains + np.array([[0], [3]])}, 50)[1]["faults"]) == 3


@pytest.mark.slow
def test_diagnostics_agree_with_the_hessian_and_with_refits(stock, tmp_path):
    result = mse.condition(
        stock('diagnostics = { jitters = 3, retrospectives = 2, profiles = "biology.k_sp" }')
    )
    estimates = result.estimates().set_index("quantity")
    profile = result.table("profiles").query("source == 'total'")
    near = profile.iloc[4:7]
    curvature = 2 * np.polyfit(np.log(near["value"]), near["change"], 2)[0]
    assert curvature**-0.5 == pytest.approx(estimates.loc["k_sp", "cv"], rel=0.05)
    assert (result.table("jitters")["above_the_best"] == 0).all()
    errors = []
    for year in (2011, 2010):
        shorter = (
            mse.condition(stock(f"last_year = {year}"))
            .estimates()
            .set_index("quantity")["estimate"]
        )
        errors.append(
            shorter[f"spawning_biomass_{year}"]
            / estimates.loc[f"spawning_biomass_{year}", "estimate"]
            - 1
        )
    assert estimates.loc["mohns_rho", "estimate"] == pytest.approx(np.mean(errors), abs=1e-4)


def test_a_grid_and_a_bridge(stock):
    changes = """
        biology.steepness = 0.7
        [operating_models.next]
        based_on = "om"
        biology.natural_mortality = 0.25
        [grid]
        m = { low.biology.natural_mortality = 0.15, high = { biology.natural_mortality = 0.3, weight = 0.5 } }
        h = { h6.biology.steepness = 0.6, h9 = { biology.steepness = 0.9, weight = 3 } }
    """
    models = mse.condition(stock(changes)).stock.operating_models
    assert {
        name: (om.natural_mortality[0], om.steepness[0], om.weight) for name, om in models.items()
    } == {
        "om": (0.2, 0.7, 1),
        "next": (0.25, 0.7, 1),
        "low_h6": (0.15, 0.6, 1),
        "low_h9": (0.15, 0.9, 3),
        "high_h6": (0.3, 0.6, 0.5),
        "high_h9": (0.3, 0.9, 1.5),
    }


@pytest.mark.slow
def test_a_fit_that_cannot_converge_says_so_and_is_refused(stock, tmp_path):
    rising = CPUE.assign(line=np.linspace(5, 9, 12)).to_csv(index=False)
    done = run_mse("condition", stock(cpue=rising), status=1)
    assert "om did not converge" in done.stderr
    assert "om did not converge" in (tmp_path / "conditioned/report.html").read_text("utf-8")
    with pytest.raises(mse.InputError, match="did not converge"):
        mse.evaluate(mse.load_stock(tmp_path / "conditioned"), {"a": constant(1)})


def test_messy_files_give_the_clean_fingerprint(stock, tmp_path):
    clean = at_start(stock())[0].fingerprint()
    seasons = [f"{year - 1}/{year % 100:02}" for year in YEARS]
    messy = (
        CPUE.assign(year=seasons)
        .rename(columns=str.upper)[::-1]
        .to_csv(sep=";", decimal=",", index=False)
    )
    (tmp_path / "cpue.csv").write_bytes(f"Índice\n\n{messy}".encode("utf-16"))
    CATCH.to_excel(tmp_path / "catch.xlsx", index=False, startrow=2)
    assert at_start(stock('catch = "catch.xlsx"'))[0].fingerprint() == clean


@pytest.mark.parametrize(
    ("changes", "files", "message"),
    [
        (
            "biology.stepness = 1",
            {},
            "biology: unknown setting 'stepness'. Did you mean 'steepness'",
        ),
        ("biology.steepness = 1.2", {}, "biology.steepness: must lie between 0.201 and 1"),
        ('biology.steepness = "high"', {}, "biology.steepness: give a number"),
        ("biology.k_sp.sd = 1", {}, "go together with a prior"),
        ("biology.k_sp = 4000", {}, "nothing is estimated"),
        ('fleets.line.selectivity = "al"', {}, "fleets.line: unknown selectivity 'al'"),
        ("selectivity.all.peak = 3", {}, "form 'logistic' takes a50, delta"),
        ("indices.line.omit_years = [1990]", {}, "no value in 1990"),
        ("last_year = 2030", {}, "catches run from 2001 to 2012"),
        ("recruitment.years = [2001, 2005]", {}, "sigma above 0"),
        ('diagnostics.profiles = "k_sp"', {}, "unknown estimated parameter"),
        ("diagnostics.retrospectives = 11", {}, "under 3 years"),
        ("projection.catch_split.iuu = 1", {}, "unknown legal fleet 'iuu'"),
        ("", {"catch": "year,line,iuu\n2001,1,0\n2001,2,0"}, "row 3: year 2001 is also in row 2"),
        (
            "",
            {"catch": "year,line,iuu\n2001,1,0\n2002,-2,0"},
            "row 3, column 'line': must be at least 0",
        ),
        (
            "",
            {"catch": "year,line,iuu\n2001,1,0\n2002,,0"},
            "row 3, column 'line': a value is missing",
        ),
        ("", {"catch": "year,line,iuu\n2001,1,0\n2003,2,0"}, "no row for 2002"),
        (
            "",
            {"catch": "year,line,iuu,pot\n2001,1,0,5"},
            "no fleet takes the catch in column 'pot'",
        ),
        (
            "",
            {"cpue": "year,line\n2001,1\n2002,0\n2003,1"},
            "row 3, column 'line': must be above 0",
        ),
        (
            'tags.file = "t.csv"',
            {"t": "year,released,recaptured\n2002,9,1"},
            "only from the year after",
        ),
        (
            'tags.file = "t.csv"',
            {"t": "year,age,released,recaptured\n2002,,9,0\n2003,,0,1\n2003,4,0,1"},
            "either as a total or in parts",
        ),
        (
            'compositions.a = { file = "a.csv", fleet = "line", by = "age" }',
            {"a": "year,1,2\n2002,1,1"},
            "add a column 'sample_size'",
        ),
    ],
)
def test_bad_input_is_named_before_any_fitting(stock, changes, files, message):
    with pytest.raises(mse.InputError, match=rf"stock\.toml: .*{message}"):
        prepare(stock(changes, **files))
