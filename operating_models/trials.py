"""Robustness trials: changes to the future of an operating model that its fit knew nothing of."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from operating_models.support.arrays import Floats, Integers
from operating_models.support.settings_file import NonNegative, Positive, Settings, Share, Span

Correlation = Annotated[float, Field(gt=-1, lt=1)]
Spread = Annotated[float, Field(ge=0, le=3)]
CPUE_SETTINGS = frozenset(
    {
        "catchability_creep",
        "catchability_multiplier",
        "hyperstability",
        "cpue_sd",
        "cpue_autocorrelation",
    }
)
NOISE_SETTINGS = frozenset(
    {
        "catch_sd",
        "catch_reporting_sd",
        "cpue_sd",
        "cpue_autocorrelation",
        "mean_length_sd",
        "recruitment_sd",
        "recruitment_autocorrelation",
        "survival_sd",
        "resample_biology",
        "resample_selectivity",
    }
)


class Implementation(Settings):
    """Errors in taking and reporting the catch, in the years whose catch is not yet known. Errors
    are lognormal, and a bias is their mean. What is allowed is the TAC plus the balance, which is
    last year's allowance less its reported catch. A closure cancels the balance, and years with a
    real catch leave none. A balance needs a TAC that counts landed mass. Rules see the reported
    catch."""

    catch_bias: Positive | None = None
    """The mean of the catch over what is allowed. By default, 1, or in a trial the study's."""
    catch_sd: Spread | None = None
    """The log-scale error of the catch about what is allowed. By default, 0, or in a trial the
    study's."""
    catch_reporting_bias: Positive | None = None
    """The mean of the reported catch over the true one. By default, 1, or in a trial the
    study's."""
    catch_reporting_sd: Spread | None = None
    """The log-scale error of the reported catch. By default, 0, or in a trial the study's."""
    carry_over: Share | None = None
    """Up to this share of a TAC, if it was not caught, is added to the next year's allowance. By
    default, 0, or in a trial the study's."""
    pay_back: Share | None = None
    """Up to this share of a TAC, if it was exceeded, is taken from the next year's allowance. By
    default, 0, or in a trial the study's."""


class ProcessError(Settings):
    """Chance in the stock itself, beyond its lognormal recruitment. It needs age-structured OMs,
    and resampling needs their fitted past. Reference points stay as they were."""

    survival_sd: Spread | None = None
    """The log-scale spread of a factor, of mean 1, on the numbers at each age as each year ends.
    Tagged fish do not share it. By default, 0."""
    survival_correlation: Share | None = None
    """The correlation of that error between any two ages in one year. By default, 0."""
    resample_biology: Span | None = None
    """Each replicate and year takes the masses, maturity and M of one of these fitted years, chosen
    at random. By default they are the OM's own."""
    resample_selectivity: Span | None = None
    """The same for the fleets' selectivity and retention. The year is chosen apart from that of the
    biology."""
    resample_recruitment: Span | None = None
    """Each year's recruits are as far from the curve as those of one of these fitted years, chosen
    at random, in place of a lognormal deviation. Their mean is theirs, and need not be 1."""
    recruitment_regimes: Annotated[tuple[NonNegative, ...], Field(min_length=2)] | None = None
    """Multipliers of recruitment between which the stock switches. It starts in the first, and goes
    to any other with equal chance. It needs `regime_years`."""
    regime_years: Annotated[float, Field(ge=1)] | None = None
    """The mean length of a regime. Each year it ends with a chance of 1 over this."""
    recruitment_bias_correction: bool | None = None
    """If false, deviations do without their −σ²/2, so that the curve gives the median recruitment
    and not the mean. By default, as in the OM."""

    @model_validator(mode="after")
    def _whole_regimes(self) -> Self:
        if (self.recruitment_regimes is None) != (self.regime_years is None):
            raise ValueError("give both recruitment_regimes and regime_years")
        return self

    def as_trial(self) -> "Trial":
        """One that holds in every projected year."""
        return Trial.model_construct(**dict(self))


class Trial(ProcessError, Implementation):
    """A trial's changes hold from `from_year` to `to_year`, both included, and what it does not set
    stays as in its base. A setting that the base cannot simulate, such as `cpue_sd` without an
    index, is refused. A setting of `[implementation]` or `[process_error]` replaces the study's."""

    from_year: int | None = None
    """The first year of the changes. By default, the first whose catch is not yet known."""
    to_year: int | None = None
    """The last year of the changes. By default, the final year."""
    indices: Annotated[tuple[str, ...], Field(min_length=1)] | None = None
    """The indices to which the settings of catchability, hyperstability and CPUE error apply. If
    any are named, `missing_years` applies to those alone. By default, the main index."""

    illegal_catch: NonNegative | None = None
    """A mass that is taken each year and never reported, with the gear of the stock's illegal
    fleet, or else of its main fleet. It replaces any `fixed_catch` of that illegal fleet (the last,
    if there are several), and a note says so."""
    depredation: Annotated[float, Field(ge=1)] | None = None
    """The factor φ of all legal fleets: a landed catch C takes φ C from the sea. It raises removals
    and lowers CPUE."""
    catch_multiplier: Positive | None = None
    """Landings as a multiple of the TAC. This over-catch or under-catch is reported truly."""

    catchability_creep: Annotated[float, Field(gt=-1, le=1)] | None = None
    """Catchability grows by this share each year, and keeps its gain after `to_year`."""
    catchability_multiplier: Positive | None = None
    """A step in catchability, as a multiple of the OM's own."""
    hyperstability: Annotated[float, Field(gt=0, le=5)] | None = None
    """The power β with which CPUE follows E0 (E / E0)^β, E being exploitable biomass and E0 its
    last fitted value. Below 1 it hides a decline."""
    cpue_sd: Spread | None = None
    """The log-scale observation error of the index."""
    cpue_autocorrelation: Correlation | None = None
    """Makes the index's errors AR(1) with this correlation and an unchanged variance. The series
    starts from the simulated year before, and not from the fit's residuals."""
    mean_length_sd: Spread | None = None
    """The log-scale observation error of mean length."""
    missing_years: tuple[int, ...] | None = None
    """Years with no indices, mean length or recaptures. They must have no real data."""
    tag_release_multiplier: NonNegative | None = None
    """Tag releases as a multiple of the OM's own."""
    tag_loss: Annotated[float, Field(ge=0, le=10)] | None = None
    """The yearly rate at which tags are lost, in place of the OM's own. It also applies to tags
    that are already at large."""
    tag_reporting_rate: Share | None = None
    """The share of recaptured tags that is reported, in place of the OM's own."""

    recruitment_multiplier: NonNegative | None = None
    """Recruitment as a multiple of the OM's own: a failure if it is brief, and a regime shift if it
    lasts."""
    recruitment_sd: Spread | None = None
    """The log-scale spread of recruitment. Mean recruitment is unchanged."""
    recruitment_autocorrelation: Correlation | None = None
    """Makes recruitment's deviations AR(1) with this correlation and an unchanged variance. The
    series starts from the simulated year before, and not from the fit's residuals unless the OM's
    own recruitment is autocorrelated."""
    selectivity_shift: Annotated[float, Field(ge=-20, le=20)] | None = None
    """Moves every selectivity curve by this many years of age. A positive shift is towards older
    fish."""
    natural_mortality: Annotated[float, Field(gt=0, le=5)] | None = None
    """M of the oldest fish, as a mean over groups and seasons. Any pattern by age, group or season
    is scaled to it."""

    @model_validator(mode="after")
    def _changes_something(self) -> Self:
        if not self.changes or self.changes == {"missing_years": ()}:
            raise ValueError("this trial changes nothing")
        if self.from_year and self.to_year and self.from_year > self.to_year:
            raise ValueError("from_year is after to_year")
        if self.indices and not self.changes.keys() & {*CPUE_SETTINGS, "missing_years"}:
            raise ValueError("indices: this trial has no setting that applies to an index")
        if self.missing_years and len(self.changes) == 1:
            first, last = min(self.missing_years), max(self.missing_years)
            if first < (self.from_year or first) or last > (self.to_year or last):
                raise ValueError("missing_years: each must lie within from_year to to_year")
        return self

    @property
    def changes(self) -> dict[str, Any]:
        names = Trial.model_fields.keys() - {"from_year", "to_year", "indices"}
        return {name: value for name, value in self if name in names and value is not None}

    @property
    def latest_start(self) -> int:
        return max(self.from_year or 0, *self.missing_years or [0])

    def covers(self, years: Integers) -> np.ndarray:
        return (years >= (self.from_year or years[0])) & (years <= (self.to_year or years[-1]))

    def __str__(self) -> str:
        changes = ", ".join(f"{name} = {value}" for name, value in self.changes.items())
        changes += f" for {', '.join(self.indices)}" if self.indices else ""
        start = f" from {self.from_year}" if self.from_year else ""
        return changes + start + (f" to {self.to_year}" if self.to_year else "")


def latest_by_year(
    trials: Sequence[Trial], setting: str, years: Integers
) -> Iterator[tuple[Trial, Integers]]:
    """Each trial that has `setting`, with the steps in which no later one replaces it."""
    is_free = np.ones(len(years), dtype=bool)
    for trial in reversed(trials):
        if getattr(trial, setting) is not None:
            yield trial, np.flatnonzero(is_free & trial.covers(years))
            is_free &= ~trial.covers(years)


class Schedule:
    """The trials of several OMs, year by year. Where trials overlap, the later one holds."""

    def __init__(self, trials: Sequence[Sequence[Trial]], years: Integers) -> None:
        self._trials, self._years = trials, years
        self._used = {name for stack in trials for trial in stack for name in trial.changes}

    def __contains__(self, setting: str) -> bool:
        return setting in self._used

    def of_index(self, name: str, is_main: bool) -> "Schedule":
        """The part that applies to one index."""

        def applied(trial: Trial) -> Trial:
            if name in (trial.indices or ()) or (is_main and not trial.indices):
                return trial.model_copy(update={"indices": None})
            return Trial.model_construct(
                missing_years=None if trial.indices else trial.missing_years
            )

        return Schedule([list(map(applied, stack)) for stack in self._trials], self._years)

    def values(self, setting: str, otherwise: float | Floats) -> Floats:
        """An array that broadcasts to (year, OM, replicate), as `otherwise` must too."""
        if setting not in self:
            return np.asarray(otherwise)
        table = np.full((len(self._years), len(self._trials), 1), np.nan)
        for om, stack in enumerate(self._trials):
            for trial in stack:
                if (value := getattr(trial, setting)) is not None:
                    table[trial.covers(self._years), om] = value
        return np.where(np.isnan(table), otherwise, table)

    def in_year(self, setting: str, step: int, otherwise: float) -> Floats:
        """(OM, 1)"""
        shape = len(self._years), len(self._trials), 1
        return np.broadcast_to(self.values(setting, otherwise), shape)[step]

    def gaps(self) -> Floats:
        """(year, OM, 1) NaN where the year's data go missing, and 1 elsewhere."""
        table = np.ones((len(self._years), len(self._trials), 1))
        for om, stack in enumerate(self._trials):
            for trial in (each for each in stack if not each.indices):
                table[np.isin(self._years, trial.missing_years or ()), om] = np.nan
        return table

    def deviations(
        self,
        normal: Floats,
        setting: str,
        usual: Floats | float = 0.0,
        before: Floats | float = np.nan,
    ) -> Floats:
        """`normal` (year, [OM,] replicate) as AR(1) of variance 1, (year, OM or 1, replicate).

        Its correlation is the trials' `setting`, or else `usual`. `before` is the value of the
        year before, where that is known.
        """
        normal = normal if normal.ndim == 3 else normal[:, None]
        if setting not in self and not np.any(usual):
            return normal
        series = np.broadcast_to(normal, (len(normal), len(self._trials), normal.shape[2])).copy()
        for year, rho in enumerate(np.broadcast_to(self.values(setting, usual), series.shape)):
            carried = (
                rho * (series[year - 1] if year else before) + np.sqrt(1 - rho**2) * series[year]
            )
            series[year] = np.where(np.isnan(carried), series[year], carried)
        return series
