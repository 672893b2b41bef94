import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mse
from helpers import CMP40, CMP40_TOML, EVERY_RULE, constant, run_mse, write, write_study

REAL = "year,cpue,tac\n2016,0.538,\n2017,0.52,\n2018,0.906,575\n2019,0.7,543\n"


def as_records(stock, run):
    """One simulated replicate, as the file that a manager would keep."""
    past = (
        pd.DataFrame(stock.fishery.observed)
        .drop(columns=[*stock.fishery.ended, "tag_releases"], errors="ignore")
        .sort_index()
        .loc[:2017]
    )
    future = run[["cpue", "tac", "catch", "mean_length", "tag_recaptures"]].to_dataframe()
    return pd.concat([past, future[[*past, "mean_length"]]]).rename_axis("year")


def mine(data):
    return data.tac[:, -1] * np.nanmean(data.cpue[:, -4:], axis=1) / 0.8 * data.mean_length[:, -1]


@pytest.mark.parametrize("name", [*EVERY_RULE, "mine"])
def test_a_simulated_replicate_gets_its_own_tacs(pei, tmp_path, name):
    procedure = EVERY_RULE.get(name, mine)
    results = mse.evaluate(pei, {"a": procedure}, operating_models=["OM10"], replicates=5)
    records = as_records(pei, results.isel(procedure=0, om=0, replicate=3))
    for year in range(2020, 2039):
        records.loc[: year - 1].to_csv(tmp_path / "data.csv")
        advice = mse.advise(pei, procedure, tmp_path / "data.csv")
        assert (advice.year, advice.tac) == (year, records.loc[year, "tac"])


def test_the_command_shows_its_working(tmp_path):
    arguments = (
        "advise",
        write_study(tmp_path),
        "--procedure",
        "CMP40",
        "--data",
        write(tmp_path / "d.csv", REAL),
    )
    answer = json.loads(run_mse(*arguments, "--json").stdout)
    mu = (0.52 + 0.906 + 0.7) / 3
    assert (answer["year"], answer["tac"]) == (2020, pytest.approx(543 * mu / 0.768))
    assert answer["working"]["Mean CPUE, 2017–2019"] == pytest.approx(mu)
    assert "TAC for 2020: 501.0 t" in run_mse(*arguments).stdout


@pytest.mark.parametrize(
    ("procedure", "text", "message"),
    [
        (CMP40, "year,cpue,tac\n2020,0.9,575\n2021,0.7,543", "too few years.*cpue for 2019"),
        (lambda data: data.cpue[:, -19:].mean(axis=1), REAL, "too few years, or a gap"),
        (CMP40, "year,cpue,tac\n2018,1.8,575\n2019,1.7,543", "2017.*only on the old scale"),
        (
            constant(0, reopen_tac=100, reopen_after=2),
            REAL + "2020,1,\n2021,,0",
            "too few years.*tac for 2020",
        ),
        (
            CMP40,
            REAL + "2020,,5\n2021,NA,5\n2022,-,5",
            "gap that the rule cannot bridge.*2020–2022",
        ),
        (CMP40, REAL + "2023,,5", "gap that the rule cannot bridge"),
        (CMP40, REAL + "2020,0.8,", "no tac for 2020"),
        (CMP40, REAL + "2019,0.8,500", "row 6: year 2019 is also in row 5"),
        (CMP40, REAL.replace("0.7", "-0.7"), "row 5, column 'cpue': must be above 0"),
        (CMP40, REAL.replace("cpue", "cpeu"), "needs a column 'cpue'. Did you mean 'cpeu'"),
        (EVERY_RULE["length"], REAL, "needs a column 'mean_length'"),
        (mine, "year,cpue,tac,mean_length\n2019,1,5,80\n2020,1,5,80\n2021,1,5,80", "base period"),
    ],
)
def test_bad_data_get_a_clear_error(pei, tmp_path, procedure, text, message):
    with pytest.raises(mse.InputError, match=rf"data\.csv: .*{message}"):
        mse.advise(pei, procedure, write(tmp_path / "data.csv", text))


def test_bridged_gaps_and_a_rescaled_index_are_pointed_out(pei, tmp_path):
    advice = mse.advise(pei, CMP40, write(tmp_path / "data.csv", REAL + "2020,,500"))
    assert advice.tac == pytest.approx(500 * 0.803 / 0.768)
    assert advice.warnings == ["cpue has no value for 2020; the rule did without."]
    advice = mse.advise(pei, CMP40, write(tmp_path / "data.csv", REAL.replace(",0.", ",1.")))
    assert "standardised again" in advice.warnings[0]


@pytest.mark.slow
def test_exceptional_circumstances(tmp_path):
    study = write_study(tmp_path, "replicates = 100")
    run_mse("run", study, "--no-report", "--out", tmp_path)
    rows = "2017,0.52,,\n2018,0.906,575,120\n2019,0.7,543,120\n"
    rows += "2020,0.7,500,120\n2021,0.2,450,120\n2022,0.7,400,90"
    data = write(tmp_path / "d.csv", "year,cpue,tac,mean_length\n" + rows)
    arguments = "advise", study, "--procedure", "CMP40", "--data", data, "--results", tmp_path
    flagged = json.loads(run_mse(*arguments, "--json").stdout)["exceptional"]
    assert [(each["series"], each["year"]) for each in flagged] == [
        ("cpue", 2021),
        ("mean_length", 2022),
    ]
    with mse.open_results(tmp_path) as results:
        simulated = results["cpue"].sel(year=2021, om=results["role"] == "reference")
        assert flagged[0]["lower"] == pytest.approx(float(simulated.quantile(0.025)))
    assert "Exceptional circumstances: 2 of 9" in run_mse(*arguments).stdout
    write_study(tmp_path, rest=CMP40_TOML.replace("0.768", "0.7"))
    assert "was tested with t = 0.768, but now has 0.7" in run_mse(*arguments, status=2).stderr


LIMITS = st.fixed_dictionaries(
    {"data_lag": st.integers(1, 3), "tac_interval": st.integers(1, 3)},
    optional={
        "smoothing_years": st.integers(1, 8),
        "max_change": st.floats(0.05, 1),
        "max_increase": st.floats(0.01, 2),
        "min_tac": st.floats(0, 300),
        "max_tac": st.floats(400, 900),
    },
)
REOPENING = st.sampled_from([{}, {"reopen_tac": 200}, {"reopen_tac": 200, "reopen_after": 4}])
CLOSING = {"rule": "cpue_target", "t": 2, "lambda": 3}


@pytest.mark.parametrize("name", [*EVERY_RULE, "closing"])
@settings(max_examples=15)
@given(LIMITS, REOPENING, st.integers(2020, 2030), st.integers(1, 34), st.integers(0, 99))
def test_advice_equals_the_loop_or_asks_for_the_years_that_nobody_gave(
    pei, tmp_path_factory, name, limits, reopening, year, rows, seed
):
    rule = {k: v for k, v in EVERY_RULE.get(name, CLOSING).items() if k != "max_change"}
    procedure, path = rule | limits | reopening, tmp_path_factory.mktemp("a") / "data.csv"
    results = mse.evaluate(
        pei, {"a": procedure}, operating_models=["OM10"], replicates=2, seed=seed, final_year=year
    )
    records = as_records(pei, results.isel(procedure=0, om=0, replicate=1))
    records.loc[year - rows : year - 1].to_csv(path)
    try:
        assert mse.advise(pei, procedure, path).tac == pytest.approx(
            records.loc[year, "tac"], 1e-11
        )
    except mse.InputError as error:
        assert year - rows > 2018, "the stock's own data reach 2017, so nothing is missing"
        assert "in neither the file nor the stock's data" in str(error)


def test_a_short_file_is_completed_from_the_stock_and_says_so(pei, tmp_path):
    def against_history(data):
        return data.tac[:, -1] * data.cpue[:, -1] / np.nanmean(data.cpue, axis=1)

    path = write(tmp_path / "d.csv", "year,cpue,tac\n2019,0.7,543")
    advice = mse.advise(pei, against_history, path)
    level = np.mean([*pei.fishery.real("cpue").values(), 0.7])
    assert advice.tac == pytest.approx(543 * 0.7 / level)
    assert advice.warnings == ["cpue for 2008–2018 was taken from the stock's own data."]
    advice = mse.advise(pei, against_history, write(path, path.read_text() + "\n1990,9,"))
    assert "years for which the simulations had none" in advice.warnings[-1]


def test_a_procedures_notes_are_not_taken_for_its_settings(pei, tmp_path):
    notes = {"description": "As published", "tuning_target": 0.4, "tuning_om": "OM10"}
    study = {"stock": "pei", "operating_models": ["OM01"], "procedures": {"A": CMP40 | notes}}
    results, path = mse.load_study(study).evaluate(), write(tmp_path / "data.csv", REAL)
    assert mse.advise(pei, CMP40, path, results=results).tac == mse.advise(pei, CMP40, path).tac


def test_results_of_a_function_that_was_since_redefined_are_refused(pei, tmp_path):
    gain = 0.5

    def rule(data):
        return data.tac[:, -1] * (1 + gain * (data.cpue[:, -1] - 0.8))

    results = mse.evaluate(pei, {"a": rule}, operating_models=["OM01", "OM10"], final_year=2025)
    path = write(tmp_path / "d.csv", REAL)
    assert mse.advise(pei, rule, path, results=results).comparisons
    gain = 0.51
    with pytest.raises(mse.InputError, match="code has changed"):
        mse.advise(pei, rule, path, results=results)


def test_lengths_from_before_the_base_period_are_named(pei, tmp_path):
    lengths = dict.fromkeys(range(2012, 2018), 99) | {2018: 80, 2019: 80, 2020: 84, 2021: 92}
    rows = "".join(f"{year},{length},\n" for year, length in lengths.items())
    lengths_file = write(tmp_path / "l.csv", "year,mean_length,\n" + rows)
    tacs = write(tmp_path / "t.csv", "year,tac,catch\n2019,543,400\n2020,500,9\n2021,500,9")
    advice = mse.advise(pei, {"rule": "ltarget"}, [tacs, lengths_file])
    start = np.mean([*(pei.fishery.real("catch")[year] for year in range(2015, 2019)), 400])
    assert advice.tac == pytest.approx(0.5 * start * (1 + (84 / 80 - 0.9) / 0.15))
    assert any(
        note.startswith("mean_length for 2012–2017 was not used") for note in advice.warnings
    )
    in_full = mse.advise(pei, lambda data: data.real_mean_length[:, -9], [tacs, lengths_file])
    assert in_full.tac == 99 and not any("was not used" in note for note in in_full.warnings)


@pytest.mark.parametrize(
    ("procedure", "text", "note"),
    [
        (constant(5), REAL, "The rule did not read these columns: cpue."),
        (CMP40 | {"data_lag": 2}, REAL, "cpue for 2019 was not used, as the data_lag is 2 years."),
        (CMP40, REAL.replace("543", "500"), "tac for 2019 differs from the stock's own data"),
        (CMP40, REAL.replace("0.906", "0.85"), "cpue for 2018 differs from the stock's own data"),
        (CMP40, REAL + "2020,,", "No series has a value for 2020, so the advice is for 2020."),
        (CMP40, REAL + "2020,0.5,0\n2021,0.6,50", "The rule used cpue from among 2020"),
        (
            lambda data: data.recaptures_from(2018).sum(axis=1),
            "year,tac,recaptures_from_2018\n2018,575,4\n2019,543,6",
            "recaptures_from_2018 for 2018 was not used",
        ),
        (
            lambda data: data.tac[:, -1] + len(data.years),
            "year,tac\n1990,1\n2019,543",
            "The TAC depends on the year in which the data start. That is 1990 here, but was 1997",
        ),
        (
            constant(5),
            "year,tac,a,b,c,d,e,f,g\n2019,543,1,1,1,1,1,1,1",
            "These columns were not used: a, b, c, d, e, f, g.",
        ),
    ],
)
def test_data_that_are_set_aside_or_replaced_are_named(pei, tmp_path, procedure, text, note):
    (only,) = mse.advise(pei, procedure, write(tmp_path / "data.csv", text)).warnings
    assert only.startswith(note)


def test_data_that_agree_with_the_stock_need_no_note(pei, tmp_path):
    assert not mse.advise(pei, CMP40, write(tmp_path / "data.csv", REAL)).warnings


def test_years_that_simulations_took_from_a_model_are_asked_for(pei, tmp_path):
    stock = replace(pei, fishery=pei.fishery.model_copy(update={"assumed": ("cpue",)}))
    path = write(tmp_path / "data.csv", "year,cpue,tac\n2018,0.9,575\n2019,0.7,543")
    with pytest.raises(mse.InputError, match="would have seen cpue for 2008–2017"):
        mse.advise(stock, CMP40, path)
    assert mse.advise(stock, CMP40 | {"years": 2}, path).tac == pytest.approx(543 * 0.8 / 0.768)
