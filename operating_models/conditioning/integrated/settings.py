"""The settings of an age-structured model, as they are written in a stock file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from operating_models.conditioning.integrated.quantity import ONE, ZERO, Quantity
from operating_models.conditioning.integrated.stock_settings import (
    Biology,
    Month,
    Recruitment,
    Selectivity,
    Start,
    Timing,
)
from operating_models.conditioning.sampling import Sampling
from operating_models.conditioning.stock_file import IndexSettings, ModelSettings
from operating_models.inputs.errors import located, require_known
from operating_models.inputs.settings_file import NonNegative, Positive, Settings, Share, Span
from operating_models.management import Year
from operating_models.population.dynamics import Cycle


def _every_year(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {0: given}


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


_AnyYear = Annotated[int, Field(le=2999)]


class CatchAtAge(Settings):
    file: str
    number_unit: Positive = 1000.0  # fish


class Fleet(Settings):
    selectivity: Annotated[dict[_AnyYear, str], BeforeValidator(_every_year)] = {}
    depredation: Annotated[
        dict[_AnyYear, Annotated[float, Field(ge=1)]], BeforeValidator(_every_year)
    ] = {0: 1.0}
    like: str | None = None
    illegal: bool = False
    has_catch: bool = True
    catch: dict[Year, NonNegative] = {}
    catch_sd: Annotated[
        dict[_AnyYear, Annotated[float, Field(ge=0.001, le=2)]], BeforeValidator(_every_year)
    ] = {}
    catch_at_age: CatchAtAge | None = None
    catch_mass: str | None = None
    ages: Span | None = None
    length_cv: Quantity | None = None

    @model_validator(mode="after")
    def _has_gear(self) -> Self:
        own_gear = self.model_fields_set & {
            "selectivity",
            "depredation",
            "catch_mass",
            "ages",
            "length_cv",
        }
        if own_gear if self.like else not self.selectivity:
            raise ValueError("give either `selectivity` (and any `depredation`) or `like`")
        if not self.has_catch and (self.catch_sd or self.catch_at_age or self.catch_mass):
            raise ValueError("a fleet without a catch takes no settings of one")
        if not self.depredation:
            raise ValueError("depredation: give a factor, or { year = factor }")
        return self


class Index(IndexSettings):
    fleet: str | None = None
    additional_variance: Quantity | None = None
    timing: Literal["before_catch", "mid_year", "after_illegal"] = "before_catch"
    month: Month | None = None
    unit: Literal["mass", "numbers"] | None = None
    weight: Positive = 1.0
    weight_from: int = 0
    omit_years: tuple[int, ...] = ()

    @model_validator(mode="after")
    def _variance_is_additional(self) -> Self:
        if self.additional_variance and not self.se_column:
            raise ValueError("additional_variance needs an se_column to add to")
        if self.month and "timing" in self.model_fields_set:
            raise ValueError("give `timing` or `month`, not both")
        return self


class Composition(Settings):
    """A file with a row for each year and a column for each length class or age."""

    file: str
    fleet: str
    by: Literal["length", "age"]
    likelihood: Literal["multinomial", "punt_kennedy", "lognormal"] = "multinomial"
    weight: Positive = 1.0
    minus_group: float | None = None
    plus_group: float | None = None
    sample_size: Positive | None = None
    reweight: Literal["francis"] | None = None
    month: Month | None = None
    cv: Quantity | None = None
    catchability: Quantity | None = None
    ageing_cv: Positive | None = None
    ageing_error: str | None = None

    @model_validator(mode="after")
    def _all_apply(self) -> Self:
        applies = {
            "sample_size": self.likelihood == "multinomial",
            "reweight": self.likelihood == "multinomial",
            "cv": self.likelihood == "lognormal",
            "catchability": self.likelihood == "lognormal",
            "ageing_cv": self.by == "age" and not self.ageing_error,
            "ageing_error": self.by == "age",
        }
        for key in self.model_fields_set:
            if not applies.get(key, True):
                raise ValueError(f"`{key}` does not go with the other settings of this table")
        return self


class Diagnostics(Settings):
    jitters: Annotated[int, Field(ge=0, le=1000)] = 0
    retrospectives: Annotated[int, Field(ge=0, le=50)] = 0
    profiles: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()


class Tags(Settings):
    file: str
    released: str = "released"
    recaptured: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ("recaptured",)
    reporting_rate: Quantity = ONE
    loss_rate: Quantity = ZERO
    release_mortality: Share = 0.0
    first_year_mortality: Quantity | None = None
    dispersion: Positive = 1.0


class Anchors(Settings):
    """Published estimates that stand in for data that are not to be had."""

    enabled: bool = True
    file: str | None = None
    recruitment_peaks: dict[int, float] = {}
    lean_on: str = ""
    lean_sd: Positive = 0.2
    under: dict[str, dict[str, Any]] = {}
    # Log-scale errors for refits, by anchor: each OM's own, and those that all OMs have in common.
    errors: dict[str, Annotated[float, Field(ge=0, le=1)]] = {}
    shared_errors: dict[str, Annotated[float, Field(ge=0, le=1)]] = {}


class MeanLength(Settings):
    sd: Annotated[float, Field(ge=0, le=3)]
    first_class: float
    last_class: float
    class_width: Positive

    @model_validator(mode="after")
    def _few_enough_classes(self) -> Self:
        if not 1 <= (self.last_class - self.first_class) / self.class_width <= 1000:
            raise ValueError("the classes must rise, and number 2 to 1,000")
        return self


class Projection(Settings):
    index: str | None = None
    catch_split: dict[str, Share] = {}
    fixed_catch: dict[str, NonNegative] = {}
    bias_years: tuple[int, ...] = ()
    uncertain_ages: Span | None = None
    selectivity_years: Span | None = None
    mean_length: MeanLength | None = None
    tag_releases: NonNegative | None = None
    recruitment_autocorrelation: Annotated[float, Field(gt=-1, lt=1)] = 0.0

    @model_validator(mode="after")
    def _whole_split(self) -> Self:
        if self.catch_split and abs(sum(self.catch_split.values()) - 1) > 1e-6:
            raise ValueError("the shares in catch_split must sum to 1")
        return self


class Posterior(Sampling):
    method: Literal["nuts", "hessian", "refits"] = "nuts"

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        of_chains = sorted(self.model_fields_set - {"method", "kept", "seed"})
        if self.method != "nuts" and of_chains:
            raise ValueError(f'`{of_chains[0]}` goes only with method = "nuts"')
        return self


class IntegratedSettings(ModelSettings):
    catch: str = ""  # unless every fleet has its catch_at_age
    start: Start = Start()
    biology: Biology
    recruitment: Recruitment = Recruitment()
    timing: Timing = Timing()
    selectivity: dict[str, Selectivity]
    fleets: Annotated[dict[str, Fleet], Field(min_length=1, max_length=50)]
    indices: dict[str, Index] = {}
    tags: Tags | None = None
    compositions: dict[str, Composition] = {}
    diagnostics: Diagnostics = Diagnostics()
    posterior: Posterior | None = None
    anchors: Anchors = Anchors(enabled=False)
    projection: Projection = Projection()

    @property
    def cycle(self) -> Cycle:
        lag = self.biology.recruitment_lag
        return Cycle(
            mortality_before_fishing=0.5 if self.timing.fishing == "middle" else 0.0,
            spawn_after_fishing=self.timing.spawning == "after_fishing",
            recruitment_lag=self.biology.recruitment_age if lag is None else lag,
            harvest_limit=self.timing.harvest_limit,
            smooth_limit=self.timing.harvest_cap == "smooth",
            continuous=self.timing.fishing == "continuous",
        )

    @property
    def projected_index(self) -> str:
        """The index that rules see as CPUE, or "" if the stock has none."""
        return self.projection.index or next(iter(self.indices), "")

    def gear(self, fleet: str) -> Fleet:
        """The fleet whose selectivity and depredation `fleet` has."""
        return self.fleets[self.fleets[fleet].like or fleet]

    @property
    def has_catch_error(self) -> bool:
        """Whether each year's rate of fishing is a parameter."""
        return self.cycle.continuous or any(fleet.catch_sd for fleet in self.fleets.values())

    def length_cv_of(self, fleet: str) -> str:
        """The name of the parameter that spreads a fleet's lengths, or "" if there is none."""
        owner = self.fleets[fleet].like or fleet
        if not self.biology.has_length:
            return ""
        usual = "biology.length_cv" if self.biology.length_cv else ""
        return f"fleets.{owner}.length_cv" if self.fleets[owner].length_cv else usual

    @model_validator(mode="after")
    def _names_exist(self) -> Self:
        legal = [name for name, fleet in self.fleets.items() if not fleet.illegal]
        for name, fleet in self.fleets.items():
            with located(f"fleets.{name}"):
                if fleet.like:
                    with_gear = [other for other, its in self.fleets.items() if not its.like]
                    require_known(fleet.like, with_gear, "fleet")
                for curve in fleet.selectivity.values():
                    require_known(curve, self.selectivity, "selectivity")
        for name, index in self.indices.items():
            with located(f"indices.{name}.fleet"):
                require_known(index.fleet or name, self.fleets, "fleet")
        for name, composition in self.compositions.items():
            with located(f"compositions.{name}"):
                require_known(composition.fleet, self.fleets, "fleet")
                if composition.by == "length" and not self.length_cv_of(composition.fleet):
                    raise ValueError(
                        f"compositions.{name} needs length at age and biology.length_cv"
                    )
        with located("projection"):
            if self.projected_index:
                require_known(self.projected_index, self.indices, "index")
            if len(self.indices) > 1 and not self.projection.index:
                raise ValueError("projection.index: say which index the rules will see as CPUE")
            for name in self.projection.catch_split:
                require_known(name, legal, "legal fleet")
            for name in self.projection.fixed_catch:
                require_known(name, self.fleets, "fleet")
        return self

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cycle.spawn_after_fishing and not self.cycle.recruitment_lag:
            raise ValueError("spawning after fishing needs a biology.recruitment_lag of 1 or more")
        self._require_one_timing()
        landing = (
            name for name, fleet in self.fleets.items() if fleet.has_catch and not fleet.illegal
        )
        if self.projection.mean_length and not all(map(self.length_cv_of, landing)):
            raise ValueError("projection.mean_length needs length at age and biology.length_cv")
        if self.projection.recruitment_autocorrelation and not self.recruitment.sigma:
            raise ValueError("projection.recruitment_autocorrelation needs a recruitment.sigma")
        if self.projection.tag_releases is not None and not self.tags:
            raise ValueError("projection.tag_releases needs a [tags] table")
        youngest, oldest = self.projection.uncertain_ages or (0, self.biology.max_age)
        if oldest <= self.biology.recruitment_age or youngest > self.biology.max_age:
            raise ValueError("projection.uncertain_ages: the model has none such after its first")
        if not (self.indices or self.compositions or self.tags):
            raise ValueError("there is nothing to fit to: give indices, compositions or tags")
        used = {curve for fleet in self.fleets.values() for curve in fleet.selectivity.values()}
        if unused := [curve for curve in self.selectivity if curve not in used]:
            raise ValueError(f"selectivity.{unused[0]}: no fleet uses this curve")
        return self

    def _require_one_timing(self) -> None:
        by_year, timing = self.biology.by_year, self.timing
        is_tabled = by_year and (by_year.f_before_spawning or by_year.m_before_spawning)
        if is_tabled and (timing.spawning_month or timing.spawning != "start"):
            raise ValueError(
                "give the time of spawning in [timing] or in biology.by_year, not both"
            )
        for name, index in self.indices.items():
            is_named = "timing" in index.model_fields_set and index.timing != "mid_year"
            if is_named and self.cycle.continuous:
                raise ValueError(f"indices.{name}.timing: with continuous fishing, give a `month`")
        if self.has_catch_error and self.anchors.enabled and self.anchors.under:
            raise ValueError("anchors.under needs catches without error, in a pulse")
