"""The import file: where an assessment is, and the choices that its own files do not settle."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from operating_models.inputs.settings_file import NonNegative, Positive, Settings, Share, Span
from operating_models.inputs.tables import DecimalMark
from operating_models.management import Schedule, Year
from operating_models.trials import Correlation, Spread

MAX_DRAWS = 10_000


class Tac(Settings):
    split: dict[str, Share] | None = None  # by fleet
    limits: Literal["landed_mass", "dead_mass"] | None = None
    outside: dict[str, NonNegative] = {}  # fleets that take a yearly catch whatever the TAC

    @model_validator(mode="after")
    def _whole(self) -> Self:
        if self.split is not None and abs(sum(self.split.values()) - 1) > 0.005:
            raise ValueError("the shares in split must sum to 1")
        return self


class Projection(Settings):
    selectivity_years: Span | None = None
    biology_years: Span | None = None
    uncertain_ages: Span | tuple[()] | None = None
    f_limit: Annotated[float, Field(gt=0, le=20)] | None = None
    harvest_limit: Annotated[float, Field(gt=0, lt=1)] | None = None
    reference_points: Literal["assessment", "projection"] | None = None
    mean_length_sd: Spread | None = None
    tag_releases: NonNegative | None = None
    tag_loss: NonNegative | None = None
    tag_reporting: Share | None = None


class Recruits(Settings):
    sigma: Spread | tuple[Spread, ...] | None = None  # or one for each stock
    autocorrelation: Correlation | tuple[Correlation, ...] | None = None
    correlation: Correlation | tuple[Correlation, ...] | None = None  # with the first stock
    multiplier: Positive | None = None


class IndexChoices(Schedule):
    use: bool = True
    sd: Spread | None = None
    needs_fishing: bool | None = None
    later: dict[Year, Positive] = {}  # real values since the assessment


class Draws(Settings):
    keep: Annotated[int, Field(ge=1, le=MAX_DRAWS)] | None = None
    burn_in: Annotated[int, Field(ge=0)] | None = None  # rows


class ImportSettings(Settings):
    """What every kind of import has, for one OM."""

    accept_mismatch: bool = False
    decimal: DecimalMark | None = None
    main_index: str | None = None
    later_catch: dict[Year, NonNegative] = {}  # real landings since the assessment
    tac: Tac = Tac()
    projection: Projection = Projection()
    recruitment: Recruits = Recruits()
    indices: dict[str, IndexChoices] = {}


class FitSettings(ImportSettings):
    """For the files of Casal2 or Stock Synthesis."""

    assessment: str | tuple[str, ...] = ()
    as_draws: bool = False  # several reports are the draws of one OM
    draws: Draws = Draws()
