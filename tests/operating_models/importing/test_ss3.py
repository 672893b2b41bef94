import gzip
import re

import numpy as np
import pytest

import mse
from helpers import write
from imports import SS3, estimates_of, history_of, projected, real_ss3, with_choices, worst_errors
from made_up_ss3 import AGES, END, FIRST, LAST, R0, Model

MODELS = {
    "plain": Model(),
    "areas and seasons": Model(areas=2, durations=(0.75, 0.25)),
    "Pope": Model(pope=True, durations=(0.5, 0.5)),
    "spawning within the season": Model(spawn_time=0.4),
    "the same under Pope": Model(spawn_time=0.4, pope=True),
    "settling at age 1": Model(settle_age=1, spawn_time=0.25),
    "retention at age": Model(age_retention=True),
    "bycatch": Model(bycatch=True),
    "newborn spawners": Model(newborn_output=0.01),
    "Ricker": Model(function=2, steepness=1.6),
    "constant recruitment": Model(function=4),
    "capped": Model(function=6),
    "survival": Model(function=7, eggs=30, steepness=0.4),
    "Ricker-power": Model(function=9),
}
PLAIN = MODELS["plain"].report()


@pytest.mark.parametrize("name", MODELS)
def test_the_past_and_the_future_are_those_of_a_plain_implementation(name, tmp_path):
    model = MODELS[name]
    imported, rows = mse.import_stock(model.write(tmp_path)), model.rows
    assert worst_errors(imported).max() < 5e-5
    assert {"index TRAWL", "index SURVEY", "numbers", "msy at their SPR"} <= {
        *worst_errors(imported).index
    }
    past = [rows[year]["spawning"] for year in range(FIRST, LAST + 1)]
    np.testing.assert_allclose(history_of(imported)[0], past, rtol=2e-5)
    assert estimates_of(imported)["r0"] == pytest.approx(1000 * R0, rel=1e-5)

    if not model.bycatch:  # which keeps one F
        later, seasons = range(LAST + 1, END + 1), range(len(model.durations))
        landed = [
            [rows[y]["seasons"][s]["catches"][k][2] for y in later] for s in seasons for k in (0, 1)
        ]
        future = projected(imported, landed)
        for ours, theirs in (
            (future["spawning_biomass"], [rows[y]["spawning"] for y in later]),
            (future["index_SURVEY"], [0.01 * rows[y]["seasons"][0]["seen"][1] for y in later]),
            (future["cpue"], [0.01 * rows[y]["seasons"][0]["seen"][0] for y in later]),
        ):
            np.testing.assert_allclose(ours, theirs, rtol=5e-5)


def test_fish_born_during_the_fishing_die_of_each_years_own_f(tmp_path):
    model = Model(spawn_time=0.4, newborn_selected=1.0)
    # Its benchmark is left out, because how Stock Synthesis fishes the newborn there is not known.
    imported = mse.import_stock(
        write(tmp_path / "Report.sso", model.report().replace("SSB_MSY", "x"))
    )
    assert worst_errors(imported).max() < 5e-5
    n, rows = model.rows[LAST + 1]["seasons"][0]["n"] * (AGES > 0), []
    for f in (0, 1.5, 0.1, 0.8, 0, 0):
        n, row = model.one_year(n, END, (f, f / 2), model.curve)
        rows.append(row)
    landed = [[row["seasons"][0]["catches"][k][2] for row in rows] for k in (0, 1)]
    ours = projected(imported, landed)["spawning_biomass"]
    np.testing.assert_allclose(ours, [row["spawning"] for row in rows], rtol=5e-5)


def test_bycatch_goes_on_in_a_closed_fishery_and_takes_no_share(tmp_path):
    imported = mse.import_stock(MODELS["bycatch"].write(tmp_path))
    closed = projected(imported, [0, 0])
    assert not closed["catch"].any() and closed["removals"].all()
    assert projected(imported, [300])["catch"] == pytest.approx(300)
    with pytest.raises(mse.InputError, match="ANGLERS fishes at a fixed rate"):
        imported.stock.with_tac(split={"ANGLERS": 1})


def test_eggs_are_never_called_tonnes(tmp_path):
    stock = mse.import_stock(Model(eggs=1e6).write(tmp_path)).stock
    results = mse.evaluate(stock, {"flat": {"rule": "constant_catch", "catch": 300}}, replicates=3)
    for name in ("spawning_biomass", "k_sp", "b_msy", "last_biomass", "history_spawning_biomass"):
        assert results[name].attrs["units"] == "assessment's units"
    assert results["catch"].attrs["units"] == "t"
    in_tonnes = mse.import_stock(write(tmp_path / "Report.sso", PLAIN)).stock
    assert in_tonnes.fishery.spawning_label == "Female spawning biomass (t)"
    limits = [mse.ccamlr_limit(each, "base", replicates=50).limit for each in (stock, in_tonnes)]
    assert limits[0] == pytest.approx(limits[1], rel=1e-3)


@pytest.mark.parametrize(
    ("maturity", "fecundity", "unit"),
    [
        ("Maturity: 4", "mass", "assessment's units"),
        ("", "0.5", "assessment's units"),
        ("", "mass", "t"),
    ],
)
def test_output_that_was_read_at_age_is_not_taken_for_a_mass(maturity, fecundity, unit, tmp_path):
    """Stock Synthesis then copies the output into `mature_bio`, so their being equal proves nothing."""
    before, biology, after = re.split(r"(?s)(?<=Wt_F Wt_M)(\n.*?)(?=\n\n)", PLAIN)
    rows = re.sub(r"(?m) (\S+)$", r" \1 " + fecundity.replace("mass", r"\1"), biology)
    text = f"{before} Fecundity{rows}{after}".replace("Maturity: 3 # read age-maturity", maturity)
    assert mse.import_stock(write(tmp_path / "Report.sso", text)).stock.fishery.spawning_in == unit


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "label"),
    [
        ("mako", "Spawning output (assessment's units)"),
        ("flathead_sole", "Female spawning biomass (t)"),
        ("petrale_one_sex", "Female spawning biomass (t)"),
        ("toothfish", "Spawning biomass (t)"),
    ],
)
def test_real_reports_are_labelled_on_evidence(name, label):
    assert mse.import_stock(real_ss3(name)).stock.fishery.spawning_label == label


def test_several_reports_are_a_reference_set_or_the_draws_of_one_om(tmp_path):
    models = {"low": Model(natural=0.2), "high": Model(natural=0.3)}
    # OMs share their real data.
    indices = re.search(r"INDEX_2.*?\n\n", PLAIN, re.DOTALL)[0]
    for name, model in models.items():
        write(
            tmp_path / name / "Report.sso",
            re.sub(r"INDEX_2.*?\n\n", indices, model.report(), flags=re.DOTALL),
        )
    folders = [tmp_path / name for name in models]
    apart, together = (
        mse.import_stock(folders).stock,
        mse.import_stock(folders, as_draws=True).stock,
    )
    assert list(apart.operating_models) == ["low", "high"]
    np.testing.assert_allclose(together["base"].k_sp, [m.b0 for m in models.values()], rtol=1e-5)
    flat, options = (
        {"flat": {"rule": "constant_catch", "catch": 300}},
        {"replicates": 12, "seed": 3},
    )
    each, mixed = (
        mse.evaluate(s, flat, **options)["depletion"].to_numpy()[0] for s in (apart, together)
    )
    follows = np.isclose(each, mixed, rtol=1e-10).all(axis=-1)  # (OM, replicate)
    assert (follows.sum(axis=0) == 1).all() and follows.any(axis=1).all()

    Model(areas=2).write(tmp_path / "other")
    with pytest.raises(mse.InputError, match="cannot be the draws of one OM: they differ in"):
        mse.import_stock(folders[0], tmp_path / "other", as_draws=True)


def scaled_row(start, factor):
    def scale(row):
        return " ".join(
            [*row[0].split()[:7], *(f"{float(x) * factor:g}" for x in row[0].split()[7:])]
        )

    return re.sub(rf"(?m)^{start} .*", scale, PLAIN)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("Function: 3", "Function: 8"), r"function 8 \(Shepherd\) is not supported"),
        (
            PLAIN.replace("Season_Durations: 1", "Season_Durations: 0.25"),
            "seasons that are used as years",
        ),
        (
            PLAIN.replace("NUMBERS_AT_AGE", "X NUMBERS_AT_AGE"),
            "the table NUMBERS_AT_AGE is missing",
        ),
        (PLAIN[: len(PLAIN) // 2], "cut short"),
        (
            PLAIN[: PLAIN.index("AGE_LENGTH_KEY")] + "Growth_Parameters\n",
            "the table AGE_LENGTH_KEY is missing",
        ),
        (re.sub(r"\n1 1 2 1 2 2005 .*", "", PLAIN), "no row for 2005, season 1, area 1, morph 2"),
        (
            PLAIN.replace("\n1 2006 TIME 1 ", "\n1 2006 TIME 1 x"),
            r"line \d+: TIME_SERIES: 'x.*not a number",
        ),
        (
            scaled_row("Fecund NA 2007", 1.003),
            "error in spawning output reaches 0.4.*first miss is in 2007",
        ),
        (PLAIN.replace("SR_steep 0.7", "SR_steep 0.6"), "error in stock-recruit curve"),
        (scaled_row("Asel2 1 1998 1 1", 0.8), "error in msy at their SPR"),
        (
            scaled_row("bodywt 1 2001", 1.1).replace(
                "5 SR_autocorr", "6 Herm_Infl_age 3 _\n5 SR_autocorr"
            ),
            "likely cause is a change of sex",
        ),
    ],
    ids=range(11),
)
def test_what_cannot_be_imported_is_refused_by_name(text, message, tmp_path):
    with pytest.raises(mse.InputError, match=f"Report.sso: .*{message}"):
        mse.import_stock(write(tmp_path / "Report.sso", text))


def test_an_accepted_mismatch_follows_every_result(tmp_path):
    path = write(tmp_path / "Report.sso", scaled_row("Fecund NA 2007", 1.01))
    mse.save_stock(mse.import_stock(path, accept_mismatch=True).stock, tmp_path / "out")
    stock = mse.load_stock(tmp_path / "out").with_trial("poor", "base", recruitment_multiplier=0.5)
    results = mse.evaluate(
        stock, {"a": {"rule": "cpue_slope"}}, operating_models=["poor"], replicates=1
    )
    assert "does not reproduce the assessment" in results.attrs["caveats"]


def test_an_index_that_cannot_be_reproduced_is_not_offered(tmp_path):
    with pytest.warns(mse.Notice, match="SURVEY is not offered, as the replay misses it"):
        imported = mse.import_stock(
            write(tmp_path / "Report.sso", PLAIN.replace(" 2 4.6 ", " 2 9 "))
        )
    assert list(imported.stock.fishery.indices) == ["TRAWL"]


def test_a_report_may_be_packed_or_saved_on_windows(tmp_path):
    clean = estimates_of(mse.import_stock(write(tmp_path / "Report.sso", PLAIN)))
    windows = PLAIN.replace("\n", " \r\n").replace("e-0", "e-00")
    for name, content in {
        "a.gz": gzip.compress(windows.encode()),
        "b.txt": windows.encode("utf-16"),
    }.items():
        (tmp_path / name).write_bytes(content)
        assert estimates_of(mse.import_stock(tmp_path / name)).equals(clean)
    (tmp_path / "a.gz").write_bytes(gzip.compress(PLAIN.encode())[:3000])
    with pytest.raises(mse.InputError, match=r"a\.gz: .*(cut short|cannot be read)"):
        mse.import_stock(tmp_path / "a.gz")


def test_mean_length_is_that_of_the_landings(tmp_path):
    model = MODELS["plain"]
    choices = "projection.mean_length_sd = 0.02\ntac.split = { TRAWL = 1 }"
    imported = with_choices(tmp_path, choices, write(tmp_path / "Report.sso", PLAIN))
    exposed = model.rows[LAST + 1]["seasons"][0]["n"][0] * (1 - np.exp(-model.m)) / model.m
    at_length = (
        sum(model.key(0, s) @ (exposed[s] * model.at_age()[0]) for s in (0, 1))
        * model.at_length(0, END)[1]
    )
    expected = at_length @ np.arange(15, 100, 10) / at_length.sum()
    assert projected(imported, [1e-6])["mean_length"] == pytest.approx(expected, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", SS3)
def test_real_reports(name):
    imported = mse.import_stock(real_ss3(name))
    errors, ours = worst_errors(imported), estimates_of(imported)
    is_rounding = (errors.index == "numbers") & (name == "petrale_one_sex")
    assert errors[~is_rounding].max() < 0.001 and errors.max() < 0.0012
    assert errors.index.str.startswith("index").any()
    text = gzip.decompress((real_ss3(name) / "Report.sso.gz").read_bytes()).decode("latin-1")

    def printed(label):
        return float(re.search(rf"(?m)^ ?(?:{label}) (\S+)", text)[1])

    assert ours["k_sp"] == pytest.approx(printed("SSB_Virgin|SPB_Virgin"), rel=1e-5)
    for year in imported.stock["base"].history.years:
        assert ours[f"spawning_biomass_{year}"] == pytest.approx(
            printed(f"S[SP]B_{year}"), rel=1e-4
        )
    ratios = (
        ours["msy"] / printed("Dead_Catch_MSY|TotYield_MSY"),
        ours["b_msy"] / printed("SSB_MSY"),
    )
    assert ratios == (1, 1)
    is_eggs = name in ("vermilion_snapper", "hake_2018")  # hake's report cannot tell
    assert (imported.stock.fishery.spawning_unit is not None) == is_eggs


@pytest.mark.slow
def test_a_study_gives_the_forecast_of_real_hake():
    stock = mse.import_stock(real_ss3("hake_2018")).stock
    text = gzip.decompress((real_ss3("hake_2018") / "Report.sso.gz").read_bytes()).decode()
    catches, spawning = (
        {
            int(year): float(x)
            for year, x in re.findall(rf"(?m)^{label}_(2018|2019|2020) (\S+)", text)
        }
        for label in ("ForeCatch", "SSB")
    )
    rule = {"theirs": lambda data: np.full(len(data.tac), catches[data.year])}
    results = mse.evaluate(stock, rule, final_year=2020, deterministic=True)
    np.testing.assert_allclose(
        results["spawning_biomass"].squeeze(), list(spawning.values()), rtol=2e-5
    )
