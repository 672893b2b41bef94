"""What the two production models share: their data, their diagnostics and their reports."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from operating_models.conditioning.extrapolation import remote_k
from operating_models.conditioning.stock_file import MIN_INDEX_YEARS, Specification, StockFile
from operating_models.conditioning.surplus.settings import ProductionDiagnostics, SurplusSettings
from operating_models.interface import History
from operating_models.observation.indices import Index
from operating_models.population.surplus_production import Production, depletion_at_msy
from operating_models.stock.management import Records, Series, by_series, sampling_of
from operating_models.storage.conditioned import (
    Conditioned,
    Estimate,
    failed_peels,
    fingerprint,
    mohns_rho,
)
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, listed, located, notify
from operating_models.support.settings_file import validate

MIN_YEARS, MAX_YEARS = 10, 400
MIN_DRAWS = 2
MISSING_SE = 0.3  # JABBA's convention for a gap among the standard errors
AS_GIVEN = "As given"
HEADLINE = ("r", "k", "msy", "final_depletion")
SettingsT = TypeVar("SettingsT", bound=SurplusSettings)


@dataclass(frozen=True)
class Data:
    years: Integers
    catch: Floats  # (year,)
    names: tuple[str, ...]  # of the indices
    indices: Floats  # (index, year) with NaN for gaps
    errors: Floats  # (index, year) log-scale standard errors, or 0
    peeled: int = 0  # the last so many years are to be left out

    @property
    def used(self) -> int:
        return len(self.years) - self.peeled


class Result(NamedTuple):
    estimates: list[Estimate]  # the yearly biomass and depletion among them
    convergence: dict[str, Any]
    k: Floats  # (draw,)
    depletion: Floats  # (draw, year)
    parameters: dict[str, Any]  # for a `Production`, with catchability and index_sd by index
    tables: dict[str, pd.DataFrame]
    notes: list[str]
    warnings: Sequence[str] = ()

    def only(self, draws: np.ndarray) -> "Result":
        parameters = {k: v[draws] if np.ndim(v) else v for k, v in self.parameters.items()}
        return self._replace(
            k=self.k[draws], depletion=self.depletion[draws], parameters=parameters
        )

    def value(self, quantity: str) -> float:
        return next(each.estimate for each in self.estimates if each.quantity == quantity)


def _read_catch(stock: StockFile, settings: SurplusSettings) -> Series:
    names = settings.catch_columns
    table = stock.table(settings.catch, "year", *names)
    if names == ("catch",) and "catch" not in table and "ct" in table:  # as in CMSY's own files
        names = ("ct",)
    if settings.first_year:
        table.keep_years(settings.first_year)
        if settings.first_year not in table.years():
            raise InputError(f"first_year: {table.path} has no catch for {settings.first_year}")
    if settings.last_year:  # later rows may be there for the sake of other columns
        filled = [year for name in names for year in table.series(name)]
        table.keep_years(0, max([settings.last_year, *filled]))
    columns = stock.catches(table, names)
    of_indices = [
        column
        for name, index in settings.indices.items()
        for column in (index.column or name, index.se_column or "")
    ]
    if others := stock.unclaimed_columns(table, [*names, *of_indices]):
        notify(
            f"{table.path}: these columns were not used: {listed(others)}. Name any catch among "
            "them in catch_columns, and the rest in ignore_columns."
        )
    return {year: sum(each[year] for each in columns.values()) for year in columns[names[0]]}


def read_data(stock: StockFile, settings: SurplusSettings) -> tuple[Data, Records]:
    """The data to fit, and all that the manager has observed."""
    catch = _read_catch(stock, settings)
    last_year = settings.last_year or max(catch)
    years = np.array([year for year in catch if year <= last_year])
    if last_year not in catch or not MIN_YEARS <= len(years) <= MAX_YEARS:
        raise InputError(
            f"catch: give {MIN_YEARS} to {MAX_YEARS} years of catches up to {last_year}"
        )
    if not any(catch[year] for year in years):
        raise InputError("catch: every catch is 0")
    values, samplings, indices, errors = {}, {}, [], []
    for name, index in settings.indices.items():
        table = stock.table(index.file, "year", index.column or name)
        table.keep_years(settings.first_year or 0)
        series = table.series(index.column or name, positive=True)
        if sum(year <= last_year for year in series) < MIN_INDEX_YEARS or min(series) < years[0]:
            raise InputError(
                f"{table.path}: '{name}' needs {MIN_INDEX_YEARS} years or more, "
                "and none before the catches"
            )
        indices.append([series.get(year, np.nan) for year in years])
        errors.append(np.zeros(len(years)))
        if index.se_column:
            table = stock.table(index.se_file or index.file, "year", index.se_column)
            given = table.series(index.se_column, positive=True)
            errors[-1] += [given.get(year, MISSING_SE) for year in years]
        values[name] = series
        samplings[name] = sampling_of(index, series, last_year, name == settings.projected_index)
    shape = len(indices), len(years)
    catches = np.array([catch[year] for year in years])
    data = Data(
        years, catches, tuple(values), np.reshape(indices, shape), np.reshape(errors, shape)
    )
    observed = {"catch": catch} | by_series(values, settings.projected_index)
    return data, Records(last_year, observed, samplings)


class SurplusFitter(ABC, Generic[SettingsT]):
    settings_type: ClassVar[type]
    needs = ()

    def __init__(self, stock: StockFile, specification: Specification) -> None:
        if specification.variant.same_fit_as:
            raise InputError("same_fit_as: only age-structured models can share a fit")
        self.name, given = specification.name, specification.settings
        self.settings: SettingsT = validate(self.settings_type, given)
        self.data, self.records = read_data(stock, self.settings)
        self.check(self.settings, self.data)
        self.cases: dict[str, tuple[SettingsT, Data]] = {}
        asked: ProductionDiagnostics = self.settings.diagnostics
        for name, changes in asked.sensitivities.items():
            with located(f"diagnostics.sensitivities.{name}"):
                if name == AS_GIVEN or changes.keys() & {"model", "diagnostics"}:
                    raise InputError(
                        f"a case cannot be named '{AS_GIVEN}', or change the model or diagnostics"
                    )
                settings: SettingsT = validate(self.settings_type, {**given, **changes})
                self.cases[name] = settings, read_data(stock, settings)[0]
                self.check(*self.cases[name])
        with located("diagnostics.retrospectives"):
            shortest = replace(self.data, peeled=self.settings.diagnostics.retrospectives)
            if shortest.used < MIN_YEARS:
                raise InputError(f"so many leave fewer than {MIN_YEARS} years")
            self.check(self.settings, shortest)

    @abstractmethod
    def check(self, settings: SettingsT, data: Data) -> None:
        """Raise an InputError if these cannot be fitted."""

    @abstractmethod
    def fit(self, settings: SettingsT, data: Data, rough: bool = False) -> Result:
        """A `rough` fit is for a diagnostic, and may use less effort."""

    def run(self, others: Mapping[str, object]) -> Conditioned:
        data, result = self.data, self.fit(self.settings, self.data)
        estimates, tables, notes = list(result.estimates), dict(result.tables), list(result.notes)
        warnings = [*result.warnings, *remote_k(np.median(result.depletion, axis=0), "production")]
        if not result.convergence["faults"]:
            if self.settings.diagnostics.retrospectives:
                tables["retrospectives"] = self._retrospectives(result)
                estimates.append(mohns_rho(tables["retrospectives"]))
                warnings += failed_peels(tables["retrospectives"])
            if self.cases:
                tables["prior_sensitivity"] = self._sensitivities(result)
        if (data.errors[np.isfinite(data.indices)] == MISSING_SE).any():
            notes.append(f"Any gap among the standard errors counts as {MISSING_SE}.")
        model = self._operating_model(result)
        alive = model.survives_last_catch()
        if alive.sum() < MIN_DRAWS:
            result.convergence["faults"].append("hardly any draw can supply the last year's catch")
        elif not alive.all():
            model = self._operating_model(result.only(alive))
            warnings.append(
                f"{np.count_nonzero(~alive)} of {len(alive)} draws would collapse under the catch "
                f"of {data.years[-1]}. Projections leave them out, but the estimates count them."
            )
        return Conditioned(model, estimates, result.convergence, tables, notes, warnings)

    def fingerprint(self) -> str:
        return fingerprint([self.data.years, self.data.catch, self.data.indices, self.data.errors])

    def _retrospectives(self, full: Result) -> pd.DataFrame:
        frames = []
        for peel in range(self.settings.diagnostics.retrospectives + 1):
            data = replace(self.data, peeled=peel)
            result = self.fit(self.settings, data, rough=True) if peel else full
            years = data.years[: data.used]
            series = {
                name: [result.value(f"{name}_{year}") for year in years]
                for name in ("spawning_biomass", "depletion")
            }
            converged = not result.convergence["faults"]
            columns = {"last_year": years[-1], "year": years, **series, "converged": converged}
            frames.append(pd.DataFrame(columns))
        return pd.concat(frames, ignore_index=True)

    def _sensitivities(self, full: Result) -> pd.DataFrame:
        results = {AS_GIVEN: full}
        results |= {name: self.fit(*case, rough=True) for name, case in self.cases.items()}
        rows = [
            (name, *map(each.value, HEADLINE), not each.convergence["faults"])
            for name, each in results.items()
        ]
        return pd.DataFrame(rows, columns=["case", *HEADLINE, "converged"])

    def _operating_model(self, result: Result) -> Production:
        data, parameters = self.data, dict(result.parameters)
        biomass = result.k[:, None] * result.depletion
        series = {"exploitable_biomass": np.median(biomass, axis=0), "removals": data.catch}
        indices, by_index = [], (parameters.pop(key).T for key in ("catchability", "index_sd"))
        for (name, sampling), q, sd in zip(self.records.indices.items(), *by_index, strict=True):
            if sampling.is_main or sampling.years != ():
                fitted = {
                    "catchability": q[:, None],
                    "sd": sd[:, None],
                    "last_abundance": biomass[:, -1],
                }
                indices.append(Index(name=name, is_main=sampling.is_main, **fitted))
                series[indices[-1].variable] = np.median(q[:, None] * biomass, axis=0)
        return Production(
            name=self.name,
            k_sp=result.k,
            b_msy=result.k * depletion_at_msy(parameters["shape"]),
            harvest_rate_msy=parameters["r"] / parameters["shape"],
            history=History(data.years, biomass, series),
            indices=tuple(indices),
            last_catch=float(data.catch[-1]),
            provenance={"data_fingerprint": self.fingerprint()},
            **parameters,
        )


def yearly_columns(years: Integers, biomass: Floats, depletion: Floats) -> dict[str, Floats]:
    """Draws (draw, year) under the names that the estimates have."""
    return {
        f"{name}_{year}": column
        for name, draws in (("spawning_biomass", biomass), ("depletion", depletion))
        for year, column in zip(years, draws.T, strict=True)
    }
