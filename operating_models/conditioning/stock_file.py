"""A stock's TOML file: base settings, and operating models as changes to them."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from operating_models.stock.header import FiledModel, Header
from operating_models.stock.management import IndexSchedule, Series, Year
from operating_models.stock.names import OmName, check_om_name
from operating_models.storage.folder import BUNDLED, bundled_stocks, check_format
from operating_models.support.errors import InputError, located, notify, require_known, suggest
from operating_models.support.files import beside
from operating_models.support.settings_file import Settings, as_whole, merged, read_toml, validate
from operating_models.support.tables import DecimalMark, Table, column_key, read_table, split_source
from operating_models.support.tables.by_age import lowestoft_at, read_by_age
from operating_models.support.tables.lowestoft import ByAge

FORMAT_VERSION = 1
MAX_OPERATING_MODELS = 500
MIN_INDEX_YEARS = 3


class Variant(FiledModel):
    """Besides these keys, it holds any changes to the base settings, as in
    `biology.steepness = 0.6`. Tables merge key by key, so a new `catch_split` must give 0 to a
    fleet that loses its share."""

    based_on: str | None = None
    """An earlier OM whose settings this one changes, as in a bridging step. By default, it changes
    the base settings."""
    same_fit_as: str | None = None
    """An earlier age-structured OM whose fit this one shares, so only `projection` may change. Give
    this or `based_on`, not both. By default, it has a fit of its own."""


class StockHeader(Header):
    """What all of a stock's OMs share. Its other keys are the base settings."""

    format_version: int = FORMAT_VERSION
    """The format in which this file is written."""
    extends: str = ""
    """Another stock file, or a bundled stock. This file then holds only its changes to that one.
    Data files are looked for beside this file, and then beside that one."""
    decimal: DecimalMark | None = None
    """The decimal mark of the data files, if they leave it unclear. By default, it is found from
    each file."""
    ignore_columns: tuple[Annotated[str, AfterValidator(str.casefold)], ...] = ()
    """Columns of the `catch` file that are no fleet's catch."""
    operating_models: dict[OmName, Variant] = {}
    """The OMs, by name, each with its changes to the base settings. By default, one OM named
    `base`, unless there is a grid."""
    grid: dict[str, Annotated[dict[str, Variant], Field(min_length=1)]] = {}
    """Factors, each with its named levels. Every combination of levels becomes an OM, whose name
    joins theirs, as in `M10_h60`, and whose weight is the product of theirs."""


class IndexSettings(IndexSchedule):
    """What an index has in every kind of model."""

    file: str
    """A file with `year` and the index."""
    column: str | None = None
    """The index's column in that file. By default, the index's name."""
    se_column: str | None = None
    """A column of log-scale standard errors. By default, the index's error is estimated from the
    fit."""


class ModelSettings(Settings):
    """The settings that every kind of model has."""

    model: Literal["age_structured", "jabba", "cmsy"] = "age_structured"
    """The kind of model. One stock file may mix OMs of all three kinds."""
    catch: str
    """A file with `year` and the catches. Every year needs a row, and every cell a number. Only an
    age-structured model whose fleets all have their `catch_at_age` goes without it."""
    first_year: Year | None = None
    """The first year of the model. An age-structured stock is then unfished, unless `[start]` says
    otherwise. A production model leaves out earlier rows. By default, the first year of the
    catches."""
    last_year: Year | None = None
    """The last fitted year. Later catches, index values, tag releases and recaptures enter the
    projection as real data, and each fleet takes its own catch. By default, the last year of the
    catches."""


@dataclass(frozen=True)
class Specification:
    """One operating model before it is fitted."""

    name: str
    variant: Variant
    settings: Mapping[str, Any]


@dataclass(frozen=True)
class StockFile:
    path: Path
    header: StockHeader
    specifications: Mapping[str, Specification]
    extended: tuple[Path, ...] = ()  # the files that it extends, nearest first

    def _find(self, file: str) -> Path:
        places = [beside(path.parent, file) for path in (self.path, *self.extended)]
        return next((place for place in places if split_source(place)[0].exists()), places[0])

    def table(self, file: str, *columns: str, by_age: bool = False) -> Table:
        return read_table(self._find(file), columns, self.header.decimal, by_age)

    def by_age(self, file: str) -> ByAge:
        return read_by_age(self._find(file), self.header.decimal)

    def lowestoft(self, file: str) -> ByAge | None:
        return lowestoft_at(self._find(file), self.header.decimal)

    def catches(self, table: Table, columns: Sequence[str]) -> dict[str, Series]:
        keys = ["year"]
        for column in columns:
            if column_key(column) in keys or column.casefold() in self.header.ignore_columns:
                raise InputError(
                    f"{table.path}: the column '{column}' is named for a catch and also for "
                    "another use"
                )
            keys.append(column_key(column))
        years = set(table.years().tolist())
        if skipped := set(range(min(years), max(years))) - years:
            raise InputError(
                f"{table.path}: no row for {min(skipped)}. Write 0 if nothing was caught."
            )
        catches = {column: table.series(column, gaps=False, minimum=0) for column in columns}
        for column in columns:
            table.note_other_unit(column, self.header.management.mass_unit)
        return catches

    def unclaimed_columns(self, table: Table, used: Sequence[str]) -> list[str]:
        """A fleet left out by mistake would pass for a healthier stock."""
        others = table.other_columns(["year", *used])
        return [name for name in others if name.casefold() not in self.header.ignore_columns]


def _locate(stock: str | Path, folder: Path = Path()) -> Path:
    path = BUNDLED / stock if stock in bundled_stocks() else beside(folder, str(stock))
    path = path / "stock.toml" if path.is_dir() else path
    if not path.exists():
        raise InputError(
            f"'{stock}' is neither a stock file nor a bundled stock. "
            + suggest(str(stock), bundled_stocks())
        )
    return path


def _with_what_it_extends(*chain: Path) -> tuple[dict[str, Any], tuple[Path, ...]]:
    """The settings of the last file in `chain`, and the whole chain."""
    given = read_toml(path := chain[-1])
    if (version := as_whole(given.get("format_version"))) is not None:
        check_format(version, FORMAT_VERSION)
    if not (name := given.get("extends")) or not isinstance(name, str):
        return given, chain
    with located("extends"):
        base = _locate(name, path.parent)
        if any(base.samefile(each) for each in chain):
            raise InputError("these stock files extend each other in a circle")
        with located(base):
            inherited, chain = _with_what_it_extends(*chain, base)
    return merged(inherited, given), chain


def read_stock_file(stock: str | Path) -> StockFile:
    """Read a bundled stock by name, a TOML file, or a folder that holds `stock.toml`."""
    with located(path := _locate(stock)):
        given, chain = _with_what_it_extends(path)
        header = validate(StockHeader, given)
        variants = dict(header.operating_models)
        if len(variants) + math.prod(map(len, header.grid.values())) > MAX_OPERATING_MODELS:
            raise InputError(f"more than the limit of {MAX_OPERATING_MODELS} operating models")
        for name, variant in _grid_cells(header.grid).items():
            if variants.setdefault(name, variant) is not variant:
                raise InputError(f"grid: '{name}' is also listed under operating_models")
        specifications = _specify(header, variants or {"base": Variant()})
        return StockFile(path, header, specifications, chain[1:])


def _grid_cells(grid: Mapping[str, Mapping[str, Variant]]) -> dict[str, Variant]:
    """Every combination of the factors' levels, weighted by the product of their weights."""
    cells = {}
    if grid:
        for cell in itertools.product(*(levels.items() for levels in grid.values())):
            changes: dict[str, Any] = {}
            for factor, (name, level) in zip(grid, cell, strict=True):
                own = level.model_dump(exclude_unset=True, exclude={"weight", "description"})
                if merged(changes, own) != merged(own, changes):
                    notify(f"grid.{factor}.{name} overrides a setting of an earlier factor.")
                changes = merged(changes, own)
            changes["weight"] = math.prod(level.weight for _, level in cell)
            changes["description"] = ", ".join(
                level.description or f"{factor} {name}"
                for factor, (name, level) in zip(grid, cell, strict=True)
            )
            joined = check_om_name("_".join(name for name, _ in cell))
            if joined in cells:
                raise InputError(f"grid: two combinations would both be named '{joined}'")
            cells[joined] = validate(Variant, changes)
    return cells


def _specify(header: StockHeader, variants: Mapping[str, Variant]) -> dict[str, Specification]:
    specifications: dict[str, Specification] = {}
    for name, variant in variants.items():
        base: Mapping[str, Any] = header.model_extra or {}
        changes = variant.model_extra or {}
        if variant.based_on and variant.same_fit_as:
            raise InputError(f"operating_models.{name}: give based_on or same_fit_as, not both")
        if variant.weight != 1 and variant.role != "reference":
            notify(f"The weight of {name} has no effect, as only reference OMs are pooled.")
        if variant.based_on:
            with located(f"operating_models.{name}.based_on"):
                require_known(variant.based_on, specifications, "earlier operating model")
            base = specifications[variant.based_on].settings
        if variant.same_fit_as:
            with located(f"operating_models.{name}.same_fit_as"):
                require_known(variant.same_fit_as, specifications, "earlier operating model")
                if changes.keys() - {"projection"}:
                    raise InputError("an OM that shares a fit can change only `projection`")
            base = specifications[variant.same_fit_as].settings
        specifications[name] = Specification(name, variant, merged(base, changes))
    return specifications
