"""The conditioning report: how each operating model fits, and how the models differ."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from mse.reports.page import write_page
from operating_models.conditioned import Conditioning


def write_conditioning_report(
    conditioning: Conditioning, path: Path, others: Sequence[str] = ()
) -> None:
    """`others` are OMs in the same folder that were fitted earlier."""
    stock, oms = conditioning.stock, []
    for name, fit in conditioning.fits.items():
        tables = {"estimates": pd.DataFrame(fit.estimates), **fit.tables}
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
    fishery = stock.fishery
    units = {"unit": fishery.mass_unit, "spawningUnit": fishery.spawning_in}
    data = {
        "title": stock.title or stock.name,
        **units,
        "spawning": fishery.spawning_label,
        "oms": oms,
    }
    write_page(path, "conditioning.html", data, caveats=conditioning.caveats(), others=others)


def _compact(table: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): [float(f"{x:.6g}") for x in column]
        if column.dtype.kind == "f"
        else column.astype(object).where(column.notna(), None).tolist()
        for name, column in table.items()
    }
