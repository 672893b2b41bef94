"""Settling a study's sample for a stock: its bins, and its real past."""

import re
from pathlib import Path

import numpy as np

from operating_models.sample_design import MAX_BINS, RealSample, SampleDesign
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, listed, located, notify
from operating_models.support.tables import DecimalMark, Table, read_table
from operating_models.support.tables.by_age import read_by_age
from operating_models.support.tables.cells import is_bare_plus_group

Binned = dict[int, tuple[float, ...]]


def settled(
    design: SampleDesign, stocks_own: RealSample | None, ages: tuple[float, ...], fleet: str
) -> tuple[SampleDesign, RealSample | None]:
    """The design with its bins, and the real samples in those bins. `fleet` is that of its fish."""
    real = read_sample(design.data, design) if design.data else stocks_own
    if real and real.by != design.by:
        raise InputError(f"by: the stock's real samples of this name are by {real.by}")
    if (
        real
        and real.fleet is not None
        and real.fleet != (fleet if real.fleet else design.fleet or "")
    ):
        raise InputError(f"the stock's real samples of this name are of {real.fleet or 'a survey'}")
    if real and real.is_index == bool(design.size):
        kind = "an index by bin, so give `sd`" if real.is_index else "counts, so give `size`"
        raise InputError(f"the stock's real samples of this name are {kind}")
    if design.mean_above is not None:
        bins: tuple[float, ...] = (design.mean_above,)
    else:
        bins = design.bins or (real.bins if real else ages if design.by == "age" else ())
    if not bins:
        raise InputError("bins: a sample of lengths needs them")
    if len(bins) > MAX_BINS:
        raise InputError(f"bins: it would have {len(bins)}, and the limit is {MAX_BINS}")
    if design.by == "age" and not (design.ageing_cv or ages[0] <= bins[0] <= bins[-1] <= ages[-1]):
        raise InputError(f"bins: the stock's ages are {ages[0]:g} to {ages[-1]:g}")
    if real and design.size and max(map(sum, real.by_year.values())) < 1.5:
        raise InputError(
            "the stock's real samples of this name are proportions. Give counts as `data`."
        )
    if real and design.size:
        usual = np.median([sum(row) for row in real.by_year.values()])
        if not design.size / 5 <= usual <= design.size * 5:
            notify(
                f"Real samples have about {usual:,.0f} fish a year, but future ones have "
                f"{design.size:,}. A rule that pools the years will weigh them unequally."
            )
    design = design.model_copy(update={"bins": bins, "data": None})
    if real is None:
        return design, None
    return design, real.model_copy(update={"bins": bins, "by_year": in_bins(real, design)})


def read_sample(
    source: str | Path, design: SampleDesign, decimal: DecimalMark | None = None
) -> RealSample:
    """A row for each year and a column for each bin. An empty row is a year without a sample."""
    if design.by == "age":
        found = read_by_age(source, decimal)
        years, bins, values = found.years, found.ages.tolist(), found.values
    else:
        table = read_table(source, ["year"], decimal, by_age=True)
        with located(table.path):
            years, bins, values = _long(table) if "length" in table else _wide(table, design)
    with located(source):
        return RealSample(by=design.by, bins=tuple(bins), by_year=_by_year(years, values, design))


def _wide(table: Table, design: SampleDesign) -> tuple[np.ndarray, list[float], Floats]:
    headings = table.other_columns(["year"])
    if design.mean_above is not None and len(headings) == 1:
        edges = {headings[0]: design.mean_above}
    else:
        # A heading with no number is a remark. Any other may hold fish, so it must be read.
        edges = {name: _edge(name) for name in headings if re.search(r"\d", name)}
    if not edges or len(set(edges.values())) < len(edges):
        raise InputError("head each column with its own lower edge, as in 30, 35 and 40+")
    if others := [name for name in headings if name not in edges]:
        if bare := [name for name in others if is_bare_plus_group(name)]:
            raise InputError(f"head the column '{bare[0]}' with its lower edge, as in 40+")
        notify(f"{table.path}: only the lengths are used, not {listed(others)}.")
    order = sorted(edges, key=edges.__getitem__)
    values = np.column_stack([table.numbers(name, minimum=0) for name in order])
    return table.years(), [edges[name] for name in order], values


def _long(table: Table) -> tuple[np.ndarray, list[float], Floats]:
    """A row for each year and class. A class with no row in a year has no fish in it."""
    if len(others := table.other_columns(["year", "length"])) != 1:
        raise InputError("beside year and length, it needs one column, of the numbers of fish")
    of_row, edges = table.years(unique=False), list(map(_edge, table.text("length")))
    table.require_unique([f"{y}, length {edge:g}" for y, edge in zip(of_row, edges, strict=True)])
    (years, rows), (bins, columns) = (np.unique(x, return_inverse=True) for x in (of_row, edges))
    values = np.zeros((len(years), len(bins)))
    values[rows, columns] = table.numbers(others[0], minimum=0)
    return years, bins.tolist(), values


def _edge(label: str) -> float:
    """From a label such as "30", "L30", "30 cm", "30-34", "150+" or R's "X150."."""
    number = r"\d+(?:[.,]\d+)?"
    pattern = rf"(?:x|l|len|length)?[_ ]?({number})(?: ?[-–] ?{number})? ?(?:[cm]m)?[+.]?"
    if not (found := re.fullmatch(pattern, label.strip(), re.IGNORECASE)):
        raise InputError(f"'{label}' is not the lower edge of a length class, such as 30 or 40+")
    return float(found[1].replace(",", "."))


def _by_year(years: np.ndarray, values: Floats, design: SampleDesign) -> Binned:
    rows = {}
    for year, row in zip(years.tolist(), values, strict=True):
        if np.isnan(row).all() or not np.nansum(row):
            continue
        if np.isnan(row).any():
            raise InputError(f"{year} has a gap. Write 0 where there were no fish.")
        if design.size and row.sum() < 1.5:
            raise InputError(f"{year} adds up to {row.sum():.3g}. Give counts, not proportions.")
        rows[year] = tuple(row.tolist())
    if not rows:
        raise InputError("no year has any fish")
    return rows


def in_bins(real: RealSample, design: SampleDesign) -> Binned:
    """Real classes are added up into the design's, which may be wider but may not split them."""
    own, bins = np.array(real.bins), np.array(design.bins)
    if np.array_equal(own, bins):
        return real.by_year
    if design.mean_above is not None:
        raise InputError("a mean length needs a file with one column, of that mean")
    if split := [edge for edge in bins[1:].tolist() if not np.isclose(own, edge).any()]:
        raise InputError(f"bins: no class of the real samples starts at {split[0]:g}")
    position = np.searchsorted(bins, own + 1e-9) - 1
    if design.size:  # only an index leaves out the fish that are too small
        position = np.maximum(position, 0)
    adding = position[:, None] == np.arange(len(bins))
    return {year: tuple((np.array(row) @ adding).tolist()) for year, row in real.by_year.items()}
