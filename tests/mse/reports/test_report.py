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
from mse.decisions.stress_table import stress_of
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
        "introduction": "<i>Why</i>",
        "author": "<i>Who</i>",
        "factors": {"<b>Base</b>": ["OM01"]},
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


@pytest.fixture(scope="module")
def trials(tmp_path_factory):
    """The worst procedure is listed first, and all three miss the one objective somewhere."""
    study = {
        "stock": "pei",
        "author": "The Secretariat",
        "operating_models": ["OM01", "OM17"],
        "replicates": 20,
        "limit": 0.15,
        "procedures": {
            "HIGH": constant(2500),
            "LOW": constant(300) | {"tuning_target": 0.45},
            "MIDDLE": constant(900),
        },
        "trials": {
            "poor": {
                "base": "OM01",
                "recruitment_multiplier": 0.5,
                "from_year": 2021,
                "to_year": 2030,
            },
            "unreported_and_unregulated": {"base": ["OM01", "OM17"], "illegal_catch": 700},
            "whales": {"base": ["OM01", "OM17"], "depredation": 1.3},
        },
        "stress": {"settings": ["illegal_catch"], "operating_models": ["OM01"]},
        "objectives": [{"statistic": "final_over_bmsy", "om": "each", "at_least": 1}],
        "objectives_agreed": True,
    }
    results = mse.load_study(study).evaluate()
    return report_of(results, tmp_path_factory.mktemp("trials")), results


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


def test_the_first_screen_introduces_the_study_and_answers_calmly(reference, open_page):
    folder, results = reference
    page = open_page(folder / "report.html")
    opening = page.inner_text("header")
    parts = ["Which rule should set", "only examples", "reconstructions"]
    assert sorted(parts, key=opening.index) == parts
    box = page.locator("#verdict table").bounding_box()
    assert box["y"] + box["height"] < 768
    assert page.locator(".answer").inner_text() == "No procedure meets every objective."
    assert page.locator(".fails").count() == 0, "examples are not failed in red"
    assert page.locator("#verdict tbody th").all_inner_texts() == ["CMP50", "CMP40", "CMP30"]
    for procedure, checks in assess(results).groupby("procedure"):
        text = page.locator("#verdict tbody tr", has_text=procedure).inner_text()
        missed = checks[~checks["met"]]
        assert f"Misses {len(missed)} of 17" in text
        assert all(f"{om} (" in text for om in missed["om"])

    pool = results["tac"].sel(procedure="CMP40", om=results["weight"] > 0)
    median = pool.median(["om", "replicate"]).sel(year=slice(2020, None))
    lowest = f"{median.min():.0f} in {median.idxmin():.0f}"
    assert lowest in page.locator("#verdict tbody tr", has_text="CMP40").inner_text()
    cells = page.locator("#rules tbody tr", has_text="CMP40").locator("td").all_inner_texts()
    assert [cell.split()[0] for cell in cells[:5]] == [f"{tac:.0f}" for tac in median[:5].values]
    card = page.locator(".rule", has_text="CMP40").inner_text()
    assert "by at most 15%" in card and "depletion of 0.4 under OM10" in card
    groups = page.locator("#grid tr.group").all_inner_texts()
    assert groups[1:4] == ["Reference OMs together", "Base case", "Natural mortality"]


def saved_from(page, section, kind):
    with page.expect_download() as download:
        page.locator(section).get_by_role("button", name=f"Save {kind}").first.click()
    return download.value


def test_changed_choices_are_stamped_and_kept_in_the_address(trials, open_page):
    page = open_page(trials[0])
    assert page.locator(".stamp").count() == 0 and not page.inner_text("#stamp")
    page.get_by_role("checkbox", name="OM17", exact=True).uncheck()
    set_weights(page, {"OM01": 2.5})
    page.get_by_label("View").select_option("OM01")
    page.get_by_role("link", name="Kobe").click()
    before = page.locator("main").text_content()
    page.reload()
    assert page.locator("main").text_content() == before
    stamp = "Changed from the study: without OM17; weight of OM01 = 2.5."
    assert stamp in page.inner_text("nav")
    for kind in ("h1", "h2", "table", ".figure"):
        assert page.locator(kind).count() == page.locator(f"{kind}:has(> .stamp)").count() > 0
    table, drawing = saved_from(page, "#grid", "table"), saved_from(page, "#worms", "SVG")
    assert set(pd.read_csv(table.path())["Note"]) == {stamp}
    assert stamp in " ".join(ElementTree.parse(drawing.path()).getroot().itertext())
    assert drawing.suggested_filename.endswith("_changed.svg")

    page.evaluate("location.hash = 'hide=HIGH&without=OM99&weight=OM01:-1'")
    page.get_by_text("were not applied: without=OM99, weight=OM01:-1.").wait_for()
    assert "Changed from the study: not showing HIGH." in page.inner_text("nav")
    page.get_by_role("button", name="Undo").click()
    assert page.locator(".stamp").count() == 0 and "#" not in page.url


def test_the_grid_ranks_procedures_and_hides_no_collapse(trials, open_page):
    path, results = trials
    page, checks = open_page(path), assess(results).set_index(["procedure", "om"])
    assert "The Secretariat" in page.inner_text("header") and "are agreed" in page.inner_text(
        "header"
    )
    order = page.locator("#grid thead th").all_inner_texts()[1:]
    assert order == ["LOW", "MIDDLE", "HIGH"] == page.locator("#verdict tbody th").all_inner_texts()
    assert page.locator(".fails").count() == (~checks["met"]).groupby("procedure").any().sum()
    rows = page.locator("#grid tbody tr").evaluate_all(
        "rows => rows.map((row) => [...row.cells].map((cell) => cell.textContent))"
    )
    labels = [row[0] for row in rows]
    assert labels[labels.index("Trials: recruitment") + 1] == (
        "poor As OM01, but recruitment is 0.5 times its usual level, from 2021 to 2030."
    )
    by_name = {row[0].split()[0]: dict(zip(order, row[1:], strict=False)) for row in rows}
    collapsed = results["depletion"][..., 1:].min("year").median("replicate").to_series() < 0.1
    assert collapsed["HIGH"].sum() > 4 and not collapsed.all()
    verdicts = dict(zip(order, page.locator("#verdict tbody tr").all_inner_texts(), strict=True))
    for (procedure, om), check in checks.iterrows():
        mark, value, *collapse = by_name[om][procedure].replace("≈", "").split()
        assert (mark == "✓", bool(collapse)) == (check["met"], collapsed[procedure, om])
        assert float(value) == pytest.approx(check["value"], abs=0.005)
        named = verdicts[procedure].partition("The stock collapses in ")[2].split("\n")[0]
        assert (om in re.split(r"[,\s]+", named)) == collapsed[procedure, om]
    assert labels.index("Trials: catch") < [n.startswith("Breaks") for n in labels].index(True)
    low, high = (stress_of(results).set_index("procedure").loc[n] for n in ("LOW", "HIGH"))
    assert by_name["Breaks"]["LOW"] == f"at {low['breaks_at']:,.0f}"
    assert by_name["Breaks"]["HIGH"] == high["status"] == "already fails"


def test_procedures_share_a_time_plot_that_zooms(trials, open_page):
    path, results = trials
    page = open_page(path)
    overlay = page.locator("#worms .figure").first
    assert overlay.locator("[aria-label=area] path").count() == 3
    levels = overlay.locator("[aria-label^=level]").evaluate_all(
        "all => all.map((line) => line.ariaLabel)"
    )
    msy_level = float((results["b_msy"] / results["k_sp"]).sel(om=["OM01", "OM17"]).median())
    assert [float(each.split()[1]) for each in levels] == pytest.approx([0.15, msy_level, 0.45])
    assert "Tuning target under an OM that the study does not name" in overlay.inner_text()
    page.get_by_label("Years").select_option(label="The next ten")
    years = "chart => chart.scale('x').domain"
    assert page.locator("#worms .panel > svg").first.evaluate(years) == [2017, 2029]


def test_on_a_phone_every_number_is_in_sight_and_names_are_whole(trials, open_page):
    page = open_page(trials[0], 375)
    page.get_by_text("Every breaking point").click()
    hidden = """cells => cells.filter((cell) => cell.getBoundingClientRect().right > innerWidth
        || cell.scrollWidth > cell.clientWidth + 1).map((cell) => cell.textContent)"""
    assert page.locator("td").evaluate_all(hidden) == []
    split = """() => {
        const texts = document.createTreeWalker(document.querySelector("main"), NodeFilter.SHOW_TEXT);
        const range = new Range(), found = [];
        while (texts.nextNode()) {
            for (const word of texts.currentNode.data.matchAll(/[\\w@]+/g)) {
                range.setStart(texts.currentNode, word.index);
                range.setEnd(texts.currentNode, word.index + word[0].length);
                if (range.getClientRects().length > 1) found.push(word[0]);
            }
        }
        return found;
    }"""
    assert page.evaluate(split) == []


def test_a_printed_figure_fits_one_sheet(crowded, open_page):
    page = open_page(crowded[0], 690)
    page.emulate_media(media="print")
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    figures = page.locator(".figure").evaluate_all(
        "all => all.map((each) => [each.offsetHeight, getComputedStyle(each).breakInside])"
    )
    assert len(figures) > 12 and {rule for _, rule in figures} == {"avoid"}
    assert (
        max(height for height, _ in figures) < (279 - 2 * 14) / 25.4 * 96
    )  # Letter is the shorter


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
        saved[kind] = saved_from(page, section, kind).path().read_bytes()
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
    saved = saved_from(page, "#scores", "table").path().read_text("utf-8")
    assert "'=1+1" in [row[0] for row in csv.reader(saved.splitlines())]


def test_trials_stand_beside_their_base(crowded, open_page):
    path, results = crowded
    table = mse.statistics(results).set_index(["procedure", "om", "statistic"])["median"]
    page = open_page(path)
    first = page.inner_text("#trials thead th:nth-child(3)")
    base, trial = (table[first, om, "final_over_bmsy"] for om in ("OM01", "<u>t</u>"))
    cell = page.locator("#trials tbody tr:nth-child(2) td:nth-child(3)").inner_text()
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
    script = "options(warn = 2)\n" + script  # a warning is an error
    printed = subprocess.check_output(["Rscript", "-"], input=script, cwd=reference[0], text=True)
    expected = reference[1]["depletion"].sel(procedure="CMP40", om="OM10", year=2038).median()
    assert len(printed.splitlines()) == 1  # ncdf4 prints some of its complaints
    assert float(printed.split()[-1]) == pytest.approx(float(expected), rel=1e-6)


def test_an_objective_whose_om_is_unticked_is_not_passed(tmp_path, open_page):
    objectives = [
        {"name": "Hard", "statistic": "final_depletion", "om": "OM17", "at_least": 0.9},
        {"statistic": "final_depletion", "at_least": 0.01},
    ]
    study = {"stock": "pei", "operating_models": ["OM01", "OM17"], "replicates": 10}
    study |= {"procedures": {"A": CMP40}, "objectives": objectives, "keep_replicates": 4}
    page = open_page(report_of(mse.load_study(study).evaluate(), tmp_path))
    page.get_by_role("checkbox", name="OM17").uncheck()
    assert page.locator(".answer").inner_text() == (
        "Not tested on this choice of operating models: Hard. A meets the rest."
    )
    verdict = page.locator("#verdict").inner_text()
    assert "Meets all" not in verdict and "every objective" not in verdict
    assert re.search(r"about \d+ in 20\d\d \(from 4 of the 10 futures\)", verdict)
