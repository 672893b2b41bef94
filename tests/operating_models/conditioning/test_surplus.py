import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mse
import outside
from helpers import run_mse, write
from operating_models.conditioning.build import prepare
from operating_models.conditioning.surplus import cmsy, jabba
from operating_models.conditioning.surplus.cmsy import Priors, priors_for, smoothed
from operating_models.conditioning.surplus.settings import CmsySettings
from operating_models.storage.folder import BUNDLED
from validation import FALKLANDS, PRODUCTION_QUANTITIES


@pytest.fixture(scope="module")
def falklands(tmp_path_factory):
    folder = tmp_path_factory.mktemp("falklands")
    run_mse("condition", "falklands", "--out", folder)
    return folder


@pytest.mark.parametrize(
    ("om", "tolerances"), [("JABBA", [0.1, 0.1, 0.05, 0.1]), ("CMSY", [0.03] * 4)]
)
@pytest.mark.slow
def test_the_falklands_report(falklands, om, tolerances):
    estimates = pd.read_csv(falklands / "estimates.csv", index_col=["om", "quantity"]).loc[om]
    ours = estimates.loc[PRODUCTION_QUANTITIES]
    assert (abs(ours["estimate"] / FALKLANDS[om] - 1) < tolerances).all()
    assert ((ours["lower"] < ours["estimate"]) & (ours["estimate"] < ours["upper"])).all()
    assert abs(estimates.loc["mohns_rho", "estimate"]) < 0.5
    fresh, shipped = (mse.load_stock(stock)[om] for stock in (falklands, "falklands"))
    assert np.median(fresh.k_sp) == pytest.approx(np.median(shipped.k_sp), rel=0.06)
    assert fresh.provenance["data_fingerprint"] == shipped.provenance["data_fingerprint"]


@pytest.mark.slow
def test_effective_draws_and_the_figure(falklands):
    assert (
        mse.load_stock(falklands)["JABBA"].provenance["convergence"]["min_effective_draws"] >= 1000
    )
    assert (falklands / "figures/comparison.png").exists()


@pytest.mark.slow
def test_the_report_shows_how_cmsy_leans_on_its_prior(falklands, open_page):
    page = open_page(falklands / "report.html")
    assert all(
        text in page.locator("#diagnostics").inner_text()
        for text in ("K 40,000", "Retrospectives", "R hat")
    )
    page.get_by_label("Operating model").select_option("CMSY")
    assert "not medians" in page.locator("#stock").inner_text()
    rows = page.locator("#diagnostics tbody tr", has_text="Final depletion")
    low, high = (float(row.locator("td").nth(3).inner_text()) for row in rows.all())
    assert low < 0.35 < 0.6 < high


@pytest.fixture(scope="module")
def swordfish(tmp_path_factory):
    return outside.swordfish(tmp_path_factory.mktemp("swordfish"))


NOISY_R = pytest.mark.xfail(
    reason="5.9% off: the published run has about 100 effective draws; see docs/evidence/validation.md"
)


@pytest.mark.parametrize(
    "quantity", ["k", pytest.param("r", marks=NOISY_R), "msy", "final_over_bmsy"]
)
@pytest.mark.slow
@pytest.mark.thorough
def test_swordfish_against_jabbas_output(swordfish, quantity):
    ours, theirs, _ = swordfish
    assert ours[quantity] == pytest.approx(theirs[list(ours.index).index(quantity)], rel=0.05)


@pytest.mark.slow
@pytest.mark.thorough
def test_swordfish_against_longer_runs_of_jags(swordfish):
    """The means of the six chains of tests/support/swordfish_jags.R."""
    ours, _, convergence = swordfish
    assert ours[["k", "r"]].tolist() == pytest.approx([106_617, 0.3938], rel=0.02)
    assert convergence["faults"] == []
    assert convergence["min_effective_draws"] >= 1000


@pytest.mark.slow
def test_the_posterior_density_is_jabbas():
    fitter = prepare("falklands", ["JABBA"]).fitters["JABBA"]
    data, model = fitter.data, jabba.build_model(fitter.settings, fitter.data)

    def plain(z):
        """In JABBA's own parameters, with the change of variables to the sampler's."""
        p = jabba.JabbaParameters(*map(np.asarray, jabba.unpack(z, model)))
        state, precisions = p.depletion, np.r_[p.process_sd, p.additional_sd] ** -2
        growth = p.r / 0.188 * state * (1 - state**0.188)
        medians = np.r_[
            p.initial_depletion, np.maximum(state + growth - data.catch / p.k, 0.001)[:-1]
        ]
        sd = np.sqrt(data.errors**2 + 0.04 + p.additional_sd[:, None] ** 2)
        terms = [
            stats.norm.logpdf(
                np.log([p.r, p.k, p.initial_depletion]),
                np.log([0.025**0.5, 60_000, 1]),
                np.sqrt([(np.log(10) / 4) ** 2, np.log(2), np.log(1.01)]),
            ),
            stats.norm.logpdf(
                np.log(state), np.log(medians), np.where(data.years < 1996, 0.01, p.process_sd)
            ),
            stats.norm.logpdf(
                np.log(data.indices), np.log(p.catchability[:, None] * p.k * state), sd
            ),
            stats.gamma.logpdf(precisions, [4, 0.001, 0.001], scale=[100, 1000, 1000]),
            stats.norm.logpdf(z[3]),  # the shape is fixed here, so its score is a free spare
            np.log([*precisions, *p.catchability]),
            -500 * np.log(np.maximum(state, 1)) ** 2,
        ]
        return sum(np.nansum(term) for term in terms)

    points = jabba._starts(model, 4, seed=1)
    sums = [plain(z) + jabba.potential(z, model) for z in points]
    np.testing.assert_allclose(sums, sums[0], atol=1e-6)


@pytest.mark.parametrize(
    ("settings", "shape"), [("", 1.188), ('shape = "schaefer"', 2), ('shape = "fox"', 1.001)]
)
def test_shapes(tmp_path, settings, shape):
    fitter = prepare(stock_file(tmp_path, JABBA + settings)).fitters["base"]
    assert jabba.shape_of(fitter.settings) == shape


JABBA = 'model = "jabba"\nr = "low"\nk = [2e4, 9e4]\nindices.cpue_umbrella.file = "data.csv"\n'


def stock_file(folder, text):
    shutil.copy(BUNDLED / "falklands/data.csv", folder)
    return write(folder / "stock.toml", f'catch = "data.csv"\ncatch_columns = ["removals"]\n{text}')


@pytest.mark.parametrize(
    ("catch", "start", "middle_at", "middle", "end"),
    [
        ([100] * 20, (0.2, 0.6), 9, (0.2, 0.6), (0.2, 0.6)),
        ([30] * 5 + [100] * 5 + list(range(90, 0, -6)), (0.6, 1), 20, (0.01, 0.4), (0.01, 0.2)),
        (list(range(1, 100, 5)), (0.9, 1), 15, (0.5, 0.9), (0.4, 0.8)),
    ],
)
def test_the_default_prior_rules(catch, start, middle_at, middle, end):
    raw = np.array(catch, dtype=float)
    priors = priors_for(CmsySettings(catch="", r="low"), 1990 + np.arange(len(raw)), raw)
    assert (priors.start, priors.middle_at, priors.middle, priors.end) == (
        start,
        middle_at,
        middle,
        end,
    )
    assert priors.k[1] == pytest.approx(
        (10 if np.mean(end) > 0.5 else 6) * smoothed(raw).max() / 0.275
    )


def test_from_catches_alone_the_defaults_give_the_reports_ranges(tmp_path):
    prepared = prepare(stock_file(tmp_path, 'model = "cmsy"\nr = "low"'))
    priors = prepared.fitters["base"].priors
    assert priors.k == pytest.approx((24_200, 72_600), rel=0.001)
    assert (1987 + priors.middle_at, priors.middle) == (1998, (0.5, 0.9))
    with pytest.raises(mse.InputError, match="needs cpue, which operating model base cannot"):
        mse.evaluate(prepared.fit().stock, {"a": {"rule": "cpue_target", "t": 1}})


def test_cmsy_tries_harder_and_says_so(monkeypatch):
    monkeypatch.setattr(cmsy, "PAIRS", 2000)
    impossible = Priors((0.05, 0.06), (1e4, 2e4), (0.9, 1), 2, (0.01, 0.05), (0.5, 1.0))
    viable, fallbacks = cmsy.find_viable(np.full(12, 100.0), impossible, 1, 2000)
    assert fallbacks[-1] == "the intermediate prior dropped"
    assert ((viable.depletion[:, -1] >= 0.5) & (viable.depletion[:, -1] <= 1)).all()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('model = "jaba"', "Did you mean 'jabba'"),
        (JABBA.replace('"low"', '"lo"'), "unknown resilience"),
        (JABBA.replace("[2e4, 9e4]", "{ median = 5 }"), "k: give"),
        (JABBA + "diagnostics.retrospectives = 14", "has no year left"),
        (JABBA + "diagnostics.sensitivities.a.kk = 1", "sensitivities.a: unknown setting 'kk'"),
        ('model = "cmsy"\nr = [0.5, 0.05]', "the smaller first"),
        ('model = "cmsy"\nr = "low"\nintermediate_year = 1998', "go together"),
    ],
)
def test_bad_settings(tmp_path, text, message):
    with pytest.raises(mse.InputError, match=message):
        prepare(stock_file(tmp_path, text))
