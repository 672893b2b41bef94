import re

import numpy as np
import pytest

import made_up_casal2 as made_up
import mse
from helpers import ROOT, constant, published_file, write
from imports import (
    CASAL2,
    ROUGHY,
    estimates_of,
    history_of,
    projected,
    real_casal2,
    with_choices,
    worst_errors,
)

CONFIG, OUTPUT = made_up.configuration(), made_up.output()
TRUTH = made_up.simulate(**made_up.BEST)


def imported_from(folder, config=CONFIG, output=OUTPUT, *more):
    return mse.import_stock(
        write(folder / "config.csl2", config), write(folder / "out.txt", output), *more
    )


def changed(text, *pairs):
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text, old
        text = text.replace(old, new)
    return text


def test_the_past_and_the_future_are_those_of_a_plain_implementation():
    imported = mse.import_stock(ROOT / "mse/starter/my_fit")
    np.testing.assert_allclose(history_of(imported)[0], TRUTH["ssb"], rtol=1e-9)
    assert estimates_of(imported)["r0"] == pytest.approx(TRUTH["r0"], rel=1e-9)
    recent = np.array([catch[-3:].sum() for catch in made_up.CATCH.values()])
    tacs = np.linspace(2500, 500, 15)
    truth = made_up.simulate(**made_up.BEST, later_catches=np.outer(tacs, recent / recent.sum()))
    future = projected(imported, tacs)
    np.testing.assert_allclose(future["spawning_biomass"], truth["ssb"][30:], rtol=1e-9)
    for variable, name in (("cpue", "cpue"), ("index_survey", "survey")):
        # Casal2's expected value is the mean, and a run without noise gives the median.
        median = made_up.Q[name] * truth[name][30:] / np.sqrt(1 + np.hypot(*made_up.CV[name]) ** 2)
        np.testing.assert_allclose(future[variable], median, rtol=1e-9)


def test_each_sample_after_the_burn_in_is_a_draw(tmp_path):
    samples = write(tmp_path / "samples.1", made_up.samples())
    imported, chain = imported_from(tmp_path, CONFIG, OUTPUT, samples), made_up.chain()[21:]
    om, runs = imported.stock["base"], [made_up.simulate(**fit) for fit in chain[::13]]
    np.testing.assert_allclose(om.k_sp, [fit["b0"] for fit in chain], rtol=1e-12)
    np.testing.assert_allclose(om.r0[::13], [run["r0"] for run in runs], rtol=1e-9)
    np.testing.assert_allclose(
        om.history.spawning_biomass[::13], [run["ssb"] for run in runs], rtol=1e-9
    )
    # The nuisance q follows each draw, and the free one does not.
    cpue, survey = om.population.indices
    rows, variance = made_up.index_rows("cpue"), cpue.sd.item() ** 2
    own = [
        np.exp(np.log(rows[:, 1] / run["cpue"][made_up.OBSERVED_IN["cpue"]]).mean()) for run in runs
    ]
    np.testing.assert_allclose(cpue.catchability[::13, 0], own, rtol=1e-6)
    assert survey.catchability.size == 1 and variance == pytest.approx(
        np.log(1 + 0.12**2 + 0.15**2)
    )


def test_a_chain_of_the_wrong_length_needs_its_burn_in_stated(tmp_path):
    paths = (*made_up.write_fit(tmp_path), write(tmp_path / "samples.1", made_up.samples(45)))
    with pytest.raises(mse.InputError, match=r"samples\.1: it has 45 rows, but @mcmc makes 61"):
        mse.import_stock(paths)
    assert (
        len(with_choices(tmp_path, "draws = { burn_in = 21, keep = 5 }", *paths).stock["base"].k_sp)
        == 5
    )


def test_samples_under_a_transformation(tmp_path):
    block = "@parameter_transformation t\ntype log\nparameters process[recruits].b0\n"
    name = "process[recruits].b0", "parameter_transformation[t].log_parameter"
    output = changed(OUTPUT, *name, "\n48213.5 8.6", f"\n{np.log(48213.5)} 8.6")
    title, names, *rows = made_up.samples().splitlines()
    logged = [f"{np.log(float(row.split()[0]))} {row.partition(' ')[2]}" for row in rows]
    samples = write(tmp_path / "samples.1", "\n".join([title, names.replace(*name), *logged]))
    om = imported_from(tmp_path, CONFIG + block, output, samples).stock["base"]
    np.testing.assert_allclose(om.k_sp, [fit["b0"] for fit in made_up.chain()[21:]])
    with pytest.raises(mse.InputError, match="transformation of type simplex cannot be read"):
        imported_from(tmp_path, CONFIG + block.replace("log", "simplex"), output, samples)


def test_several_sets_of_parameters_are_draws_and_each_is_replayed(tmp_path):
    fits = made_up.chain()[-3:]
    imported = imported_from(tmp_path, output=made_up.output(*fits))
    np.testing.assert_allclose(
        history_of(imported), [made_up.simulate(**fit)["ssb"] for fit in fits], rtol=1e-9
    )
    last = made_up.parameter_row(fits[-1])
    with pytest.raises(mse.InputError, match="the replay misses"):
        imported_from(
            tmp_path,
            output=changed(
                made_up.output(*fits), last, last.replace(f" {fits[-1]['a50']} ", " 12 ")
            ),
        )


def test_tags_come_from_the_files(tmp_path):
    recaptures = "@observation tags\ntype tag_recapture_by_length\ndetection 0.8\nyears 2024 2025\ntable recaptured\n2024 10 20\n2025 30 5\nend_table\n"
    with pytest.warns(mse.Notice, match="times the recent real recaptures"):
        stock = imported_from(tmp_path, CONFIG + recaptures).stock
    tags = stock["base"].population.tags
    assert stock.fishery.real("tag_recaptures") == {2024: 30, 2025: 35}
    assert (tags.releases.item(), tags.loss.item(), tags.reporting.item()) == (1350, 0.01, 0.8)
    assert tags.release_years == tuple(made_up.RELEASES)
    # The last release has met one year's M and tag loss, and a harvest rate of a few per cent.
    assert 0.93 < tags.at_large[0, -1].sum() / (1350 * np.exp(-0.14 - 0.01)) < 0.99


@pytest.mark.parametrize(
    "pairs",
    [
        ("\n", "\r\n"),
        (
            "linf",
            "Linf",
            "type logistic",
            "TYPE\tLogistic# as usual",
            "age_plus true",
            "age_plus T",
        ),
        ("1*30", "1.0 * 30", "tag=untagged", "format=male,female.untagged"),
        ("@mcmc chain", "/* @process recruits\ntype other */ @mcmc chain"),
        (
            "names male.untagged female.untagged male.tagged female.tagged",
            "names male,female.untagged male,female.tagged",
        ),
        (
            "standardise_years 1998:2018",
            "standardise_ycs_years 1997:2017",
            "recruitment_multipliers",
            "ycs_values",
        ),
        ("units tonnes\na 2.5e-8", "units kgs\na 2.5e-5"),
        (
            "trawl * trawl_curve 0.8 summer none",
            "trawl sex=male trawl_curve 0.8 summer none\ntrawl sex=female trawl_curve 0.8 summer none",
        ),
    ],
    ids=range(8),
)
def test_the_same_model_written_differently(pairs, tmp_path):
    imported = imported_from(tmp_path, changed(CONFIG, *pairs))
    np.testing.assert_allclose(history_of(imported)[0], TRUTH["ssb"], rtol=1e-9)


def test_includes_are_followed_as_on_windows(tmp_path):
    first, second = CONFIG.split("@selectivity one\n")
    write(tmp_path / "parts" / "Curves.csl2", second)
    imported = imported_from(tmp_path, f'{first}@selectivity one\n!include "parts\\curves.csl2"')
    np.testing.assert_allclose(history_of(imported)[0], TRUTH["ssb"], rtol=1e-9)
    with pytest.raises(mse.InputError, match="include each other without end"):
        imported_from(tmp_path, "!include config.csl2\n" + CONFIG)


def test_any_other_curve_by_age_is_taken_from_its_report(tmp_path):
    config = changed(CONFIG, "trawl_curve\ntype double_normal", "trawl_curve\ntype increasing")
    with pytest.raises(
        mse.InputError, match="@selectivity trawl_curve: type increasing is not supported"
    ):
        imported_from(tmp_path, config)
    values = made_up.lines(np.column_stack([made_up.AGES, made_up.dome(5, 1.5, 4)]))
    report = f"*selectivity[x]\nlabel: trawl_curve\ntype: increasing\nValues {{vector}}\n{values}\n*end\n"
    assert worst_errors(imported_from(tmp_path, config, OUTPUT + report)).max() < 1e-5


def test_a_parameter_that_varies_in_time(tmp_path):
    varying = "@time_varying v\ntype constant\nparameter selectivity[trawl_curve].mu\nyears 1996:2025\nvalues 5*30\n"
    assert (
        worst_errors(imported_from(tmp_path, changed(CONFIG, "mu 5", "mu 9") + varying)).max()
        < 1e-5
    )
    with pytest.raises(mse.InputError, match="a time-varying `m` is not supported"):
        imported_from(
            tmp_path, CONFIG + varying.replace("selectivity[trawl_curve].mu", "process[deaths].m")
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "type mortality_instantaneous",
            "type mortality_hybrid",
            "@process deaths: .*mortality_hybrid",
        ),
        ("type derived", "type cinitial", "type cinitial is not supported"),
        ("type von_bertalanffy", "type none", "type none is not supported"),
        ("age_plus true", "age_plus false", "age_plus false is not supported"),
        ("weighted_sum", "weighted_product", "weighted_product is not supported"),
        ("m 0.14", "m 0.14\nbiomass false", "catch as numbers or as a rate is not supported"),
        (
            "selectivities male_maturity",
            "selectivities male_maturty",
            "Did you mean 'male_maturity'",
        ),
        ("1997 1000 150", "1997 1000", r"line \d+: it needs a new year and 2 catches"),
        ("1997 1000 150", "1997 1000 450", "the replay misses.*a configuration that has changed"),
        ("units tonnes\na", "units kgs\na", "error in r0"),  # spawning biomass still matches
        ("cv_first 0.1", "cv_first 0", "error in r0"),
        ("standardise_years 1998:2018", "", "error in spawning output"),
    ],
)
def test_what_cannot_be_imported_is_refused_by_name(old, new, message, tmp_path):
    with pytest.raises(mse.InputError, match=message):
        imported_from(tmp_path, changed(CONFIG, old, new))


def test_a_cut_output_is_refused(tmp_path):
    with pytest.raises(mse.InputError, match=r"out\.txt: line \d+: this report has no \*end"):
        imported_from(tmp_path, output=OUTPUT[:-40])
    with pytest.raises(mse.InputError, match="Add a @report of `type process` for recruits"):
        imported_from(tmp_path, output=OUTPUT[: OUTPUT.index("*process[recruits]")])


# From Casal2's own outputs: B0, R0, and the last spawning biomass that is printed.
PUBLISHED = {
    "one_sex": (52_583, 4.64515e6, 2012, 25_910.7),
    "one_sex_old_names": (65_367.5, 5.77453e6, 2012, 39_523.9),
    "hake": (53_971.1, 5.45952e6, 2018, 26_836.5),
    "orange_roughy": (27_500.6, 3.08561e6, 2005, 3713.39),
    "hoki": (858_528 + 451_774, 3.44097e9 + 1.98843e9, 2014, 432_024 + 270_917),
    "toothfish_abridged": (83_572.3, 1.69548e6, 2015, 58_172.4),
}


@pytest.mark.parametrize("name", CASAL2)
def test_real_fits(name):
    imported = mse.import_stock(real_casal2(name))
    assert worst_errors(imported).max() < (3e-4 if "toothfish" in name else 3e-5)
    assert ("assumed_cpue" in imported.stock.fishery.indices) == ("toothfish" in name)
    if name in PUBLISHED:
        b0, r0, year, last = PUBLISHED[name]
        ours = estimates_of(imported)[["k_sp", "r0", f"spawning_biomass_{year}"]]
        np.testing.assert_allclose(ours, [b0, r0, last], rtol=3e-4)


def test_real_samples_lose_their_burn_in():
    samples = published_file(f"casal2/{ROUGHY}/samples.1")
    k_sp = mse.import_stock(*real_casal2("orange_roughy"), samples).stock["base"].k_sp
    kept = np.loadtxt(samples, skiprows=2)[4001:, 0]
    assert (len(k_sp), len(kept)) == (1000, 7000)
    np.testing.assert_allclose(k_sp[[0, -1]], kept[[0, -1]])
    np.testing.assert_allclose(
        *(np.quantile(x, [0.05, 0.5, 0.95]) for x in (k_sp, kept)), rtol=0.005
    )


def test_a_starting_value_never_stands_in_unannounced(tmp_path):
    estimate = "@estimate\nparameter selectivity[survey_curve].mu\n"
    with pytest.warns(mse.Notice, match=r"lacks the fitted selectivity\[survey_curve\].mu"):
        imported_from(tmp_path, CONFIG + estimate)


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("2025 200 1400", "2025 200 1400\n2026 9 9", "catches of 2026 lie outside the fit"),
        ("tag_loss_type single", "tag_loss_type double", "Fish carry two tags"),
        ("likelihood lognormal", "likelihood normal", "errors of cpue are normal"),
    ],
)
def test_what_is_not_followed_is_named(old, new, note, tmp_path):
    with pytest.warns(mse.Notice, match=note):
        imported_from(tmp_path, changed(CONFIG, old, new))


def test_a_sampled_parameter_with_no_effect_is_refused(tmp_path):
    samples = made_up.samples().replace("catchability[survey_q].q", "process[recruits].r0")
    with pytest.raises(mse.InputError, match="the sampled `r0` of recruits has no place"):
        imported_from(tmp_path, CONFIG, OUTPUT, write(tmp_path / "samples.1", samples))


def test_a_real_catch_that_cannot_be_taken_is_a_caveat(tmp_path):
    later = "later_catch = { 2026 = 1500, 2027 = 90000 }"
    caveats = with_choices(tmp_path, later, *made_up.write_fit(tmp_path)).caveats()
    assert any("too small to yield the whole real catch of 2027." in each for each in caveats)


def test_the_two_stocks_of_real_hoki_vary_together_as_they_did(tmp_path):
    def spread(choices):
        stock = with_choices(tmp_path, choices, *real_casal2("hoki")).stock
        results = mse.evaluate(stock, {"a": constant(0)}, replicates=2000, final_year=2022)
        return float(np.log(results["recruitment"].sel(year=2022)).std())

    assert spread("") == pytest.approx(0.71, abs=0.04)  # that of the 40 fitted totals
    assert spread("recruitment.correlation = 0") < 0.63


@pytest.mark.parametrize(
    ("categories", "label"), [("tag=untagged", "Spawning"), ("female.untagged", "Female spawning")]
)
def test_spawning_biomass_of_females_alone_is_called_so(categories, label, tmp_path):
    spawners = "categories tag=untagged\nselectivities male_maturity female_maturity"
    own = f"categories {categories}\nselectivities female_maturity"
    write(tmp_path / "config.csl2", changed(CONFIG, spawners, own))
    write(tmp_path / "out.txt", OUTPUT)
    stock = mse.import_stock(tmp_path, accept_mismatch=True).stock
    assert stock.fishery.spawning_label == f"{label} biomass (t)"


def assert_true_stock(imported):
    np.testing.assert_allclose(history_of(imported)[0], TRUTH["ssb"][:30], rtol=1e-9)


def table_of(name):
    return re.search(rf"table {name}\n.*?end_table\n", CONFIG, re.DOTALL)[0]


def with_columns(names, trawl, longline):
    opening, header, first, second, end = table_of("method").splitlines()
    rows = opening, f"{header} {names}", f"{first} {trawl}", f"{second} {longline}", end, ""
    return CONFIG.replace(table_of("method"), "\n".join(rows))


def test_a_table_ends_at_the_next_block_or_table_or_with_the_file(tmp_path):
    blocks = sorted(re.split(r"(?m)^(?=@)", CONFIG), key=lambda block: "table method" in block)
    imported = imported_from(tmp_path, "\n".join(blocks).replace("end_table\n", ""))
    assert_true_stock(imported)
    assert sum("has no end_table" in note for note in imported.fits["base"].notes) == 1


@pytest.mark.parametrize("name", ["catches", "method"])
def test_a_table_ends_with_its_include_and_the_block_goes_on(tmp_path, name):
    write(tmp_path / "part.csl2", table_of(name).removesuffix("end_table\n"))
    config = CONFIG.replace(table_of(name), "").replace("m 0.14", "!include part.csl2\nm 0.14")
    imported = imported_from(tmp_path, config)
    assert_true_stock(imported)
    assert any("ends with part.csl2" in note for note in imported.fits["base"].notes)


@pytest.mark.parametrize("end", ["end_table\n", ""])
@pytest.mark.parametrize("name", ["catches", "method"])
def test_a_table_may_go_on_after_its_include(tmp_path, name, end):
    *opening, last, _ = table_of(name).splitlines(keepends=True)
    write(tmp_path / "part.csl2", "".join(opening))
    config = CONFIG.replace(table_of(name), f"!include part.csl2\n{last}{end}")
    assert_true_stock(imported_from(tmp_path, config))


@pytest.mark.parametrize("columns", [("biomass u", "true false", "T F"), ("U", "0", "false")])
def test_the_newer_columns_may_say_that_catch_is_mass(tmp_path, columns):
    assert_true_stock(imported_from(tmp_path, with_columns(*columns)))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        (("biomass u", "t f", "false f"), "longline has `biomass` false, but catch in numbers"),
        (("biomass u", "f true", "t f"), "trawl has `u` true, but catch as a rate"),
        (("u", "false", "maybe"), "`u` must be true or false"),
        (("u u", "t f", "t f"), "the column u is given twice"),
        (("age_weight_label", "a", "a"), "the column age_weight_label is not supported"),
    ],
)
def test_any_other_catch_is_refused_by_name(tmp_path, columns, message):
    with pytest.raises(mse.InputError, match=rf"config\.csl2: line \d+: .*{message}"):
        imported_from(tmp_path, with_columns(*columns))
