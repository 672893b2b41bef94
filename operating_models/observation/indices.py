"""How an index is observed, for every kind of operating model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np

from operating_models.interface import Setup
from operating_models.support.arrays import Floats, Integers
from operating_models.support.parts import ByYear, Part, for_years
from operating_models.trials import Schedule
from operating_models.variables import index_variable


@dataclass(frozen=True, kw_only=True, eq=False)
class Index(Part):
    """catchability × abundance × exp(error). The stock's fishery says in which years."""

    name: str
    catchability: ByYear
    sd: ByYear
    last_abundance: Annotated[Any, ("draw",)]  # in the last fitted year
    unit: Literal["mass", "numbers"] = "mass"
    fleet: str = ""  # whose depredation lowers it
    is_main: bool = False  # rules see this one as CPUE

    @property
    def variable(self) -> str:
        return index_variable(self.name, self.is_main)


def by_row(rows: Sequence[Floats], draws: Sequence[Integers], years: int) -> Floats:
    """Each OM's (draw, year) values as an array that broadcasts to (year, OM, replicate)."""
    if all(each.size == 1 for each in rows):
        return np.array([each.item() for each in rows])[None, :, None]
    years = years if any(each.shape[1] > 1 for each in rows) else 1
    replicates = max(
        len(own) if len(each) > 1 else 1 for each, own in zip(rows, draws, strict=True)
    )
    table = np.empty((years, len(rows), replicates))
    for om, (each, own) in enumerate(zip(rows, draws, strict=True)):
        table[:, om] = for_years(each, years)[own if len(each) > 1 else slice(None)].T
    return table


class IndexObserver:
    """One index under several OMs, with whatever their trials do to it."""

    def __init__(
        self,
        setup: Setup,
        schedule: Schedule,
        indices: Sequence[Index],
        draws: Sequence[Integers],
        depredation: Floats | float = 1.0,
    ) -> None:
        years, first = len(setup.years), indices[0]
        schedule = schedule.of_index(first.name, first.is_main)
        sd = schedule.values("cpue_sd", by_row([index.sd for index in indices], draws, years))
        normal = setup.noise.normal(first.variable, years)
        factor = sd * schedule.deviations(normal, "cpue_autocorrelation")
        np.exp(factor, out=factor)
        catchability = by_row([index.catchability for index in indices], draws, years) / depredation
        factor *= catchability * schedule.values("catchability_multiplier", 1.0)
        if "catchability_creep" in schedule:
            factor *= np.cumprod(1 + schedule.values("catchability_creep", 0.0), axis=0)
        if "missing_years" in schedule:
            factor *= schedule.gaps()
        self._factor, self._power = factor, None
        if "hyperstability" in schedule:
            self._power = schedule.values("hyperstability", 1.0)
            self._pivot = by_row([index.last_abundance[:, None] for index in indices], draws, 1)[0]

    def __call__(self, step: int, abundance: Floats) -> Floats:
        """The index (row,) from the abundance (row,) that it follows."""
        factor = self._factor[step]
        abundance = abundance.reshape(factor.shape)
        if self._power is not None:
            power, pivot = self._power[step], self._pivot
            # exp and log, because NumPy's power takes shortcuts that depend on the array's shape.
            bent = pivot * np.exp(power * np.log(np.maximum(abundance / pivot, 1e-300)))
            abundance = np.where(power == 1, abundance, bent)
        return (factor * abundance).ravel()
