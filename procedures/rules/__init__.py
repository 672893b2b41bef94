"""The built-in rules, one to a file."""

from collections.abc import Callable

from procedures.observations import Floats
from procedures.rules import (
    ccamlr_chapman,
    ccamlr_trend,
    combined,
    constant_catch,
    cpue_length,
    cpue_moving_target,
    cpue_slope,
    cpue_tags,
    cpue_target,
    gb_slope,
    harvest_ramp,
    ices_2_over_3,
    ices_chr,
    ices_msy,
    ices_rb,
    ices_rfb,
    iratio,
    islope,
    itarget,
    ltarget,
    production_model,
    references,
    slope_and_target,
    tag_rate,
)

RULES: dict[str, Callable[..., Floats]] = {
    "constant_catch": constant_catch.constant_catch,
    "cpue_target": cpue_target.cpue_target,
    "cpue_moving_target": cpue_moving_target.cpue_moving_target,
    "cpue_slope": cpue_slope.cpue_slope,
    "cpue_length": cpue_length.cpue_length,
    "cpue_tags": cpue_tags.cpue_tags,
    "combined": combined.combined,
    "tag_rate": tag_rate.tag_rate,
    "production_model": production_model.production_model,
    "ccamlr_chapman": ccamlr_chapman.ccamlr_chapman,
    "ccamlr_trend": ccamlr_trend.ccamlr_trend,
    "harvest_ramp": harvest_ramp.harvest_ramp,
    "ices_rfb": ices_rfb.ices_rfb,
    "ices_rb": ices_rb.ices_rb,
    "ices_chr": ices_chr.ices_chr,
    "ices_2_over_3": ices_2_over_3.ices_2_over_3,
    "ices_msy": ices_msy.ices_msy,
    "islope": islope.islope,
    "itarget": itarget.itarget,
    "ltarget": ltarget.ltarget,
    "gb_slope": gb_slope.gb_slope,
    "iratio": iratio.iratio,
    "slope_and_target": slope_and_target.slope_and_target,
    "no_fishing": references.no_fishing,
    "true_fmsy": references.true_fmsy,
}
REFERENCE_RULES = frozenset({"no_fishing", "true_fmsy"})
# The owners' own timing, which holds unless the procedure or the study gives another.
TIMING = {
    "ices_rfb": {"data_lag": 2, "tac_interval": 2},
    "ices_rb": {"data_lag": 2, "tac_interval": 2},
    "ices_chr": {"data_lag": 2},
}
# Parameters of a term that is left out when the parameter beside them is 0.
SWITCHED_BY = {
    "t_years": "t_rate",
    "slope_target": "slope_gain",
    "slope_years": "slope_gain",
    "length_target": "length_gain",
    "tag_target": "tag_gain",
    "tag_years": "tag_gain",
    "per_catch": "tag_gain",
    "growth_years": "growth",
    "pull_tac": "pull",
}
