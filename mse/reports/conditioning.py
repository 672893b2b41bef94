"""The conditioning report: how each operating model fits, and how the models differ."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from mse.reports.page import write_page
from operating_models.interface import OperatingModel
from operating_models.stock.fishery import Fishery
from operating_models.storage.conditioned import Conditioning


def write_conditioning_report(
    conditioning: Conditioning, path: Path, others: Sequence[str] = ()
) -> None:
    """`others` are OMs in the same folder that were fitted earlier."""
    stock, oms = conditioning.stock, []
    for name, fit in conditioning.fits.items():
        tables = {"estimates": pd.DataFrame(fit.estimates), **fit.tables}
        tables["fishing"] = _fishing(fit.model, stock.fishery)
        if "replay" in tables:  # the summary covers every draw
            tables["replay"] = tables["replay"].query("draw == 0")
        oms.append(
            {
                "name": name,
                "description": fit.model.description,
                "role": fit.model.role,
                "anchored": fit.model.provenance.get("anchored", False),
                "fingerprint": fit.model.provenance.get("data_fingerprint", "")[:12],
                "source": fit.model.provenance.get("imported_from", ""),
                "assumed": fit.model.provenance.get("is_assumed", False),
                "notes": fit.notes,
                "convergence": fit.convergence,
                "tables": {key: _compact(table) for key, table in tables.items()},
            }
        )
    fishery = stock.fishery.under(fit.model for fit in conditioning.fits.values())
    units = {"unit": fishery.mass_unit, "spawningUnit": fishery.spawning_in}
    data = {
        "title": stock.title or stock.name,
        **units,
        "spawning": fishery.spawning_label,
        "msy": fishery.of_msy("MSY"),
        "bMsy": fishery.of_msy("B_MSY"),
        "oms": oms,
    }
    write_page(path, "conditioning.html", data, caveats=conditioning.caveats(), others=others)


def _fishing(model: OperatingModel, fishery: Fishery) -> pd.DataFrame:
    """By year from just before fishing began. The harvest rate is the one behind F / F_MSY."""
    series, at_msy = model.history.series, model.harvest_rate_msy
    if "removals" not in series or not series["removals"].any():
        return pd.DataFrame()
    years, exploitable = model.history.years, series.get("exploitable_biomass", np.nan)
    columns = {
        "year": years,
        "removals": series["removals"],
        "landings": [fishery.real("catch").get(year, np.nan) for year in years],
        "harvest_rate": series["removals"] / np.where(exploitable > 0, exploitable, np.nan),
        "at_msy": np.nan if at_msy is None else np.median(at_msy),
    }
    return pd.DataFrame(columns).iloc[max(np.flatnonzero(series["removals"])[0] - 1, 0) :]


def _compact(table: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): [float(f"{x:.6g}") for x in column]
        if column.dtype.kind == "f"
        else column.astype(object).where(column.notna(), None).tolist()
        for name, column in table.items()
    }
