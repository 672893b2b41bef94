"""Gaps in an index stay gaps."""

from dataclasses import replace

import numpy as np
import pytest

import mse
from helpers import constant


def with_index(pei, years, **changes):
    observed = {**pei.fishery.observed, "cpue": dict.fromkeys(years, 0.7)}
    return replace(pei, fishery=pei.fishery.model_copy(update={"observed": observed, **changes}))


@pytest.mark.parametrize(
    ("years", "changes", "expected"),
    [
        ([2015, 2016, 2017], {}, [2019, 2020, 2021, 2022, 2023]),  # 2018 is over, and had none
        ([2016, 2017, 2018, 2020], {}, [2018, 2020, 2021, 2022, 2023]),
        ([2011, 2013, 2015, 2017], {}, [2019, 2021, 2023]),
        ([2011, 2013, 2015, 2017], {"index_interval": 1}, [2019, 2020, 2021, 2022, 2023]),
        ([2016, 2017, 2018], {"index_interval": 4}, [2018, 2022]),
    ],
)
def test_the_years_that_have_an_index(pei, years, changes, expected):
    stock, options = with_index(pei, years, **changes), {"replicates": 2, "final_year": 2023}
    cpue = mse.evaluate(stock, {"a": constant(500)}, **options)["cpue"][0, 0, 0]
    assert cpue["year"][np.isfinite(cpue)].to_numpy().tolist() == expected
