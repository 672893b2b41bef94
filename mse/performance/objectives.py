"""Which procedures meet a study's objectives."""

import pandas as pd
import xarray as xr

from mse.performance.custom import statistics_of
from mse.performance.measures import Objective, measure_results
from mse.performance.summaries import Z_95
from mse.performance.table import with_all_dimensions
from mse.results import labels, study_of
from operating_models.settings_file import validate

COLUMNS = ["procedure", "objective", "name", "om", "value", "error", "bound", "met", "within_error"]


def objectives_of(results: xr.Dataset) -> list[Objective]:
    """The study's objectives, as far as these results can judge them."""
    known, procedures = statistics_of(results), [None, *labels(results, "procedure")]
    stated = [validate(Objective, given) for given in study_of(results).get("objectives", ())]
    return [each for each in stated if each.statistic in known and each.relative_to in procedures]


def assess(results: xr.Dataset) -> pd.DataFrame:
    """A row for each procedure, objective and OM. A rule that failed meets nothing there."""
    results = with_all_dimensions(results)
    known, procedures = statistics_of(results), labels(results, "procedure")
    parts = [
        (number, objective.name or objective.sentence(known), part)
        for number, objective in enumerate(objectives_of(results), 1)
        for part in objective.by_om(labels(results, "om"))
    ]
    measured = measure_results(results, [part for *_, part in parts], known)
    rows = []
    for procedure, own in zip(procedures, measured, strict=True):
        for position, (number, name, part) in enumerate(parts):
            (value, error), bound, spread = own[position], part.bound, own[position, 1]
            if part.relative_to:
                theirs, their_error = measured[procedures.index(part.relative_to), position]
                bound = part.bound * theirs
                spread = (error**2 + (part.bound * their_error) ** 2) ** 0.5
            margin = part.sign * (value - bound)
            close = abs(margin) < Z_95 * spread and procedure != part.relative_to
            rows.append((procedure, number, name, part.om, value, error, bound, margin >= 0, close))
    return pd.DataFrame(rows, columns=COLUMNS)
