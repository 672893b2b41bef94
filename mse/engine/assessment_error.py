"""Assessment error: a stand-in whose estimate is the true biomass times a lognormal error."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from mse.engine.random_numbers import Streams
from operating_models.interface import Advance, OperatingModel, lognormal
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats, Integers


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
