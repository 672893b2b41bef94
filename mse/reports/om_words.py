"""Operating models and trials in words, and the factors by which a report groups them."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from mse.cube.results import fishery_of, labels, study_of
from operating_models.stock.fishery import Fishery
from operating_models.support.errors import spans
from operating_models.trials import Trial

# By factor, the settings of a trial, each with its phrase.
PHRASES = {
    "Catch": {
        "illegal_catch": "{:,.10g} {unit} a year are taken illegally",
        "depredation": "depredation makes removals {:g} times the landings",
        "catch_multiplier": "the catch is {:g} times the TAC",
        "catch_bias": "the catch averages {:g} times what is allowed",
        "catch_sd": "the catch strays from what is allowed, with a log-scale error of {:g}",
        "catch_reporting_bias": "reports average {:g} times the true catch",
        "catch_reporting_sd": "reports of catch have a log-scale error of {:g}",
        "carry_over": "up to {percent} of a TAC that was not caught is carried over",
        "pay_back": "an overcatch of up to {percent} of the TAC is paid back",
    },
    "Index of abundance": {
        "catchability_creep": "catchability changes by {percent} a year",
        "catchability_multiplier": "catchability steps to {:g} times its level",
        "hyperstability": "the index follows biomass to the power {:g}",
        "cpue_sd": "the index has a log-scale error of {:g}",
        "cpue_autocorrelation": "errors in the index come in runs (correlation {:g})",
    },
    "Tagging": {
        "tag_release_multiplier": "{:g} times as many tags are released",
        "tag_loss": "tags are lost at a rate of {:g} a year",
        "tag_reporting_rate": "{percent} of recaptured tags are reported",
    },
    "Other data": {
        "mean_length_sd": "mean length has a log-scale error of {:g}",
        "missing_years": "data are missing in {years}",
    },
    "Recruitment": {
        "recruitment_multiplier": "recruitment is {:g} times its usual level",
        "recruitment_sd": "recruitment varies with a log-scale spread of {:g}",
        "recruitment_autocorrelation": "good and poor recruitments come in runs (correlation {:g})",
        "resample_recruitment": "year classes are drawn from those of {period}",
        "recruitment_regimes": "recruitment switches between {levels} times its usual level",
        "regime_years": "a regime lasts {:g} years on average",
        "recruitment_bias_correction": "the curve gives the {centre} recruitment",
    },
    "Selectivity and mortality": {
        "survival_sd": "survival varies with a log-scale spread of {:g}",
        "survival_correlation": "the ages share that variation (correlation {:g})",
        "resample_biology": "masses, maturity and M are drawn from those of {period}",
        "resample_selectivity": "selectivity is drawn from that of {period}",
        "selectivity_shift": "selectivity shifts by {:+g} years of age",
        "natural_mortality": "natural mortality is {:g} a year",
    },
}
FACTORS = {setting: factor for factor, phrases in PHRASES.items() for setting in phrases}
SEVERAL = "Several factors"
BY_ROLE = {"reference": "reference OMs", "robustness": "robustness OMs", "extra": "extra OMs"}


def trials_heading(factor: str) -> str:
    return f"Trials: {factor.lower()}"


def om_notes(results: xr.Dataset) -> list[dict[str, str]]:
    """For each OM, its `words` and the `factor` that it is grouped under."""
    study, fishery = study_of(results), fishery_of(results)
    stated = {om: factor for factor, oms in study.get("factors", {}).items() for om in oms}
    notes, columns = [], (labels(results, key) for key in ("om", "role", "description", "base"))
    for name, role, words, base in zip(*columns, strict=True):
        factor = f"{'other ' * bool(stated)}{BY_ROLE.get(role, 'OMs')}"
        factor = factor[0].upper() + factor[1:]
        if base and (table := study.get("trials", {}).get(name)):
            trial = _trial_of(table)
            factors = {FACTORS[setting] for setting in trial.changes}
            factor = trials_heading(factors.pop() if len(factors) == 1 else SEVERAL)
            own = "" if words == f"{base} with {trial}" else f"{words.rstrip('.')}. "
            words = f"{own}As {base}, but {trial_in_words(trial, fishery)}."
        notes.append({"words": words, "factor": stated.get(name, factor)})
    return notes


def factors_in_order(results: xr.Dataset, notes: Sequence[Mapping[str, str]]) -> list[str]:
    """The study's own, then those of other OMs, and then those of trials."""
    of_trials = [trials_heading(factor) for factor in (*PHRASES, SEVERAL)]
    others = [note["factor"] for note in notes if note["factor"] not in of_trials]
    return list(dict.fromkeys([*study_of(results).get("factors", ()), *others, *of_trials]))


def _trial_of(table: Mapping[str, Any]) -> Trial:
    return Trial.model_validate({k: v for k, v in table.items() if k in Trial.model_fields})


def trial_in_words(trial: Trial, fishery: Fishery) -> str:
    phrases = []
    for setting, value in trial.changes.items():
        forms = _forms(setting, value)
        phrase = PHRASES[FACTORS[setting]][setting]
        phrases.append(phrase.format(value, unit=fishery.mass_unit, **forms))
    text = " and ".join(phrases) + (f", for {', '.join(trial.indices)}" if trial.indices else "")
    if trial.to_year:
        return f"{text}, from {trial.from_year or fishery.summary_from} to {trial.to_year}"
    starts_late = trial.from_year not in (None, fishery.summary_from)
    return f"{text}, from {trial.from_year}" if starts_late else text


def _forms(setting: str, value: Any) -> dict[str, str]:
    if setting == "missing_years":
        return {"years": spans(value)}
    if isinstance(value, tuple):
        return {"period": f"{value[0]}–{value[-1]}", "levels": ", ".join(f"{x:g}" for x in value)}
    return {"percent": f"{100 * value:g}%", "centre": "mean" if value else "median"}
