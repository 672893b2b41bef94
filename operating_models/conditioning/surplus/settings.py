"""The settings of the production models, as they are written in a stock file."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from operating_models.conditioning.sampling import Sampling
from operating_models.conditioning.stock_file import IndexSettings, ModelSettings
from operating_models.inputs.errors import require_known
from operating_models.inputs.settings_file import NonNegative, Positive, Settings
from operating_models.management import Year

RESILIENCE = {
    "very low": (0.015, 0.1),
    "low": (0.05, 0.5),
    "medium": (0.2, 0.8),
    "high": (0.6, 1.5),
}


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("give [lower, upper], the smaller first")
    return pair


def _resilience(given: Any) -> Any:
    if isinstance(given, str):
        require_known(given, RESILIENCE, "resilience")
        return RESILIENCE[given]
    return given


def _as_range(given: Any) -> Any:
    return {"range": given} if isinstance(given, list | tuple) else given


Interval = Annotated[tuple[Positive, Positive], AfterValidator(_rising)]
Fraction = Annotated[float, Field(gt=0, le=1.5)]
Depletions = Annotated[tuple[Fraction, Fraction], AfterValidator(_rising)]


class Lognormal(Settings):
    """A range of ±2 sd, or a median with its `cv` or `log_sd`."""

    range: Interval | None = None
    median: Positive | None = None
    cv: Positive | None = None
    log_sd: Positive | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        if self.model_fields_set not in ({"range"}, {"median", "cv"}, {"median", "log_sd"}):
            raise ValueError("give [lower, upper], or a `median` with either `cv` or `log_sd`")
        return self

    def on_log_scale(self) -> tuple[float, float]:
        """The mean and the standard deviation."""
        if self.range:
            lower, upper = map(math.log, self.range)
            return (lower + upper) / 2, (upper - lower) / 4
        return math.log(self.median or 1), self.log_sd or math.sqrt(math.log1p((self.cv or 0) ** 2))


Prior = Annotated[Lognormal, BeforeValidator(_as_range)]


class Index(IndexSettings):
    se_file: str | None = None  # default: the same file

    @model_validator(mode="after")
    def _column_of_file(self) -> Self:
        if self.se_file and not self.se_column:
            raise ValueError("se_file needs an se_column")
        return self


class JabbaIndex(Index):
    catchability: Prior | None = None  # default: flat
    additional_precision: tuple[Positive, Positive] = (0.001, 0.001)  # a gamma's shape and rate


class Projection(Settings):
    index: str | None = None


class Diagnostics(Settings):
    retrospectives: Annotated[int, Field(ge=0, le=50)] = 0
    sensitivities: dict[str, dict[str, Any]] = {}  # each holds settings to replace


class SurplusSettings(ModelSettings):
    catch_columns: Annotated[tuple[str, ...], Field(min_length=1)] = ("catch",)
    indices: dict[str, Index] = {}
    projection: Projection = Projection()
    diagnostics: Diagnostics = Diagnostics()

    @property
    def projected_index(self) -> str:
        return self.projection.index or next(iter(self.indices), "")

    @model_validator(mode="after")
    def _index_is_clear(self) -> Self:
        if self.projection.index:
            require_known(self.projection.index, self.indices, "index")
        elif len(self.indices) > 1:
            raise ValueError("projection.index: say which index the rules will see as CPUE")
        return self


class JabbaSampling(Sampling):
    """This model is cheap to evaluate, so it can afford longer chains by default."""

    warmup: Annotated[int, Field(ge=10, le=100_000)] = 600
    draws: Annotated[int, Field(ge=10, le=100_000)] = 3000
    target_acceptance: Annotated[float, Field(ge=0.5, lt=1)] = 0.9


class JabbaSettings(SurplusSettings):
    indices: Annotated[dict[str, JabbaIndex], Field(min_length=1)]  # type: ignore[assignment]
    shape: Literal["schaefer", "fox", "pella"] = "pella"
    bmsy_over_k: Annotated[float, Field(ge=0.05, le=0.7)] = 0.4
    shape_cv: Positive | None = None
    hinge: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    r: Annotated[Prior, BeforeValidator(_resilience)]
    k: Prior
    initial_depletion: Prior = Lognormal(median=1.0, cv=0.1)
    fixed_observation_sd: NonNegative = 0.2
    additional_variance: bool = True
    process_precision: tuple[Positive, Positive] = (4.0, 0.01)  # a gamma's shape and rate
    process_error_from: Literal["first_index", "start"] = "first_index"
    depletion_bounds: Depletions = (0.03, 1.0)
    initial_depletion_bound: Fraction | None = None
    posterior: JabbaSampling = JabbaSampling()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.shape != "pella" and self.model_fields_set & {"bmsy_over_k", "shape_cv"}:
            raise ValueError('bmsy_over_k and shape_cv go only with shape = "pella"')
        if self.shape == "pella" and self.hinge > self.bmsy_over_k:
            raise ValueError("a hinge above bmsy_over_k would move B_MSY away from it")
        for name, index in self.indices.items():
            if "additional_precision" in index.model_fields_set and not self.additional_variance:
                raise ValueError(f"indices.{name}.additional_precision needs additional_variance")
        has_errors = all(index.se_column for index in self.indices.values())
        if not (has_errors or self.fixed_observation_sd or self.additional_variance):
            raise ValueError("the indices need some kind of observation error")
        return self


class CmsySettings(SurplusSettings):
    r: Annotated[Interval, BeforeValidator(_resilience)]
    k: Interval | None = None
    initial_depletion: Depletions | None = None
    intermediate_year: Year | None = None
    intermediate_depletion: Depletions | None = None
    final_depletion: Depletions | None = None
    kept: Annotated[int, Field(ge=2, le=10_000)] = 500
    seed: Annotated[int, Field(ge=0)] = 1

    @model_validator(mode="after")
    def _whole_intermediate(self) -> Self:
        if (self.intermediate_year is None) != (self.intermediate_depletion is None):
            raise ValueError("intermediate_year and intermediate_depletion go together")
        return self
