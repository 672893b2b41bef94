"""The keys of a study file."""

from collections import Counter
from collections.abc import Collection
from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from mse.decisions.searching import SearchSettings
from mse.decisions.stressing import StressSettings
from mse.performance.custom import CustomStatistic
from mse.performance.definitions import LARGE_CUT
from mse.performance.measures import Measure, Objective
from mse.performance.statistic import DEFAULT_LIMIT
from operating_models.interface import Role, TacSettings
from operating_models.observation.assessment_error import Estimation
from operating_models.sample_design import SampleDesign
from operating_models.stock.names import POOLED, Name, OmName
from operating_models.support.errors import listed, located, require_known
from operating_models.support.settings_file import NonNegative, Settings, Share, Span
from operating_models.targets import ReferencePoints
from operating_models.trials import Implementation, ProcessError

FORMAT_VERSION = 1


class TuneTable(Measure):
    """Finds the value of one setting that puts a measure on target, before the study runs."""

    parameter: str
    """The setting of the procedure to tune."""
    target: float | Annotated[list[float], Field(min_length=1)]
    """The value that the measure should have. A list makes one procedure for each target, named
    like `NAME@0.4`."""
    bounds: tuple[float, float] | None = None
    """The lowest and highest values to try. By default the search widens from the starting value,
    within the setting's own range."""
    replicates: int = 1000
    """The number of replicates to tune on, whatever the study's own number."""


class ProcedureTable(Settings):
    """A management procedure. Its other keys are the rule's parameters, its limits and timing."""

    model_config = ConfigDict(extra="allow")

    rule: str
    """The name of a built-in rule, or your own function as `file.py:function`."""
    description: str = ""
    """What the report says of the procedure, before its own account of the rule."""
    tuning_target: Share | None = None
    """The median final depletion that the procedure was tuned to, which figures mark; it tunes
    nothing. By default it is the target of a `tune` table on that median, if there is one."""
    tuning_om: str | None = None
    """The OM under which `tuning_target` applies, or "pooled". By default it is the `om` of the
    `tune` table, and without one the report says that it is not stated."""
    tune: TuneTable | None = None
    """Tunes one setting when the study is loaded. By default the settings are used as given."""

    @model_validator(mode="after")
    def _om_of_a_target(self) -> Self:
        if self.tuning_om is not None and self.tuning_target is None:
            raise ValueError("tuning_om: this does nothing without a tuning_target")
        return self


class TrialTable(Settings):
    """A robustness trial: an OM with a changed future. Its other keys are those of a `Trial`."""

    model_config = ConfigDict(extra="allow")

    base: str | list[str]
    """The OM to change. A list makes one trial for each, named like `NAME@OM01`."""
    weight: NonNegative | None = None
    """The trial's weight in the pool. By default it is not pooled."""
    description: str = ""
    """What the report says of the trial. If it is empty, the changes are put into words."""


class ModelTable(Settings):
    """An operating model of the user's own kind. Its other keys are passed to `model`."""

    model_config = ConfigDict(extra="allow")

    model: str
    """The class or function that makes the OM, as `file.py:name`."""
    role: Role = "reference"
    """Whether the OM is pooled ("reference"), or is judged only on its own."""
    description: str = ""
    """What sets the OM apart, for the report."""


class StudyFile(Settings):
    """A study: a stock, the procedures to compare on it, and how to judge them."""

    format_version: int = FORMAT_VERSION
    """The version of the file's format. A file from a newer format is refused."""
    title: str = ""
    """The heading of the report. If it is empty, the stock's title is used."""
    introduction: Annotated[str, Field(max_length=10_000)] = ""
    """Plain text that opens the report: what is to be decided, and why. A blank line starts a new
    paragraph."""
    author: Annotated[str, Field(max_length=500)] = ""
    """Who made the study, as the report should name them."""
    stock: str
    """The name of a bundled stock, or a folder that `mse condition` or `mse import` wrote."""
    operating_models: list[str] | None = None
    """The stock's OMs to run, to which the study's own models and trials are added. By default
    every reference and robustness OM is run."""
    factors: dict[Name, Annotated[list[str], Field(min_length=1)]] = {}
    """Headings under which the report groups OMs, each with the names of its OMs. Other OMs are
    grouped by their role, and trials by what they change."""
    weights: dict[str, NonNegative] = {}
    """The weights of reference OMs in the pool, by name. Those not named keep the stock's."""
    replicates: int = 100
    """The number of simulated futures for each procedure and OM."""
    seed: int = 1
    """The seed of the random numbers, which all procedures and OMs share."""
    final_year: int | None = None
    """The last year of the projection. By default it is the stock's."""
    deterministic: bool = False
    """Whether to run one future with no noise, in place of the replicates."""
    variables: list[str] | None = None
    """The variables to keep in the results. By default all the standard ones that the OMs
    simulate are kept, with any others that the study's objectives and statistics need. In a list,
    `"usual"` stands for the standard ones."""
    keep_replicates: Annotated[int, Field(ge=1)] | None = None
    """The number of replicates whose trajectories are stored; statistics still use them all. By
    default every replicate is stored."""
    data_lag: int | None = None
    """The years from the latest data to the TAC, for procedures that give none. By default it is
    1, unless the rule has its own."""
    tac_interval: int | None = None
    """The years between decisions, for procedures that give none. By default it is 1, unless the
    rule has its own."""
    allow_unconverged: bool = False
    """Whether to run OMs whose fit did not converge. The report then names them in a caveat."""
    limit: Annotated[float, Field(gt=0, lt=1)] = DEFAULT_LIMIT
    """The limit reference point, as a depletion, for the statistics of risk and the time plots. If
    it is not given, a limit that `reference_points` or the stock states comes first."""
    reference_points: ReferencePoints | None = None
    """The target and the limit of those who manage the stock. By default, the stock's, if any."""
    large_cut: Annotated[float, Field(gt=0, lt=1)] = LARGE_CUT
    """The share by which the TAC must fall in one step to count in `p_large_cut`."""
    mean_length_base: Span | None = None
    """The first and last of the years against which rules see mean length. By default they are
    the stock's."""
    focus: list[str] | None = None
    """The OMs that get figures and table rows of their own. By default they are the stock's
    choice, or else the first four."""
    tac: TacSettings | None = None
    """How the TAC is shared among fleets and seasons, and what it limits. By default each OM
    keeps its own way."""
    implementation: Implementation | None = None
    """How the catch departs from the TAC, and the reports from the catch. By default it is as the
    stock has it, which is usually without error."""
    assessment: Estimation | None = None
    """The error of the estimate of biomass that rules may read. By default there is no such
    estimate, unless the stock declares one."""
    samples: dict[str, SampleDesign] = {}
    """Samples of ages or lengths that rules may read, by name."""
    fbar_ages: Span | None = None
    """The youngest and oldest of the ages over which the variable `f_bar` is the mean F. By default
    they are the stock's, if it has any."""
    process_error: ProcessError | None = None
    """Chance in the stock itself, under every OM. By default only recruitment varies."""
    draws: Literal["at_random", "in_turn"] | None = None
    """How replicates take an OM's draws: at random with replacement, or each in turn. By default
    they take them at random, unless the stock has a simulated past."""
    procedures: dict[Name, ProcedureTable]
    """The management procedures to compare, by name."""
    models: dict[OmName, ModelTable] = {}
    """Operating models of your own kind, by name."""
    trials: dict[OmName, TrialTable] = {}
    """Robustness trials, by name."""
    statistics: dict[
        Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,79}$")], CustomStatistic
    ] = {}
    """Statistics of your own, by name, besides the standard ones."""
    objectives: list[Objective] = []
    """What a procedure must achieve. If there are none, the report judges a median final biomass
    of at least the target, or else B_MSY, in each OM, and says so."""
    objectives_agreed: bool | None = None
    """True if those who decide have agreed the objectives, and false if they are only examples.
    By default the report says that nothing shows them to be agreed."""
    search: SearchSettings | None = None
    """What `mse search` looks for. By default the study has no search."""
    stress: StressSettings | None = None
    """The stress test that `mse run` adds to the results. By default it adds none."""

    @model_validator(mode="after")
    def _notes_make_sense(self) -> Self:
        if self.objectives_agreed and "objectives" not in self.model_fields_set:
            raise ValueError("objectives_agreed: the study has no objectives")
        if self.own_limit and self.reference_points and self.reference_points.limit:
            raise ValueError("give `limit` or `reference_points.limit`, not both")
        counts = Counter(name for names in self.factors.values() for name in names)
        if twice := [name for name, count in counts.items() if count > 1]:
            raise ValueError(f"factors: {listed(twice)} can be listed only once")
        return self

    @property
    def own_limit(self) -> float | None:
        return self.limit if "limit" in self.model_fields_set else None

    def check_named_oms(self, known: Collection[str]) -> None:
        """`known` are all the stock's OMs and trials, as a study may run only some of them."""
        for factor, names in self.factors.items():
            with located(f"factors.{factor}"):
                for name in names:
                    require_known(name, known, "operating model")
        for name, table in self.procedures.items():
            if table.tuning_om is not None:
                with located(f"procedures.{name}.tuning_om"):
                    require_known(table.tuning_om, [*known, POOLED], "operating model")
