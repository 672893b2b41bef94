"""Assessment error: the true spawning biomass, seen with a lognormal error."""

from collections.abc import Sequence

import numpy as np

from operating_models.interface import Noise, OperatingModel, lognormal
from operating_models.support.arrays import Floats
from operating_models.support.settings_file import Positive, Settings
from operating_models.trials import Correlation, Spread


class Estimation(Settings):
    """A stand-in for an assessment: each year's estimate is the true spawning biomass times a
    lognormal error, and is never revised. The fitted past has estimates too. No model is fitted, so
    a rule that reads it sees through trials that would mislead a real assessment. Estimates of
    recruits and of numbers at age have the same year's error, at every age."""

    bias: Positive = 1.0
    """The mean of the estimate over the truth."""
    sd: Spread
    """The log-scale error of the estimate."""
    autocorrelation: Correlation = 0.0
    """The correlation of the log error from one year to the next."""
    k_bias: Positive = 1.0
    """The estimate of K over the true K, which gives `data.depletion_estimate`."""


class BiomassObserver:
    """Sees several OMs' spawning biomass, in `past` fitted years and `future` projected ones."""

    def __init__(
        self,
        given: Estimation,
        models: Sequence[OperatingModel],
        past: int,
        future: int,
        noise: Noise,
    ) -> None:
        self._models, self._draws = models, [model.draws(noise) for model in models]
        # Both run outwards from the last fitted year, so that neither's length changes the other.
        before = noise.normal("assessment of the past", max(past, 1))
        after = np.vstack([before[0], noise.normal("assessment", future)])
        before, after = (_correlated(each, given.autocorrelation) for each in (before, after))
        normal = np.vstack([before[:past][::-1], after[1:]])
        error = np.tile(lognormal(given.bias, given.sd, normal, noise), len(models))
        self._past_error, self._error = error[:past], error[past:]
        true_k = [model.k_sp[draws] for model, draws in zip(models, self._draws, strict=True)]
        self.unfished = given.k_bias * np.concatenate(true_k)  # (row,) as the manager believes it

    def past(self) -> Floats:
        """(year, row), and NaN where the fit starts later."""
        years = len(self._past_error)
        true = np.full((years, len(self._models), len(self._draws[0])), np.nan)
        for om, (model, draws) in enumerate(zip(self._models, self._draws, strict=True)):
            if known := min(years, len(model.history.years)):
                true[-known:, om] = model.history.spawning_biomass[draws, -known:].T
        return true.reshape(self._past_error.shape) * self._past_error

    def with_past_error(self, numbers: Floats) -> Floats:
        """(year, row, age)"""
        return numbers * self._past_error[..., None]

    def __call__(self, step: int, truth: Floats) -> Floats:
        """Of biomass (row,), or of numbers (row, age)."""
        return (truth.T * self._error[step]).T


def _correlated(normal: Floats, rho: float) -> Floats:
    series = normal.copy()
    for year in range(1, len(series)):
        series[year] = rho * series[year - 1] + np.sqrt(1 - rho**2) * series[year]
    return series
