import numpy as np
import pandas as pd
import pytest

import mse
from helpers import write
from made_up_ss3 import Model
from mse.reports.conditioning import write_conditioning_report


def test_the_report_shows_catch_and_harvest_rate(tmp_path, open_page):
    folder = write(tmp_path / "fit" / "Report.sso", Model().report()).parent
    imported = mse.import_stock([folder])
    write_conditioning_report(imported, tmp_path / "report.html")
    page = open_page(tmp_path / "report.html")
    shown = pd.DataFrame(page.evaluate("rowsOf('fishing')")).set_index("year")
    (model,) = imported.stock.operating_models.values()
    series = pd.DataFrame(dict(model.history.series), model.history.years).loc[shown.index]
    assert shown["removals"].sum() == pytest.approx(model.history.series["removals"].sum(), 1e-5)
    rate = series["removals"] / series["exploitable_biomass"]
    np.testing.assert_allclose(shown["harvest_rate"], rate, rtol=1e-5)
    assert page.locator("#fishing .panel [aria-label=rect] rect").count() == len(shown)
    label = "Harvest rate at MSY proxy (assessment's)"
    assert f"{label}, {model.harvest_rate_msy[0]:.3g}" in page.inner_text("#fishing")
