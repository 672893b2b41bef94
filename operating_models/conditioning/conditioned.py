"""What conditioning gives back, for every kind of model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from operating_models.conditioning.fishery import Series
from operating_models.interface import OperatingModel


class Estimate(NamedTuple):
    """An estimate with its 95% interval and coefficient of variation, NaN where there is none."""

    quantity: str
    estimate: float
    lower: float = float("nan")
    upper: float = float("nan")
    cv: float = float("nan")


class Records(NamedTuple):
    """The real data of the fishery, as one OM read them."""

    last_year: int
    observed: Mapping[str, Series]
    index_needs_fishing: bool = True


@dataclass(frozen=True)
class Conditioned:
    model: OperatingModel
    estimates: Sequence[Estimate]
    convergence: Mapping[str, Any]  # "faults" lists why the fit should not be used
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # fits and diagnostics
    notes: Sequence[str] = ()  # what a reader must know about these estimates
