"""The live page in Chromium, used as a meeting would use it."""

import json
import signal
import subprocess
import urllib.request

import pytest

import mse
from helpers import command, write, write_study
from live import RULES, STUDY, serving
from mse.performance.headline import write_cells
from mse.workbench.meeting import Meeting

pytestmark = pytest.mark.slow
INTERRUPTIBLE = "signal.signal(signal.SIGINT, signal.SIG_DFL)"  # a background job inherits SIG_IGN


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    write(folder / "rules.py", RULES)
    with serving(Meeting(write(folder / "study.toml", STUDY))) as running:
        yield running


@pytest.fixture
def page(open_page, server):
    page = open_page(server.address)
    yield page
    page.close()


def settled(page):
    page.wait_for_selector("body[aria-busy=false]")


def enter(page, label, value):
    page.get_by_label(label, exact=True).fill(f"{value}")
    page.get_by_label(label, exact=True).blur()


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def unfold(page, title):
    page.locator("summary", has_text=title).click()


def verdicts(page):
    """Each procedure's row of the first table."""
    settled(page)
    rows = page.locator("[data-view=verdict] table").first.locator("tbody tr").all()
    return {row.locator("th").inner_text().strip(): row.inner_text() for row in rows}


def test_a_meeting_changes_a_study_and_saves_it(page, tmp_path):
    before = verdicts(page)
    assert page.locator("h1").inner_text() == "A <b>small</b> study"
    page.get_by_label("Slide max_change", exact=True).fill("0.1")
    after = verdicts(page)
    assert after.keys() - before.keys() == {"CMP40 changed"}
    assert "CMP40 changed" in page.locator("#zeh").inner_text()
    assert "CMP40 changed" in page.locator("#worms").inner_text()

    press(page, "Copy")
    enter(page, "Name", "<i>Ψάρι</i>")
    page.get_by_label("Under").select_option("OM01")
    offered = float(page.get_by_label("Target", exact=True).input_value())
    enter(page, "Target", 0.6)
    press(page, "Tune to")
    page.wait_for_selector("#tuned:has-text('fresh replicates')")
    unfold(page, "Trials")
    enter(page, "Value", 200)
    press(page, "Add trial")
    unfold(page, "Weights")
    enter(page, "OM17", 0.25)
    unfold(page, "Risk limit")
    enter(page, "Depletion limit", 0.3)
    enter(page, "Low risk: at most", 0.4)
    shown = verdicts(page)
    stamp = "OM17 = 0.25; limit = 0.3; bound of objective 2 = 0.4; added trial OM01"
    assert stamp in page.locator("#status").inner_text()
    assert page.locator("#pinned").is_visible()

    page.reload()
    assert verdicts(page) == shown
    with page.expect_download() as saved:
        press(page, "Save")
    saved.value.save_as(tmp_path / saved.value.suggested_filename)
    study = mse.load_study(tmp_path / "study_changed.toml")
    results = study.evaluate()
    cells = write_cells(results, mse.statistics(results, errors=True))
    assert shown.keys() == study.procedures.keys()
    for name, row in shown.items():
        assert cells[name, "pooled", "mean_catch_20"] in row
    original = results["depletion"].sel(procedure="CMP40", om="OM01", year=2038).median()
    assert offered == pytest.approx(float(original), abs=5e-4)
    assert cells["<i>Ψάρι</i>", "OM01", "final_depletion"].startswith("0.60 ")
    assert study.procedures["<i>Ψάρι</i>"].settings["max_change"] == 0.1

    press(page, "Start again")
    assert verdicts(page) == before


def test_trouble_is_shown_and_the_page_goes_on(page):
    page.get_by_label("Procedure", exact=True).select_option("own")
    enter(page, "gain", 9)
    assert "own changed" in verdicts(page)
    assert "too much gain" in page.locator(".failure").inner_text()
    enter(page, "gain", 1)
    working = verdicts(page)
    assert not page.locator(".failure").count()

    unfold(page, "Other limits")
    enter(page, "max_change", 10)
    settled(page)
    assert "at most 1 (got 10)" in page.locator("#trouble").inner_text()
    press(page, "Go back to those")
    settled(page)
    unfold(page, "Other limits")
    enter(page, "reopen_after", 3)
    settled(page)
    assert "nothing without a reopen_tac" in page.locator("#trouble").inner_text()
    assert page.locator(".stale").count() and page.locator("#save").is_disabled()
    press(page, "Go back to those")
    assert verdicts(page) == working and not page.locator(".stale").count()


def test_slow_work_can_be_cancelled_and_never_replaces_a_newer_answer(page):
    page.get_by_label("Procedure", exact=True).select_option("own")
    enter(page, "pause", 1)
    page.wait_for_selector("#status progress")
    press(page, "Cancel")
    assert "own changed" not in verdicts(page)
    assert "of the earlier settings" in page.locator("#trouble").inner_text()

    # This answer is held back until a newer one is on the page.
    held = []
    page.route("**/answer?*", lambda route: held.append(route), times=1)
    enter(page, "pause", 0)
    enter(page, "gain", 2)
    newer = verdicts(page)
    assert json.loads(held[0].request.post_data)["procedures"][0]["settings"] == {}
    held[0].continue_()
    page.wait_for_timeout(500)
    assert verdicts(page) == newer and not page.locator(".stale").count()
    assert newer["own changed"].split("\t")[1:] != newer["own"].split("\t")[1:]


def test_it_fits_a_phone(open_page, server):
    page = open_page(server.address, width=390, height=844)
    enter(page, "t", 0.8)
    assert "CMP40 changed" in verdicts(page)
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_the_command_prints_its_address_and_stops_on_ctrl_c(tmp_path):
    line = command("serve", write_study(tmp_path), "--no-browser", first=INTERRUPTIBLE)
    with subprocess.Popen(line, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as child:
        try:
            address = child.stdout.readline().split()[-1]
            assert address.startswith("http://127.0.0.1:")
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            assert b"CMP40" in direct.open(address).read()
            child.send_signal(signal.SIGINT)
            assert child.wait(60) == 0 and "Traceback" not in child.stderr.read()
        finally:
            child.kill()
