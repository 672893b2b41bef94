"""The settings of an age-structured model, as they are written in a stock file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from operating_models.conditioning.integrated.stock_settings import (
    ONE,
    ZERO,
    Biology,
    Quantity,
    RecruitmentSettings,
    Selectivity,
    Start,
    Timing,
)
from operating_models.conditioning.sampling import SamplerSettings
from operating_models.conditioning.stock_file import IndexSettings, ModelSettings
from operating_models.population.dynamics import Cycle
from operating_models.stock.future import Future, Month
from operating_models.stock.management import Year
from operating_models.support.errors import located, require_known
from operating_models.support.settings_file import NonNegative, Positive, Settings, Share, Span
from operating_models.trials import Correlation, Spread


def _every_year(given: Any) -> Any:
    return given if isinstance(given, Mapping) else {0: given}


def _listed(given: Any) -> Any:
    return [given] if isinstance(given, str) else given


_AnyYear = Annotated[int, Field(le=2999)]


class CatchAtAge(Settings):
    """The catch is the numbers × `number_unit` × the catch masses by year. To fit the ages as well,
    name the file under `[compositions]`."""

    file: str
    """The file of numbers caught, by year and age."""
    number_unit: Positive = 1000.0
    """The fish that one of those numbers stands for."""


class FleetSettings(Settings):
    """A fleet has either its own `selectivity` or is `like` another. Blocks of selectivity and
    factors of depredation may be dated in the future, and reference points then follow the last of
    them."""

    selectivity: Annotated[dict[_AnyYear, str], BeforeValidator(_every_year)] = {}
    """The name of a curve, or blocks by their first year, as in
    `{ 1960 = "early", 2003 = "late" }`."""
    depredation: Annotated[
        dict[_AnyYear, Annotated[float, Field(ge=1)]], BeforeValidator(_every_year)
    ] = {0: 1.0}
    """The factor φ: a landed catch C takes φ C from the sea, and CPUE falls by the same factor.
    Factors by year are joined by straight lines."""
    like: str | None = None
    """Another fleet whose gear this one has: its selectivity, depredation, catch masses, ages and
    spread of lengths."""
    illegal: bool = False
    """Whether the fleet is illegal. Its catch then takes no share of the TAC, and rules do not see
    it."""
    has_catch: bool = True
    """Give `false` for a survey, which has no column in the `catch` file."""
    catch: dict[Year, NonNegative] = {}
    """Catches that replace the file's in these years."""
    catch_sd: Annotated[
        dict[_AnyYear, Annotated[float, Field(ge=0.001, le=2)]], BeforeValidator(_every_year)
    ] = {}
    """The log-scale error of the catch, or errors by their first year, as in
    `{ 1931 = 0.2, 1963 = 0.1 }`. It also works with a pulse. It applies to the past alone, as
    projections take the TAC exactly. By default, 0.01 where rates of fishing are estimated, and
    otherwise the catch is exact."""
    catch_at_age: CatchAtAge | None = None
    """Numbers caught at age, in place of a column in the `catch` file."""
    catch_mass: str | None = None
    """A file by year and age of the mass of one fish in this fleet's catch. By default, the catch
    masses of `[biology]`."""
    ages: Span | None = None
    """The ages that the fleet takes or the survey sees. By default, all ages, or those of its file
    for a Lowestoft survey."""
    length_cv: Quantity | None = None
    """The CV of length at age in this fleet's catch. By default, `biology.length_cv`."""

    @model_validator(mode="after")
    def _has_gear(self) -> Self:
        of_gear = {"selectivity", "depredation", "catch_mass", "ages", "length_cv"}
        if self.model_fields_set & of_gear if self.like else not self.selectivity:
            raise ValueError("give either `selectivity` (and any `depredation`) or `like`")
        if not self.has_catch and (self.catch_sd or self.catch_at_age or self.catch_mass):
            raise ValueError("a fleet without a catch takes no settings of one")
        if not self.depredation:
            raise ValueError("depredation: give a factor, or { year = factor }")
        return self


class IntegratedIndex(IndexSettings):
    """Every index is fitted, and is simulated with its own fleet, timing, catchability and error. A
    Lowestoft survey is named as `file = "FILE#SURVEY"`. It is then the sum of its numbers over
    effort, and a year with a missing age is left out, with a note."""

    fleet: str | None = None
    """The fleet whose selectivity and depredation the index has. By default, the fleet with the
    index's name."""
    additional_variance: Quantity | None = None
    """A variance that is added to the square of each standard error. It needs `se_column`. By
    default, 0."""
    timing: Literal["before_catch", "mid_year", "after_illegal"] = "before_catch"
    """When the index is taken: before the catch, in the middle of the year, or after the illegal
    catch. With continuous fishing, only `mid_year` may be named, so give a `month`."""
    month: Month | None = None
    """When the index is taken, in place of `timing`: 1 is 1 January, and 13 is the end of the year.
    By default, `timing` holds, but a Lowestoft survey is at the middle of its period."""
    unit: Literal["mass", "numbers"] | None = None
    """What the index follows. An index in mass uses the catch's masses if its fleet has a catch,
    and otherwise the stock's. By default, mass, or numbers for a Lowestoft survey."""
    weight: Positive = 1.0
    """Multiplies each year's term of the likelihood, from `weight_from` on."""
    weight_from: int = 0
    """The first year that has `weight`. Earlier years have a weight of 1."""
    omit_years: tuple[int, ...] = ()
    """Years whose values are left out of the fit."""

    @model_validator(mode="after")
    def _variance_is_additional(self) -> Self:
        if self.additional_variance and not self.se_column:
            raise ValueError("additional_variance needs an se_column to add to")
        if self.month and "timing" in self.model_fields_set:
            raise ValueError("give `timing` or `month`, not both")
        return self


class Composition(Settings):
    """A composition's file has `year` and a column for each class, headed by its age or by the
    lower edge of its length. The end classes take all smaller and larger fish, except that a
    survey's first age is that age alone unless it is named as `minus_group`."""

    file: str
    """The file of lengths or ages."""
    fleet: str
    """The fleet or survey that was sampled."""
    by: Literal["length", "age"]
    """Whether the classes are of length or of age."""
    likelihood: Literal["multinomial", "punt_kennedy", "lognormal"] = "multinomial"
    """`multinomial` and `punt_kennedy` take counts or proportions. `punt_kennedy` leaves out empty
    classes, so group sparse tails. `lognormal` takes a survey's numbers, and leaves out zeros."""
    weight: Positive = 1.0
    """Multiplies this composition's term of the likelihood."""
    minus_group: float | None = None
    """The class into which all smaller ones are summed. By default, the file's first."""
    plus_group: float | None = None
    """The class into which all larger ones are summed. By default, the file's last."""
    sample_size: Positive | None = None
    """For `multinomial`: the effective sample size of every year. By default, the file's column
    `sample_size`."""
    reweight: Literal["francis"] | None = None
    """For `multinomial`: rescales all the sample sizes by one factor, by method TA1.8 of Francis
    (2011). It needs four years or more. By default, they stay as given."""
    month: Month | None = None
    """When the sample is taken: 1 is 1 January, and 13 is the end of the year. By default, it is
    like the year's catch, but a survey's is at its Lowestoft file's time or its index's `month`."""
    cv: Quantity | None = None
    """For `lognormal`: the CV of the numbers. By default, the file's column `cv`."""
    catchability: Quantity | None = None
    """For `lognormal`: the survey's catchability. By default, its closed-form estimate."""
    ageing_cv: Positive | None = None
    """For ages: the CV of a normal error in reading them. By default, they are read without
    error."""
    ageing_error: str | None = None
    """For ages, in place of `ageing_cv`: a file with a row for each true `age` and a column for
    each age read. The chances in each row sum to 1."""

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
    """Starts again from so many scattered points, and keeps a better optimum if it finds one."""
    retrospectives: Annotated[int, Field(ge=0, le=50)] = 0
    """Refits without the last 1, 2 and up to so many years, and gives Mohn's rho of spawning
    biomass. A caveat counts any refits that did not converge. An anchored fit cannot have them."""
    profiles: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    """Parameters, such as `biology.k_sp`, whose likelihood is profiled by data source over ±3
    standard errors."""


class TagSettings(Settings):
    file: str
    """The file of releases and recaptures. It has a row for each year, or for each year, `fleet`
    and `age` or `length` if it has those columns. A column `scanned` may hold the number of fish
    that were checked for tags."""
    released: str = "released"
    """The column of releases. A gap counts as none."""
    recaptured: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ("recaptured",)
    """The column of recaptures, or several that are summed. Leave out recaptures in the year of
    release."""
    reporting_rate: Quantity = ONE
    """The share of recaptured tags that is reported."""
    loss_rate: Quantity = ZERO
    """The yearly rate at which tags are lost."""
    release_mortality: Share = 0.0
    """The share of tagged fish that die on release."""
    first_year_mortality: Quantity | None = None
    """A further mortality, as a rate, which acts at release. By default, 0."""
    dispersion: Positive = 1.0
    """Divides the Poisson likelihood of the recaptures. A value above 1 gives the tags less
    weight."""


class Anchors(Settings):
    """Published estimates that stand in for data that are not to be had. The CVs of an anchored fit
    do not measure real uncertainty."""

    enabled: bool = True
    """`false` switches off everything in this table, and every `anchor_sd`."""
    file: str | None = None
    """A file with the columns `om`, `quantity`, `year`, `of`, `value`, `log_sd` and `under`. The
    quantities are `k_sp`, `depletion`, `b_over_bmsy`, `exploitable_biomass` (of a fleet),
    `index_sigma` (of an index), `index_over_last`, and `future_removals`, which is assumed for
    anchors beyond the catches."""
    recruitment_peaks: dict[int, float] = {}
    """The centre of the prior on a recruitment deviation, by year. By default, 0 in every year."""
    lean_on: str = ""
    """Another OM, on whose estimates the priors are centred."""
    lean_sd: Positive = 0.2
    """The sd of the prior on each recruitment deviation, about that of the OM in `lean_on`."""
    under: dict[str, dict[str, Any]] = {}
    """Named sets of changes to the settings, under which some anchors were estimated. The file's
    column `under` names the set."""
    errors: dict[str, Annotated[float, Field(ge=0, le=1)]] = {}
    """For refits: the real log-scale error of some anchors, as in `{ "depletion 2017" = 0.006 }`.
    By default, each anchor has its `log_sd`."""
    shared_errors: dict[str, Annotated[float, Field(ge=0, le=1)]] = {}
    """For refits: further log-scale errors, by anchor, that are the same in every OM."""


class MeanLength(Settings):
    """A fish counts at the lower edge of its class, and the end classes take the tails. There may
    be 2 to 1,000 classes."""

    sd: Spread
    """The log-scale observation error of mean length."""
    first_class: float
    """The lower edge of the first class."""
    last_class: float
    """The lower edge of the last class."""
    class_width: Positive
    """The width of each class."""

    @model_validator(mode="after")
    def _few_enough_classes(self) -> Self:
        if not 1 <= (self.last_class - self.first_class) / self.class_width <= 1000:
            raise ValueError("the classes must rise, and number 2 to 1,000")
        return self


class FittedFuture(Future):
    catch_split: dict[str, Share] = {}
    """Each legal fleet's share of the TAC; the shares sum to 1. By default, as in the last fitted
    year with a catch, among the fleets with no `fixed_catch`."""
    fixed_catch: dict[str, NonNegative] = {}
    """A yearly catch, by fleet. A legal fleet's is taken out of the TAC first, and an illegal
    fleet's comes on top."""
    bias_years: tuple[int, ...] = ()
    """The main index's future catchability is multiplied by its mean observed over its mean fitted
    value in these years. By default, it is as fitted."""
    uncertain_ages: Span | None = None
    """The ages, as the projection starts, whose numbers each replicate draws afresh with
    `recruitment.sigma`. By default, the year classes after the last estimated one."""
    selectivity_years: Span | None = None
    """The years whose mean deviations of selectivity hold in future. By default, the last three
    fitted years."""
    mean_length: MeanLength | None = None
    """Simulates the mean length of the landings, for rules to read. It needs length at age and
    `biology.length_cv`. By default, mean length is not simulated."""
    tag_releases: NonNegative | None = None
    """The tags released in each future year. It needs `[tags]`. By default, the mean of the last
    five years."""
    recruitment_autocorrelation: Correlation = 0.0
    """The correlation of future recruitment deviations from one year to the next. It needs a
    `recruitment.sigma`."""

    @model_validator(mode="after")
    def _whole_split(self) -> Self:
        if self.catch_split and abs(sum(self.catch_split.values()) - 1) > 1e-6:
            raise ValueError("the shares in catch_split must sum to 1")
        return self


class Posterior(SamplerSettings):
    """Each replicate of a study follows one draw. `posterior = {}` samples with NUTS. The other
    methods take only `kept` and `seed`."""

    method: Literal["nuts", "hessian", "refits"] = "nuts"
    """`nuts` samples the posterior, which takes minutes. `hessian` draws from the normal
    distribution that the Hessian implies, in seconds. `refits` fits an anchored OM again for each
    draw, with its anchors redrawn within their errors and the centres of its priors drawn from
    those priors."""

    @model_validator(mode="after")
    def _fits_method(self) -> Self:
        of_chains = sorted(self.model_fields_set - {"method", "kept", "seed"})
        if self.method != "nuts" and of_chains:
            raise ValueError(f'`{of_chains[0]}` goes only with method = "nuts"')
        return self


class IntegratedSettings(ModelSettings):
    """These further settings go with `model = "age_structured"`, which is the default."""

    catch: str = ""
    """A file with `year` and a column for each fleet. Every year needs a row, and every cell a
    number. It is required unless every fleet has its `catch_at_age`."""
    start: Start = Start()
    """The state of the stock in its first year. By default, it is unfished."""
    biology: Biology
    """Mortality, growth, maturity and productivity."""
    recruitment: RecruitmentSettings = RecruitmentSettings()
    """The stock-recruit curve, and the deviations from it."""
    timing: Timing = Timing()
    """When fishing and spawning happen in the year."""
    selectivity: dict[str, Selectivity]
    """The selectivity curves, by name. Some fleet must use each."""
    fleets: Annotated[dict[str, FleetSettings], Field(min_length=1, max_length=50)]
    """The fleets and surveys, by name."""
    indices: dict[str, IntegratedIndex] = {}
    """The indices of abundance, by name. A fit needs at least one index, composition or table of
    tags."""
    tags: TagSettings | None = None
    """Tag releases and recaptures."""
    compositions: dict[str, Composition] = {}
    """Lengths or ages of a catch or a survey, by name."""
    diagnostics: Diagnostics = Diagnostics()
    """Further fits that check this one."""
    posterior: Posterior | None = None
    """Makes the OM a sample of draws. By default, it is one best fit, with intervals from the
    Hessian."""
    anchors: Anchors = Anchors(enabled=False)
    """Published estimates that stand in for data. By default, the fit is not anchored."""
    projection: FittedFuture = FittedFuture()
    """How the fishery and its data go on in future."""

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
        return self.projection.main_among(self.indices)

    @property
    def landing_fleets(self) -> list[str]:
        return [name for name, own in self.fleets.items() if own.has_catch and not own.illegal]

    def gear(self, fleet: str) -> FleetSettings:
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
            self.projection.require_main_among(self.indices)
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
        if self.projection.mean_length and not all(map(self.length_cv_of, self.landing_fleets)):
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
