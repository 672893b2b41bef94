"""The settings of the stock itself: its parameters, biology, recruitment, year and selectivity."""

import inspect
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from operating_models.population import selectivity
from operating_models.stock.future import HarvestLimit, Month, RecruitmentLag
from operating_models.support.arrays import Floats
from operating_models.support.settings_file import NonNegative, Positive, Settings, Span
from operating_models.trials import Spread


class Parameter(Settings):
    """A plain number is fixed. A table with a `start` is estimated, as in
    `{ start = 0.13, lower = 0.05, upper = 0.3 }`."""

    start: float
    """The value from which the fit starts."""
    estimate: bool = True
    """With `false`, the parameter is fixed at `start`."""
    lower: float | None = None
    """The lower bound. By default, the lowest value that the model allows."""
    upper: float | None = None
    """The upper bound. By default, the highest value that the model allows."""
    prior: Literal["flat", "normal", "lognormal", "beta"] = "flat"
    """`flat` is flat in the log for sizes, rates and spreads that must be positive. The others need
    `centre` and `sd`. A `beta` prior lies between `lower` and `upper`, which unless given are 0.2
    and 1 for steepness, and 0 and 1 for a reporting rate or a depletion."""
    centre: float | None = None
    """The mean of a normal or a beta prior, or the median of a lognormal one."""
    sd: Positive | None = None
    """The prior's standard deviation, which for a lognormal prior is on the log scale."""
    anchor_sd: NonNegative | None = None
    """While `[anchors]` is enabled, a normal prior with this sd holds the parameter near its
    `start`, in place of any other prior. With 0, it is held at its `start`."""

    @model_validator(mode="after")
    def _complete_prior(self) -> Self:
        if (self.prior == "flat") != (self.sd is None) or (self.sd is None) != (
            self.centre is None
        ):
            raise ValueError('`centre` and `sd` go together with a prior that is not "flat"')
        if self.prior == "lognormal" and min(self.centre or 0, self.start) <= 0:
            raise ValueError("a lognormal prior needs a positive `centre` and `start`")
        return self


def _fixed(given: Any) -> Any:
    if isinstance(given, str | list):
        raise ValueError("give a number, or a table such as { start = 1.0 } to estimate it")
    return {"start": given, "estimate": False} if isinstance(given, int | float) else given


Quantity = Annotated[Parameter, BeforeValidator(_fixed)]
ZERO, ONE = Parameter(start=0, estimate=False), Parameter(start=1, estimate=False)


def _as_span(given: Any) -> Any:
    return (given, given) if isinstance(given, int | float) else given


class AtAge(Settings):
    """A file with an `age` column, and the names of the columns to take from it. It needs a row for
    each of the model's ages."""

    file: str
    """The file by age."""
    length: str | None = None
    """The column of mean length, in place of `linf`, `k` and `t0`."""
    mass: str | None = None
    """The column of the mass of one fish, in place of `mass_c` and `mass_d`."""
    maturity: str | None = None
    """The column of the share that is mature, in place of `maturity_age`."""
    natural_mortality: str | None = None
    """The column of M, in place of `biology.natural_mortality`."""
    catch_mass: str | None = None
    """The column of the mass of one fish in the catch. By default, the catch has the stock's
    masses."""
    mass_multiplier: Positive = 1.0
    """Turns the columns of mass into the unit of the catch."""

    @model_validator(mode="after")
    def _names_a_column(self) -> Self:
        if not self.model_fields_set - {"file", "mass_multiplier"}:
            raise ValueError("name the column of length, mass or maturity, or of another quantity")
        if self.mass_multiplier != 1 and not (self.mass or self.catch_mass):
            raise ValueError("mass_multiplier applies only to a column named by `mass`")
        return self


class ByYear(Settings):
    """Files with a row for each year and a column for each age, in place of the curves. Years
    before a table's first take its first row, with a note, and any later gap is refused."""

    natural_mortality: str | None = None
    """The file of M."""
    mass: str | None = None
    """The file of the mass of one fish in the stock."""
    catch_mass: str | None = None
    """The file of the mass of one fish in the catch. By default, the catch has the stock's
    masses."""
    maturity: str | None = None
    """The file of the share that is mature."""
    f_before_spawning: str | None = None
    """The file of the share of F that comes before spawning, in place of `timing.spawning_month`.
    If only `m_before_spawning` is given, it is 0."""
    m_before_spawning: str | None = None
    """The file of the share of M that comes before spawning, in place of `timing.spawning_month`.
    If only `f_before_spawning` is given, it is 0."""
    mass_multiplier: Positive = 1.0
    """Turns all masses by year into the unit of the catch, the fleets' own included."""


class Biology(Settings):
    """Natural mortality, mass and maturity are all required, each in one way: here, in `at_age` or
    in `by_year`. Length is needed only if mass follows from it, or if lengths are fitted or
    simulated."""

    k_sp: Quantity | None = None
    """K, the unfished spawning biomass. By default, it is estimated, starting from three times the
    total removals."""
    natural_mortality: Quantity | None = None
    """The yearly rate M, the same at every age. It is required unless M is in a table."""
    natural_mortality_scale: Quantity | None = None
    """Multiplies a table of M. By default, 1."""
    steepness: Quantity
    """The share of unfished recruitment that a fifth of K gives: 0.201 to 1, or up to 10 for a
    Ricker curve."""
    max_age: Annotated[int, Field(ge=2, le=200)]
    """The last age, which is a plus group. It must be at least 2 above `recruitment_age`."""
    recruitment_age: Annotated[int, Field(ge=0)] = 0
    """The first age."""
    recruitment_lag: RecruitmentLag | None = None
    """The years from spawning to entering the first age. With 0, that age is immature. By default,
    the same as `recruitment_age`."""
    linf: Quantity | None = None
    """L∞ of the von Bertalanffy curve, L = L∞ (1 − exp(−k (a − t0)))."""
    k: Quantity | None = None
    """The yearly rate of growth of that curve."""
    t0: Quantity | None = None
    """The age at which that curve has a length of 0."""
    length_cv: Quantity | None = None
    """The CV of length at age. Fitting to lengths needs it, and so does simulating mean length."""
    mass_c: Quantity | None = None
    """The factor c of mass at length, w = c L^d. It must give mass in the unit of the catch."""
    mass_d: Quantity | None = None
    """The power d of mass at length."""
    maturity_age: Positive | None = None
    """The age from which all fish are mature or, with `maturity_age_95`, at which half are."""
    maturity_age_95: Positive | None = None
    """The age at which 95% are mature, on a logistic ogive. By default, maturity is knife-edge."""
    at_age: AtAge | None = None
    """A file by age, in place of any of the curves."""
    by_year: ByYear | None = None
    """Files by year and age, in place of any of the curves."""
    reference_years: Span | None = None
    """The years whose mean biology holds after `last_year`, where biology is given by year. K,
    steepness, depletion and MSY are all under that biology, so past depletion can be above 1 if the
    fish have since become lighter. By default, the last three fitted years."""

    @property
    def has_length(self) -> bool:
        return self.linf is not None or bool(self.at_age and self.at_age.length)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        sources = {
            "length": ("linf", "k", "t0"),
            "mass": ("mass_c", "mass_d"),
            "maturity": ("maturity_age",),
            "natural_mortality": ("natural_mortality",),
            "catch_mass": (),
        }
        for quantity, keys in sources.items():
            given = [getattr(self, key) is not None for key in keys]
            tables = sum(
                bool(getattr(each, quantity, None)) for each in (self.at_age, self.by_year)
            )
            needed = quantity != "length" or self.mass_c is not None or any(given)
            if tables > 1:
                raise ValueError(f"give either at_age.{quantity} or by_year.{quantity}")
            if any(given) if tables else needed and not all(given):
                by_year = f", or by_year.{quantity}" if quantity != "length" else ""
                raise ValueError(f"give either {', '.join(keys)} or at_age.{quantity}{by_year}")
        if self.natural_mortality and self.natural_mortality_scale:
            raise ValueError("natural_mortality_scale applies only to a table of natural mortality")
        if self.recruitment_age > self.max_age - 2:
            raise ValueError("max_age must be at least 2 above recruitment_age")
        if self.maturity_age_95 and self.maturity_age_95 <= (self.maturity_age or float("inf")):
            raise ValueError("maturity_age_95 must be above maturity_age")
        return self


class RecruitmentSettings(Settings):
    curve: Literal["beverton_holt", "ricker"] = "beverton_holt"
    """The stock-recruit curve. Ricker's is R = R0 (B / K) (5h)^(1.25 (1 − B / K)), in which the
    steepness h may be above 1."""
    sigma: Spread = 0.0
    """The log-scale spread of recruitment about the curve, in the fit and in future."""
    years: Span | None = None
    """The years whose deviations are estimated, which needs a `sigma` above 0. Let them begin in
    the first year to estimate its first age. By default, none are estimated."""
    bias_correction: Literal["adjusted", "estimated_years", "all_years"] = "adjusted"
    """What the fit subtracts from log recruitment. `adjusted` is (`sigma`² − the variance of that
    deviation's estimate) / 2, after Methot and Taylor, but anchored fits, posteriors and draws from
    the Hessian use the full term. `estimated_years` is `sigma`² / 2 in the years whose deviations
    are estimated. `all_years` is `sigma`² / 2 in every fitted year after the first."""

    @model_validator(mode="after")
    def _can_vary(self) -> Self:
        if self.years and not self.sigma:
            raise ValueError("deviations can be estimated only with a sigma above 0")
        return self


class Start(Settings):
    """The first year follows an equilibrium under that year's biology and selectivity, which by
    default is unfished. The fleets share its fishing as they share the first catch."""

    f: Quantity | None = None
    """The equilibrium's rate of fishing where selectivity is 1. It is F if fishing is continuous,
    and otherwise a harvest rate."""
    depletion: Quantity | None = None
    """The equilibrium's spawning biomass over K, in place of `f`."""
    numbers_sd: Annotated[float, Field(gt=0, le=10)] | None = None
    """Estimates the numbers at each age after the first, with this log-scale sd about the
    equilibrium. Use 10 to leave them all but free, and then fix `f`. By default, they are the
    equilibrium's."""

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if self.f and self.depletion:
            raise ValueError("give `f` or `depletion`, not both")
        return self


class Timing(Settings):
    fishing: Literal["start", "middle", "continuous"] = "start"
    """Fishing is a pulse at the `start` or in the `middle` of the year, or is `continuous`. Then it
    acts with natural mortality all year, by the Baranov equation, and each fleet's F in each year
    is estimated against its catch."""
    spawning_month: Month | None = None
    """When the stock spawns, in place of `spawning`: 1 is 1 January, 4 is a quarter of the way
    through the year, and 13 is its end. It needs a `recruitment_lag` of 1 or more."""
    spawning: Literal["start", "after_fishing"] = "start"
    """Whether spawners are counted at the start of the year or after the pulse of fishing.
    `after_fishing` needs a `recruitment_lag` of 1 or more."""
    harvest_cap: Literal["smooth", "hard"] = "smooth"
    """How a pulse is kept from taking too much. `smooth` turns a share x above the limit c into 1 −
    (1 − c) exp(−(x − c) / (1 − c)), for each age on its own. `hard` scales the catch down until no
    age is above the limit."""
    harvest_limit: HarvestLimit = 0.9
    """The share of an age, taken in one pulse, at which the cap sets in. It does not go with
    continuous fishing."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.spawning_month and self.spawning != "start":
            raise ValueError("give `spawning` or `spawning_month`, not both")
        of_a_pulse = self.spawning, self.harvest_cap, self.harvest_limit
        if self.fishing == "continuous" and of_a_pulse != ("start", "smooth", 0.9):
            raise ValueError("`spawning` and the harvest cap do not go with continuous fishing")
        return self


class Deviations(Settings):
    """Yearly changes of a curve of any form. The curve is multiplied by exp(d), and each d has a
    normal prior. The future has the mean d of `projection.selectivity_years`."""

    sd: Annotated[float, Field(gt=0, le=5)]
    """The sd of that prior. It is not estimated."""
    kind: Literal["independent", "random_walk"] = "independent"
    """In a `random_walk`, each year's d is added to the last."""
    years: Span | None = None
    """The years that change. By default, every fitted year, or for a random walk every one after
    the first."""
    ages: Span | None = None
    """The ages that change. A free curve's `full_ages` never change, and fish beyond its `ages`
    change with the last. For other forms, leave the fully selected ages out, as a change at every
    age is only a change in F. By default, all ages."""


class Selectivity(Settings):
    """Each form requires its own settings, and refuses those of the others. No curve is
    rescaled."""

    form: Literal["logistic", "domed", "double_normal", "plateau", "table", "free"]
    """`logistic` is 1 / (1 + exp(−(a − `a50`) / `delta`)). `domed` is that times exp(−`omega` (a −
    `decline_age`)) above `decline_age`. `plateau` rises to 1 at `peak`, stays there for `width`
    years and falls again. `double_normal` is a plateau with no width. `table` is read from a file,
    and `free` is estimated at each age."""
    a50: Quantity | None = None
    """For `logistic` and `domed`: the age at which the logistic curve is one half."""
    delta: Quantity | None = None
    """For `logistic` and `domed`: the years over which the odds of selection grow by a factor of
    e."""
    omega: Quantity | None = None
    """For `domed`: the rate at which the curve falls, for each year of age."""
    decline_age: Quantity | None = None
    """For `domed`: the age above which the curve falls."""
    peak: Quantity | None = None
    """For `plateau` and `double_normal`: the age at which the curve reaches 1."""
    width: Quantity | None = None
    """For `plateau`: the years for which the curve stays at 1."""
    left: Quantity | None = None
    """For `plateau` and `double_normal`: the years before `peak` at which the curve is one half.
    Below the peak it is 2^−((a − `peak`) / `left`)²."""
    right: Quantity | None = None
    """For `plateau` and `double_normal`: the years after the top at which the curve is one half.
    Above the top it is 2^−((a − `peak` − `width`) / `right`)²."""
    file: str | None = None
    """For `table`: a file with an `age` column."""
    column: str | None = None
    """For `table`: the column of selectivity, from 0 to 1."""
    full_ages: Annotated[Span | None, BeforeValidator(_as_span)] = None
    """For `free`: the ages that are held at 1. Every other age is estimated, and may be above 1."""
    ages: Span | None = None
    """For `free`: the ages of the curve. Younger fish are not selected, and older ones are selected
    like the last. A curve that falls at the oldest ages can hide fish there, even if it ends before
    the plus group. By default, all ages."""
    age: dict[int, Quantity] = {}
    """For `free`: fixes or bounds single ages, or gives them a prior, as in `age.7 = 1` or
    `age.7 = { start = 0.5, upper = 1 }`. By default, each age has a lognormal prior with median 0.5
    and sd 5, which is all but flat."""
    deviations: Deviations | None = None
    """Yearly changes of the curve. By default, it does not change."""

    def free_ages(self, ages: Floats) -> list[int]:
        """Those of a free curve that are parameters."""
        (first, last), full = self.ages or ages[[0, -1]], self.full_ages or (0, -1)
        every = range(int(first), int(last) + 1) if self.form == "free" else ()
        return [age for age in every if not full[0] <= age <= full[1]]

    @model_validator(mode="after")
    def _fits_form(self) -> Self:
        optional = {"form", "deviations", *(["ages", "age"] if self.form == "free" else [])}
        if self.model_fields_set - optional != set(selectivity_keys(self.form)):
            raise ValueError(f"form '{self.form}' takes {', '.join(selectivity_keys(self.form))}")
        full, ages = self.full_ages, self.ages
        if full and ages and not ages[0] <= full[0] <= full[1] <= ages[1]:
            raise ValueError("full_ages must lie within ages")
        return self


def selectivity_keys(form: str) -> list[str]:
    if form == "table":
        return ["file", "column"]
    if form == "free":
        return ["full_ages"]
    return list(inspect.signature(selectivity.FORMS[form]).parameters)[1:]
