import pytest

from operating_models.conditioning import double_precision


@pytest.fixture(autouse=True, scope="module")
def in_double_precision():
    """These tests call parts of the fit that `mse.condition` would wrap."""
    with double_precision():
        yield
