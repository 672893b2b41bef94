"""Samples of ages and lengths, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm, truncnorm

import imports
import mse
from described import AGES, FIRST_YEAR, MASS, logistic, simple, stock_of, unfished, with_past
from helpers import ROOT, constant, run_mse, write
from mse.performance.caveats import caveats

pytestmark = pytest.mark.filterwarnings("ignore::mse.Notice")
LENGTHS = 20.0 + 6 * AGES
CAUGHT = logistic(3) * unfished()  # in the first year, under a pulse
OF_THE_FLEET = {"fleet": "fleet 0", "by": "age", "size": 200}
BY_LENGTH = {"fleet": "fleet 0", "by": "length", "length_cv": 0.15}
EDGES = {"first": 20, "last": 80, "width": 10}


def stock(**design):
    population = simple(curve={"sigma": 0}, gear={"length": LENGTHS})
    return with_past(stock_of(population)).with_sample("s", **design)


def sampled(stock, replicates=1, rule=None, years=1, **options):
    """(replicate, year, bin)"""
    options |= {"variables": ["sample_s"], "final_year": FIRST_YEAR + years - 1}
    results = mse.evaluate(stock, {"a": rule or constant(100)}, replicates=replicates, **options)
    return results["sample_s"].to_numpy()[0, 0]


def expected(**design):
    return sampled(stock(**design), deterministic=True)[0, 0]


def test_counts_are_multinomial():
    counts, p = sampled(stock(**OF_THE_FLEET), 20_000)[:, 0], CAUGHT / CAUGHT.sum()
    assert (counts.sum(axis=1) == 200).all() and not (counts % 1).any()
    np.testing.assert_allclose(counts.mean(axis=0), 200 * p, atol=0.12)
    np.testing.assert_allclose(np.cov(counts.T), 200 * (np.diag(p) - np.outer(p, p)), atol=0.8)


def test_an_effective_size_gives_the_variance_of_so_few_fish():
    shares = sampled(stock(**OF_THE_FLEET, effective_size=25), 20_000)[:, 0] / 200
    p = CAUGHT / CAUGHT.sum()
    np.testing.assert_allclose(shares.mean(axis=0), p, atol=0.002)
    np.testing.assert_allclose(shares.var(axis=0), p * (1 - p) / 25, rtol=0.08)


def test_ages_are_read_with_a_normal_error_and_grouped():
    below = norm.cdf((np.array([2.5, 4.5, 7.5])[:, None] - AGES) / np.maximum(0.2 * AGES, 1e-9))
    shares = np.diff(below @ CAUGHT / CAUGHT.sum(), prepend=0, append=1)
    np.testing.assert_allclose(
        expected(**OF_THE_FLEET, ageing_cv=0.2, bins=[2, 3, 5, 8]), 200 * shares
    )


def test_lengths_are_normal_about_the_mean_at_age():
    below = norm.cdf(np.arange(30, 81, 10)[:, None], LENGTHS, 0.15 * LENGTHS)
    shares = np.diff(below @ CAUGHT / CAUGHT.sum(), prepend=0, append=1)
    np.testing.assert_allclose(expected(**BY_LENGTH, size=500, bins=EDGES), 500 * shares)


def test_a_mean_length_is_that_of_the_cut_normals():
    cut = (45 - LENGTHS) / (0.15 * LENGTHS)
    means = truncnorm.mean(cut, np.inf, LENGTHS, 0.15 * LENGTHS)
    mean = np.average(means, weights=CAUGHT * norm.sf(cut))
    np.testing.assert_allclose(expected(**BY_LENGTH, mean_above=45, sd=0.1), [mean])
    errors = np.log(sampled(stock(**BY_LENGTH, mean_above=45, sd=0.1), 5000) / mean)
    assert (errors.mean(), errors.std()) == pytest.approx((0, 0.1), abs=0.004)


def test_an_index_at_age_is_catchability_times_the_fish():
    index = expected(index="cpue", by="age", sd=0.3, bins=[2, 3, 4])
    whole = 0.01 * 1000 * CAUGHT * MASS
    np.testing.assert_allclose(index, [whole[2], whole[3], whole[4:].sum()])


def test_samples_share_their_random_numbers_however_a_run_is_cut():
    both = stock(**OF_THE_FLEET).with_trial("same", "described", cpue_sd=0.5)
    rules = {"a": constant(100), "b": constant(101)}
    counts = mse.evaluate(both, rules, replicates=140, variables=["sample_s"])["sample_s"]
    np.testing.assert_array_equal(counts[:, 0], counts[:, 1])
    assert np.abs(counts[0] - counts[1]).mean() < 0.2
    np.testing.assert_array_equal(sampled(stock(**OF_THE_FLEET), 3, years=4), counts[0, 0, :3, :4])


def test_a_rule_that_first_reads_them_late_sees_what_the_cube_keeps():
    seen = {}

    def rule(data):
        if data.year == FIRST_YEAR + 3:
            seen.setdefault("s", (data.samples["s"][:, -3:].copy(), data.bins["s"]))
        return np.full(len(data.tac), 100.0)

    mse.evaluate(stock(**OF_THE_FLEET), {"a": rule}, replicates=5)
    np.testing.assert_array_equal(seen["s"][0], sampled(stock(**OF_THE_FLEET), 5, years=3))
    np.testing.assert_array_equal(seen["s"][1], AGES)


@pytest.mark.parametrize(
    ("design", "trial", "catch", "has_one"),
    [
        ({"every": 2}, {}, 100, [True, False, True, False]),
        ({"years": [FIRST_YEAR + 1]}, {}, 100, [False, True, False, False]),
        ({}, {"missing_years": [FIRST_YEAR + 2]}, 100, [True, True, False, True]),
        ({}, {}, 0, [False] * 4),
    ],
)
def test_years_without_a_sample_are_gaps(design, trial, catch, has_one):
    own = stock(**OF_THE_FLEET, **design).with_trial("t", "described", cpue_sd=0.1, **trial)
    counts = sampled(own, 2, constant(catch), 4, operating_models=["t"])
    assert (~np.isnan(counts) == np.array(has_one)[:, None]).all()


def past_seen(own, replicates=1, **options):
    seen = []

    def rule(data):
        seen.append(data.samples["s"].copy())
        return data.tac[:, -1]

    results = mse.evaluate(
        own, {"a": rule}, replicates=replicates, final_year=own.fishery.first_year, **options
    )
    return seen[0], results


def test_the_past_has_real_samples_and_on_request_simulated_ones(tmp_path):
    file = write(tmp_path / "ages.csv", "year;2;3;4;5+\n2018;1;2;3;4\n")
    design = OF_THE_FLEET | {"data": file, "bins": [2, 4]}
    assert np.isnan(past_seen(stock(**design))[0][0, [-3, -1]]).all()
    seen, results = past_seen(stock(**design, simulate_past=[2017, 2019]), 4000)
    np.testing.assert_array_equal(seen[:, -2], [[3, 7]] * 4000)
    young = CAUGHT[:4].sum() / CAUGHT.sum()
    assert seen[:, -3, 0].mean() == pytest.approx(200 * young, abs=0.4)
    assert seen[:, -3, 0].var() == pytest.approx(200 * young * (1 - young), rel=0.07)
    assert any("sample s is simulated for 2017, 2019" in each for each in caveats(results))


def mean_age(data):
    counts = data.samples["s"][:, -1]
    return data.tac[:, -1] * (counts * data.bins["s"]).sum(axis=1) / counts.sum(axis=1) / 6


def test_advice_from_files_is_the_loops(tmp_path):
    own = stock(**OF_THE_FLEET, simulate_past=[2019, 2019])
    loop = mse.evaluate(own, {"a": mean_age}, replicates=2, variables=["tac", "sample_s"])
    loop = loop.isel(procedure=0, om=0, replicate=1)
    loop["sample_s"][:3].to_pandas().rename(columns=int).to_csv(tmp_path / "ages.csv")
    loop["tac"][:3].to_pandas().to_csv(tmp_path / "tac.csv")
    advice = mse.advise(own, mean_age, tmp_path / "tac.csv", samples={"s": tmp_path / "ages.csv"})
    assert advice.tac == pytest.approx(loop["tac"][3].item(), rel=1e-12)
    with pytest.raises(mse.InputError, match=r"needs the sample s\. Give it as --sample s=FILE"):
        mse.advise(own, mean_age, tmp_path / "tac.csv")


@pytest.mark.slow
def test_the_command_takes_a_file_of_lengths(tmp_path):
    write(tmp_path / "tac.csv", "year,tac\n2019,543\n")
    write(tmp_path / "lengths.csv", "year,L50,L60,L70,L80+\n2018,50,10,20,10\n")
    study = write(
        tmp_path / "study.toml",
        'stock = "pei"\nsamples.lengths = { fleet = "trotline", by = "length", size = 100, '
        "length_cv = 0.1, bins = [50, 60, 70, 80] }\n"
        'procedures.rfb = { rule = "ices_rfb", lc = 60, linf = 152, sample = "lengths" }\n',
    )
    flags = "--data", "tac.csv", "--sample", "lengths=lengths.csv", "--json"
    assert (
        '"Latest mean length above 60": 75.0'
        in run_mse("advise", study, "--procedure", "rfb", *flags, cwd=tmp_path).stdout
    )


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (OF_THE_FLEET | {"size": 10_001}, "size"),
        (OF_THE_FLEET | {"fleet": "flet 0"}, "samples.s: described: .*Did you mean 'fleet 0'"),
        (OF_THE_FLEET | {"index": "cpue"}, "either `fleet` or `index`"),
        (OF_THE_FLEET | {"bins": [1, 40]}, "ages are 0 to 11"),
        (OF_THE_FLEET | {"years": [2000]}, "the projection starts in 2020"),
        (OF_THE_FLEET | {"simulate_past": [2015, 2019]}, "give years from 2017 to 2019"),
        (BY_LENGTH | {"size": 5, "bins": [200, 300]}, "none would reach 300"),
        (BY_LENGTH | {"size": 5}, "a sample of lengths needs them"),
        (BY_LENGTH | {"size": 5, "bins": {"first": 0, "last": 200}}, "1 to 199 whole widths"),
    ],
)
def test_a_bad_design_is_refused(design, message):
    with pytest.raises(mse.InputError, match=message):
        sampled(stock(**design))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,2,3\n2018,0.4,0.6\n", "counts, not proportions"),
        ("year,2,3\n2018,4,\n", "2018 has a gap"),
        ("year,2,3\n1990,4,5\n", "data start in 2014"),
        ("year,3,4\n2018,4,5\n", "no class of the real samples starts at 5"),
    ],
)
def test_a_bad_file_is_refused(text, message, tmp_path):
    bins = {"bins": [3, 5]} if "starts at" in message else {}
    with pytest.raises(mse.InputError, match=message):
        stock(**OF_THE_FLEET, **bins, data=write(tmp_path / "ages.csv", text))


@pytest.mark.parametrize(
    "text",
    [
        "year,30,40,50+\n2018,5,0,7\n",
        '"","year","X30","X40","X50."\n"1",2018,5,0,7\n',
        "Year;30-39;40-49;50+\n2018;5,0;0;7\n",
        "year,50 cm,30 cm,40 cm\n2018,7,5,0\n",
        "year,length,n\n2018,30,5\n2018,50,7\n2017,40,0\n",
        "length,2017,2018\n30,0,5\n40,0,0\n50,0,7\n",
    ],
)
def test_lengths_as_people_save_them(text, tmp_path):
    own = stock(**BY_LENGTH, size=10, data=write(tmp_path / "lengths.csv", text)).fishery
    assert own.samples["s"].bins == (30, 40, 50) and own.real("sample_s") == {2018: (5, 0, 7)}


def test_a_column_that_may_hold_fish_is_never_left_out(tmp_path):
    with pytest.raises(mse.InputError, match="'over 50' is not the lower edge"):
        stock(**BY_LENGTH, size=9, data=write(tmp_path / "a.csv", "year,30,40,over 50\n2018,5,0,7"))


def test_a_survey_has_simulated_past_samples_only_when_it_was_made():
    own = with_past(stock_of(simple()))
    own = own._with_fishery(observed=own.fishery.observed | {"cpue": {2017: 1.0, 2019: 1.0}})
    own = own.with_sample("s", index="cpue", by="age", size=9, simulate_past=[2017, 2019])
    np.testing.assert_array_equal(past_seen(own)[0][0, -3:].sum(axis=1), [9, np.nan, 9])


def test_lengths_need_an_om_that_has_them():
    with pytest.raises(mse.InputError, match="no lengths at age"):
        sampled(stock_of(simple()).with_sample("s", **BY_LENGTH, size=5, bins=EDGES))


def test_an_import_keeps_casal2s_ages_with_the_sexes_together():
    hoki = mse.import_stock(imports.real_casal2("hoki")).stock
    seen = hoki.with_sample("Espage", fleet="Esp", by="age", size=50).fishery.real("sample_Espage")
    assert sum(seen[1988]) == pytest.approx(46)
    assert seen[1988][2] == pytest.approx(46 * (0.049858 + 0.054666), rel=0.01)  # age 4
    with pytest.raises(mse.InputError, match="real samples of this name are of Esp"):
        hoki.with_sample("Espage", fleet="Wsp", by="age", size=50)
    with pytest.raises(mse.InputError, match="real samples of this name are of Esp"):
        hoki.with_sample("Espage", index="CRsumbio", by="age", size=50)


def test_an_imported_index_by_age_goes_on_at_its_real_level():
    tables = mse.import_stock(ROOT / "mse/starter/my_tables/import.toml").stock
    design = {"index": "spring", "by": "age", "sd": 0.2}
    real = tables.with_sample("spring", **design).fishery.real("sample_spring")
    assert {y: sum(row) for y, row in real.items()} == pytest.approx(tables.fishery.real("cpue"))
    with pytest.raises(mse.InputError, match="an index by bin, so give `sd`"):
        tables.with_sample("spring", index="spring", by="age", size=50)
    years = min(real), tables.fishery.first_year - 1
    made_up = past_seen(tables.with_sample("s", **design, simulate_past=years), deterministic=True)
    ratios = (
        np.array([real[y] for y in range(years[0], years[1] + 1)])
        / made_up[0][0, -len(real) :, : len(real[years[0]])]
    )
    np.testing.assert_allclose(ratios.mean(axis=0), 1, atol=0.1)
