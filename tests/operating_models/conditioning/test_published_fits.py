import numpy as np
import pytest

import mse
import outside
import validation
from operating_models.conditioning.build import prepare
from replay import assert_kernel_gives_the_same_history

pytestmark = pytest.mark.slow


def test_haddons_fit(tmp_path):
    result = outside.haddon(tmp_path)
    estimates = result.estimates().set_index("quantity")["estimate"]
    assert not result.faults()
    assert estimates["ln_r0"] == pytest.approx(13.69138, abs=0.001)
    assert estimates["sigma_cpue"] == pytest.approx(0.189471, rel=1e-4)
    assert estimates["nll_index_cpue"] + 31 * np.log(2 * np.pi) / 2 == pytest.approx(
        -7.582633, abs=1e-3
    )
    assert outside.haddon_trajectory_error(result) < 0.001


def test_heard_island(tmp_path):
    stock = outside.heard(tmp_path).stock
    assert stock["r0_a"].r0 == pytest.approx(6.59e6, rel=0.05)
    assert stock["r0_b"].r0 == pytest.approx(5.20e6, rel=0.05)
    limit = mse.ccamlr_limit(stock, "base")
    assert limit.limit == pytest.approx(3405, rel=0.12)
    assert (limit.binding, round(limit.risk, 2)) == ("escapement", 0)


def test_the_2006_assessment_predicts_its_projections():
    prepared = prepare("pei-2006")
    result, shipped = prepared.fit(), mse.load_stock("pei-2006")
    np.testing.assert_allclose(
        *(stock["base"].population.numbers for stock in (result.stock, shipped)), rtol=1e-3
    )
    np.testing.assert_allclose(
        validation.projections_2006(shipped), list(validation.PROJECTED_2006.values()), atol=0.06
    )
    problem = prepared.fitters["base"].best.problem
    assert max(anchor.year for anchor in problem.anchors[0]) == 2007
    assert_kernel_gives_the_same_history(
        problem, prepared.fitters["base"].best.optimum.x, "longline"
    )


@pytest.mark.thorough
def test_the_ten_2018_fits():
    result, shipped = mse.condition("pei-2018"), mse.load_stock("pei-2018")
    errors = validation.errors_2018(result).abs()
    assert errors.shape == (10, 12)
    assert errors[validation.ANCHORED_2018].max(axis=None) < 0.035
    assert errors[validation.PREDICTED_2018].max(axis=None) < 0.03
    for name, model in result.stock.operating_models.items():
        assert model.converged
        np.testing.assert_allclose(model.k_sp, shipped[name].k_sp, rtol=1e-3)
