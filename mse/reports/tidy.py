"""`trajectories.csv`: a row for each procedure, OM, replicate and year."""

import csv
import io
import itertools
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from mse.cube.results import DIMENSIONS, labels, references_of
from mse.cube.store import free_bytes
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, require_known
from operating_models.support.files import as_spreadsheet_text, atomic, csv_encoding
from operating_models.support.progress import Progress, no_progress
from operating_models.variables import further_dimensions, one_part, variables_among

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
    held = {heading: name for name in stored for heading in _headings(results, name)}
    for name in variables or ():
        require_known(name, [*stored, *held], "variable")
    wanted = (h for name in variables or stored for h in held if name in (h, held[h]))
    headings = list(dict.fromkeys(wanted))
    names = list(dict.fromkeys(map(held.__getitem__, headings)))
    read = [heading for name in names for heading in _headings(results, name)]
    size = count_rows(results) * (len(headings) + 2) * BYTES_PER_CELL
    if size > free_bytes(path.parent):
        raise InputError(f"{path}: this would take about {size / 1e9:,.1f} GB, more than is free")
    step = max(ROWS_PER_PIECE // -(-len(headings) // 20) // results.sizes["year"], 1)
    pieces = list(
        itertools.product(
            enumerate(labels(results, "procedure")),
            enumerate(labels(results, "om")),
            range(0, results.sizes["replicate"], step),
        )
    )
    references = references_of(results)
    encoding = csv_encoding(
        "".join(labels(results, "procedure") + labels(results, "om") + headings)
    )
    with atomic(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        marked = ["reference_rule"] if references else []
        file.write(_csv_fields(*DIMENSIONS, *headings, *marked) + "\n")
        replicates, years = results["replicate"].to_numpy(), results["year"].to_numpy()
        for done, ((p, procedure), (o, om), first) in enumerate(pieces, 1):
            piece = slice(first, first + step)
            arrays = (np.atleast_3d(results.variables[n][p, o, piece].to_numpy()) for n in names)
            columns = [column for array in arrays for column in np.moveaxis(array, -1, 0)]
            columns = [columns[read.index(heading)] for heading in headings]
            numbers = np.stack(np.broadcast_arrays(replicates[piece, None], years, *columns), -1)
            ending = f",{procedure in references}\n" if references else "\n"
            start = _csv_fields(as_spreadsheet_text(procedure), as_spreadsheet_text(om))
            file.writelines(f"{start},{line}{ending}" for line in _lines(numbers))
            progress(done, len(pieces))


def _headings(results: xr.Dataset, variable: str) -> list[str]:
    """A column for each fleet, stock, area, age or bin."""
    if dimensions := further_dimensions(variable):
        return [one_part(variable, member) for member in results[dimensions[0]].values.tolist()]
    return [variable]


def _csv_fields(*texts: object) -> str:
    csv.writer(line := io.StringIO(), lineterminator="").writerow(texts)
    return line.getvalue()


def _lines(numbers: Floats) -> list[str]:
    """One format for all the rows is several times as quick as pandas."""
    row = ",".join(["%.10g"] * numbers.shape[-1]) + "\n"
    text = row * (numbers.size // numbers.shape[-1]) % tuple(numbers.ravel().tolist())
    return text.replace("nan", "").splitlines()


def is_trajectories(path: Path) -> bool:
    with path.open("rb") as file:
        return b"procedure,om,replicate,year" in file.read(30)
