"""`report.html`: the page from which a Task Team chooses a procedure."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.results import failures_of, fishery_of, labels, study_of, to_json
from mse.cube.summary import replicates_of
from mse.decisions.departures import label_of
from mse.decisions.stressing import as_rows, describe_break, first_to_break, stress_of
from mse.performance.caveats import caveats, incidents
from mse.performance.custom import statistics_of
from mse.performance.envelopes import MAX_REPLICATES
from mse.performance.headline import focus_groups, headline_statistics
from mse.performance.objectives import STAND_IN, assess, objectives_of, unjudged_objectives
from mse.performance.table import COLUMNS, ERROR_COLUMNS, Source
from mse.performance.trajectories import RATIOS, series_label
from mse.reports import contents
from mse.reports.page import pack, write_page
from mse.reports.sketches import statistic_sketches, trajectory_sketches
from operating_models.stock import POOLED


def write_report(
    results: xr.Dataset,
    table: pd.DataFrame,
    path: Path,
    verdicts: pd.DataFrame | None = None,
    source: Source | None = None,
) -> None:
    """`table` is `statistics(results, errors=True)`. The last two save working things out again."""
    happened = incidents(results, table)
    unjudged = unjudged_objectives(results)
    stated = bool(objectives_of(results) or unjudged)
    if not stated:
        results = results.assign_attrs(
            study=to_json(study_of(results) | {"objectives": [STAND_IN]})
        )
    fishery, known = fishery_of(results), statistics_of(results)
    procedures, oms = labels(results, "procedure"), labels(results, "om")
    rows = pd.MultiIndex.from_product([procedures, [*oms, POOLED], list(known)])
    figures = table.set_index(COLUMNS[:3]).reindex(rows)
    shape = len(procedures), len(oms) + 1, len(known), 3
    headline = list(headline_statistics(results))
    verdicts = verdicts if stated and verdicts is not None else assess(results, source)
    trajectories = trajectory_sketches(results)
    for name, series in trajectories["series"].items():
        real = fishery.real("catch" if name == "tac" else name)
        series |= {"label": series_label(name, fishery), "observed": list(real.items())}
        series["hasUnit"] = name not in RATIOS
    data = {
        "title": results.attrs["title"],
        "replicates": replicates_of(results),
        "envelopeReplicates": min(results.sizes["replicate"], MAX_REPLICATES),
        "years": results["year"].to_numpy(),
        "historyYears": results["history_year"].to_numpy(),
        "dataFrom": fishery.data_from,
        "procedures": contents.procedure_notes(results),
        "oms": _operating_models(results),
        "focus": focus_groups(results),
        "statistics": [
            {
                key: getattr(each, key)
                for key in (
                    "name",
                    "label",
                    "description",
                    "better",
                    "probability",
                    "has_unit",
                    "year_reported",
                )
            }
            for each in known.values()
        ],
        "headline": headline,
        "catch": next((name for name in headline if name.startswith("mean_")), None),
        "tables": contents.statistic_tables(results),
        "values": pack(figures[COLUMNS[3:]].to_numpy(float).reshape(shape)),
        "errors": pack(figures[ERROR_COLUMNS[0]].to_numpy(float).reshape(shape[:3]), "<f4"),
        "counts": pack(figures["replicates"].to_numpy(float).reshape(shape[:3]), "<f4"),
        "objectivesStated": stated,
        "everyObjective": "each objective that can be judged" if unjudged else "every objective",
        "objectives": [
            each.model_dump()
            | {"sentence": each.sentence(known), "sign": each.sign, "bound": each.bound}
            for each in objectives_of(results)
        ],
        "verdicts": verdicts[["procedure", "objective", "om", "value", "error"]].to_numpy(),
        "sketches": statistic_sketches(results, known, source),
        "stress": _stress(results),
        **trajectories,
    }
    write_page(
        path,
        "decision.html",
        data,
        provenance=contents.provenance(results),
        caveats=caveats(results),
        failures=failures_of(results),
        incidents=happened,
        misses={
            name: verdicts[(verdicts["procedure"] == name) & ~verdicts["met"].astype(bool)]
            for name in procedures
        },
    )


def _stress(results: xr.Dataset) -> dict[str, Any] | None:
    if (table := stress_of(results)) is None:
        return None
    unit = fishery_of(results).mass_unit
    return {
        "rows": [row | {"words": describe_break(row, unit)} for row in as_rows(table)],
        "drawn": as_rows(first_to_break(table)),
        "labels": {name: label_of(name, unit) for name in table["setting"].unique()},
    }


def _operating_models(results: xr.Dataset) -> list[dict[str, Any]]:
    fingerprints = json.loads(results.attrs["data_fingerprints"])
    columns = {name: results[name].to_numpy() for name in ("role", "description", "base", "weight")}
    frame = pd.DataFrame({"name": labels(results, "om"), **columns})
    frame["msyl"] = np.asarray(results["b_msy"] / results["k_sp"])
    frame["fingerprint"] = [(fingerprints.get(name) or "")[:12] for name in frame["name"]]
    return frame.to_dict("records")
