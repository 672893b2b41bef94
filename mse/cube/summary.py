"""What a run keeps of all its replicates when it keeps the trajectories of only some."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.cube.results import labels

# After the procedure, the dimensions of each stored array.
DIMENSIONS = {
    "summary_figures": ("summary_om", "summary_statistic", "summary_figure"),
    "summary_measures": ("summary_measure", "summary_part"),
    "summary_quantiles": ("summary_statistic", "summary_pool", "summary_point"),
    "summary_present": ("summary_statistic", "summary_pool"),
    "summary_means": ("summary_statistic", "summary_pool", "summary_year"),
}


class Summary(NamedTuple):
    """The cube that the arrays belong to, and their labels."""

    replicates: int
    kept: int
    final_year: int
    oms: list[str]
    weights: list[float]
    statistics: list[str]
    measures: list[str]


def stored_summary(results: xr.Dataset) -> Summary | None:
    return Summary(**json.loads(results.attrs["summary"])) if "summary" in results.attrs else None


def summary_of(results: xr.Dataset) -> Summary | None:
    """None too if the cube has been cut or reweighted since, other than by procedure."""
    if not (summary := stored_summary(results)) or not all(name in results for name in DIMENSIONS):
        return None
    then = summary.kept, summary.final_year, summary.oms, summary.weights
    now = results.sizes["replicate"], int(results["year"][-1]), labels(results, "om")
    return summary if then == (*now, results["weight"].to_numpy().tolist()) else None


def summary_array(results: xr.Dataset, name: str) -> np.ndarray:
    """By procedure, even if that dimension has been dropped."""
    return results.variables[name].set_dims(("procedure", *DIMENSIONS[name])).to_numpy()


def replicates_of(results: xr.Dataset) -> int:
    """The number behind the statistics."""
    summary = summary_of(results)
    return summary.replicates if summary else results.sizes["replicate"]
