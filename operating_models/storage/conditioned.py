"""What fitting or importing gives back, for every kind of model."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from operating_models.interface import OperatingModel
from operating_models.overview import QUANTITIES
from operating_models.stock.om_table import table_of_models
from operating_models.stock.stock import Stock
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import InputError, spans

FEW_INDEX_YEARS = 8


class Estimate(NamedTuple):
    """An estimate with its 95% interval and coefficient of variation, NaN where there is none."""

    quantity: str
    estimate: float
    lower: float = float("nan")
    upper: float = float("nan")
    cv: float = float("nan")


@dataclass(frozen=True)
class Conditioned(Shown):
    """One OM, with its estimates and diagnostics."""

    model: OperatingModel
    estimates: Sequence[Estimate]
    convergence: Mapping[str, Any]  # "faults" lists why the fit should not be used
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # fits and diagnostics
    notes: Sequence[str] = ()  # what a reader must know about these estimates
    warnings: Sequence[str] = ()  # reasons for doubt, which follow the OM into every study

    def __post_init__(self) -> None:
        require_distinct(estimate.quantity for estimate in self.estimates)

    def model_with_estimates(self) -> OperatingModel:
        """The OM, carrying the main estimates, so that it shows the same ones once it is stored."""
        main = {e.quantity: e[1:4] for e in self.estimates if e.quantity in QUANTITIES}
        return self.model._with_estimates(main)

    def _headline(self) -> str:
        return f"Fit of {self.model._headline()}"

    def _card(self) -> Card:
        card = self.model._card()
        facts = {**card.facts, "Tables": ", ".join(self.tables)}
        return Card(facts, notes=[*self.convergence["faults"], *card.notes, *self.notes])


@dataclass(frozen=True)
class Conditioning(Shown):
    """A conditioned stock, with the estimates and diagnostics of each of its OMs."""

    stock: Stock
    fits: Mapping[str, Conditioned]

    def _headline(self) -> str:
        faults = f", {len(self.faults())} NOT CONVERGED" if self.faults() else ""
        return f"Conditioning of {self.stock.name}: {counted(len(self.fits), 'OM')}{faults}"

    def _card(self) -> Card:
        table = table_of_models([fit.model for fit in self.fits.values()])
        names = dict.fromkeys(name for fit in self.fits.values() for name in fit.tables)
        facts = {"Title": self.stock.title, "Tables": ", ".join(names)}
        return replace(table, facts=facts, notes=[*table.notes, *self.caveats()])

    def estimates(self) -> pd.DataFrame:
        """Every estimate of every OM, as in `estimates.csv`.

        Returns:
            A table with the columns `om`, `quantity`, `estimate`, `lower`, `upper` and `cv`.
        """
        rows = [(name, *each) for name, fit in self.fits.items() for each in fit.estimates]
        return pd.DataFrame(rows, columns=["om", "quantity", "estimate", "lower", "upper", "cv"])

    def table(self, name: str) -> pd.DataFrame:
        """One kind of diagnostic table, for all the OMs that have it.

        Args:
            name: The name of the table, such as "indices" or "retrospectives".

        Returns:
            The OMs' tables one below another, with a column `om`. It is empty if none has one.
        """
        tables = {om: fit.tables[name] for om, fit in self.fits.items() if name in fit.tables}
        if not tables:
            return pd.DataFrame()
        return pd.concat(tables, names=["om"]).reset_index("om").reset_index(drop=True)

    def caveats(self) -> list[str]:
        """What these OMs assume or leave out, and any reason to doubt them."""
        return self.stock.caveats_of([fit.model for fit in self.fits.values()])

    def faults(self) -> dict[str, list[str]]:
        """The OMs that did not converge, and why."""
        return {om: f.convergence["faults"] for om, f in self.fits.items() if not f.model.converged}


def require_distinct(quantities: Iterable[str]) -> None:
    for name, count in Counter(quantities).items():
        if count > 1:
            raise InputError(f"two estimates would be named {name}. Rename a fleet or an index.")


def from_draws(draws: pd.DataFrame) -> list[Estimate]:
    """The median, central 95% and CV of each column."""
    points, cv = draws.quantile([0.5, 0.025, 0.975]), draws.std() / draws.mean().abs()
    return [Estimate(name, *[*points[name].tolist(), float(cv[name])]) for name in draws]


def mohns_rho(retrospectives: pd.DataFrame) -> Estimate:
    """The mean relative error of each peel's last biomass against the full fit's in that year."""
    biomass = retrospectives.set_index(["last_year", "year"])["spawning_biomass"]
    full = retrospectives["last_year"].max()
    peels = retrospectives.query("converged and last_year < @full")["last_year"].unique()
    errors = pd.Series(
        [biomass[year, year] / biomass[full, year] - 1 for year in peels], dtype=float
    )
    return Estimate("mohns_rho", float(errors.mean()))


def failed_peels(retrospectives: pd.DataFrame) -> Iterator[str]:
    failed = retrospectives.query("not converged")["last_year"].unique().tolist()
    if failed:
        yield (
            f"Mohn's rho leaves out {len(failed)} of {retrospectives['last_year'].nunique() - 1} "
            f"retrospective fits, which did not converge: those up to {spans(failed)}."
        )


def short_index(years: int) -> Iterator[str]:
    """A curve that is fitted through few points passes closer to them than the truth does."""
    if years < FEW_INDEX_YEARS:
        yield (
            f"The error of future CPUE is estimated from only {years} years, so it is probably too "
            "small. Test a larger one with a cpue_sd trial."
        )


def fingerprint(arrays: Iterable[Any], text: str = "") -> str:
    """A hash of the data as they were understood, whatever the form of their files."""
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update(" ".join(f"{value:.10g}" for value in np.ravel(array)).encode())
    return digest.hexdigest()
