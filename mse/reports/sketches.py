"""Distributions made small enough for a page, in a form that can still be pooled.

A sketch holds a fixed number of evenly spaced quantiles, so its size does not grow with the
replicates. With no more replicates than points it holds the replicates themselves.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.results import fishery_of, has_f_msy, labels
from mse.cube.summary import replicates_of, summary_array, summary_of
from mse.performance.envelopes import MAX_REPLICATES, WORMS, projected, yearly_points
from mse.performance.replicate_values import by_replicate, in_groups
from mse.performance.statistic import Statistic
from mse.performance.summaries import Sample, share_of_present
from mse.performance.table import POINTS, pool_weights
from mse.performance.trajectories import further_series, kobe_quadrant, sources
from mse.reports.page import pack, squeeze
from operating_models.support.arrays import Floats

BUDGET = 500_000  # numbers for the sketches of statistics, and as many for those of trajectories
SERIES = ("depletion", "b_over_bmsy", "b_over_last", "tac", "cpue", "f_over_fmsy")
KOBE_POINTS, MOST_POINTS, MOST_FURTHER_SERIES = 100, 200, 24
PADDING = -1e308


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


def longest_event(results: xr.Dataset) -> int:
    """In years. A yearly event may reach back into the past."""
    return results.sizes["history_year"] + results.sizes["year"]


def statistic_sketches(results: xr.Dataset, known: Mapping[str, Statistic]) -> dict[str, Any]:
    """What the page needs to pool the reference OMs' statistics under new weights."""
    members, statistics = len(reference_positions(results)), list(known.values())
    cells = results.sizes["procedure"] * len(known) * members
    points = _points(cells, replicates_of(results), MOST_POINTS)
    if summary := summary_of(results):
        order = [summary.statistics.index(name) for name in known]
        quantiles, present, means = (
            summary_array(results, f"summary_{name}")[:, order, :members]
            for name in ("quantiles", "present", "means")
        )
        quantiles = sketch(quantiles, points)
    else:
        each = [
            sketch_statistics(results, procedure, statistics, points)
            for procedure in range(results.sizes["procedure"])
        ]
        quantiles, present, means = map(np.array, zip(*each, strict=True))
    listed = [[[_without_padding(om) for om in own] for own in procedure] for procedure in means]
    return {"quantiles": squeeze(quantiles), "present": pack(present, "<f4"), "means": listed}


def _without_padding(means: Floats) -> list[float]:
    return [float(f"{mean:.7g}") for mean in means[means != PADDING].tolist()]


def sketch_statistics(
    results: xr.Dataset,
    procedure: int,
    statistics: Sequence[Statistic],
    points: int,
) -> tuple[Floats, Floats, Floats]:
    """By statistic and reference OM: the sketch, the share with a value, and the means.

    There is one mean, or one for each year of a yearly event, and then padding.
    """
    pool, names = reference_positions(results), [each.name for each in statistics]
    shape = len(names), len(pool)
    quantiles, present = np.full((*shape, points), np.nan), np.ones(shape)
    means = np.full((*shape, longest_event(results)), PADDING)
    if pool:
        for group in in_groups(results, statistics):
            for statistic, every in zip(
                group, by_replicate(results, procedure, group), strict=True
            ):
                values, at = every[pool], names.index(statistic.name)
                if values.ndim == 3:
                    yearly = share_of_present(values, axis=1)[:, : means.shape[2]]
                    means[at, :, : yearly.shape[1]] = yearly
                    continue
                values = values.astype(float, copy=False)
                counts = (~np.isnan(values)).sum(axis=1)
                present[at] = counts / values.shape[1]
                means[at, :, 0] = np.nansum(values, axis=1) / np.where(counts, counts, np.nan)
                quantiles[at] = sketch(values, points)
    return quantiles, present, means


def trajectory_sketches(results: xr.Dataset) -> dict[str, Any]:
    """Each series' arrays by procedure, for `view_data`, and Kobe status ready for the page."""
    series = [name for name in SERIES if sources(name, results)]
    if fishery_of(results).target and "depletion" in series:
        series.insert(1, "b_over_target")
    if not has_f_msy(results) and "f_over_fmsy" in series:
        series.remove("f_over_fmsy")
    series += further_series(results)[:MOST_FURTHER_SERIES]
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
            for key, own in band_and_worms(array, weights).items():
                parts[name][key].append(own)
            parts[name]["quantiles"].append(sketch(array[pool].transpose(0, 2, 1), points))
        if "f_over_fmsy" in values and "b_over_bmsy" in values:
            biomass, pressure = values["b_over_bmsy"], values["f_over_fmsy"]
            quadrant = kobe_quadrant(biomass, pressure)
            kobe["status"].append(
                np.stack([(quadrant == q).mean(axis=1) for q in range(4)], axis=1)
            )
            kobe["final"].append(np.stack([biomass, pressure], axis=1)[..., :KOBE_POINTS, -1])
    return {
        "series": parts,
        "kobe": {key: squeeze(arrays) for key, arrays in kobe.items()} if kobe["status"] else None,
    }


def band_and_worms(values: Floats, weights: Floats) -> dict[str, Floats]:
    """What a time plot shows of one procedure's (OM, replicate, year), by OM and then pooled."""
    by_om, (count, replicates, _) = _quantiles_by_om(values), values.shape
    pooled = yearly_points(values, weights) if weights.any() else np.nan * by_om[0]
    # Each OM starts at its own replicate, so that the pool's worms differ from each other.
    oms = np.arange(count)[:, None]
    chosen = (oms + np.arange(min(WORMS, replicates))) % replicates
    return {"points": np.concatenate([by_om, pooled[None]]), "worms": values[oms, chosen]}


def _quantiles_by_om(values: Floats) -> Floats:
    """(OM, 3, year) from (OM, replicate, year)."""
    points = np.quantile(values, POINTS, axis=1).transpose(1, 0, 2)
    for om, year in np.argwhere(np.isnan(points[:, 0])):
        points[om, :, year] = Sample(values[om, None, :, year]).quantiles(POINTS)
    return points
