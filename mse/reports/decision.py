"""`report.html`: the page from which a Task Team chooses a procedure."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from mse.cube.results import failures_of, fishery_of, labels
from mse.decisions.responses import responses_of
from mse.decisions.stress_axes import label_of
from mse.decisions.stress_table import as_rows, describe_break, first_to_break, stress_of
from mse.performance.caveats import caveats, incidents
from mse.performance.custom import statistics_of
from mse.performance.lowest_stock import describe_lowest, lowest_stock
from mse.performance.objectives import assess
from mse.reports import contents
from mse.reports.curves import curves_of
from mse.reports.om_words import FACTORS, factors_in_order, om_notes, trials_heading
from mse.reports.page import write_page
from mse.reports.sketches import statistic_sketches, trajectory_sketches
from mse.reports.views import states_objectives, view_data, with_objectives


def write_report(
    results: xr.Dataset,
    table: pd.DataFrame,
    path: Path,
    verdicts: pd.DataFrame | None = None,
) -> None:
    """`table` is `statistics(results, errors=True)`. `verdicts` saves judging them again."""
    known = statistics_of(results)
    if verdicts is None or not states_objectives(results):
        verdicts = assess(with_objectives(results))
    lowest = lowest_stock(results, table)
    trajectories, notes = trajectory_sketches(results), om_notes(results)
    data = view_data(results, known, table, verdicts, lowest, trajectories["series"]) | {
        "tables": contents.statistic_tables(results),
        "sketches": statistic_sketches(results, known),
        "stress": _stress(results),
        "kobe": trajectories["kobe"],
        "rules": _rules(results),
        "omNotes": notes,
        "factors": factors_in_order(results, notes),
    }
    missed = verdicts[~verdicts["met"].astype(bool)]
    misses = {name: missed[missed["procedure"] == name] for name in labels(results, "procedure")}
    write_page(
        path,
        "decision.html",
        data,
        provenance=contents.provenance(results),
        caveats=caveats(results),
        failures=failures_of(results),
        incidents=incidents(results, table),
        opening=contents.opening(results),
        misses=sorted(misses.items(), key=lambda each: len(each[1])),
        lowest={name: describe_lowest(lowest, name) for name in misses},
    )


def _rules(results: xr.Dataset) -> list[dict[str, Any]]:
    responses, words = responses_of(results), contents.procedures_in_words(results)
    return [
        own | curves_of(results, name, responses.get(name, {}))
        for name, own in zip(labels(results, "procedure"), words, strict=True)
    ]


def _stress(results: xr.Dataset) -> dict[str, Any] | None:
    if (table := stress_of(results)) is None:
        return None
    unit, settings = fishery_of(results).mass_unit, table["setting"].unique()
    return {
        "rows": [row | {"words": describe_break(row, unit)} for row in as_rows(table)],
        "drawn": as_rows(first_to_break(table)),
        "labels": {name: label_of(name, unit) for name in settings},
        "factors": {name: trials_heading(FACTORS[name]) for name in settings},
    }
