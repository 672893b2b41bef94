"""The data behind the verdict, Zeh plots and time plots, in the report and on the live page."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from mse.cube.results import fishery_of, labels, study_of, to_json
from mse.cube.summary import replicates_of
from mse.engine.plan import calendar_of
from mse.performance.envelopes import MAX_REPLICATES, limit_level, target_level
from mse.performance.headline import final_status, focus_groups, headline_statistics
from mse.performance.lowest_stock import WHAT_A_COLLAPSE_IS, lowest_in_words
from mse.performance.objectives import objectives_of, stand_in, unjudged_objectives
from mse.performance.statistic import Statistic
from mse.performance.table import COLUMNS, ERROR_COLUMNS
from mse.performance.trajectories import RATIOS, fitted, series_label
from mse.reports import contents
from mse.reports.page import pack, squeeze
from operating_models.stock.names import POOLED
from operating_models.support.arrays import Floats
from operating_models.variables import whole_of

JUDGED = ["procedure", "objective", "om", "value", "error", "bound", "met", "within_error"]
LOWEST = ["procedure", "om", "depletion", "collapses", "words"]
Series = Mapping[str, Mapping[str, Sequence[Floats]]]  # by name and kind, one for each procedure


def states_objectives(results: xr.Dataset) -> bool:
    return contents.standing_of(results) != "none"


def with_objectives(results: xr.Dataset) -> xr.Dataset:
    """The results, with a common objective standing in if their study states none."""
    if states_objectives(results):
        return results
    objectives = [stand_in(fishery_of(results)).model_dump(exclude_defaults=True)]
    return results.assign_attrs(study=to_json(study_of(results) | {"objectives": objectives}))


def view_data(
    results: xr.Dataset,
    known: Mapping[str, Statistic],
    table: pd.DataFrame,
    verdicts: pd.DataFrame,
    lowest: pd.DataFrame,
    series: Series,
) -> dict[str, Any]:
    """`table` has the statistics in `known`, with errors. `verdicts` is of `with_objectives`."""
    standing, unjudged = contents.standing_of(results), unjudged_objectives(results)
    results, fishery = with_objectives(results), fishery_of(results)
    procedures, oms = labels(results, "procedure"), labels(results, "om")
    rows = pd.MultiIndex.from_product([procedures, [*oms, POOLED], list(known)])
    figures = table.set_index(COLUMNS[:3]).reindex(rows)
    shape = len(procedures), len(oms) + 1, len(known), 3
    headline = list(headline_statistics(results))
    return {
        "title": results.attrs["title"],
        "replicates": replicates_of(results),
        "envelopeReplicates": min(results.sizes["replicate"], MAX_REPLICATES),
        "years": results["year"].to_numpy(),
        "historyYears": results["history_year"].to_numpy(),
        "firstDecision": calendar_of(fishery).first_decision,
        "levels": {
            "target": target_level(results)._asdict() | {"isStated": bool(fishery.target)},
            "limit": limit_level(results)._asdict() | {"isStated": bool(fishery.limit)},
        },
        "msyLevel": fishery.of_msy("MSY level"),
        "finalStatus": final_status(fishery),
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
        "values": pack(figures[COLUMNS[3:]].to_numpy(float).reshape(shape)),
        "errors": pack(figures[ERROR_COLUMNS[0]].to_numpy(float).reshape(shape[:3]), "<f4"),
        "counts": pack(figures["replicates"].to_numpy(float).reshape(shape[:3]), "<f4"),
        "standing": standing,
        "everyObjective": "each objective that can be judged" if unjudged else "every objective",
        "objectives": [
            each.model_dump()
            | {"sentence": each.sentence(known), "sign": each.sign, "bound": each.bound}
            for each in objectives_of(results)
        ],
        "verdicts": verdicts[JUDGED].to_numpy(),
        "whatACollapseIs": WHAT_A_COLLAPSE_IS,
        "lowest": lowest.assign(words=list(lowest_in_words(lowest)))[LOWEST].to_numpy(),
        "series": {name: _series(results, name, parts) for name, parts in series.items()},
    }


def _series(
    results: xr.Dataset, name: str, parts: Mapping[str, Sequence[Floats]]
) -> dict[str, Any]:
    fishery = fishery_of(results)
    return {
        **{key: squeeze(arrays) for key, arrays in parts.items()},
        "history": squeeze(fitted(results, name)),
        "label": series_label(name, fishery),
        "observed": list(fishery.real("catch" if name == "tac" else name).items()),
        "hasUnit": whole_of(name) not in RATIOS,
    }


def _operating_models(results: xr.Dataset) -> list[dict[str, Any]]:
    fingerprints = json.loads(results.attrs["data_fingerprints"])
    columns = {name: results[name].to_numpy() for name in ("role", "description", "base", "weight")}
    frame = pd.DataFrame({"name": labels(results, "om"), **columns})
    frame["fingerprint"] = [(fingerprints.get(name) or "")[:12] for name in frame["name"]]
    return frame.to_dict("records")
