import csv
import re
import subprocess
from xml.etree import ElementTree

import numpy as np
import openpyxl
import pandas as pd
import pytest

import mse
from helpers import CMP40, ROOT, constant, has_r_with_ncdf4, run_mse
from mse.performance.objectives import assess
from mse.reports.decision import write_report

pytestmark = pytest.mark.slow

NASTY = ["<b>x</b>", "=1+1", "a/b", "$5 $6", "</script><img src=x>", "_hidden", "__proto__"]
LONG = [f"A procedure with a needlessly long and elaborate name, variant {n}" for n in range(5)]


def report_of(results, folder):
    write_report(results, mse.statistics(results, errors=True), folder / "report.html")
    return folder / "report.html"


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reference")
    mse.run_study(mse.load_study(ROOT / "runs/reference_set.toml"), folder, report=False)
    with mse.open_results(folder) as results:
        report_of(results, folder)
        return folder, results.load()


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    procedures = {name: {**CMP40, "t": 0.6 + 0.04 * n} for n, name in enumerate(NASTY + LONG)}
    study = {
        "stock": "pei",
        "title": "<i>Title</i>",
        "operating_models": ["OM01", "OM17"],
        "replicates": 30,
        "procedures": procedures,
        "trials": {"<u>t</u>": {"base": "OM01", "illegal_catch": 300, "description": "=2+2 <p>"}},
        "objectives": [
            {"name": "<s>safe</s>", "statistic": "final_over_bmsy", "om": "each", "at_least": 1}
        ],
    }
    results = mse.load_study(study).evaluate()
    return report_of(results, tmp_path_factory.mktemp("crowded")), results


def shown_figures(page):
    """{(procedure, OM, statistic): texts of the numbers} from the page's tables."""
    cells = page.evaluate(
        """[...document.querySelectorAll("[data-statistic]")].map((cell) => [
            cell.parentNode.cells[1].textContent, cell.parentNode.cells[0].textContent,
            cell.dataset.statistic, cell.textContent])"""
    )
    return {tuple(cell[:3]): re.findall(r"[\d.]+", cell[3].replace(",", "")) for cell in cells}


def assert_shows(shown, table, slack=1e-9):
    table = table.set_index(["procedure", "om", "statistic"])
    assert shown
    for key, texts in shown.items():
        expected = table.loc[key].dropna()
        assert len(texts) == len(expected)
        for text, value in zip(texts, expected, strict=True):
            rounding = 0.5 * 10.0 ** -len(text.partition(".")[2])
            assert abs(float(text) - value) <= rounding + slack * expected.max(), key


def set_weights(page, weights):
    for om, weight in weights.items():
        page.get_by_label(f"Weight of {om}").fill(str(weight))
        page.keyboard.press("Tab")


def test_the_figures_shown_equal_statistics_csv(reference, open_page):
    folder, _ = reference
    assert (folder / "report.html").stat().st_size < 5e6
    page, shown = open_page(folder / "report.html"), {}
    for name in ("CMP30", "CMP40", "CMP50"):
        page.get_by_label("Rows").select_option(label=f"{name}, every OM")
        shown |= shown_figures(page)
    assert len(shown) == 3 * 17 * 47
    assert_shows(shown, pd.read_csv(folder / "statistics.csv"))


def test_the_first_screen_answers_the_question(reference, open_page):
    folder, results = reference
    page = open_page(folder / "report.html")
    box = page.locator("#verdict").bounding_box()
    assert box["y"] + box["height"] < 768
    assert page.locator(".answer").inner_text() == "No procedure meets every objective."
    for procedure, checks in assess(results).groupby("procedure"):
        text = page.locator("#verdict tbody tr", has_text=procedure).inner_text()
        missed = checks[~checks["met"]]
        assert f"Fails {missed['name'].nunique()} of 2" in text
        assert all(f"{om} (" in text for om in missed["om"])
    assert "reconstructions" in page.locator("#verdict").inner_text()


def test_pooled_figures_follow_the_weights(reference, open_page):
    folder, results = reference
    page, weights = open_page(folder / "report.html"), {"OM17": 6, "OM02": 0, "OM10": 0.5}
    band = page.locator("#worms [aria-label=area] path").first
    before = shown_figures(page), band.get_attribute("d")
    set_weights(page, weights)
    assert_shows(shown_figures(page), mse.statistics(results, weights=weights), slack=1e-4)
    assert band.get_attribute("d") != before[1]
    assert "not the study’s own result" in page.locator("#verdict").inner_text()
    page.get_by_role("button", name="Back to the study").click()
    assert (shown_figures(page), band.get_attribute("d")) == before


def test_choosing_oms_and_procedures(reference, open_page):
    page = open_page(reference[0] / "report.html")
    page.get_by_role("checkbox", name="OM18").uncheck()
    assert page.locator(".answer").inner_text() == "CMP50 meets every objective."
    for name in ("CMP30", "CMP50", "CMP40"):
        page.get_by_role("checkbox", name=name).click()
    assert {key[0] for key in shown_figures(page)} == {"CMP40"}, "the last one stays"
    page.get_by_label("View").select_option("OM10")
    assert "OM10" in page.locator("#kobe h3").first.inner_text()
    set_weights(page, {"OM01": -1})
    assert page.get_by_label("Weight of OM01").input_value() == "1"


def test_every_control_works(crowded, open_page):
    page = open_page(crowded[0])
    for label in page.locator("select").evaluate_all(
        "all => all.map((s) => s.closest('section, nav').id)"
    ):
        for select in page.locator(f"#{label} select" if label else "nav select").all():
            section = page.locator(f"#{label}" if label else "#zeh")
            before = section.inner_text()
            count, now = select.locator("option").count(), select.evaluate("s => s.selectedIndex")
            select.select_option(index=(now + 1) % count)
            assert section.inner_text() != before


def test_hovering_and_saving(reference, open_page):
    page = open_page(reference[0] / "report.html")
    page.locator("#zeh [aria-label=dot] path").first.hover(force=True)
    figures = shown_figures(page)["CMP30", "pooled", "final_depletion"]
    page.locator("#zeh [aria-label=tip]").get_by_text(
        "pooled: {} ({}; {})".format(*figures)
    ).wait_for()
    saved = {}
    for section, kind in (("#tables", "table"), ("#worms", "SVG"), ("#worms", "PNG")):
        with page.expect_download() as download:
            page.locator(section).get_by_role("button", name=f"Save {kind}").first.click()
        saved[kind] = download.value.path().read_bytes()
    assert '"pooled","CMP30","{} ({}; {})"'.format(*figures) in saved["table"].decode()
    assert "CMP50" in "".join(ElementTree.fromstring(saved["SVG"]).itertext())
    assert saved["PNG"].startswith(b"\x89PNG")


def test_differences_within_monte_carlo_error_are_marked(pei, tmp_path, open_page):
    procedures = {"a": constant(500), "b": constant(505), "c": constant(1100)}
    page = open_page(report_of(mse.evaluate(pei, procedures), tmp_path))
    depletion = page.locator("#scores tbody td:nth-child(2)").all_inner_texts()
    assert ["≈" in text for text in depletion] == [False, True, False]
    assert "states no objectives" in page.locator("#verdict").inner_text()


def test_a_large_study_stays_small_and_pools_closely(pei, tmp_path, open_page):
    sizes = []
    for replicates in (300, 6000):
        results = mse.evaluate(
            pei, {"a": CMP40}, operating_models=["OM01", "OM17"], replicates=replicates
        )
        sizes.append(report_of(results, tmp_path).stat().st_size)
    assert sizes[1] < 1.01 * sizes[0]
    page = open_page(tmp_path / "report.html")
    set_weights(page, {"OM17": 3})
    assert_shows(shown_figures(page), mse.statistics(results, weights={"OM17": 3}), slack=0.01)


@pytest.mark.parametrize("width", [1366, 375])
def test_twelve_awkward_names_stay_text_and_fit_the_screen(crowded, open_page, width):
    page = open_page(crowded[0], width)
    assert page.locator("main b, main u, main s, main img, header i").count() == 0
    assert set(page.locator("#verdict tbody th").all_inner_texts()) == {*NASTY, *LONG}
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    sizes = "charts => charts.map((chart) => chart.clientWidth / chart.width.baseVal.value)"
    assert min(page.locator(".panel > svg").evaluate_all(sizes)) > 0.95, (
        "charts are drawn at their size, not shrunk"
    )
    with page.expect_download() as download:
        page.locator("#scores").get_by_role("button", name="Save table").click()
    assert "'=1+1" in [row[0] for row in csv.reader(download.value.path().read_text().splitlines())]


def test_trials_stand_beside_their_base(crowded, open_page):
    path, results = crowded
    table = mse.statistics(results).set_index(["procedure", "om", "statistic"])["median"]
    base, trial = (table[NASTY[0], om, "final_over_bmsy"] for om in ("OM01", "<u>t</u>"))
    cell = open_page(path).locator("#trials tbody tr:nth-child(2) td:nth-child(3)").inner_text()
    assert cell.replace("≈", "") == f"{trial:.2f} ({trial - base:+.2f})".replace("-", "−")


@pytest.mark.parametrize(
    "options",
    [
        {"operating_models": ["OM18"], "replicates": 1},
        {"operating_models": ["OM01", "OM02"], "deterministic": True},
        {"operating_models": ["OM01", "OM02"], "variables": ["tac"], "final_year": 2019},
        {"operating_models": ["OM01", "OM02"], "variables": ["cpue"]},
    ],
)
def test_sparse_studies(pei, tmp_path, open_page, options):
    results = mse.evaluate(pei, {"only": CMP40, "closed": constant(0)}, **options)
    page = open_page(report_of(results, tmp_path), 375)
    assert page.locator("#verdict tbody tr").count() == 2
    assert not re.search("NaN|undefined|null", page.locator("main").inner_text())


def test_a_failed_rule_is_not_given_a_pooled_figure(pei, tmp_path, open_page):
    def fragile(data):
        return np.where((data.year == 2021) & (data.cpue[:, -1] < 0.55), np.nan, 500.0)

    with pytest.raises(mse.ProcedureFailed) as error:
        mse.evaluate(pei, {"fragile": fragile, "good": CMP40}, deterministic=True)
    page = open_page(report_of(error.value.results, tmp_path))
    assert "OM12 (no result)" in page.locator("#verdict").inner_text()
    set_weights(page, {"OM01": 2})
    assert shown_figures(page)["fragile", "pooled", "final_depletion"] == []
    set_weights(page, {"OM12": 0})
    assert len(shown_figures(page)["fragile", "pooled", "final_depletion"]) == 3


def test_it_prints_and_says_something_without_javascript(reference, open_page):
    path = reference[0] / "report.html"
    pages = len(re.findall(rb"/Type /Page\b", open_page(path).pdf(format="A4")))
    assert 4 <= pages <= 12
    assert (
        "OM17, OM18" in open_page(path, java_script_enabled=False).locator("#verdict").inner_text()
    )


def test_exports_keep_names_as_text_and_numbers_as_numbers(tmp_path):
    names = ["=1+1", "../$a$ <b>"]
    study = {"stock": "pei", "operating_models": ["OM01"], "replicates": 4}
    study["procedures"] = dict.fromkeys(names, CMP40)
    run = mse.run_study(mse.load_study(study), tmp_path / "out")
    assert [path.name for path in tmp_path.iterdir()] == ["out"]
    assert (tmp_path / "out/figures/zeh_by_om_a_b.png").exists()
    book = openpyxl.load_workbook(tmp_path / "out/tables.xlsx")
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f"]
    stored = pd.read_excel(tmp_path / "out/tables.xlsx", "All statistics")
    pd.testing.assert_frame_equal(stored, run.statistics, check_dtype=False)
    assert re.fullmatch(r"0\.\d\d \(0\.\d\d; 0\.\d\d\)", book["Biomass, TAC and AAV"]["C2"].value)

    run_mse(
        "export",
        tmp_path / "out",
        "--out",
        tmp_path / "few.csv",
        "--variable",
        "tac",
        "--replicates",
        2,
    )
    tidy, few = pd.read_csv(tmp_path / "out/trajectories.csv"), pd.read_csv(tmp_path / "few.csv")
    assert list(tidy["procedure"].unique()) == ["'=1+1", names[1]]
    assert few.equals(tidy.query("replicate < 2")[list(few)].reset_index(drop=True))
    with mse.open_results(tmp_path / "out") as results:
        np.testing.assert_allclose(tidy["cpue"], results["cpue"].values.ravel(), rtol=1e-9)


def test_r_reads_the_same_numbers(reference):
    if not has_r_with_ncdf4():
        pytest.skip("R or its package ncdf4 is not installed")
    script = re.search(
        r"```r\n(.*?)```", (ROOT / "docs/guides/report.md").read_text("utf-8"), re.DOTALL
    )[1]
    script = script.replace("runs/output/reference_set/", "")
    printed = subprocess.check_output(["Rscript", "-"], input=script, cwd=reference[0], text=True)
    expected = reference[1]["depletion"].sel(procedure="CMP40", om="OM10", year=2038).median()
    assert float(printed.split()[-1]) == pytest.approx(float(expected), rel=1e-6)
