"""From settings and files to a model that can be evaluated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from operating_models.conditioning.integrated.biology import FittedStock, Values
from operating_models.conditioning.integrated.compositions import (
    CompositionData,
    CompositionFit,
    read_composition,
)
from operating_models.conditioning.integrated.indices import IndexData, IndexFit, read_index
from operating_models.conditioning.integrated.population import Trajectory, simulate
from operating_models.conditioning.integrated.settings import IntegratedSettings
from operating_models.conditioning.integrated.tables import TabulatedInputs
from operating_models.conditioning.integrated.tags import TagData, TagFit, read_tags
from operating_models.conditioning.stock_file import StockFile
from operating_models.stock.fishery import Sampling
from operating_models.stock.management import Series, by_series, sampling_of
from operating_models.support.arrays import Array, Floats, Integers
from operating_models.support.errors import InputError, spans

T = TypeVar("T")
MAX_YEARS = 400
OVERSHOOT_PENALTY = 1e4  # times the cube of the overshoot, which leaves the Hessian continuous
EXACT = 0.01  # the log-scale sd that stands in for a catch known without error


class Evaluation(NamedTuple):
    stock: Trajectory
    indices: dict[str, IndexFit]
    tags: TagFit | None
    compositions: dict[str, CompositionFit]
    catch_residuals: Array | None  # (year, fleet) standardised, where catches have errors

    def likelihoods(self) -> dict[str, Array]:
        """The negative log-likelihood by data source, constants dropped."""
        parts = {f"index_{name}": index.nll for name, index in self.indices.items()}
        parts |= {f"composition_{name}": each.nll for name, each in self.compositions.items()}
        if self.tags is not None:
            parts["tags"] = self.tags.nll
        if self.catch_residuals is not None:
            parts["catch"] = (self.catch_residuals**2).sum() / 2
        return parts | {"harvest_penalty": OVERSHOOT_PENALTY * (self.stock.overshoot**3).sum()}


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Model:
    population: FittedStock
    indices: dict[str, IndexData]
    tags: TagData | None
    compositions: dict[str, CompositionData]

    def evaluate(self, values: Values) -> Evaluation:
        stock = simulate(self.population, values)
        inputs = self.population, values, stock
        return Evaluation(
            stock,
            indices={name: index.fit(*inputs) for name, index in self.indices.items()},
            tags=self.tags.fit(*inputs) if self.tags else None,
            compositions={name: each.fit(*inputs) for name, each in self.compositions.items()},
            catch_residuals=self._catch_residuals(stock),
        )

    def _catch_residuals(self, stock: Trajectory) -> Array | None:
        recorded, sd = self.population.removals, self.population.catch_sd
        if sd is None:
            return None
        fitted = jnp.where(recorded > 0, stock.removals + 1e-300, 1.0)
        return jnp.log(jnp.where(recorded > 0, recorded, 1.0) / fitted) / sd

    def with_free_rates(self, catch_sd: Floats, least: float = 0.0) -> "Model":
        """`least` is a floor under the errors of the catches and of the indices."""
        population = replace(
            self.population,
            fished_cells=np.flatnonzero(self.population.removals),
            catch_sd=np.maximum(catch_sd, least),
            index_floor=least,
        )
        return replace(self, population=population)


@dataclass(frozen=True)
class PreparedModel:
    """A model with the settings and the records that it was built from."""

    settings: IntegratedSettings
    model: Model
    last_year: int
    tac_share: Floats  # (fleet,) of future catch
    observed: dict[str, Series]

    catches: dict[str, Series]  # by fleet
    index_values: dict[str, Series]
    unfitted: dict[str, list[int]]  # by setting: the years of its file that play no part

    @property
    def population(self) -> FittedStock:
        return self.model.population

    @property
    def fitted_years(self) -> int:
        """How many there are, which is also the position of the first year after them."""
        return self.position(self.last_year) + 1

    def position(self, year: int) -> int:
        return int(year - self.population.years[0])

    @property
    def fleets(self) -> list[str]:
        return list(self.settings.fleets)

    @property
    def index(self) -> IndexData | None:
        """The index that rules see as CPUE."""
        return self.model.indices.get(self.settings.projected_index)

    @property
    def fixed_catch(self) -> Floats:
        """(fleet,) in every future year."""
        return np.array([self.settings.projection.fixed_catch.get(n, 0.0) for n in self.fleets])

    @property
    def samplings(self) -> dict[str, Sampling]:
        fishes = self.tac_share + self.fixed_catch * self.population.legal > 0
        return {
            name: sampling_of(
                given,
                self.index_values[name],
                self.last_year,
                is_main=name == self.settings.projected_index,
                needs_fishing=bool(fishes[self.model.indices[name].fleet]),
            )
            for name, given in self.settings.indices.items()
        }


def build_assessment(
    stock: StockFile, settings: IntegratedSettings, until: int = 0, future_removals: float = 0.0
) -> PreparedModel:
    """The model runs one year past the fitted data, or to `until` under `future_removals`."""
    catches = _catches(stock, settings)
    catch_years = list(next(iter(catches.values())))
    first_year = settings.first_year or catch_years[0]
    last_year = settings.last_year or catch_years[-1]
    if first_year > catch_years[0]:
        raise InputError(
            f"first_year: the stock is unfished then, so it must be {catch_years[0]} or earlier"
        )
    if first_year < catch_years[0] and (settings.start.f or settings.start.depletion):
        raise InputError(f"first_year: a stock that starts fished starts in {catch_years[0]}")
    if not catch_years[0] < last_year <= catch_years[-1]:
        raise InputError(f"last_year: catches run from {catch_years[0]} to {catch_years[-1]}")
    if last_year - first_year > MAX_YEARS:
        raise InputError(f"first_year: the history is longer than the limit of {MAX_YEARS} years")
    years = np.arange(first_year, max(last_year + 1, until) + 1)

    landed = np.array(
        [[catches.get(f, {}).get(int(y), 0.0) for f in settings.fleets] for y in years]
    )
    legal = np.array([not fleet.illegal for fleet in settings.fleets.values()], dtype=float)
    tac_share = _tac_share(settings, (landed * legal)[years <= last_year])
    population = _population(stock, settings, years, last_year, landed, legal)
    population.removals[years > catch_years[-1]] = future_removals * tac_share

    legal_catches = [catches[name] for name in settings.landing_fleets]
    observed = {"catch": {year: sum(c[year] for c in legal_catches) for year in catch_years}}
    indices, series, unfitted = {}, {}, {}
    for name in settings.indices:
        indices[name], series[name] = read_index(stock, settings, name, years, last_year)
    observed |= by_series(series, settings.projected_index)
    for year in settings.projection.bias_years:
        if year > last_year or year not in observed.get("cpue", {}):
            raise InputError(f"projection.bias_years: there is no fitted index value in {year}")
    tags = None
    if settings.tags:
        tags, releases, recaptures = read_tags(stock, settings, population, last_year)
        observed |= {"tag_recaptures": recaptures, "tag_releases": releases}
    compositions = {}
    for name in settings.compositions:
        compositions[name], unfitted[f"compositions.{name}"] = read_composition(
            stock, settings, name, population, last_year
        )
    model = Model(population, indices, tags, compositions)
    if settings.has_catch_error:
        model = model.with_free_rates(catch_errors(settings, years))
    return PreparedModel(settings, model, last_year, tac_share, observed, catches, series, unfitted)


def _tac_share(settings: IntegratedSettings, legal_catch: Floats) -> Floats:
    """As given, or else as in the last year with a catch."""
    split, fixed = settings.projection.catch_split, settings.projection.fixed_catch
    if split:
        return np.array([split.get(name, 0.0) for name in settings.fleets]) / sum(split.values())
    shared = legal_catch * [name not in fixed for name in settings.fleets]
    if not shared.any():
        raise InputError("projection.catch_split: is needed, as no fleet has a catch to go by")
    last = shared[shared.any(axis=1)][-1]
    return last / last.sum()


def gears_by_year(settings: IntegratedSettings, years: Integers) -> tuple[Floats, Integers]:
    """(year, fleet) depredation, and the position of the selectivity curve in use."""
    curves, depredation, curve_used = list(settings.selectivity), [], []
    for name in settings.fleets:
        gear = settings.gear(name)
        knots = sorted(gear.depredation)
        depredation.append(np.interp(years, knots, [gear.depredation[year] for year in knots]))
        curve_used.append([curves.index(curve) for curve in _in_force(gear.selectivity, years)])
    return np.transpose(depredation), np.transpose(curve_used)


def _population(
    stock: StockFile,
    settings: IntegratedSettings,
    years: Integers,
    last_year: int,
    landed: Floats,
    legal: Floats,
) -> FittedStock:
    tables = TabulatedInputs(stock, settings, years, last_year)
    depredation, curve_used = gears_by_year(settings, years)
    recruitment = settings.recruitment
    first, last = recruitment.years or (years[0], years[0] - 1)
    if first < years[0] or last > last_year:
        raise InputError(f"recruitment.years: must lie within {years[0]} to {last_year}")
    estimated = (years >= first) & (years <= last)
    corrected = estimated
    if recruitment.bias_correction == "all_years":
        corrected = estimated | ((years > years[0]) & (years <= last_year))
    return FittedStock(
        cycle=settings.cycle,
        curves=tuple((name, curve.form) for name, curve in settings.selectivity.items()),
        years=years,
        recruitment_curve=recruitment.curve,
        ages=tables.ages,
        tables=tables.read(landed * depredation),
        removals=landed * depredation,
        depredation=depredation,
        curve_used=curve_used,
        legal=legal,
        deviation_years=np.flatnonzero(estimated),
        bias_correction=corrected * recruitment.sigma**2 / 2,
    )


def _catches(stock: StockFile, settings: IntegratedSettings) -> dict[str, Series]:
    fleets = {name: fleet for name, fleet in settings.fleets.items() if fleet.has_catch}
    if not settings.landing_fleets:
        raise InputError("fleets: at least one legal fleet must have a catch")
    catches = {
        n: _from_numbers(stock, settings, n) for n, own in fleets.items() if own.catch_at_age
    }
    tabled = [name for name in fleets if name not in catches]
    if bool(tabled) != bool(settings.catch):
        cause = "this setting is required" if tabled else "every fleet has its catch_at_age"
        raise InputError(f"catch: {cause}")
    if settings.catch:
        catches |= _from_masses(stock, settings.catch, tabled)
    if len({tuple(series) for series in catches.values()}) > 1:
        years = "; ".join(f"{name} has {spans(series)}" for name, series in catches.items())
        raise InputError(f"fleets: every catch must cover the same years, but {years}")
    for name, fleet in settings.fleets.items():
        if unknown := fleet.catch.keys() - catches.get(name, {}).keys():
            raise InputError(f"fleets.{name}.catch: the file has no catch for {min(unknown)}")
    return {name: catches[name] | fleet.catch for name, fleet in fleets.items()}


def _from_masses(stock: StockFile, file: str, names: list[str]) -> dict[str, Series]:
    if totals := stock.lowestoft(file):
        catch = totals.values[:, 0]
        if len(names) > 1 or not (totals.values == catch[:, None]).all() or catch.min() < 0:
            raise InputError(
                f"{totals.source}: as `catch`, it must be one fleet's yearly totals. Give numbers "
                "at age as the fleet's catch_at_age."
            )
        return {names[0]: dict(zip(totals.years.tolist(), catch.tolist(), strict=True))}
    table = stock.table(file, "year", *names)
    catches = stock.catches(table, names)
    if others := stock.unclaimed_columns(table, names):
        raise InputError(
            f"{table.path}: no fleet takes the catch in column '{others[0]}'. Add the fleet, or "
            f'put ignore_columns = ["{others[0].casefold()}"] at the top of the stock file.'
        )
    return catches


def _from_numbers(stock: StockFile, settings: IntegratedSettings, name: str) -> Series:
    given, by_year = settings.fleets[name].catch_at_age, settings.biology.by_year
    file = settings.gear(name).catch_mass or (by_year and (by_year.catch_mass or by_year.mass))
    if not (given and file):
        raise InputError(f"fleets.{name}.catch_at_age: it needs masses by year and age")
    numbers, masses = stock.by_age(given.file), stock.by_age(file)
    if not (set(numbers.years) <= set(masses.years) and set(numbers.ages) <= set(masses.ages)):
        raise InputError(f"{masses.source}: it needs every year and age of {numbers.source}")
    mass = masses.at(numbers.years, numbers.ages)
    caught = numbers.values * mass * given.number_unit * (by_year.mass_multiplier if by_year else 1)
    if not (caught >= 0).all() or (np.diff(numbers.years) != 1).any():
        raise InputError(f"{numbers.source}: every year and age needs a number and a mass")
    return dict(zip(numbers.years.tolist(), caught.sum(axis=1).tolist(), strict=True))


def catch_errors(settings: IntegratedSettings, years: Integers) -> Floats:
    """(year, fleet)"""
    by_fleet = (fleet.catch_sd or {0: EXACT} for fleet in settings.fleets.values())
    return np.transpose([_in_force(errors, years) for errors in by_fleet])


def _in_force(by_first_year: Mapping[int, T], years: Integers) -> list[T]:
    """Each value holds from its year on, and the first also before that."""
    starts = sorted(by_first_year)
    periods = np.maximum(np.searchsorted(starts, years, side="right") - 1, 0)
    return [by_first_year[starts[n]] for n in periods]
