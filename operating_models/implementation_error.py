"""Implementation: how the catch departs from the TAC, and its report from the catch."""

from collections.abc import Mapping, Sequence

import numpy as np

from operating_models.interface import Advance, Fishing, Noise, OperatingModel, lognormal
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


def intended(decided: Floats | Fishing, year: int, fishery: Fishery) -> Floats | Fishing:
    """The legal catch that the fishery sets out to land, or its effort or F."""
    if year in (real := fishery.observed.get("catch", {})):
        return np.full(len(in_all(decided)), real[year])
    share = fishery.catch_fraction.get(year)
    return decided if share is None else _times(decided, share)


def in_all(fishing: Floats | Fishing) -> Floats:
    """(row,) over the fleets."""
    value = fishing.value if isinstance(fishing, Fishing) else fishing
    return value if value.ndim == 1 else value.sum(axis=1)


def _times(fishing: Floats | Fishing, factor: Floats | float) -> Floats | Fishing:
    if isinstance(fishing, Fishing):
        return fishing._replace(value=(fishing.value.T * factor).T)
    return fishing * factor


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

    def implemented(step: int, tac: Floats | Fishing) -> Mapping[str, Floats]:
        if isinstance(tac, Fishing):  # all the fleets share one error, and there is no balance
            outcome = advance(step, _times(tac, taken[step]))
            return {**outcome, "reported_catch": outcome["catch"] * reported[step]}
        allowed = np.where(tac > 0, np.maximum(tac + balance, 0), 0)
        outcome = advance(step, allowed * taken[step])
        on_record = outcome["catch"] * reported[step]
        balance[:] = np.clip(allowed - on_record, -pay_back[step] * tac, carry_over[step] * tac)
        return {**outcome, "reported_catch": on_record}

    return implemented
