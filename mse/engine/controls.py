"""From a rule's decision to what the fleets of some OMs set out to do, and to its records."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from operating_models.implementation_error import BALANCING, implementation_settings, in_all
from operating_models.interface import Fishing, OperatingModel
from operating_models.population.age_structured import structure_of
from operating_models.population.structure import Structure
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located
from operating_models.variables import kind_of
from procedures.control import Decision, in_words


class NotFollowed(Exception):
    """A rule's kind of control does not go with the study or with an OM."""


class Fleets:
    """Those of one batch of OMs, which may be only some of the fleets of the run."""

    def __init__(
        self, fishery: Fishery, models: Sequence[OperatingModel], years: int, replicates: int
    ) -> None:
        self._fishery, self._models = fishery, models
        self._years, self._replicates = years, replicates
        self._checked: set[tuple[object, ...]] = set()

    @cached_property
    def _structures(self) -> list[Structure]:
        return list(filter(None, map(structure_of, self._models)))

    def fishing(self, decision: Decision) -> Floats | Fishing:
        if decision.series == "tac":
            return decision.value
        value, fishing = decision.value, ()
        if value.ndim == 2:
            fishing = tuple(np.compress(value.any(axis=0), self._fishery.labels("fleet")).tolist())
        if (key := (decision.series, decision.left_out, fishing)) not in self._checked:
            try:
                self._require_followed(decision, fishing)
            except InputError as error:
                raise NotFollowed(f"sets {in_words(decision.series)}, {error}") from None
            self._checked.add(key)
        return Fishing(
            decision.series, value[:, self._columns("fleet")] if value.ndim == 2 else value
        )

    def _require_followed(self, decision: Decision, fishing: Sequence[str]) -> None:
        if not self._structures:
            raise InputError(f"but {self._models[0].name} can follow only one TAC")
        if decision.series.startswith("f_set") and not self._fishery.fbar_ages:
            raise InputError("so give fbar_ages, the ages over which F is a mean")
        if balancing := sorted(implementation_settings(self._fishery, self._models) & BALANCING):
            raise InputError(f"but {balancing[0]} needs one TAC")
        for model, structure in zip(self._models, self._structures, strict=True):
            with located(f"but under {model.name}"):
                structure.require_control(decision.series, decision.left_out, fishing)

    def _columns(self, dimension: str) -> list[int]:
        """Where its own members stand among those of the run."""
        return list(
            map(self._fishery.labels(dimension).index, self._structures[0].members[dimension])
        )

    def in_the_run(self, variable: str, values: Floats, lacking: float = np.nan) -> Floats:
        """(..., member of the run) from (..., own member)."""
        dimension = kind_of(variable).dimension
        whole = np.full((*values.shape[:-1], len(self._fishery.labels(dimension))), lacking)
        whole[..., self._columns(dimension)] = values
        return whole

    @cached_property
    def _splits(self) -> Floats:
        """(2, year, row, fleet)"""
        by_om = np.stack([each.tac_split(self._years) for each in self._structures], axis=2)
        return self.in_the_run("tac_by_fleet", by_om, 0.0).repeat(self._replicates, axis=2)

    def behind(self, series: str, fishing: Floats | Fishing) -> Floats:
        """(row,) the fishing without which an observation goes missing: its own fleet's, or all."""
        whole = in_all(fishing)
        if not (isinstance(fishing, Fishing) and fishing.value.ndim == 2):
            return whole
        design = self._fishery.design_of(series)
        index = self._fishery.index_series[design.index] if design and design.index else series
        by_om = fishing.value.reshape(len(self._structures), self._replicates, -1)
        parts = []
        for structure, own, of_all in zip(
            self._structures, by_om, np.split(whole, len(by_om)), strict=True
        ):
            fleet = structure.fleet_with_a_share_behind(index)
            parts.append(own[:, structure.members["fleet"].index(fleet)] if fleet else of_all)
        return np.concatenate(parts)

    def first_efforts(self) -> Floats:
        """(row, fleet) 1, or 0 for a fleet that cannot be given an effort."""
        own = [np.isin(each.members["fleet"], each.fleets_with_effort) for each in self._structures]
        return self.in_the_run("effort_by_fleet", np.array(own), 0.0).repeat(self._replicates, 0)

    def shares_of(self, tac: Floats, step: int) -> Floats:
        """(row, fleet). Legal fixed catches come out of the TAC first."""
        fixed, shares = self._splits[:, step]
        reserved = fixed.sum(axis=1, keepdims=True)
        set_aside = np.minimum(tac[:, None], reserved)
        return fixed * set_aside / np.maximum(reserved, 1e-300) + shares * (
            tac[:, None] - set_aside
        )
