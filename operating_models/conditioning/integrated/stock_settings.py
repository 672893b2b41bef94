"""The settings of the stock itself: its biology, recruitment, year and selectivity curves."""

import inspect
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from operating_models.conditioning.integrated.quantity import Quantity
from operating_models.inputs.settings_file import Positive, Settings, Span
from operating_models.population import selectivity


class AtAge(Settings):
    """A file with an `age` column, and the names of the columns to take from it."""

    file: str
    length: str | None = None
    mass: str | None = None
    maturity: str | None = None
    mass_multiplier: Positive = 1.0

    @model_validator(mode="after")
    def _names_a_column(self) -> Self:
        if not (self.length or self.mass or self.maturity):
            raise ValueError("name the column of length, mass or maturity")
        if self.mass_multiplier != 1 and not self.mass:
            raise ValueError("mass_multiplier applies only to a column named by `mass`")
        return self


class Biology(Settings):
    k_sp: Quantity | None = None
    natural_mortality: Quantity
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

    @property
    def has_length(self) -> bool:
        return self.linf is not None or bool(self.at_age and self.at_age.length)

    @model_validator(mode="after")
    def _complete(self) -> Self:
        sources = {
            "length": ("linf", "k", "t0"),
            "mass": ("mass_c", "mass_d"),
            "maturity": ("maturity_age",),
        }
        for quantity, keys in sources.items():
            given = [getattr(self, key) is not None for key in keys]
            tabled = bool(self.at_age and getattr(self.at_age, quantity))
            needed = quantity != "length" or self.mass_c is not None or any(given)
            if any(given) if tabled else needed and not all(given):
                raise ValueError(f"give either {', '.join(keys)} or at_age.{quantity}")
        if self.recruitment_age > self.max_age - 2:
            raise ValueError("max_age must be at least 2 above recruitment_age")
        if self.maturity_age_95 and self.maturity_age_95 <= (self.maturity_age or float("inf")):
            raise ValueError("maturity_age_95 must be above maturity_age")
        return self


class Recruitment(Settings):
    sigma: Annotated[float, Field(ge=0, le=3)] = 0.0
    years: Span | None = None
    bias_correction: Literal["adjusted", "estimated_years", "all_years"] = "adjusted"

    @model_validator(mode="after")
    def _can_vary(self) -> Self:
        if self.years and not self.sigma:
            raise ValueError("deviations can be estimated only with a sigma above 0")
        return self


class Timing(Settings):
    fishing: Literal["start", "middle"] = "start"
    spawning: Literal["start", "after_fishing"] = "start"
    harvest_cap: Literal["smooth", "hard"] = "smooth"
    harvest_limit: Annotated[float, Field(gt=0, lt=1)] = 0.9


class Selectivity(Settings):
    form: Literal["logistic", "domed", "double_normal", "plateau", "table"]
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

    @model_validator(mode="after")
    def _fits_form(self) -> Self:
        if self.model_fields_set - {"form"} != set(selectivity_keys(self.form)):
            raise ValueError(f"form '{self.form}' takes {', '.join(selectivity_keys(self.form))}")
        return self


def selectivity_keys(form: str) -> list[str]:
    if form == "table":
        return ["file", "column"]
    return list(inspect.signature(selectivity.FORMS[form]).parameters)[1:]
