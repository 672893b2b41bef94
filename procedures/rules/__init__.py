"""The built-in rules, one to a file."""

from collections.abc import Callable, Mapping
from typing import Any

from procedures.errors import SettingError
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
# Rules that turn an estimate of spawners into a catch, each with the setting that scales it.
CATCH_PER_SPAWNER = {"harvest_ramp": "multiplier", "ices_msy": "biomass_ratio"}
# How our form of a rule differs from its owners'. Every result of the rule says so.
DIFFERENCES = {
    "ices_msy": "This is not ICES's own rule. It has the catch equation on last year's estimate of "
    "spawning biomass, in place of ICES's forecast at age, so it does not fish at the F that it "
    "asks for. It also lacks what ICES does below B_lim. For the forecast, leave out "
    "natural_mortality.",
    "ices_rfb": "This is not ICES's own rule. It takes the mean length of the whole catch, in "
    "place of that of the fish above lc, and its term f is 1 until there is a length. For the "
    "mean above lc, give it a sample.",
    "ices_2_over_3": "This is not ICES's whole rule. It lacks the precautionary cut, and the limit "
    "of 20% on change unless max_change gives it.",
    "ccamlr_chapman": "CCAMLR uses the Chapman estimate only within its trend analysis, so a TAC "
    "from it alone is our own rule. It counts no recaptures from before the projection.",
    "ccamlr_trend": "This is not CCAMLR's own calculation. It takes the index in place of hauls, "
    "and formulas in place of a bootstrap for its variances. It counts no recaptures from before "
    "the projection.",
    "islope": "This differs from DLMtool's Islope. It adds no noise, and starts from its starting "
    "catch only once.",
    "itarget": "This differs from DLMtool's Itarget in adding no noise.",
    "ltarget": "This differs from DLMtool's Ltarget. It adds no noise, and its past mean length is "
    "that of the projected years before management, not of ten real ones.",
    "gb_slope": "This differs from DLMtool's GB_slope in adding no noise.",
    "iratio": "This differs from DLMtool's Iratio in adding no noise.",
}


def forecasts_at_age(rule: str, settings: Mapping[str, Any]) -> bool:
    return rule == "ices_msy" and settings.get("natural_mortality") is None


def timing_of(rule: str, settings: Mapping[str, Any]) -> dict[str, int]:
    return {"data_lag": 2} if forecasts_at_age(rule, settings) else TIMING.get(rule, {})


def difference_of(rule: str, settings: Mapping[str, Any]) -> str:
    if forecasts_at_age(rule, settings):
        lacks = (
            "" if settings.get("b_lim") else " Without b_lim, it lacks what ICES does below B_lim."
        )
        return (
            f"Its forecast assumes the OM's own M, selectivity and masses, before any trial.{lacks}"
        )
    if rule != "ices_rfb":
        return DIFFERENCES.get(rule, "")
    sentences = [] if settings.get("sample") else [DIFFERENCES[rule]]
    if settings.get("k") is None:
        sentences.append("Without k, it lacks ICES's precautionary multiplier of 0.95 or 0.9.")
    if settings.get("start_from") == "catch":
        sentences.append("It starts from the latest catch, and not as ICES does from its advice.")
    return " ".join(sentences)


def require_consistent(rule: str, settings: Mapping[str, Any]) -> None:
    """Each form of `ices_msy` has settings of its own."""
    if forecasts_at_age(rule, settings) and settings.get("biomass_ratio", 1) != 1:
        raise SettingError("biomass_ratio: only the short form, with natural_mortality, has this")
    for name in ("b_lim", "recruitment_years"):
        if rule == "ices_msy" and settings.get(name) and not forecasts_at_age(rule, settings):
            raise SettingError(f"{name}: only the forecast has this. Leave out natural_mortality.")
