"""The keys of `[life_history]`."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from operating_models.importing.series import IndexFile
from operating_models.importing.settings import MAX_DRAWS, ImportSettings
from operating_models.stock.management import Year
from operating_models.support.settings_file import NonNegative, Positive, Settings, Share, Span

MAX_YEARS = 300
MOST_TONNES_AT_UNIT_LENGTH = 1e-5


def _as_ends(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else (given, given)


def _within(low: float, high: float) -> Any:
    """One value, or [lowest, highest]."""

    def ends_within(ends: tuple[float, float]) -> tuple[float, float]:
        if not low <= ends[0] <= ends[1] <= high:
            raise ValueError(f"give a value or [lowest, highest], from {low:g} to {high:g}")
        return ends

    return Annotated[tuple[float, float], BeforeValidator(_as_ends), AfterValidator(ends_within)]


class SimulatedPast(Settings):
    """A past that is made up from a course of F. It starts in equilibrium with the first year's F.
    After that each draw has recruits of its own, and each replicate its own catches and index."""

    f: Annotated[dict[Year, Annotated[NonNegative, Field(le=5)]], Field(min_length=2)]
    """F by year, from the first year of the past to the last, as in
    `{ 1971 = 0.05, 2000 = 0.05, 2025 = 0.4 }`. Between the years given it changes by a constant
    ratio, or in a straight line from or to 0. It is the mean over `fbar_ages` or, without those, F
    on fully selected fish."""
    unfished: Positive
    """K, the unfished spawning biomass, which sets the scale of the stock."""
    index_from: Year | None = None
    """The first year that has an index. By default, the first of the past."""
    lc_years: Span | None = None
    """The years from which the length at first capture is worked out, for `ices_rfb`. By default,
    the last 25."""

    @model_validator(mode="after")
    def _within_the_past(self) -> Self:
        first, last = min(self.f), max(self.f)
        if last - first >= MAX_YEARS:
            raise ValueError(f"f: the past may have at most {MAX_YEARS} years")
        for name, years in (("index_from", [self.index_from]), ("lc_years", self.lc_years)):
            if any(not first <= year <= last for year in filter(None, years or ())):
                raise ValueError(f"{name}: give years from {first} to {last}")
        return self


class LifeHistory(Settings):
    """Nothing is fitted. Where a figure is `[lowest, highest]`, its draws are uniform and
    independent, in a Latin hypercube. Give one of `catch`, `recent_catch` with `last_year`, and
    `past`. A column of `table` takes the place of the settings that would give it."""

    last_year: Year | None = None
    """The last year of the history. It is required with `recent_catch`. By default, the last year
    of `catch`."""
    catch: str | None = None
    """A file of `year` and `catch`, from the start of fishing, with up to 300 years. Each draw
    starts unfished, and has the size at which these catches leave it at its depletion."""
    recent_catch: Positive | None = None
    """A yearly catch in tonnes, in place of that file. Each draw is in equilibrium at its
    depletion, and has the size that yields this catch."""
    past: SimulatedPast | None = None
    """A simulated past, in place of catches and `depletion`."""
    table: str | None = None
    """A file with `age`, and any of `natural_mortality` (or `m`), `maturity`, `mass`, `length`,
    `selectivity` and `index_selectivity`. Its last age is the plus group, and recruits come at its
    first. Its mass serves for both the stock and the catch, and each selectivity is scaled to a
    peak of 1. By default, curves give them all."""
    max_age: Annotated[int, Field(ge=2, le=300)] | None = None
    """The plus group. By default, the age that 1% of unfished recruits reach under the lowest
    `natural_mortality`."""
    draws: Annotated[int, Field(ge=1, le=MAX_DRAWS)] | None = None
    """The number of draws. By default, 1,000 with a `past`, and otherwise 200, or 1 if nothing is
    a range."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the draws."""

    linf: _within(0.1, 5000) | None = None  # type: ignore[valid-type]
    """L∞ of the von Bertalanffy curve, L = L∞ (1 − exp(−k (a − t0))). It is required unless `table`
    has `mass`."""
    k: _within(0.001, 10) | None = None  # type: ignore[valid-type]
    """The yearly rate of growth of that curve."""
    t0: _within(-20, 5) = (0.0, 0.0)  # type: ignore[valid-type]
    """The age at which that curve has a length of 0."""
    mass_c: _within(1e-12, 1e3) | None = None  # type: ignore[valid-type]
    """The factor of mass at length: tonnes = `mass_c` × length ^ `mass_d`. With a `table` that has
    `mass` but no `length`, it gives the lengths, and is in that table's unit."""
    mass_d: _within(1, 4) = (3.0, 3.0)  # type: ignore[valid-type]
    """The power of mass at length."""
    natural_mortality: _within(0.01, 3) | None = None  # type: ignore[valid-type]
    """The yearly rate M, the same at every age."""
    steepness: _within(0.21, 1)  # type: ignore[valid-type]
    """The steepness of the Beverton–Holt curve."""
    maturity_a50: _within(0.1, 200) | None = None  # type: ignore[valid-type]
    """The age at which half are mature, on a logistic curve."""
    maturity_ato95: _within(0.01, 100) = (1.0, 1.0)  # type: ignore[valid-type]
    """The further years until 95% are mature."""
    selectivity_a50: _within(0, 200) | None = None  # type: ignore[valid-type]
    """The age at which half are selected, on a logistic curve."""
    selectivity_ato95: _within(0.01, 100) = (1.0, 1.0)  # type: ignore[valid-type]
    """The further years until 95% are selected."""
    depletion: _within(0.01, 0.99) | None = None  # type: ignore[valid-type]
    """Spawning biomass at the start of the last year, over its unfished level. It is required
    unless there is a `past`."""
    m_before_spawning: Share = 0.0
    """The share of a year's natural mortality that comes before spawning."""
    f_before_spawning: Share = 0.0
    """The same for fishing mortality."""
    index_a50: _within(-200, 200) | None = None  # type: ignore[valid-type]
    """With a `past`, makes its index a survey of biomass as the year starts, which selects half of
    the fish of this age, on a logistic curve. By default it is the fleet's CPUE."""
    index_ato95: _within(0.01, 100) = (1.0, 1.0)  # type: ignore[valid-type]
    """The further years until that survey selects 95%."""
    index_sd: _within(0, 3)  # type: ignore[valid-type]
    """The log-scale error of an index."""
    recruitment_sd: _within(0, 3) = (0.6, 0.6)  # type: ignore[valid-type]
    """The log-scale spread of future recruitment. Give this or `recruitment.sigma`, not both."""

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if sum(each is not None for each in (self.catch, self.recent_catch, self.past)) != 1:
            raise ValueError(
                "give either catch, a file of every year's, or recent_catch, a number, or a past"
            )
        if self.recent_catch and self.last_year is None:
            raise ValueError("without a file of catches, give last_year")
        if self.past and self.last_year not in (None, max(self.past.f)):
            raise ValueError(f"last_year: the past ends in {max(self.past.f)}")
        if bool(self.past) == bool(self.depletion):
            raise ValueError("give either a depletion, or a past that leads to one")
        return self

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        return {name: value for name, value in self if isinstance(value, tuple)}


class LifeHistorySettings(ImportSettings):
    """These further settings sketch a stock that has no assessment."""

    life_history: LifeHistory
    """What is believed of the stock."""
    indices: dict[str, IndexFile] = {}  # type: ignore[assignment]
    """Real indices, by name. Each follows the fleet's exploitable biomass, with a catchability for
    each draw. Its trend is not fitted."""
