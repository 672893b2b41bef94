"""A target that cannot be reached gets the true cause, and only advice that can help."""

import numpy as np
import pytest

import mse
from helpers import CMP40, constant


def refusal(pei, *arguments, **options):
    with pytest.raises(mse.Unreachable) as error:
        mse.tune(pei, *arguments, om="OM10", replicates=4, **options)
    return str(error.value), error.value.reachable


def test_a_percentage_is_out_of_reach(pei):
    words, (_, high) = refusal(pei, CMP40, "t", 45)
    assert words == (
        "the target of 45 is out of reach: no value of t gives it as the median final_depletion "
        f"under OM10. The reachable range is 0 to {high:.4g}. If you mean 45%, write 0.45."
    )
    assert "If you mean" not in refusal(pei, CMP40, "t", 99)[0]


def test_a_range_with_no_end_gets_only_its_start(pei):
    words, (low, _) = refusal(pei, constant(500), "catch", -5, statistic="mean_tac_20")
    assert words.endswith(f"The reachable range starts at {low:.4g}.")


def test_wider_bounds_are_advised_only_where_there_are_any(pei):
    assert "at the bound of 0.8, so wider" in refusal(pei, CMP40, "t", 0.6, bounds=(0.6, 0.8))[0]
    assert "wider" not in refusal(pei, CMP40, "max_change", 0.99, bounds=(0, 1))[0]


def test_a_range_that_would_mislead_is_not_given(pei):
    def gapped(data, level=500.0, idle=1.0):
        return np.full(len(data.tac), -1 if 600 < level < 900 else level)

    words, _ = refusal(pei, gapped, "level", 750, statistic="mean_tac_20")
    assert "passes the target only where the rule fails" in words and "range" not in words
    assert "for every idle that worked" in refusal(pei, gapped, "idle", 0.99)[0]
