"""Lengths and ages of a fleet's catch, and a survey's numbers at length or age."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import ndtr

from operating_models.conditioning import STATIC
from operating_models.conditioning.integrated.biology import FittedStock, Values, length_given_age
from operating_models.conditioning.integrated.population import Trajectory
from operating_models.conditioning.integrated.settings import Composition, IntegratedSettings
from operating_models.conditioning.integrated.stock_settings import Parameter
from operating_models.conditioning.stock_file import StockFile
from operating_models.support.arrays import Array, Floats
from operating_models.support.errors import InputError, located
from operating_models.support.tables import Table
from operating_models.support.tables.by_age import as_table
from operating_models.support.tables.cells import ages_of

FLOOR = 1e-7  # added to predicted proportions, whose cut normal tails are exactly 0
MIN_REWEIGHTED = 4  # years
ROW_SIZES = {"multinomial": "sample_size", "lognormal": "cv"}


class CompositionFit(NamedTuple):
    predicted: Array  # (row, class) proportions, or numbers for a survey
    residuals: Array  # (row, class) standardised
    scale: Array  # Punt and Kennedy's sigma, a survey's catchability, or 1
    nll: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class CompositionData:
    name: str = field(metadata=STATIC)
    fleet: int = field(metadata=STATIC)
    by: str = field(metadata=STATIC)
    likelihood: str = field(metadata=STATIC)
    month: float | None = field(metadata=STATIC)
    length_cv: str = field(metadata=STATIC)  # the name of that parameter
    rows: Array  # positions among the model's years
    classes: Array  # lower edges of length classes, or ages
    observed: Array  # (row, class)
    used: Array  # (row, class) 1 or 0
    size: Array  # (row, 1) sample size, or CV; None for a CV that is estimated
    age_key: Array | None  # (true age, class)
    weight: Array

    def numbers(self, population: FittedStock, values: Values, stock: Trajectory) -> Array:
        """(row, class) fish available to the gear."""
        present = stock.present(population, self.month) if self.month else stock.fished
        at_age = (stock.selectivity[:, self.fleet] * present)[self.rows]
        if self.likelihood != "lognormal" and not self.month:
            at_age = at_age * stock.cap_factor[self.rows]
        if self.age_key is not None:
            return at_age @ self.age_key
        return at_age @ length_given_age(stock.life.length, values[self.length_cv], self.classes)

    def fit(self, population: FittedStock, values: Values, stock: Trajectory) -> CompositionFit:
        numbers = self.numbers(population, values, stock)
        total = numbers.sum(axis=1, keepdims=True)
        p = (numbers / total + FLOOR) / (1 + FLOOR * len(self.classes))
        log_ratio = jnp.log(jnp.where(self.observed > 0, self.observed, 1.0) / p)
        if self.likelihood == "multinomial":
            nll = (self.used * self.size * self.observed * log_ratio).sum()
            pearson = (self.observed - p) * jnp.sqrt(self.size / (p * (1 - p)))
            return CompositionFit(p, pearson, 1.0, self.weight * nll)
        if self.likelihood == "punt_kennedy":
            scaled = jnp.sqrt(p) * log_ratio
            sigma = jnp.sqrt(
                (self.used * scaled**2).sum() / jnp.maximum(self.used.sum(), 1) + 1e-12
            )
            nll = (self.used * (jnp.log(sigma / jnp.sqrt(p)) + scaled**2 / (2 * sigma**2))).sum()
            return CompositionFit(p, scaled / sigma, sigma, self.weight * nll)
        # Survey numbers are unbiased on the natural scale, hence the half variance.
        estimated_cv = values.get(f"compositions.{self.name}.cv") if self.size is None else None
        variance = jnp.log1p((self.size if estimated_cv is None else estimated_cv) ** 2)
        error, precision = log_ratio - jnp.log(total) + variance / 2, self.used / variance
        log_q = (precision * error).sum() / (precision.sum() + 1e-30)
        if (given := values.get(f"compositions.{self.name}.catchability")) is not None:
            log_q = jnp.log(given)
        residuals = (error - log_q) / jnp.sqrt(variance)
        nll = (self.used * (residuals**2 + jnp.log(variance) * (self.size is None))).sum() / 2
        return CompositionFit(
            jnp.exp(log_q) * total * p, residuals, jnp.exp(log_q), self.weight * nll
        )


def read_composition(
    stock: StockFile,
    settings: IntegratedSettings,
    name: str,
    population: FittedStock,
    last_year: int,
) -> tuple[CompositionData, list[int]]:
    """The data, and the years that are left out for being too late or having no fish."""
    given = settings.compositions[name]
    if by_age := stock.lowestoft(given.file):
        table = as_table(by_age)
    else:
        table = stock.table(given.file, "year", *ROW_SIZES.values(), by_age=given.by == "age")
    if by_age and given.by != "age":
        raise InputError(f"compositions.{name}.by: a Lowestoft file is by age")
    years = table.years()
    classes, counts = _classes(table, ["year", *ROW_SIZES.values()], given.by == "age")
    classes, counts = _grouped(table, classes, counts, given, population.ages)
    size = np.ones(len(years))
    if column := ROW_SIZES.get(given.likelihood):
        if (constant := getattr(given, column)) is None and column not in table:
            raise InputError(
                f"{table.path}: add a column '{column}', or set compositions.{name}.{column}"
            )
        constant = constant.start if isinstance(constant, Parameter) else constant
        size = size * constant if constant else table.numbers(column, positive=True)

    is_survey = given.likelihood == "lognormal"
    rows = [row for row in np.argsort(years).tolist() if years[row] <= last_year]
    rows = [row for row in rows if np.nansum(counts[row]) > 0]
    if by_age and not is_survey:  # such a file marks a year's gaps in its own way
        rows = [row for row in rows if not np.isnan(counts[row]).any()]
    if not rows:
        raise InputError(f"{table.path}: no year up to {last_year} has any fish")
    for row in rows:
        if years[row] < population.years[0]:
            raise table.error(row, f"this is before the first year, {population.years[0]}")
        if np.isnan(size[row]):
            raise table.error(row, "a value is missing", column or "")
        if not is_survey and np.isnan(counts[row]).any():
            raise table.error(row, "a class has no value. Write 0 where there were no fish.")
    if given.reweight and len(rows) < MIN_REWEIGHTED:
        raise InputError(f"compositions.{name}.reweight: it needs {MIN_REWEIGHTED} years or more")
    observed = np.nan_to_num(counts[rows])
    observed = observed if is_survey else observed / observed.sum(axis=1, keepdims=True)
    data = CompositionData(
        name=name,
        fleet=list(settings.fleets).index(given.fleet),
        by=given.by,
        likelihood=given.likelihood,
        month=given.month or (by_age and by_age.month) or _month_of_survey(settings, given.fleet),
        length_cv=settings.length_cv_of(given.fleet),
        rows=years[rows] - population.years[0],
        classes=classes,
        observed=observed,
        used=((observed > 0) | (given.likelihood == "multinomial")).astype(float),
        size=None if given.cv and given.cv.estimate else size[rows, None],
        age_key=_age_key(stock, given, population.ages, classes) if given.by == "age" else None,
        weight=given.weight,
    )
    return data, np.delete(years, rows).tolist()


def _month_of_survey(settings: IntegratedSettings, fleet: str) -> float | None:
    """That of its index."""
    own = (index for name, index in settings.indices.items() if (index.fleet or name) == fleet)
    months = (index.month for index in own if index.month and not settings.fleets[fleet].has_catch)
    return next(months, None)


def francis_factor(data: CompositionData, fitted: CompositionFit) -> float:
    """By which sample sizes must change for the yearly means to scatter as they imply.

    This is method TA1.8 of Francis (2011).
    """
    rows = data.used.any(axis=1)
    mean = fitted.predicted @ data.classes
    variance = fitted.predicted @ data.classes**2 - mean**2
    scores = (data.observed @ data.classes - mean) / np.sqrt(variance / data.size[:, 0])
    return float(1 / max(scores[rows].var(ddof=1), 1e-6))


def _classes(table: Table, other_columns: list[str], by_age: bool = True) -> tuple[Floats, Floats]:
    """The classes that head the columns, in order, and the values (row, class) under them."""
    headings = table.other_columns(other_columns)
    with located(table.path):
        ages = ages_of(headings).by_label if by_age else {}
    columns: dict[float, str] = {float(age): heading for heading, age in ages.items()}
    for heading in (each for each in headings if each not in ages):
        number = re.fullmatch(r"[^\d]{0,8}(\d+(?:[.,]\d+)?)\s*(?:\+|-|cm|mm)?", heading)
        if not number:
            raise InputError(f"{table.path}: column '{heading}' is not an age or a length")
        if columns.setdefault(float(number[1].replace(",", ".")), heading) != heading:
            raise InputError(f"{table.path}: there are two columns for class {number[1]}")
    if len(columns) < 2:
        raise InputError(f"{table.path}: give a column for each class, headed by its age or length")
    classes = np.array(sorted(columns))
    return classes, np.transpose([table.numbers(columns[each], minimum=0) for each in classes])


def _grouped(
    table: Table, classes: Floats, counts: Floats, given: Composition, ages: Floats
) -> tuple[Floats, Floats]:
    lowest, highest = given.minus_group or classes[0], given.plus_group or classes[-1]
    if given.by == "age":
        if (np.diff(classes) != 1).any() or classes[0] % 1:
            raise InputError(f"{table.path}: the ages must be whole numbers, with none left out")
        lowest, highest = max(lowest, ages[0]), min(highest, ages[-1])
    if lowest not in classes or highest not in classes or lowest >= highest:
        raise InputError(f"{table.path}: minus_group and plus_group must be two of its classes")
    kept = classes[(classes >= lowest) & (classes <= highest)]
    goes_to = np.clip(classes, lowest, highest)
    return kept, np.transpose([counts[:, goes_to == each].sum(axis=1) for each in kept])


def _age_key(stock: StockFile, given: Composition, ages: Floats, classes: Floats) -> Floats:
    """(true age, class): how ages are read, with the end classes as minus and plus groups."""
    read, matrix = ages, np.eye(len(ages))
    if given.ageing_cv:
        spread = np.maximum(given.ageing_cv * ages, 1e-9)[:, None]
        matrix = np.diff(ndtr((ages[1:] - 0.5 - ages[:, None]) / spread), prepend=0, append=1)
    if given.ageing_error:
        table = stock.table(given.ageing_error, "age")
        true, (read, matrix) = table.numbers("age", gaps=False).tolist(), _classes(table, ["age"])
        table.require_unique([f"age {age:g}" for age in true])
        if lacking := [age for age in ages if age not in true]:
            raise InputError(f"{table.path}: no row for the true age {lacking[0]:g}")
        if off := np.flatnonzero(~(np.abs(matrix.sum(axis=1) - 1) < 0.01)).tolist():
            raise table.error(off[0], "the chances of the ages read must sum to 1")
        matrix = (matrix / matrix.sum(axis=1, keepdims=True))[[true.index(age) for age in ages]]
    if given.likelihood == "lognormal" and not given.minus_group:
        # A survey's first age is that age alone: younger fish were simply not counted.
        return matrix @ (np.minimum(read, classes[-1])[:, None] == classes)
    return matrix @ (np.clip(read, classes[0], classes[-1])[:, None] == classes)
