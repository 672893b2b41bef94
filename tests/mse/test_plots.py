import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import mse
from helpers import CMP40, constant
from mse import plots
from mse.plots import style
from mse.plots.gallery import gallery

LONG = "A procedure whose name goes on for very much longer than anyone would like, $5"


@pytest.fixture(scope="module")
def results(pei):
    yield mse.evaluate(pei, {"CMP40": CMP40, LONG: constant(500)}, replicates=30)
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
    np.testing.assert_array_equal(lines["Single replicates"], depletion[0])
    assert lines["Fitted history"][-2] == pytest.approx(0.454, abs=0.003)
    pooled = plots.worm_plot(results, "tac")
    assert sum(line.get_linewidth() == 0.45 for line in pooled.lines) == 15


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
