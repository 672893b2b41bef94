import matplotlib
import pytest
from hypothesis import settings

import mse

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=30, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def pei():
    return mse.load_stock("pei")
