"""The settings of the stock itself: its biology, recruitment, year and selectivity curves."""

import inspect
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from operating_models.conditioning.integrated.quantity import Quantity
from operating_models.inputs.arrays import Floats
from operating_models.inputs.settings_file import Positive, Settings, Span
from operating_models.population import selectivity

Month = Annotated[float, Field(ge=1, le=13)]  # 1 is 1 January


def _as_span(given: Any) -> Any:
    return (given, given) if isinstance(given, int) else given


class AtAge(Settings):
    """A file with an `age` column, and the names of the columns to take from it."""

    file: str
    length: str | None = None
    mass: str | None = None
    maturity: str | None = None
    natural_mortality: str | None = None
    catch_mass: str | None = None
    mass_multiplier: Positive = 1.0

    @model_validator(mode="after")
    def _names_a_column(self) -> Self:
        if not self.model_fields_set - {"file", "mass_multiplier"}:
            raise ValueError("name the column of length, mass or maturity, or of another quantity")
        if self.mass_multiplier != 1 and not (self.mass or self.catch_mass):
            raise ValueError("mass_multiplier applies only to a column named by `mass`")
        return self


class ByYear(Settings):
    """Files by year and age."""

    natural_mortality: str | None = None
    mass: str | None = None
    catch_mass: str | None = None
    maturity: str | None = None
    f_before_spawning: str | None = None
    m_before_spawning: str | None = None
    mass_multiplier: Positive = 1.0


class Biology(Settings):
    k_sp: Quantity | None = None
    natural_mortality: Quantity | None = None
    natural_mortality_scale: Quantity | None = None  # of a table's
    steepness: Quantity
    max_age: Annotated[int, Field(ge=2, le=200)]
    recruitment_age: Annotated[int, Field(ge=0)] = 0
    recruitment_lag: Annotated[int, Field(ge=0, le=50)] | None = None
    linf: Quantity | None = None
    k: Quantity | None = None
    t0: Quantity | None = None
    length_cv: Quantity | None = None
    mass_c: Quantity | None = None
    mass_d: Quantity | None = None
    maturity_age: Positive | None = None
    maturity_age_95: Positive | None = None
    at_age: AtAge | None = None
    by_year: ByYear | None = None
    reference_years: Span | None = None  # whose mean biology defines K, and holds in future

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
                by_year = f", or by_year.{quantity}" * (quantity != "length")
                raise ValueError(f"give either {', '.join(keys)} or at_age.{quantity}{by_year}")
        if self.natural_mortality and self.natural_mortality_scale:
            raise ValueError("natural_mortality_scale applies only to a table of natural mortality")
        if self.recruitment_age > self.max_age - 2:
            raise ValueError("max_age must be at least 2 above recruitment_age")
        if self.maturity_age_95 and self.maturity_age_95 <= (self.maturity_age or float("inf")):
            raise ValueError("maturity_age_95 must be above maturity_age")
        return self


class Recruitment(Settings):
    curve: Literal["beverton_holt", "ricker"] = "beverton_holt"
    sigma: Annotated[float, Field(ge=0, le=3)] = 0.0
    years: Span | None = None
    bias_correction: Literal["adjusted", "estimated_years", "all_years"] = "adjusted"

    @model_validator(mode="after")
    def _can_vary(self) -> Self:
        if self.years and not self.sigma:
            raise ValueError("deviations can be estimated only with a sigma above 0")
        return self


class Start(Settings):
    """The first year follows an equilibrium, which by default is unfished."""

    f: Quantity | None = None
    depletion: Quantity | None = None
    numbers_sd: Annotated[float, Field(gt=0, le=10)] | None = None  # of each age about it

    @model_validator(mode="after")
    def _one_level(self) -> Self:
        if self.f and self.depletion:
            raise ValueError("give `f` or `depletion`, not both")
        return self


class Timing(Settings):
    fishing: Literal["start", "middle", "continuous"] = "start"
    spawning_month: Month | None = None
    spawning: Literal["start", "after_fishing"] = "start"
    harvest_cap: Literal["smooth", "hard"] = "smooth"
    harvest_limit: Annotated[float, Field(gt=0, lt=1)] = 0.9

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.spawning_month and self.spawning != "start":
            raise ValueError("give `spawning` or `spawning_month`, not both")
        of_a_pulse = self.spawning, self.harvest_cap, self.harvest_limit
        if self.fishing == "continuous" and of_a_pulse != ("start", "smooth", 0.9):
            raise ValueError("`spawning` and the harvest cap do not go with continuous fishing")
        return self


class Deviations(Settings):
    """Yearly changes of a selectivity curve, on the log scale."""

    sd: Annotated[float, Field(gt=0, le=5)]
    kind: Literal["independent", "random_walk"] = "independent"
    years: Span | None = None
    ages: Span | None = None


class Selectivity(Settings):
    form: Literal["logistic", "domed", "double_normal", "plateau", "table", "free"]
    a50: Quantity | None = None
    delta: Quantity | None = None
    omega: Quantity | None = None
    decline_age: Quantity | None = None
    peak: Quantity | None = None
    width: Quantity | None = None
    left: Quantity | None = None
    right: Quantity | None = None
    file: str | None = None
    column: str | None = None
    full_ages: Annotated[Span | None, BeforeValidator(_as_span)] = None
    ages: Span | None = None
    age: dict[int, Quantity] = {}  # of a free curve: those to fix, bound or give a prior
    deviations: Deviations | None = None

    def free_ages(self, ages: Floats) -> list[int]:
        """Those of a free curve that are parameters."""
        (first, last), full = self.ages or ages[[0, -1]], self.full_ages or (0, -1)
        every = range(int(first), int(last) + 1) if self.form == "free" else ()
        return [age for age in every if not full[0] <= age <= full[1]]

    @model_validator(mode="after")
    def _fits_form(self) -> Self:
        optional = {"form", "deviations", *["ages", "age"] * (self.form == "free")}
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
