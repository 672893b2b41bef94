import shutil
import subprocess
import sys

import pandas as pd
import pytest

import mse
from helpers import ROOT, run_mse, write
from made_up_ss3 import Model

STARTER = ROOT / "mse" / "starter"
pytestmark = pytest.mark.slow


def test_an_import_serves_trials_advice_and_both_reports(tmp_path, open_page):
    text = Model(eggs=1e6, areas=2).report().replace("ANGLERS", "<b>=1+1</b>")
    printed = run_mse(
        "import",
        write(tmp_path / "São Tomé" / "Report.sso", text).parent,
        "--out",
        "stock",
        cwd=tmp_path,
    ).stdout
    assert "tac.split = { TRAWL = " in printed and "spawning output (assessment's units)" in printed
    replay = pd.read_csv(tmp_path / "stock" / "replay.csv")
    assert (replay["ours"] / replay["theirs"] - 1).abs().max() < 1e-4 and len(replay) > 70
    page = open_page(tmp_path / "stock" / "report.html")
    assert page.locator("#replay svg").count() > 3
    words = page.inner_text("body")
    assert (
        "<b>=1+1</b>" in words
        and "Spawning output (assessment's units)" in words
        and "biomass (t)" not in words
    )

    study = 'stock = "stock"\nreplicates = 20\n[procedures.A]\nrule = "cpue_slope"\n'
    study += '[trials.theft]\nbase = "base"\nillegal_catch = 300\n'
    run_mse("run", write(tmp_path / "study.toml", study), "--out", "out", cwd=tmp_path)
    assert "Spawning biomass (t)" not in (tmp_path / "out" / "report.html").read_text(
        encoding="utf-8"
    )
    results = mse.open_results(tmp_path / "out")
    assert (results["removals"].sel(om="theft") - results["catch"].sel(om="theft") > 300).all()
    write(tmp_path / "data.csv", "year,TRAWL,tac\n2013,40,2000\n")
    assert (
        "TAC for 2014"
        in run_mse(
            "advise", "study.toml", "--procedure", "A", "--data", "data.csv", cwd=tmp_path
        ).stdout
    )


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("my_tables/import.toml", "Stock and recruitment"),
        ("life_history.toml", "Assumed, not estimated"),
    ],
)
def test_the_report_of_each_other_source(source, words, tmp_path, open_page):
    run_mse("import", STARTER / source, "--out", tmp_path)
    assert words in open_page(tmp_path / "report.html").inner_text("body")


def test_a_refused_import_writes_nothing_and_a_fit_is_set_aside(tmp_path):
    out = shutil.copytree(ROOT / "operating_models/stocks/falklands/conditioned", tmp_path / "out")
    before = {path.name: path.read_bytes() for path in out.iterdir()}
    cut = write(tmp_path / "Report.sso", Model().report()[:9000])
    assert "cut short" in run_mse("import", cut, "--out", out, status=2).stderr
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before
    run_mse("import", STARTER / "my_fit", "--out", out, "--no-report")
    assert next(out.glob("set-aside*/stock.json")).read_bytes() == before["stock.json"]
    assert list(mse.load_stock(out).operating_models) == ["base"]


def test_an_import_needs_no_fitting_library():
    program = f"import mse, sys; mse.import_stock({str(STARTER / 'my_fit')!r}); sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], capture_output=True).returncode == 0
