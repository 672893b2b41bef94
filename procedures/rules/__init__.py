"""The built-in rules, one to a file."""

from collections.abc import Callable

from procedures.observations import Floats
from procedures.rules import (
    combined,
    constant_catch,
    cpue_length,
    cpue_moving_target,
    cpue_slope,
    cpue_tags,
    cpue_target,
    production_model,
)

RULES: dict[str, Callable[..., Floats]] = {
    "constant_catch": constant_catch.constant_catch,
    "cpue_target": cpue_target.cpue_target,
    "cpue_moving_target": cpue_moving_target.cpue_moving_target,
    "cpue_slope": cpue_slope.cpue_slope,
    "cpue_length": cpue_length.cpue_length,
    "cpue_tags": cpue_tags.cpue_tags,
    "combined": combined.combined,
    "production_model": production_model.production_model,
}
# Parameters of a term that is left out when the parameter beside them is 0.
SWITCHED_BY = {
    "t_years": "t_rate",
    "slope_target": "slope_gain",
    "slope_years": "slope_gain",
    "length_target": "length_gain",
    "tag_target": "tag_gain",
    "tag_years": "tag_gain",
    "pull_tac": "pull",
}
