"""Implementation: how the catch departs from the TAC, and its report from the catch."""

from collections.abc import Mapping, Sequence

import numpy as np

from operating_models.interface import Advance, Noise, OperatingModel, lognormal
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats, Integers
from operating_models.trials import Implementation, Schedule

REPORTING = frozenset({"catch_reporting_bias", "catch_reporting_sd"})
BALANCING = frozenset({"carry_over", "pay_back"})


def implementation_settings(fishery: Fishery, models: Sequence[OperatingModel]) -> set[str]:
    """The settings of `Implementation` that the study or a trial gives."""
    every = [fishery.implementation, *(trial for model in models for trial in model.trials)]
    return {
        name
        for each in filter(None, every)
        for name in Implementation.model_fields
        if getattr(each, name) is not None
    }


def intended_catch(tac: Floats, year: int, fishery: Fishery) -> Floats:
    """The legal catch that the fishery sets out to land."""
    if year in fishery.real("catch"):
        return np.full(len(tac), fishery.real("catch")[year])
    return tac * fishery.catch_fraction[year] if year in fishery.catch_fraction else tac


def with_implementation(
    advance: Advance,
    fishery: Fishery,
    models: Sequence[OperatingModel],
    years: Integers,
    noise: Noise,
) -> Advance:
    """The fishery misses its TAC, misreports its catch, and settles the balance a year later."""
    schedule = Schedule([model.trials for model in models], years)
    is_real = np.isin(years, list(fishery.real("catch")))

    def setting(name: str, default: float) -> Floats:
        usual = getattr(fishery.implementation, name, None)
        return schedule.values(name, default if usual is None else usual)

    def by_row(values: Floats, in_real_years: float) -> Floats:
        whole = np.broadcast_to(values, (len(years), len(models), noise.replicates))
        return np.where(is_real[:, None], in_real_years, whole.reshape(len(years), -1))

    def error(name: str) -> Floats:
        normal = noise.normal(name, len(years))[:, None]
        bias, sd = setting(f"{name}_bias", 1.0), setting(f"{name}_sd", 0.0)
        return by_row(lognormal(bias, sd, normal, noise), 1.0)

    taken, reported = error("catch"), error("catch_reporting")
    carry_over, pay_back = (by_row(setting(name, 0.0), 0.0) for name in ("carry_over", "pay_back"))
    balance = np.zeros(taken.shape[1])

    def implemented(step: int, tac: Floats) -> Mapping[str, Floats]:
        allowed = np.where(tac > 0, np.maximum(tac + balance, 0), 0)
        outcome = advance(step, allowed * taken[step])
        on_record = outcome["catch"] * reported[step]
        balance[:] = np.clip(allowed - on_record, -pay_back[step] * tac, carry_over[step] * tac)
        return {**outcome, "reported_catch": on_record}

    return implemented
