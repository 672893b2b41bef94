"""The levels that are marked beside depletion: today's, reference points and a tuning target."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.cube.results import labels, study_of
from mse.performance.envelopes import Level, members, projected, yearly_points
from mse.plots import style
from operating_models.stock.names import POOLED
from operating_models.support.errors import listed


class TuningTarget(NamedTuple):
    depletion: float
    label: str


def current_label(results: xr.Dataset) -> str:
    return f"Depletion in {int(results['year'][0])}"


def current_depletions(results: xr.Dataset, oms: Iterable[str]) -> dict[str, float]:
    """For each OM or pool, the median as projections start. It is the same for all procedures."""
    found: dict[str, float] = {}
    groups = {om: members(results, om) for om in oms}
    read = np.unique(np.concatenate([positions for positions, _ in groups.values()]))
    for procedure in labels(results, "procedure"):  # one that failed under an OM has no value
        first_year = projected(results, "depletion", procedure, read)[..., :1]
        for om, (positions, weights) in groups.items():
            if np.isnan(found.get(om, np.nan)):
                own = first_year[read.searchsorted(positions)]
                found[om] = float(yearly_points(own, weights)[0, 0])
        if not np.isnan(list(found.values())).any():
            break
    return found


def median_levels(results: xr.Dataset, level: Level, oms: Iterable[str]) -> dict[str, float]:
    """For each OM or pool."""
    levels = level.depletion[:, None, None]
    groups = {om: members(results, om) for om in oms}
    return {om: float(yearly_points(levels[own], w)[0, 0]) for om, (own, w) in groups.items()}


def tuning_targets(results: xr.Dataset, procedures: Sequence[str]) -> dict[str, TuningTarget]:
    """Of those procedures that have one. The label names the OM under which it applies."""
    tables = study_of(results)["procedures"]
    oms = {
        name: tables[name].get("tuning_om")
        for name in procedures
        if tables.get(name, {}).get("tuning_target") is not None
    }

    def label(om: str | None) -> str:
        alike = [name for name, own in oms.items() if own == om]
        whose = f" of {listed(alike, 3)}" if len(alike) < len(oms) else ""
        where = f" under {'the pooled OMs' if om == POOLED else om}" if om else ""
        return style.plain(f"Tuning target{whose}{where}", 40)

    return {
        name: TuningTarget(tables[name]["tuning_target"], label(om)) for name, om in oms.items()
    }
