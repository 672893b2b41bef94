"""`tables.xlsx`: every table of a run, formatted."""

import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter

from mse.cube.results import failures_of, fishery_of, labels
from mse.performance.caveats import caveats, incidents
from mse.performance.custom import statistics_of
from mse.performance.headline import write_cells
from mse.reports import contents
from mse.reports.om_words import om_notes
from operating_models.support.files import as_spreadsheet_text, atomic

MAX_WIDTH = 70


def write_workbook(
    results: xr.Dataset,
    table: pd.DataFrame,
    path: Path,
    verdicts: pd.DataFrame,
    lowest: pd.DataFrame,
) -> None:
    book, known = Workbook(), statistics_of(results)
    book.remove(book.active)
    opening = contents.opening(results)
    about = [
        ("Title", results.attrs["title"]),
        *([("Author", opening["author"])] if opening["author"] else []),
        *(("Introduction", paragraph) for paragraph in opening["introduction"]),
        ("Objectives", opening["standing"]),
        ("Tables show", "The median (5%; 95%) over replicates, or a probability"),
        *contents.provenance(results),
        *(("Caveat", caveat) for caveat in incidents(results, table) + caveats(results)),
        *(("Failure", str(failure)) for failure in failures_of(results)),
    ]
    _add(book, "About", ["Item", "Value"], about)
    if len(verdicts):
        header = [
            "Procedure",
            "Objective",
            "OM",
            "Value",
            "Monte Carlo error",
            "Bound",
            "Met",
            "Within error",
            "Replicates left out",
            "Stock collapses",
        ]
        collapsed = {(r.procedure, r.om) for r in lowest.itertuples() if r.collapses}
        rows = verdicts.drop(columns="objective").assign(
            collapses=[(r.procedure, r.om) in collapsed for r in verdicts.itertuples()]
        )
        _add(book, "Objectives", header, rows.itertuples(index=False))

    if len(lowest):
        sample = lowest["year_from"].iloc[0]
        around = f"Around, by the {sample}" if sample else "Around"
        header = ["Procedure", "OM", "Median lowest depletion", around, "Collapses"]
        rows = lowest.iloc[:, : len(header)].itertuples(index=False)
        _add(book, "Lowest stock", header, rows)
    cells = write_cells(results, table)
    pairs = list(dict.fromkeys(key[:2] for key in cells))
    for title, names in contents.statistic_tables(results).items():
        rows = ([*pair, *(cells.get((*pair, name), "") for name in names)] for pair in pairs)
        _add(book, title, ["Procedure", "OM", *(known[name].label for name in names)], rows)

    _add(book, "All statistics", list(table), table.itertuples(index=False))
    meanings = ((each.name, each.label, each.description) for each in known.values())
    _add(book, "Definitions", ["Statistic", "Label", "Meaning"], meanings)
    rules = zip(
        contents.procedure_notes(results), contents.procedures_in_words(results), strict=True
    )
    notes = ((n["name"], n["settings"], n["description"], rule["words"]) for n, rule in rules)
    _add(book, "Procedures", ["Procedure", "Settings", "Description", "In words"], notes)
    columns = [results[name].to_numpy().tolist() for name in ("role", "weight", "k_sp", "b_msy")]
    described = om_notes(results)
    columns += [[note[key] for note in described] for key in ("words", "factor")]
    oms = zip(labels(results, "om"), *columns, strict=True)
    fishery = fishery_of(results)
    unit = f" ({fishery.spawning_unit})" if fishery.spawning_unit else ""
    levels = (f"{symbol}{unit}" for symbol in ("K", fishery.of_msy("B_MSY")))
    header = ["OM", "Role", "Weight", *levels, "Description", "Factor"]
    _add(book, "Operating models", header, oms)
    book.save(packed := io.BytesIO())  # on a full disk, its archive would complain as it is freed
    with atomic(path) as scratch:
        scratch.write_bytes(packed.getvalue())


def _number_format(size: float) -> str:
    if size >= 100 or size.is_integer():
        return "#,##0"
    return "0.000" if size >= 1 else "0.0000" if size >= 0.01 else "0.000E+00"


def _add(book: Workbook, title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    sheet, widths = book.create_sheet(title), [min(len(name), 18) for name in header]
    for row_number, row in enumerate([header, *rows], 1):
        for column, value in enumerate(row):
            if isinstance(value, float) and not math.isfinite(value):
                continue
            cell = sheet.cell(row_number, column + 1)
            if isinstance(value, str):
                cell.value = ILLEGAL_CHARACTERS_RE.sub(" ", value)
                cell.data_type = "s"  # never a formula or an error code, whatever it starts with
                if as_spreadsheet_text(value) != value:
                    cell.quotePrefix = True  # nor when someone edits the cell
                if len(value) > MAX_WIDTH:
                    cell.alignment = Alignment(wrap_text=True, vertical="top")
                widths[column] = max(widths[column], len(value) * (row_number > 1))
            else:
                cell.value = value
                if isinstance(value, float):
                    cell.number_format = _number_format(abs(value))
    for cell, width in zip(sheet[1], widths, strict=True):
        cell.font = Font(bold=True, color="FFFFFF")
        cell.fill = PatternFill("solid", fgColor="17405C")
        cell.alignment = Alignment(wrap_text=True, vertical="top")
        sheet.column_dimensions[get_column_letter(cell.column)].width = min(width, MAX_WIDTH) + 4
    sheet.row_dimensions[1].height = 32
    sheet.freeze_panes, sheet.auto_filter.ref = "A2", sheet.dimensions
    sheet.print_title_rows, sheet.page_setup.orientation = "1:1", "landscape"
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
