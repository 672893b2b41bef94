"""Each of these wraps a projection, and adds one of the manager's troubles to every kind of OM."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mse.engine.random_numbers import Streams
from operating_models.imperfections import Implementation
from operating_models.interface import Advance, OperatingModel
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats, Integers
from operating_models.trials import Schedule

REPORTING = frozenset({"catch_reporting_bias", "catch_reporting_sd"})
BALANCING = frozenset({"carry_over", "pay_back"})


def imperfections_of(fishery: Fishery, models: Sequence[OperatingModel]) -> set[str]:
    """The settings of `Implementation` that the study or a trial gives."""
    every = [fishery.implementation, *(trial for model in models for trial in model.trials)]
    return {
        name
        for each in filter(None, every)
        for name in Implementation.model_fields
        if getattr(each, name) is not None
    }


def lognormal(bias: Floats | float, sd: Floats | float, normal: Floats, noise: Streams) -> Floats:
    return bias * np.exp(sd * normal - (not noise.deterministic) * sd**2 / 2)


def with_implementation(
    advance: Advance,
    fishery: Fishery,
    models: Sequence[OperatingModel],
    years: Integers,
    noise: Streams,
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


class Assessor:
    """Estimates of spawning biomass and depletion, for the fitted years and the projected ones."""

    def __init__(
        self, fishery: Fishery, models: Sequence[OperatingModel], years: Integers, noise: Streams
    ) -> None:
        given = fishery.assessment
        assert given is not None
        self._models, self._draws = models, [model.draws(noise) for model in models]
        self._past_years = fishery.first_year - fishery.data_from
        # Both run outwards from the last fitted year, so that neither's length changes the other.
        past = noise.normal("assessment of the past", max(self._past_years, 1))
        future = np.vstack([past[0], noise.normal("assessment", len(years))])
        past, future = (_correlated(each, given.autocorrelation) for each in (past, future))
        normal = np.vstack([past[: self._past_years][::-1], future[1:]])
        self._error = np.tile(lognormal(given.bias, given.sd, normal, noise), len(models))
        true_k = [model.k_sp[draws] for model, draws in zip(models, self._draws, strict=True)]
        self._unfished = given.k_bias * np.concatenate(true_k)

    def past(self) -> Iterator[tuple[str, Floats]]:
        """Each series (year, row) from the first year with data. NaN where the fit starts later."""
        true = np.full((self._past_years, len(self._models), len(self._draws[0])), np.nan)
        for om, (model, draws) in enumerate(zip(self._models, self._draws, strict=True)):
            if known := min(self._past_years, len(model.history.years)):
                true[-known:, om] = model.history.spawning_biomass[draws, -known:].T
        error = self._error[: self._past_years]
        yield from self._estimates(true.reshape(error.shape) * error).items()

    def watching(self, advance: Advance) -> Advance:
        def assessed(step: int, catch: Floats) -> Mapping[str, Floats]:
            outcome = advance(step, catch)
            biomass = outcome["spawning_biomass"] * self._error[self._past_years + step]
            return {**outcome, **self._estimates(biomass)}

        return assessed

    def _estimates(self, biomass: Floats) -> dict[str, Floats]:
        return {"biomass_estimate": biomass, "depletion_estimate": biomass / self._unfished}


def _correlated(normal: Floats, rho: float) -> Floats:
    series = normal.copy()
    for year in range(1, len(series)):
        series[year] = rho * series[year - 1] + np.sqrt(1 - rho**2) * series[year]
    return series
