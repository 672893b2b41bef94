"""`trajectories.csv`: a row for each procedure, OM, replicate and year."""

import itertools
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

from mse.cube.results import labels, references_of
from mse.cube.store import free_bytes
from mse.engine.variables import variables_among
from mse.engine.workers import Progress, no_progress
from operating_models.inputs.errors import InputError, require_known
from operating_models.inputs.files import as_spreadsheet_text, atomic, csv_encoding

ROWS_PER_PIECE = 100_000
BYTES_PER_CELL = 12


def count_rows(results: xr.Dataset) -> int:
    sizes = results.sizes
    return sizes["procedure"] * sizes["om"] * sizes["replicate"] * sizes["year"]


def write_trajectories(
    results: xr.Dataset,
    path: Path,
    variables: Sequence[str] | None = None,
    progress: Progress = no_progress,
) -> None:
    stored = variables_among(results)
    for name in variables or ():
        require_known(name, stored, "variable")
    names = list(dict.fromkeys(variables or stored))
    size = count_rows(results) * (len(names) + 2) * BYTES_PER_CELL
    if size > free_bytes(path.parent):
        raise InputError(f"{path}: this would take about {size / 1e9:,.1f} GB, more than is free")
    step = max(ROWS_PER_PIECE // results.sizes["year"], 1)
    pieces = list(
        itertools.product(
            enumerate(labels(results, "procedure")),
            enumerate(labels(results, "om")),
            range(0, results.sizes["replicate"], step),
        )
    )
    references = references_of(results)
    encoding = csv_encoding("".join(labels(results, "procedure") + labels(results, "om")))
    with atomic(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        for done, ((p, procedure), (o, om), first) in enumerate(pieces):
            piece = slice(first, first + step)
            keys = {
                "procedure": [as_spreadsheet_text(procedure)],
                "om": [as_spreadsheet_text(om)],
                "replicate": results["replicate"].to_numpy()[piece],
                "year": results["year"].to_numpy(),
            }
            index = pd.MultiIndex.from_product(keys.values(), names=list(keys))
            columns = {
                name: results.variables[name][p, o, piece].to_numpy().ravel() for name in names
            }
            marks = {"reference_rule": procedure in references} if references else {}
            pd.DataFrame(columns | marks, index).to_csv(
                file, header=not done, float_format="%.10g", lineterminator="\n"
            )
            progress(done + 1, len(pieces))


def is_trajectories(path: Path) -> bool:
    with path.open("rb") as file:
        return b"procedure,om,replicate,year" in file.read(30)
