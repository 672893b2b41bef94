"""Rows of cells, whatever kind of file they came from."""

from typing import NamedTuple

MAX_ROWS = 2_000_000
MAX_TITLE_ROWS = 50
Cell = str | float  # a float only where a workbook holds a true number


class Row(NamedTuple):
    number: int  # as an editor or a spreadsheet counts
    cells: list[Cell]


def tidy(number: int, cells: list[Cell]) -> Row:
    cells = [
        cell.replace("\u200b", "").strip() if isinstance(cell, str) else cell for cell in cells
    ]
    while cells and cells[-1] == "":
        cells.pop()
    return Row(number, cells)
