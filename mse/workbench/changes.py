"""What the page may ask for: numbers, and the names of things in the study. Never code or paths."""

from typing import Annotated, get_args

from pydantic import Field, StrictFloat, StrictInt

from mse.performance.measures import Measure
from operating_models.stock.names import Name
from operating_models.support.settings_file import NonNegative, Settings
from operating_models.trials import Trial

MAX_ADDED = 12  # procedures, and as many trials
Number = StrictInt | StrictFloat
Value = Number | Annotated[list[Number], Field(max_length=100)] | None


def _is_number(annotation: object) -> bool:
    return annotation is float or any(map(_is_number, get_args(annotation)))


TRIAL_SETTINGS = [
    name for name, field in Trial.model_fields.items() if _is_number(field.annotation)
]


class Target(Settings):
    """What a parameter is tuned to: a statistic's median or quantile, or a probability."""

    parameter: Name
    statistic: Name
    quantile: Annotated[float, Field(gt=0, lt=1)] | None = None
    om: Name
    target: float

    @property
    def measure(self) -> Measure:
        return Measure(statistic=self.statistic, om=self.om, quantile=self.quantile)


class ChangedProcedure(Settings):
    """One of the study's procedures, under another name and with other numbers."""

    name: Name
    base: Name
    settings: Annotated[dict[Name, Value], Field(max_length=100)] = {}  # None unsets one
    tuned: Target | None = None


class AddedTrial(Settings):
    base: Name
    setting: Name
    value: float
    from_year: int | None = None
    to_year: int | None = None

    @property
    def name(self) -> str:
        start = f" from {self.from_year}" if self.from_year else ""
        end = f" to {self.to_year}" if self.to_year else ""
        return f"{self.base} {self.setting} {self.value:g}{start}{end}"


class Changes(Settings):
    """All that the meeting has changed. The server remembers none of it between requests."""

    procedures: Annotated[list[ChangedProcedure], Field(max_length=MAX_ADDED)] = []
    trials: Annotated[list[AddedTrial], Field(max_length=MAX_ADDED)] = []
    weights: dict[Name, Annotated[NonNegative, Field(le=1e9)]] = {}
    limit: float | None = None  # the depletion that risks refer to
    bounds: dict[int, float] = {}  # of objectives, which count from 1


class TuneRequest(Settings):
    changes: Changes
    procedure: Name
    to: Target
