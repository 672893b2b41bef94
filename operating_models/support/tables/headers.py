"""Finding a table's header among its titles."""

from collections.abc import Collection
from typing import NamedTuple

from operating_models.support.tables.labels import (
    age_in,
    as_text,
    column_key,
    is_bare_plus_group,
    is_year,
    names_an_axis,
)
from operating_models.support.tables.numbers import parse_year, readings
from operating_models.support.tables.rows import MAX_TITLE_ROWS, Cell, Row


class Header(NamedTuple):
    score: int  # 0 if there is none
    position: int


def by_names(rows: list[Row], names: Collection[str]) -> Header:
    """The first of the rows that hold the most `names`."""
    keys = set(map(column_key, names))
    scores = [len(keys & set(map(column_key, row.cells))) for row in rows[:MAX_TITLE_ROWS]]
    return Header(max(scores), scores.index(max(scores))) if scores else Header(0, 0)


def by_ages_or_years(rows: list[Row]) -> Header:
    """Above the data, a row of ages or of years, or else one that names them."""
    best, best_rank = Header(0, 0), (False, False)
    for position, row in enumerate(rows[:MAX_TITLE_ROWS]):
        cells = [cell for cell in row.cells if cell != ""]
        named = len({column_key(cell) for cell in cells if names_an_axis(cell)})
        labels = _count_labels(cells)
        rank = labels > 0, named > 0
        if rank > best_rank or (rank == best_rank == (False, True) and named >= best.score):
            best, best_rank = Header(named + labels, position), rank
        elif best.score and sum(map(_is_number_or_age, cells)) > 2:
            break
    return best


def _is_number_or_age(cell: Cell) -> bool:
    return bool(readings(as_text(cell))) or age_in(cell) is not None


def _count_labels(cells: list[Cell]) -> int:
    """0 unless the row is mostly ages, or mostly years, and has no other number."""
    years = [parse_year(as_text(cell)) for cell in cells if is_year(cell)]
    ages = [age for cell in cells if (age := age_in(cell)) is not None]
    others = [cell for cell in cells if age_in(cell) is None and not is_year(cell)]
    if (years and ages) or any(readings(as_text(cell)) for cell in others):
        return 0
    labels = set(years or ages)
    count = len(labels) + bool(ages and any(map(is_bare_plus_group, others)))
    is_span = len(labels) == 2 and max(labels) - min(labels) > 1  # as in 'Ages 1 - 7'
    return count if count >= max(2, len(cells) / 2) and not is_span else 0
