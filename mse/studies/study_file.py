"""The keys of a study file."""

from typing import Annotated

from pydantic import ConfigDict, Field

from mse.decisions.searching import SearchSettings
from mse.decisions.stressing import StressSettings
from mse.performance.custom import CustomStatistic
from mse.performance.definitions import DEFAULT_LIMIT, LARGE_CUT
from mse.performance.measures import Measure, Objective
from operating_models.imperfections import Estimation, Implementation
from operating_models.inputs.settings_file import NonNegative, Settings, Share, Span
from operating_models.interface import Role, TacSettings
from operating_models.stock import Name, OmName

FORMAT_VERSION = 1


class TuneTable(Measure):
    parameter: str
    target: float | Annotated[list[float], Field(min_length=1)]
    bounds: tuple[float, float] | None = None
    replicates: int = 1000


class ProcedureTable(Settings):
    """Its other keys are the procedure's settings."""

    model_config = ConfigDict(extra="allow")

    rule: str
    description: str = ""
    tuning_target: Share | None = None  # a depletion, to mark on figures
    tune: TuneTable | None = None


class TrialTable(Settings):
    """Its other keys are the settings of a `Trial`."""

    model_config = ConfigDict(extra="allow")

    base: str | list[str]
    weight: NonNegative | None = None  # in the pool; by default it has none
    description: str = ""


class ModelTable(Settings):
    """An operating model of the user's own kind. Its other keys are passed to `model`."""

    model_config = ConfigDict(extra="allow")

    model: str
    role: Role = "reference"
    description: str = ""


class StudyFile(Settings):
    format_version: int = FORMAT_VERSION
    title: str = ""
    stock: str
    operating_models: list[str] | None = None
    weights: dict[str, NonNegative] = {}
    replicates: int = 100
    seed: int = 1
    final_year: int | None = None
    deterministic: bool = False
    variables: list[str] | None = None
    keep_replicates: Annotated[int, Field(ge=1)] | None = None
    data_lag: int | None = None
    tac_interval: int | None = None
    allow_unconverged: bool = False
    limit: Annotated[float, Field(gt=0, lt=1)] = DEFAULT_LIMIT
    large_cut: Annotated[float, Field(gt=0, lt=1)] = LARGE_CUT
    mean_length_base: Span | None = None
    focus: list[str] | None = None
    tac: TacSettings | None = None
    implementation: Implementation | None = None
    assessment: Estimation | None = None
    procedures: dict[Name, ProcedureTable]
    models: dict[OmName, ModelTable] = {}
    trials: dict[OmName, TrialTable] = {}
    statistics: dict[
        Annotated[str, Field(pattern=r"^[A-Za-z][A-Za-z0-9_]{0,79}$")], CustomStatistic
    ] = {}
    objectives: list[Objective] = []
    search: SearchSettings | None = None
    stress: StressSettings | None = None
