"""Distributions made small enough for a page, in a form that can still be pooled.

A sketch holds a fixed number of evenly spaced quantiles, so its size does not grow with the
replicates. With no more replicates than points it holds the replicates themselves.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.results import labels
from mse.performance.definitions import Statistic
from mse.performance.envelopes import (
    MAX_REPLICATES,
    WORMS,
    projected,
    yearly_points,
)
from mse.performance.summaries import Sample, share_of_present
from mse.performance.table import POINTS, by_replicate, in_groups, pool_weights
from mse.performance.trajectories import fitted, sources
from mse.reports.page import pack, squeeze
from operating_models.inputs.arrays import Floats

BUDGET = 500_000  # numbers for the sketches of statistics, and as many for those of trajectories
SERIES = ("depletion", "b_over_bmsy", "b_over_last", "tac", "cpue", "f_over_fmsy")
KOBE_POINTS = 100


def sketch(values: Floats, points: int) -> Floats:
    """(..., replicate) to (..., points), leaving NaN out."""
    ordered, counts = np.sort(values, axis=-1), (~np.isnan(values)).sum(axis=-1, keepdims=True)
    ranks = np.clip((np.arange(points) + 0.5) / points * counts - 0.5, 0, np.maximum(counts - 1, 0))
    ranks = np.round(ranks, 9)
    below, above = (
        np.take_along_axis(ordered, f(ranks).astype(int), -1) for f in (np.floor, np.ceil)
    )
    return below + ranks % 1 * (above - below)


def _points(cells: int, replicates: int, most: int) -> int:
    return min(int(np.clip(BUDGET // max(cells, 1), 20, most)), replicates)


def reference_positions(results: xr.Dataset) -> list[int]:
    return [om for om, role in enumerate(labels(results, "role")) if role == "reference"]


def statistic_sketches(results: xr.Dataset, known: Mapping[str, Statistic]) -> dict[str, Any]:
    """What the page needs to pool the reference OMs' statistics under new weights."""
    pool, names = reference_positions(results), list(known)
    shape = results.sizes["procedure"], len(names), len(pool)
    points = _points(int(np.prod(shape)), results.sizes["replicate"], 200)
    quantiles, present = np.full((*shape, points), np.nan), np.zeros(shape)
    means: list[list[Any]] = [[[] for _ in names] for _ in range(shape[0])]
    for procedure in range(shape[0]) if pool else ():
        for group in in_groups(results, known.values()):
            for statistic, every in zip(
                group, by_replicate(results, procedure, group), strict=True
            ):
                values, at = every[pool], names.index(statistic.name)
                if values.ndim == 3:
                    means[procedure][at] = share_of_present(values, axis=1).round(7)
                    present[procedure, at] = 1
                    continue
                values = values.astype(float)
                present[procedure, at] = (~np.isnan(values)).mean(axis=1)
                means[procedure][at] = [
                    [float(f"{Sample(om[None]).mean().value:.7g}")] for om in values
                ]
                quantiles[procedure, at] = sketch(values, points)
    return {"quantiles": squeeze(quantiles), "present": pack(present, "<f4"), "means": means}


def trajectory_sketches(results: xr.Dataset) -> dict[str, Any]:
    """Envelopes, worms, history and Kobe status, by series."""
    series = [name for name in SERIES if sources(name, results)]
    if not np.isfinite(results["harvest_rate_msy"]).any() and "f_over_fmsy" in series:
        series.remove("f_over_fmsy")
    procedures, oms, pool = (
        labels(results, "procedure"),
        np.arange(results.sizes["om"]),
        reference_positions(results),
    )
    replicates, weights = min(results.sizes["replicate"], MAX_REPLICATES), pool_weights(results)
    points = _points(
        len(series) * len(procedures) * len(pool) * results.sizes["year"], replicates, 100
    )
    parts: dict[str, dict[str, list[Floats]]] = {
        name: {"points": [], "worms": [], "quantiles": []} for name in series
    }
    kobe: dict[str, list[Floats]] = {"status": [], "final": []}
    for procedure in procedures:
        values = {name: projected(results, name, procedure, oms) for name in series}
        for name, array in values.items():
            by_om = _quantiles_by_om(array)
            pooled = yearly_points(array, weights) if weights.any() else np.nan * by_om[0]
            # Each OM starts at its own replicate, so that the pool's worms differ from each other.
            chosen = (oms[:, None] + np.arange(min(WORMS, replicates))) % replicates
            parts[name]["points"].append(np.concatenate([by_om, pooled[None]]))
            parts[name]["worms"].append(array[oms[:, None], chosen])
            parts[name]["quantiles"].append(sketch(array[pool].transpose(0, 2, 1), points))
        if "f_over_fmsy" in values and "b_over_bmsy" in values:
            biomass, pressure = values["b_over_bmsy"], values["f_over_fmsy"]
            quadrant = np.where(
                np.isnan(biomass + pressure), -1, 2 * (biomass < 1) + (pressure > 1)
            )
            kobe["status"].append(
                np.stack([(quadrant == q).mean(axis=1) for q in range(4)], axis=1)
            )
            kobe["final"].append(np.stack([biomass, pressure], axis=1)[..., :KOBE_POINTS, -1])
    return {
        "series": {
            name: {key: squeeze(arrays) for key, arrays in part.items()}
            | {"history": squeeze(fitted(results, name))}
            for name, part in parts.items()
        },
        "kobe": {key: squeeze(arrays) for key, arrays in kobe.items()} if kobe["status"] else None,
    }


def _quantiles_by_om(values: Floats) -> Floats:
    """(OM, 3, year) from (OM, replicate, year)."""
    points = np.quantile(values, POINTS, axis=1).transpose(1, 0, 2)
    for om, year in np.argwhere(np.isnan(points[:, 0])):
        points[om, :, year] = Sample(values[om, None, :, year]).quantiles(POINTS)
    return points
