"""The settings of the production models, as they are written in a stock file."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from operating_models.conditioning.sampling import SamplerSettings
from operating_models.conditioning.stock_file import IndexSettings, ModelSettings
from operating_models.stock.future import Future
from operating_models.stock.management import Year
from operating_models.support.errors import require_known
from operating_models.support.settings_file import NonNegative, Positive, Settings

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
    """A lognormal prior is `[lower, upper]` for ±2 sd on the log scale, or a table with a `median`
    and either its `cv` or its `log_sd`."""

    range: Interval | None = None
    """The same as giving `[lower, upper]` in place of the table."""
    median: Positive | None = None
    """The prior's median."""
    cv: Positive | None = None
    """Its coefficient of variation."""
    log_sd: Positive | None = None
    """Its standard deviation on the log scale, in place of `cv`."""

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


class ProductionIndex(IndexSettings):
    se_file: str | None = None
    """The file that holds `se_column`. A missing standard error counts as 0.3. By default, the
    index's own file."""

    @model_validator(mode="after")
    def _column_of_file(self) -> Self:
        if self.se_file and not self.se_column:
            raise ValueError("se_file needs an se_column")
        return self


class JabbaIndex(ProductionIndex):
    catchability: Prior | None = None
    """The prior on q. Unlike that of `k`, its range is not shifted. By default, the prior is flat
    in q."""
    additional_precision: tuple[Positive, Positive] = (0.001, 0.001)
    """The shape and rate of a gamma prior on one over the estimated variance. It needs
    `additional_variance`."""


class ProductionFuture(Future):
    """Which index rules see."""


class ProductionDiagnostics(Settings):
    retrospectives: Annotated[int, Field(ge=0, le=50)] = 0
    """The number of years to peel, one more in each refit. At least 10 years must be left."""
    sensitivities: dict[str, dict[str, Any]] = {}
    """Further fits, by name, each with the settings to replace, such as another prior."""


class SurplusSettings(ModelSettings):
    """These further settings go with both `model = "jabba"` and `model = "cmsy"`."""

    catch_columns: Annotated[tuple[str, ...], Field(min_length=1)] = ("catch",)
    """The columns of the `catch` file to sum, which need at least 10 years. A file with no column
    `catch` may have `ct`, as CMSY's own do. A note names any other columns that `ignore_columns`
    does not."""
    indices: dict[str, ProductionIndex] = {}
    """The indices of abundance, by name. CMSY+ does not fit them, but gives each trajectory the
    catchability and error that match them best. By default, a CMSY+ OM has no CPUE."""
    projection: ProductionFuture = ProductionFuture()
    """Which index rules see."""
    diagnostics: ProductionDiagnostics = ProductionDiagnostics()
    """Further fits that check this one."""

    @property
    def projected_index(self) -> str:
        return self.projection.main_among(self.indices)

    @model_validator(mode="after")
    def _index_is_clear(self) -> Self:
        self.projection.require_main_among(self.indices)
        return self


class JabbaSampling(SamplerSettings):
    """The posterior is sampled with NUTS. This model is cheap to evaluate, so its chains are longer
    than those of the age-structured model."""

    warmup: Annotated[int, Field(ge=10, le=100_000)] = 600
    draws: Annotated[int, Field(ge=10, le=100_000)] = 3000
    target_acceptance: Annotated[float, Field(ge=0.5, lt=1)] = 0.9


class JabbaSettings(SurplusSettings):
    """`model = "jabba"` also takes these. It is a Bayesian state-space production model."""

    indices: Annotated[dict[str, JabbaIndex], Field(min_length=1)]  # type: ignore[assignment]
    """The indices of abundance, by name. The variance of each is its se², plus the fixed variance,
    plus an estimated one."""
    shape: Literal["schaefer", "fox", "pella"] = "pella"
    """The production curve: Schaefer's, Fox's, or Pella and Tomlinson's with its peak at
    `bmsy_over_k`."""
    bmsy_over_k: Annotated[float, Field(ge=0.05, le=0.7)] = 0.4
    """For `pella`: the depletion at which production is highest."""
    shape_cv: Positive | None = None
    """For `pella`: estimates the shape, with a lognormal prior of this log-scale sd. By default,
    the shape is fixed."""
    hinge: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    """The depletion below which production falls in proportion. It may be at most `bmsy_over_k`."""
    r: Annotated[Prior, BeforeValidator(_resilience)]
    """The prior on the intrinsic rate of growth. The resiliences stand for the same ranges as in
    CMSY+."""
    k: Prior
    """The prior on unfished biomass. As in JABBA, a range is shifted up by half its variance."""
    initial_depletion: Prior = Lognormal(median=1.0, cv=0.1)
    """The prior on biomass over K in the first year."""
    fixed_observation_sd: NonNegative = 0.2
    """A log-scale error whose square is added to the variance of every index."""
    additional_variance: bool = True
    """Whether each index also has an estimated variance."""
    process_precision: tuple[Positive, Positive] = (4.0, 0.01)
    """The shape and rate of a gamma prior on one over the variance of the process."""
    process_error_from: Literal["first_index", "start"] = "first_index"
    """With `first_index`, the process sd is 0.01 before the first value of any index. With `start`,
    every year has the estimated sd."""
    depletion_bounds: Depletions = (0.03, 1.0)
    """Soft bounds on biomass over K in every year."""
    initial_depletion_bound: Fraction | None = None
    """The soft upper bound on biomass over K in the first year. By default, the upper one of
    `depletion_bounds`."""
    posterior: JabbaSampling = JabbaSampling()
    """The settings of the sampler."""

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
    """`model = "cmsy"` also takes these. It keeps the pairs of r and K whose trajectories survive
    the catches and pass through three ranges of depletion."""

    r: Annotated[Interval, BeforeValidator(_resilience)]
    """The range of the intrinsic rate of growth. The resiliences stand for 0.015 to 0.1, 0.05 to
    0.5, 0.2 to 0.8, and 0.6 to 1.5."""
    k: Interval | None = None
    """The range of unfished biomass. By default, 2 to 6 times the highest smoothed catch over the
    middle of `r`, or 2 to 10 times if the middle of `final_depletion` is above 0.5."""
    initial_depletion: Depletions | None = None
    """The range of biomass over K in the first year. By default, CMSY+'s rule on the first catch
    over the highest."""
    intermediate_year: Year | None = None
    """A year between the first and the last, which goes with `intermediate_depletion`. By default,
    CMSY+'s rule on the highest and lowest catches."""
    intermediate_depletion: Depletions | None = None
    """The range of biomass over K in `intermediate_year`. By default, CMSY+'s rule on the highest
    and lowest catches."""
    final_depletion: Depletions | None = None
    """The range of biomass over K in the last year. The estimate mostly repeats this prior. By
    default, CMSY+'s rule on the last catch over the highest."""
    kept: Annotated[int, Field(ge=2, le=10_000)] = 500
    """The most viable trajectories that the OM keeps. Each replicate of a study follows one of
    them."""
    seed: Annotated[int, Field(ge=0)] = 1
    """The seed of the pairs of r and K that are tried, and of their trajectories."""

    @model_validator(mode="after")
    def _whole_intermediate(self) -> Self:
        if (self.intermediate_year is None) != (self.intermediate_depletion is None):
            raise ValueError("intermediate_year and intermediate_depletion go together")
        return self
