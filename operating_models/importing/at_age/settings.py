"""The part of an import file that names a catch-at-age assessment's tables."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from operating_models.importing.series import IndexFile
from operating_models.importing.settings import FutureRecruitment, ImportSettings
from operating_models.stock.future import Month, RecruitmentLag
from operating_models.stock.management import Year
from operating_models.support.settings_file import NonNegative, Positive, Settings, Span

# A file, one value for all, or one value for each age.
Values = str | NonNegative | tuple[NonNegative, ...]
ByFleet = Values | dict[str, Values]


class TableSettings(Settings):
    """Each table is a file by year and age. Except for the first two, it may instead be one number,
    or a list with one for each age. Fishing is continuous, and the last age is a plus group."""

    numbers: str
    """The numbers at the start of each year."""
    fishing_mortality: str | Annotated[dict[str, str], Field(min_length=1)]
    """F, as one file or one for each fleet: `{ trawl = "a.csv", line = "b.csv" }`."""
    natural_mortality: Values
    """The yearly rate M."""
    maturity: Values
    """The share that is mature."""
    stock_mass: Values
    """The mass of one fish at spawning."""
    catch_mass: ByFleet | None = None
    """The mass of one fish in all the dead catch, which must be within five times the stock's. It
    may be given by fleet. By default, `stock_mass`."""
    landed_fraction: ByFleet | None = None
    """The share of the dead numbers that is landed. It may be given by fleet. By default, 1."""
    landed_mass: ByFleet | None = None
    """The mass of one landed fish, which needs `landed_fraction`. It may be given by fleet. By
    default, `catch_mass`."""
    f_before_spawning: Values | None = None
    """The share of F that comes before spawning. By default, 0."""
    m_before_spawning: Values | None = None
    """The share of M that comes before spawning. By default, 0."""
    spawning_biomass: str | None = None
    """A file of `year` and `ssb` in tonnes. Give it, as it is the only check on `stock_mass` and
    the units."""
    catch: str | None = None
    """A file of `year` and `catch`: the real landings, which rules see. By default, those that the
    tables imply."""
    last_year: Year | None = None
    """The last year of the history. The next year's numbers, if given, start the projection, but
    its recruits are drawn. By default, the last that every table has."""
    number_unit: Positive | None = None
    """The fish that one of `numbers` stands for. By default, 1,000."""
    mass_unit: Literal["kg", "g", "t"] | None = None
    """The unit of the mass of one fish. Results are in tonnes. By default, `kg`."""


class Curve(FutureRecruitment):
    """The stock-recruit curve is fitted to the tables by least squares on the log scale. Any of
    `r0`, `steepness` and `breakpoint` that is given is held."""

    curve: Literal["beverton_holt", "ricker", "hockey_stick", "constant"] | None = None
    """The form of the curve. By default, `beverton_holt`, or `hockey_stick` if that would level off
    above every year class."""
    years: Span | None = None
    """The years of recruitment to fit to, of which there must be at least five. By default, all
    whose spawners are known."""
    lag: RecruitmentLag | None = None
    """The years from spawning to the first age. By default, the first age."""
    r0: Positive | None = None
    """Unfished recruitment, in the unit of `tables.numbers`. By default, it is fitted."""
    steepness: Annotated[float, Field(gt=0.2, le=20)] | None = None
    """The share of R0 that 20% of K gives, for a Ricker curve too. That of a Beverton–Holt curve is
    at most 1. By default, it is fitted."""
    breakpoint: Positive | None = None
    """For `hockey_stick`: the spawning biomass, in tonnes, below which recruitment falls. By
    default, it is fitted."""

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


class SurveySettings(IndexFile):
    """An index by age is summed over its ages, and each age's selectivity is its mean ratio to the
    stock. Catchability is the geometric mean of the index over what it follows."""

    month: Month | None = None
    """When the index is taken: 1 is 1 January, and 7 is mid-year. By default, a Lowestoft survey's
    own, or else 7."""
    unit: Literal["mass", "numbers"] | None = None
    """Whether the index follows mass, at `stock_mass`, or numbers. By default, numbers if it is by
    age, or else mass."""
    ages: Span | None = None
    """The ages that the index sees. By default, all ages."""
    selectivity: Literal["fishery", "maturity"] | tuple[NonNegative, ...] | None = None
    """For a yearly index: that of the fishery, the maturity ogive, or one value for each age. By
    default, `fishery`."""
    by_age: bool = False
    """Whether the file has numbers at age. A Lowestoft survey always does, and is named as in
    `"survey.dat#IBTS_Q1"`."""


class AtAgeSettings(ImportSettings):
    """These further settings import a catch-at-age assessment, such as ASAP, SAM, WHAM or a VPA,
    from its tables."""

    tables: TableSettings
    """The assessment's tables by year and age."""
    recruitment: Curve = Curve()
    """The stock-recruit curve, and future recruitment."""
    indices: dict[str, SurveySettings] = {}  # type: ignore[assignment]
    """The indices, by name, each with its file."""
