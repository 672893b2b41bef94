import numpy as np
import pytest
from scipy import stats

from operating_models.population import biology, selectivity
from operating_models.population.dynamics import Cycle, harvest_cap_factor
from operating_models.population.kernel.lanes import LANES
from operating_models.population.kernel.tags import poisson_quantiles
from operating_models.population.recruitment import beverton_holt


def test_curves_pass_through_their_defining_points():
    assert beverton_holt(np.array([200.0, 1000.0]), 5, 1000, 0.7) == pytest.approx([3.5, 5])
    assert biology.maturity_ogive(np.array([11, 14, 17]), 14, 17) == pytest.approx(
        [0.05, 0.5, 0.95]
    )
    assert selectivity.plateau(np.array([7, 10, 16, 24]), 10, 6, 3, 8) == pytest.approx(
        [0.5, 1, 1, 0.5]
    )
    assert selectivity.double_normal(np.array([3, 5, 9]), 5, 2, 4) == pytest.approx([0.5, 1, 0.5])
    assert selectivity.domed(np.array([6, 18]), 6, 0.1, 0.05, 8) == pytest.approx(
        [0.5, np.exp(-0.5)]
    )


def test_numbers_per_recruit_sum_to_the_geometric_series():
    assert biology.numbers_per_recruit(np.full(5, 0.9)).sum() == pytest.approx(10)


def test_the_harvest_cap():
    asked = np.array([0.5, 0.9, 1.0, 50])
    assert asked * harvest_cap_factor(asked, Cycle()) == pytest.approx(
        [0.5, 0.9, 1 - 0.1 / np.e, 1]
    )
    hard = Cycle(harvest_limit=0.85, smooth_limit=False)
    assert asked * harvest_cap_factor(asked, hard) == pytest.approx(asked * 0.85 / 50)


def test_poisson_quantiles_match_scipy():
    means = np.repeat([0, 0.01, 3, 40, 399, 401, 5000, 0], 16 * LANES)
    normal = np.random.default_rng(1).normal(size=len(means))
    uniform, counts = stats.norm.cdf(normal), np.zeros_like(means)
    poisson_quantiles(means, normal, uniform, counts)
    counts, exact = counts.reshape(8, -1), stats.poisson.ppf(uniform, means).reshape(8, -1)
    np.testing.assert_array_equal(counts[:5], exact[:5])
    assert np.abs(counts - exact).max() <= 1
    assert (counts == exact).mean() > 0.995
