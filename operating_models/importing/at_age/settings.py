"""The part of an import file that names a catch-at-age assessment's tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from operating_models.importing.series import IndexFile
from operating_models.importing.settings import ImportSettings, Recruits
from operating_models.inputs.settings_file import NonNegative, Positive, Settings, Span
from operating_models.management import Year

# A file, one value for all, or one value for each age.
Values = str | NonNegative | tuple[NonNegative, ...]
ByFleet = Values | dict[str, Values]


class Tables(Settings):
    numbers: str
    fishing_mortality: str | Annotated[dict[str, str], Field(min_length=1)]
    natural_mortality: Values
    maturity: Values
    stock_mass: Values
    catch_mass: ByFleet | None = None
    landed_fraction: ByFleet | None = None
    landed_mass: ByFleet | None = None
    f_before_spawning: Values | None = None
    m_before_spawning: Values | None = None
    spawning_biomass: str | None = None  # to check against
    catch: str | None = None  # the real landings, which rules see
    last_year: Year | None = None
    number_unit: Positive | None = None  # fish
    mass_unit: Literal["kg", "g", "t"] | None = None  # of one fish


class Curve(Recruits):
    curve: Literal["beverton_holt", "ricker", "hockey_stick", "constant"] | None = None
    years: Span | None = None  # of recruitment, to fit to
    lag: Annotated[int, Field(ge=0, le=50)] | None = None
    r0: Positive | None = None  # in the unit of the table of numbers
    steepness: Annotated[float, Field(gt=0.2, le=20)] | None = None
    breakpoint: Positive | None = None

    @model_validator(mode="after")
    def _fits_the_curve(self) -> Self:
        curve = self.curve or "beverton_holt"
        if self.steepness and (curve not in ("beverton_holt", "ricker")):
            raise ValueError(f"steepness does not go with the curve {curve}")
        if curve == "beverton_holt" and (self.steepness or 0) > 1:
            raise ValueError("the steepness of a Beverton-Holt curve is at most 1")
        if self.breakpoint and curve != "hockey_stick":
            raise ValueError("a breakpoint goes only with the curve hockey_stick")
        return self


class IndexData(IndexFile):
    month: Annotated[float, Field(ge=1, le=13)] | None = None  # 1 is 1 January
    unit: Literal["mass", "numbers"] | None = None
    ages: Span | None = None
    selectivity: Literal["fishery", "maturity"] | tuple[NonNegative, ...] | None = None
    by_age: bool = False


class FileSettings(ImportSettings):
    tables: Tables
    recruitment: Curve = Curve()
    indices: dict[str, IndexData] = {}  # type: ignore[assignment]
