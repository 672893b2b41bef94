"""Short forms, summaries, plots, progress and the functions that write single files."""

import pickle
import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from IPython.lib.pretty import pretty
from jupyter_client.manager import start_new_kernel
from matplotlib.figure import Figure

import mse
from helpers import CMP40, DATA, constant, write
from mse.cli import list_stocks
from mse.cube.results import to_json
from operating_models.interface import History, OperatingModel
from operating_models.storage.conditioned import Conditioned, Estimate

HOSTILE = '<img src=x onerror="alert(1)"> $a$ ζ\x1b[2J'
SMALL = {"operating_models": ["OM01", "OM17"], "replicates": 10, "final_year": 2024}
QUANTITIES = ["k_sp", "final_depletion", "b_msy", "msy"]
SKETCH = """[life_history]
depletion = [0.3, 0.5]\nnatural_mortality = [0.15, 0.25]\nsteepness = 0.7\nlinf = 100\nk = 0.2
mass_c = 1e-8\nmaturity_a50 = 4\nselectivity_a50 = 3\nindex_sd = 0.2\nmax_age = 12\ndraws = 9
catch = "catch.csv"
"""


@dataclass(frozen=True, kw_only=True, eq=False)
class Mine(OperatingModel):
    msy: np.ndarray  # a user is free to take this name

    def start(self, setup):
        raise NotImplementedError


def mine(name="mine", **labels):
    k_sp = np.linspace(1000, 3000, 201)
    history = History(np.arange(2015, 2018), k_sp[:, None] * [1, 0.75, 0.5])
    return Mine(name=name, k_sp=k_sp, b_msy=k_sp / 4, history=history, msy=k_sp, **labels)


@pytest.fixture(scope="module")
def results(pei):
    return mse.evaluate(pei, {"A": CMP40, "B": constant(400)}, **SMALL)


@pytest.fixture(scope="module")
def imported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sketch")
    write(folder / "catch.csv", "year,catch\n" + "".join(f"{2000 + n},500\n" for n in range(12)))
    return mse.import_stock(write(folder / "stock.toml", SKETCH))


@pytest.fixture(scope="module")
def study():
    tuned = constant(
        400, tune={"parameter": "catch", "target": 0.42, "om": "OM01", "replicates": 10}
    )
    objective = {"statistic": "final_depletion", "at_least": 0.2}
    return mse.load_study(
        {"stock": "pei", **SMALL, "procedures": {"T": tuned}, "objectives": [objective]}
    )


def test_everything_shows_itself_briefly(pei, results, imported, study, tmp_path):
    data = write(tmp_path / "data.csv", "year,tac\n2018,575\n2019,543\n")
    shown = {
        "OM18": pei.operating_models,
        "27,987 t": pei["OM01"],
        "Prince Edward": pei,
        "tag_releases": pei.fishery,
        "1960–2017": pei["OM01"].history,
        "2,000": mine(),
        "JABBA": mse.load_stock("falklands"),
        "2 procedures × 2 OMs × 10 replicates × 7 years": results.mse,
        "9 draws": imported.fits["base"],
        "MSY (t)": imported,
        "at least 0.2": study,
        "constant_catch": study.plan,
        "median final_depletion under OM01": study.tunings["T"],
        "a TAC of 400": mse.advise(pei, constant(400), data),
        "higher": study.statistics["final_depletion"],
    }
    for fact, each in shown.items():
        assert fact in each._repr_html_(), fact
        assert len(repr(each)) < 2000 and len(str(each)) < 2000 and len(each._repr_html_()) < 8000
        assert pretty(each) == str(each)
    assert len(pretty(pei.select())) < 1500


def test_a_users_own_repr_is_kept():
    class Own(Mine):
        def __repr__(self):
            return "my own"

    own = Own(**vars(mine()))
    assert repr(own) == str(own) == pretty(own) == "my own"


def test_users_text_stays_text_and_is_cut_short(pei):
    stock = replace(pei, title=HOSTILE, caveats=(HOSTILE * 1000,) * 50, operating_models={})
    for n in range(60):
        stock = stock.with_model(mine(f"<i>{n}", description=HOSTILE * 1000))
    for each in stock, stock["<i>0"]:
        assert not re.search("<img|<i>", each._repr_html_()) and "&lt;img" in each._repr_html_()
        assert "\x1b" not in repr(each) + str(each) and len(str(each)) < 3000
    assert "and 50 more" in str(stock) and "and 20 more" in stock._repr_html_()


def test_objects_with_one_headline_still_differ_as_a_rules_settings():
    other = replace(mine(), b_msy=mine().b_msy * 2)
    assert repr(other) == repr(mine())
    assert to_json(other) != to_json(mine()) == to_json(mine())


def test_results_are_a_plain_dataset_with_a_short_form(results, study, tmp_path):
    plain = xr.Dataset(results.data_vars, results.coords, results.attrs)
    xr.testing.assert_identical(results, plain)
    xr.testing.assert_identical(pickle.loads(pickle.dumps(results)), results)
    parts = [results.sel(procedure=[name]) for name in "AB"]
    xr.testing.assert_identical(xr.concat(parts, "procedure", data_vars="minimal"), results)
    results.to_netcdf(tmp_path / "results.nc", engine="h5netcdf")
    with mse.open_results(tmp_path) as opened:
        assert str(opened.mse).splitlines()[:5] == str(results.mse).splitlines()[:5]
        assert not opened["tac"].variable._in_memory
        xr.testing.assert_equal(opened, plain)
    assert type(mse.join(*parts)) is type(study.evaluate()) is xr.Dataset
    assert "1 OM × 3 replicates" in repr(results.sel(om="OM17", replicate=[0, 1, 2]).mse)


def test_the_accessor_leaves_other_datasets_alone(results):
    assert xr.Dataset({"mse": ("fit", [0.3, 0.5])}).mse.max() == 0.5
    assert not hasattr(xr.Dataset(), "mse") and not hasattr(results[["tac"]].mean("year"), "mse")


def test_results_say_which_rule_failed(pei):
    with pytest.raises(mse.ProcedureFailed) as caught:
        mse.evaluate(pei, {"bad": lambda data: -data.tac[:, -1], "B": constant(400)}, **SMALL)
    assert "procedure bad failed under OM01" in str(caught.value.results.mse)
    assert "failed" not in str(caught.value.results.sel(procedure="B").mse)


def test_a_summary_of_draws_gives_their_median_and_interval(pei):
    summary = pei.with_model(mine())["mine"].summary()
    assert summary.loc["k_sp"].tolist() == [
        "K",
        "t",
        2000,
        pytest.approx(1050),
        pytest.approx(2950),
    ]
    np.testing.assert_allclose(summary["estimate"], [2000, 0.5, 500, np.nan])


def test_msy_is_the_most_that_a_long_projection_yields(pei):
    for stock, om in (pei, "OM07"), (mse.load_stock("falklands").with_draws([0]), "JABBA"):
        msy = stock.summary().loc[om, "msy"]  # neither has depredation, so catch is all that dies
        rules = {"below": constant(0.98 * msy), "above": constant(1.02 * msy)}
        options = {"operating_models": [om], "deterministic": True, "final_year": 2600}
        catches = mse.evaluate(stock, rules, variables=["catch"], **options)["catch"]
        below, above = catches[:, 0, 0, -1].to_numpy()
        assert below == pytest.approx(0.98 * msy) and above < 0.9 * msy


def test_a_stored_stock_shows_the_estimates_of_its_import(imported, tmp_path, capsys):
    mse.save_stock(imported.stock, tmp_path)
    model = mse.load_stock(tmp_path)["base"]
    estimates = imported.estimates().set_index("quantity").loc[QUANTITIES]
    figures = ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(model.summary()[figures], estimates[figures])
    first = model.with_draws([0]).summary()["estimate"]
    assert first["k_sp"] == model.k_sp[0] != estimates["estimate"]["k_sp"]
    list_stocks.show(str(tmp_path))
    k_sp, depletion, b_msy, msy = estimates["estimate"]
    printed = " ".join(capsys.readouterr().out.split())
    assert "K (t) Depletion in 2011 B_MSY (t) MSY (t)" in printed
    assert f"base reference {k_sp:,.0f} {depletion:.3f} {b_msy:,.0f} {msy:,.0f}" in printed


def test_an_estimate_that_is_far_from_the_draws_is_shown_with_their_median(pei):
    values = {"k_sp": 1500, "final_depletion": 0.5, "b_msy": 500, "msy": 70}
    fit = Conditioned(mine(), [Estimate(*each) for each in values.items()], {"faults": []})
    stock = replace(pei, operating_models={"mine": fit.model_with_estimates()})
    assert stock.summary().loc["mine", QUANTITIES].to_dict() == values
    for each in stock, stock["mine"]:
        assert "medians differ: K (t) 2,000." in str(each)


def test_an_msy_that_does_not_belong_with_b_msy_is_not_shown(pei):
    assert "MSY: not known" in str(replace(pei["OM01"], b_msy=pei["OM01"].b_msy * 1.2))


def test_plots_draw_the_past_with_its_units(pei):
    fishery = pei.fishery.model_copy(update={"spawning_unit": "eggs"})
    stock = replace(pei, fishery=fishery, operating_models={"mine": mine()})
    depletion, spawning = stock["mine"].plot(Figure()).axes
    assert spawning.get_ylabel() == "Spawning output (eggs)"
    assert [list(line.get_ydata()) for line in depletion.lines] == [[1, 0.75, 0.5], [0.25, 0.25]]
    figure = pei.plot(figure=Figure())
    assert all(ax.get_xlabel() and ax.get_ylabel() and len(ax.lines) == 18 for ax in figure.axes)
    assert [each.get_text() for each in figure.legends[0].texts] == [*fishery.focus, "Other OMs"]


@pytest.mark.parametrize("name", ["evaluate", "study", "tune", "stress", "ccamlr"])
def test_progress_rises_to_its_total(pei, study, name):
    call = {
        "evaluate": lambda **own: mse.evaluate(pei, {"A": CMP40}, **SMALL, **own),
        "study": study.evaluate,
        "tune": lambda **own: study.tune("T", "catch", [0.4, 0.42], om="OM01", **own),
        "stress": lambda **own: study.stress(["illegal_catch"], **own),
        "ccamlr": lambda **own: mse.ccamlr_limit(pei, "OM01", replicates=10, **own),
    }[name]
    shares = []
    call(progress=lambda done, total: shares.append(done / total))
    assert shares == sorted(shares) and shares[-1] == 1


def test_a_run_and_a_summarised_study_give_their_progress(study, tmp_path):
    sampled = replace(study, file=study.file.model_copy(update={"keep_replicates": 2}))
    heard = []
    sampled.evaluate(progress=lambda *counts: heard.append(counts))
    assert heard == [(100, 100)]
    run = mse.run_study(
        study, tmp_path, report=False, progress=lambda *counts: heard.append(counts)
    )
    assert heard[1:3] == [(0, 1), (1, 1)]
    assert re.search(r"T +1 of 1", str(run)) and len(repr(run)) < 300


def test_a_script_gets_a_bar_only_if_it_asks(study, capsys, monkeypatch):
    monkeypatch.setattr("operating_models.support.progress.QUIET_SECONDS", 0)
    study.evaluate()
    assert capsys.readouterr() == ("", "")
    study.evaluate(progress=True)
    assert "Simulating: 100%" in capsys.readouterr().err
    with pytest.raises(mse.InputError, match="progress: give True, False or a function"):
        study.evaluate(progress="yes")


def test_a_tuned_procedure_keeps_the_om_of_its_target(study):
    table = study.resolved()["procedures"]["T"]
    assert (table["tuning_target"], table["tuning_om"]) == (0.42, "OM01")


def test_a_search_finds_the_catch_that_matches_another_procedure(pei):
    as_safe = {"statistic": "final_depletion", "om": "OM01", "at_least": 1, "relative_to": "B"}
    arguments = pei, "constant_catch", {"catch": (0, 2000)}
    options = {"maximise": "mean_tac_4", "others": {"B": constant(400)}, **SMALL}
    effort, shares = {"generations": 2, "population": 6, "refinements": 25, "margin": 0}, []
    (found,) = mse.search(
        *arguments, [as_safe], **options, **effort, progress=lambda a, b: shares.append(a / b)
    )
    assert 380 < found.parameters["catch"] <= 400 and shares[-1] == 1
    assert "3 of 3" in str(found) and found.confirmed
    with pytest.raises(mse.InputError, match="others: no objective is relative_to"):
        mse.search(*arguments, **options)
    with pytest.raises(mse.InputError, match="Did you mean 'generations'"):
        mse.search(*arguments, [as_safe], **options, generatons=2)


def test_a_report_sets_aside_only_what_is_not_a_report(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a b.html", "my notes")
    one = results.sel(procedure="B", om="OM01")
    with pytest.warns(mse.Notice, match="set aside"):
        mse.report(one, "a b.html")
    path = mse.report(one, "a b.html")
    assert [each.read_text() for each in tmp_path.glob("set-aside*/*")] == ["my notes"]
    assert 'href="a%20b.html"' in path._repr_html_() and '"B"' in path.read_text("utf-8")


def test_a_runs_folder_gets_only_its_own_report(results, tmp_path):
    (tmp_path / "results.nc").write_bytes((DATA / "format_1/results.nc").read_bytes())
    with pytest.raises(mse.InputError, match="would be mixed"):
        mse.report(results, tmp_path)
    assert mse.report(tmp_path) == tmp_path / "report.html"
    assert "report.html" in (tmp_path / ".run-outputs.json").read_text()


def test_exports_hold_the_results(results, tmp_path):
    table = pd.read_csv(mse.export(results, tmp_path / "a.csv", variables=["tac"], replicates=2))
    np.testing.assert_allclose(table["tac"], results["tac"][:, :, :2].to_numpy().ravel())
    with pytest.raises(mse.InputError, match=r"must end in \.csv or \.slick"):
        mse.export(results, tmp_path / "a.txt")


@pytest.fixture
def run_cell(tmp_path, monkeypatch):
    """Runs code in a real Jupyter kernel, and gives what the cell shows, each by media type."""
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    manager, client = start_new_kernel(cwd=str(tmp_path))

    def run(code):
        heard = []
        reply = client.execute_interactive(code, output_hook=heard.append, timeout=300)["content"]
        assert reply["status"] == "ok", reply.get("evalue")
        contents = [message["content"] for message in heard]
        streams = [{each["name"]: each["text"]} for each in contents if "text" in each]
        return [each["data"] for each in contents if "data" in each] + streams

    yield run
    client.stop_channels()
    manager.shutdown_kernel(now=True)


@pytest.mark.slow
def test_in_a_jupyter_kernel(run_cell):
    assert not run_cell(
        "import mse, multiprocessing, operating_models.support.progress as progress\n"
        "stock, progress.QUIET_SECONDS = mse.load_stock('falklands'), 1e6\n"
        f"run = lambda **own: mse.evaluate(stock, {{'A': {constant(900)}}}, replicates=5, **own)\n"
        "results = run()"
    )
    for name in "stock", "stock['CMSY']", "stock.operating_models", "results.mse":
        (shown,) = run_cell(name)
        assert "CMSY" in shown["text/plain"] and len(shown["text/plain"]) < 2000
        assert "<table>" in shown["text/html"] and len(shown["text/html"]) < 6000

    zeh = "mse.plots.zeh_figure(results)"
    later = "import matplotlib.pyplot as plt; plt.plot([1, 2]);"
    for code in "stock['CMSY'].plot()", "figure = stock.plot()", "figure", zeh, later:
        assert ["image/png" in each for each in run_cell(code)] == [True], code

    assert not run_cell("progress.QUIET_SECONDS = 0; run(progress=False);")
    written = run_cell("run();")
    assert "Simulating: 100%" in "".join(each["stdout"] for each in written)
    assert not run_cell("multiprocessing.set_start_method('spawn')")  # it can be set only once
