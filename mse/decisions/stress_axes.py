"""The kinds of trial that a stress test turns up and down, and how far by default."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from operating_models.interface import OperatingModel
from operating_models.stock.fishery import Fishery


class Kind(NamedTuple):
    label: str
    ends: tuple[float, ...]  # one for each direction that can harm, the likelier first
    neutral: float = 0.0  # unless the OM or the study has its own value
    phrase: str = ""  # by default, the label and the value


KINDS = {
    "illegal_catch": Kind(
        "Illegal catch ({unit} a year)", (5,), 0, "{} {unit} a year of illegal catch"
    ),
    "depredation": Kind("Depredation factor", (3,), 1),
    "catch_multiplier": Kind("Catch over TAC", (3, 0.2), 1, "a catch of {} times the TAC"),
    "catch_sd": Kind("Error in taking the TAC", (1,)),
    "catch_reporting_bias": Kind(
        "Reported over true catch", (0.2, 3), 1, "reports of {} times the catch"
    ),
    "catchability_creep": Kind("Yearly creep in catchability", (0.15, -0.15)),
    "catchability_multiplier": Kind("Step in catchability", (4, 0.25), 1),
    "hyperstability": Kind("Power of biomass in CPUE", (0.05, 3), 1),
    "cpue_sd": Kind("Error of CPUE", (1.5,)),
    "cpue_autocorrelation": Kind("Autocorrelation of CPUE", (0.95,)),
    "mean_length_sd": Kind("Error of mean length", (0.3,)),
    "tag_release_multiplier": Kind("Multiple of tag releases", (0, 4), 1),
    "tag_loss": Kind("Yearly rate of tag loss", (2, 0)),
    "tag_reporting_rate": Kind("Tag reporting rate", (0, 1), 1),
    "recruitment_multiplier": Kind("Multiple of recruitment", (0, 3), 1),
    "recruitment_sd": Kind("Variability of recruitment", (1.5,)),
    "recruitment_autocorrelation": Kind("Autocorrelation of recruitment", (0.95,)),
    "selectivity_shift": Kind(
        "Shift in selectivity (years)", (5, -5), 0, "a shift in selectivity of {} years"
    ),
    "natural_mortality": Kind("Natural mortality", (3, 0.3)),
}


class Path(NamedTuple):
    """One direction of one kind, for OMs that are stressed together."""

    setting: str
    starts: tuple[float, ...]  # each OM's own value
    reach: float  # the largest departure, with its sign


def usual_value(setting: str, model: OperatingModel, fishery: Fishery) -> float:
    """What the OM has without the stress."""
    given = [getattr(trial, setting) for trial in reversed(model.trials)]
    given += [getattr(fishery.implementation, setting, None), model.usual_value(setting)]
    return next((value for value in given if value is not None), KINDS[setting].neutral)


def paths(
    setting: str,
    models: Sequence[OperatingModel],
    fishery: Fishery,
    ranges: Mapping[str, tuple[float, float]],
) -> list[Path]:
    """All of the OMs move by the same amount, as far as each of them can."""
    starts = np.array([usual_value(setting, model, fishery) for model in models])
    ends = np.array(KINDS[setting].ends)
    if setting in ranges:
        ends = np.array(ranges[setting][::-1])
    elif setting == "illegal_catch":
        ends = starts.max() + ends * _usual_catch(fishery)
    elif setting == "natural_mortality":
        ends = np.minimum(ends * [starts.max(), starts.min()], 5)
    upwards = [ends[0] > ends[-1], ends[0] < ends[-1]] if len(ends) > 1 else [True]
    reaches = (
        max(end - starts.max(), 0) if is_up else min(end - starts.min(), 0)
        for end, is_up in zip(ends, upwards, strict=True)
    )
    return [Path(setting, tuple(starts.tolist()), float(reach)) for reach in reaches if reach]


def _usual_catch(fishery: Fishery) -> float:
    catches = [catch for catch in fishery.real("catch").values() if catch]
    tacs = fishery.real("tac")
    return max(float(np.mean(catches or [0])), tacs[max(tacs)])


def label_of(setting: str, unit: str) -> str:
    return KINDS[setting].label.format(unit=unit)


def in_words(setting: str, value: float, unit: str) -> str:
    kind = KINDS[setting]
    phrase = kind.phrase or f"{kind.label[0].lower()}{kind.label[1:]} = {{}}"
    return phrase.format(three_digits(value), unit=unit)


def three_digits(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
