import itertools
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
import seaborn as sns
from matplotlib.backends.backend_agg import FigureCanvasAgg

import mse
from helpers import CMP40, ROOT, constant
from mse import plots
from mse.cli import run as command_line
from mse.plots import style
from mse.plots.gallery import gallery

LONG = "A procedure whose name goes on for very much longer than anyone would like, $5"


@pytest.fixture(scope="module")
def results(pei):
    return mse.evaluate(pei, {"CMP40": CMP40, LONG: constant(500)}, replicates=30)


@pytest.fixture(scope="module")
def calm(pei):
    return mse.evaluate(pei, {"CMP40": CMP40}, deterministic=True)


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    plt.close("all")


def test_zeh_plot_draws_the_table_on_the_given_axes(results):
    _, ax = plt.subplots()
    assert (
        plots.zeh_plot(results, "mean_tac_20", procedures="CMP40", oms=["OM01", "OM18"], ax=ax)
        is ax
    )
    tac = results["tac"].sel(procedure="CMP40", om=["OM01", "OM18"])[..., 1:].mean("year")
    bars, points = ax.collections
    np.testing.assert_allclose(points.get_offsets()[:, 0], tac.median("replicate"))
    ends = np.array(bars.get_segments())[..., 0]
    np.testing.assert_allclose(ends, tac.quantile([0.05, 0.95], "replicate").T)
    assert "(t)" in ax.get_xlabel()


def test_worm_plot_draws_real_replicates_and_their_median(results):
    ax = plots.worm_plot(results, "depletion", procedure="CMP40", om="OM10")
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    depletion = results["depletion"].sel(procedure="CMP40", om="OM10")
    np.testing.assert_allclose(lines["Median"], depletion.median("replicate"))
    np.testing.assert_array_equal(worms_of(ax), depletion[:5])
    assert lines["Fitted history"][-2] == pytest.approx(0.454, abs=0.003)
    assert len(worms_of(plots.worm_plot(results, "tac"))) == 15


def worms_of(ax):
    return np.array(marks_of(ax)["Single replicates"].get_segments())[..., 1]


def marks_of(ax):
    return {mark.get_label(): mark for mark in (*ax.lines, *ax.collections)}


def with_targets(results, **tables):
    study = json.loads(results.attrs["study"])
    for name, table in zip(study["procedures"], tables.values(), strict=False):
        study["procedures"][name] |= table
    return results.assign_attrs(study=json.dumps(study))


def test_depletion_worms_mark_the_target_the_present_and_msy(results, pei):
    tuned = with_targets(results, first={"tuning_target": 0.4, "tuning_om": "OM10"})
    marks, om = marks_of(plots.worm_plot(tuned, om="OM17")), pei.operating_models["OM17"]
    expected = {
        "Tuning target under OM10": 0.4,
        "Depletion in 2018": results["depletion"].sel(om="OM17", year=2018)[0].median(),
        "MSY level": om.b_msy[0] / om.k_sp[0],
    }
    for label, level in expected.items():
        np.testing.assert_allclose(marks[label].get_ydata(), float(level))
    assert not any("Tuning" in label for label in marks_of(plots.worm_plot(tuned, procedure=LONG)))


def test_targets_under_different_oms_say_whose_they_are(results):
    first, second = {"tuning_target": 0.4, "tuning_om": "pooled"}, {"tuning_target": 0.5}
    marks = marks_of(plots.zeh_plot(with_targets(results, first=first, second=second)))
    targets = {" ".join(k.split()): v.get_xdata() for k, v in marks.items() if "Tuning" in k}
    np.testing.assert_equal(
        targets.pop("Tuning target of CMP40 under the pooled OMs"), [0.4, np.nan]
    )
    np.testing.assert_equal(list(targets.values()), [[np.nan, 0.5]])


def test_every_panel_of_a_row_holds_all_its_marks(results):
    figure = plots.worm_figure(results, om="OM18", series=["tac"])
    highest = results["tac"].sel(om="OM18").quantile(0.95, "replicate").max()
    for ax in figure.axes:
        assert ax.get_ylim()[0] == 0 and ax.get_ylim()[1] > highest
        assert 1996 < ax.get_xlim()[0] <= 1997 and 2038 <= ax.get_xlim()[1] < 2039


def test_six_oms_get_a_line_and_a_band_holds_the_others(calm):
    ax = plots.indicator_plot(calm, "mean_length")
    named = [text.get_text() for text in ax.get_legend().texts if text.get_text()[:2] == "OM"]
    assert len(named) == 6 and {"OM01", "OM10", "OM17", "OM18", "OM12"} < set(named)
    final = calm["mean_length"].isel(procedure=0, replicate=0, year=-1)
    np.testing.assert_array_equal([x.get_ydata()[-1] for x in ax.lines[:6]], final.sel(om=named))
    outline = marks_of(ax)["Range of the other 10 OMs"].get_paths()[-1].vertices
    others = final.drop_sel(om=named)
    assert set(outline[outline[:, 0] == 2038, 1]) == {float(others.min()), float(others.max())}
    assert not plots.indicator_plot(calm, oms=["OM02", "OM03"]).collections


@pytest.mark.parametrize("draw", [plots.worm_plot, plots.zeh_plot, plots.indicator_plot])
def test_a_plot_on_its_own_says_what_it_shows(calm, draw):
    ax = draw(calm.sel(om=["OM10"]).assign(weight=("om", [0.0])))
    assert "CMP40" in ax.get_title() and "OM10" in ax.get_title()
    assert ax.get_xlabel() and ax.get_ylabel() and len(ax.get_legend().texts) >= 3


def test_worms_are_drawn_for_any_om_and_unknown_ones_are_refused(pei, tmp_path):
    options = {"operating_models": ["OM02", "OM10"], "variables": ["tac"], "replicates": 2}
    cube, out = tmp_path / "results.nc", tmp_path / "out"
    mse.evaluate(pei, {"a": constant(500)}, **options).to_netcdf(cube, engine="h5netcdf")
    with pytest.raises(mse.InputError, match=r"--worms: .*'OM2'.*'OM02'"):
        command_line.report(cube, out, ["OM2"])
    assert not out.exists()
    study = mse.load_study({"stock": "pei", "procedures": {"a": constant(500)}, **options})
    with pytest.raises(mse.InputError, match="--no-report"):
        command_line.run(study, out, worms=["OM02"], report=False)
    command_line.run(study, out, worms=["all"], jobs=1)
    drawn = {path.stem for path in out.glob("figures/worms*.png")}
    assert drawn == {"worms_pooled", "worms_OM02", "worms_OM10"}


def test_indicators_continue_the_real_series(pei):
    calm = mse.evaluate(pei, {"a": CMP40}, operating_models=["OM01"], deterministic=True)
    line = plots.indicator_plot(calm, "cumulative_recaptures").lines[0]
    totals = dict(zip(*line.get_data(), strict=True))
    assert totals[2017] == 127
    assert totals[2038] == pytest.approx(127 + float(calm["tag_recaptures"].sum()))


@pytest.mark.parametrize(
    "draw",
    [
        lambda results: plots.zeh_figure(results, oms=["OM01", "OM18"]),
        lambda results: plots.worm_figure(results, series=["tac", "b_over_bmsy"]),
    ],
)
@pytest.mark.parametrize("as_saved", [False, True])
def test_nothing_overlaps_or_leaves_the_page(results, draw, as_saved, tmp_path):
    before = dict(plt.rcParams)
    figure = draw(results)
    if as_saved:
        style.save(figure, tmp_path / "figure")
        FigureCanvasAgg(figure).figure.set_dpi(style.DPI)  # closing it undid both
    figure.canvas.draw()
    boxes = [part.get_tightbbox() for part in (*figure.axes, *figure.legends, *figure.texts)]
    assert not any(a.padded(-1).overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
    assert dict(plt.rcParams) == before


def test_a_large_study_gets_few_figures_and_is_told_so(pei):
    for n in range(40):
        pei = pei.with_trial(f"t{n}", "OM01", illegal_catch=20 * n)
    rules = {f"c{n}": constant(300 + 10 * n) for n in range(30)}
    results = mse.evaluate(pei, rules, replicates=2, variables=["depletion"])
    with pytest.warns(mse.Notice) as notes:
        figures = gallery(results, mse.statistics(results))
    assert len(notes) == 2 and len(figures) <= 25
    assert {"OM01", "OM17", "t39", "pooled"} <= set(figures["zeh_by_om_c0"].keywords["oms"])


def test_the_pages_and_the_figures_share_seaborns_palette():
    script = (ROOT / "mse/reports/assets/elements.js").read_text("utf-8")
    assert f"const COLOURS = {json.dumps(style.COLOURS)};" in script
    assert set(style.COLOURS[:-1]) <= set(sns.color_palette("colorblind").as_hex())
