"""The table of breaking points: its rows, and those rows in words."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.results import REFERENCE, labels
from mse.decisions.breaking_points import Break, Probe
from mse.decisions.stress_axes import in_words, three_digits
from operating_models.stock.names import POOLED

BREAKS, ALREADY, NEVER = "breaks", "already fails", "never fails"
COLLAPSES = "the stock collapses"
MAX_ROWS = 12  # in a panel of the figure


def row_of(procedure: str, probe: Probe, found: Break) -> dict[str, Any]:
    scope, (setting, starts, reach) = probe.scope, probe.path
    start = float(scope.weights @ starts) if np.ptp(starts) else starts[0]
    status = NEVER if np.isnan(found.at) else BREAKS if found.at else ALREADY
    ends = [start + share * reach for share in (found.earliest, found.latest)]
    lower, upper = ends if reach > 0 else ends[::-1]
    objective = scope.objectives[found.objective]
    notes = [found.cause] if found.cause else []
    if found.collapses_at == 0:
        notes.append(f"{COLLAPSES} even without stress")
    elif not np.isnan(found.collapses_at):
        value = three_digits(start + found.collapses_at * reach)
        notes.append(f"{COLLAPSES} at {value}, where the objectives still hold")
    if scope.years["from_year"] != scope.plan.fishery.summary_from and status == BREAKS:
        notes.append(f"from {scope.years['from_year']}")
    if scope.years["to_year"] and status == BREAKS:
        notes.append(f"until {scope.years['to_year']}")
    if np.ptp(starts):
        notes.append("each OM moves from its own value, and these are their means")
    if scope.plan.procedures[procedure].is_reference:
        notes.append(REFERENCE)
    has_errors = scope.plan.replicates > 1
    return {
        "procedure": procedure,
        "om": scope.name,
        "setting": setting,
        "direction": "up" if reach > 0 else "down",
        "status": status,
        "breaks_at": start + found.at * reach,
        "lower": lower if has_errors else np.nan,
        "upper": upper if has_errors else np.nan,
        "objective": "" if status == NEVER else objective.name or objective.sentence(scope.known),
        "usual": start,
        "tried_to": start + reach,
        "from_year": scope.years["from_year"],
        "to_year": scope.years["to_year"] or scope.plan.final_year,
        "note": "; ".join(notes),
    }


def as_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    """For JSON. An end of an interval that lies beyond what was tried is NaN."""
    rows = table.to_dict("records")
    for row in rows:
        ends = [row["lower"], row["upper"]]
        row["interval"] = None if np.isnan(ends).all() else ends
    return rows


def describe_break(row: Mapping[str, Any], unit: str) -> str:
    ends = [row["lower"], row["upper"]]
    near, far = ends if row["direction"] == "up" else ends[::-1]
    if row["status"] == NEVER:
        text = f"never fails, {row['direction']} to {three_digits(row['tried_to'])}"
        text += "" if np.isnan(near) else f" (within error of failing from {three_digits(near)})"
    elif row["status"] == ALREADY:
        text = ALREADY if far == near or np.isnan(near) else f"{ALREADY}, within Monte Carlo error"
    else:
        text = f"breaks at {in_words(row['setting'], row['breaks_at'], unit)}"
        if not np.isnan(near):
            beyond = f"beyond {three_digits(row['tried_to'])}"
            text += " ({} to {})".format(
                *(beyond if np.isnan(x) else three_digits(x) for x in ends)
            )
    return f"{text}; {row['note']}" if row["note"] else text


def first_to_break(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that a figure has room for, each with a label in `row`."""
    names = table["procedure"] + np.where(table["note"].str.contains(REFERENCE), " (reference)", "")
    if len(table.groupby(["procedure", "om"])) <= MAX_ROWS or table["om"].nunique() == 1:
        return table.assign(row=names + ", " + table["om"])
    share = (table["breaks_at"] - table["usual"]) / (table["tried_to"] - table["usual"])
    groups = share.fillna(2).groupby([table[key] for key in ("procedure", "setting", "direction")])
    first = table.loc[sorted(groups.idxmin())]
    first = first.assign(row=names + ", worst OM")
    order = {name: rank for rank, name in enumerate(table["setting"].unique())}
    return first.sort_values("setting", key=lambda names: names.map(order), kind="stable")


def stress_of(results: xr.Dataset) -> pd.DataFrame | None:
    """The table that a run with [stress] stored, for the procedures and OMs that are left."""
    procedures, oms = labels(results, "procedure"), [*labels(results, "om"), POOLED]
    stored = json.loads(results.attrs.get("stress", "[]"))
    rows = [row for row in stored if row["procedure"] in procedures and row["om"] in oms]
    return pd.DataFrame(rows) if rows else None
