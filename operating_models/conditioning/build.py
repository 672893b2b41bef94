"""Conditioning a stock: check every OM's inputs, fit them in turn, and gather the results."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from operating_models.conditioning import double_precision
from operating_models.conditioning.conditioned import Conditioned, Records
from operating_models.conditioning.fishery import describe_fishery
from operating_models.conditioning.stock_file import Specification, StockFile, read_stock_file
from operating_models.errors import InputError, located, require_known
from operating_models.stock import Fishery, Stock

# Each of these modules has a class `Fitter`. They are imported only when a stock uses them.
_KINDS = {"age_structured": "integrated.fitter", "jabba": "surplus.jabba", "cmsy": "surplus.cmsy"}


class Fitter(Protocol):
    """Reads and checks one OM's inputs when it is made, so that bad input fails at once."""

    records: Records
    needs: Sequence[str]  # OMs that must be fitted first

    def __init__(self, stock: StockFile, specification: Specification) -> None: ...

    def run(self, others: Mapping[str, Any]) -> Conditioned: ...


@dataclass(frozen=True)
class Conditioning:
    """A conditioned stock, with the estimates and diagnostics of each of its OMs."""

    stock: Stock
    fits: Mapping[str, Conditioned]

    def estimates(self) -> pd.DataFrame:
        rows = [(name, *each) for name, fit in self.fits.items() for each in fit.estimates]
        return pd.DataFrame(rows, columns=["om", "quantity", "estimate", "lower", "upper", "cv"])

    def table(self, name: str) -> pd.DataFrame:
        """One kind of diagnostic table, for all the OMs that have it."""
        tables = {om: fit.tables[name] for om, fit in self.fits.items() if name in fit.tables}
        if not tables:
            return pd.DataFrame()
        return pd.concat(tables, names=["om"]).reset_index("om").reset_index(drop=True)

    def faults(self) -> dict[str, list[str]]:
        """The OMs that did not converge, and why."""
        return {om: f.convergence["faults"] for om, f in self.fits.items() if not f.model.converged}


@dataclass(frozen=True)
class Prepared:
    """A stock whose settings and data have all been read and checked."""

    file: StockFile
    fishery: Fishery
    fitters: Mapping[str, Fitter]  # in an order that puts each after those it needs

    def fit(self, progress: Callable[[int, int], None] = lambda done, total: None) -> Conditioning:
        file, header = self.file, self.file.header
        fits: dict[str, Conditioned] = {}
        for name, fitter in self.fitters.items():
            progress(len(fits), len(self.fitters))
            with located(f"{file.path}: operating model {name}"), double_precision():
                fits[name] = _filed(fitter.run(self.fitters), file.specifications[name])
        progress(len(fits), len(self.fitters))
        fits = {name: fits[name] for name in file.specifications if name in fits}
        models = {name: fit.model for name, fit in fits.items()}
        name = header.name or file.path.stem
        return Conditioning(Stock(name, self.fishery, models, header.title, header.caveats), fits)


def condition(stock: str | Path, operating_models: Sequence[str] | None = None) -> Conditioning:
    """Fit a bundled stock or a stock file: all its OMs, or those named and any they lean on."""
    return prepare(stock, operating_models).fit()


def prepare(stock: str | Path, operating_models: Sequence[str] | None = None) -> Prepared:
    file = read_stock_file(stock)
    fitters: dict[str, Fitter] = {}
    with located(file.path), double_precision():
        for name in file.header.management.focus:
            with located("management.focus"):
                require_known(name, file.specifications, "operating model")
        for name in operating_models or file.specifications:
            _add_fitter(file, name, fitters, ())
        fishery = describe_fishery(file.header.management, *_shared_records(fitters))
    return Prepared(file, fishery, fitters)


def _add_fitter(
    file: StockFile, name: str, fitters: dict[str, Fitter], waiting: tuple[str, ...]
) -> None:
    require_known(name, file.specifications, "operating model")
    if name in waiting:
        raise InputError(f"these OMs lean on each other in a circle: {', '.join(waiting)}")
    if name in fitters:
        return
    specification = file.specifications[name]
    with located(f"operating model {name}") if len(file.specifications) > 1 else nullcontext():
        kind = str(specification.settings.get("model", "age_structured"))
        require_known(kind, _KINDS, "model")
        fitter = import_module(f"{__package__}.{_KINDS[kind]}").Fitter(file, specification)
        for other in fitter.needs:
            _add_fitter(file, other, fitters, (*waiting, name))
    fitters[name] = fitter


def _shared_records(fitters: Mapping[str, Fitter]) -> Records:
    """One manager faces all the OMs, so they must agree on the last year and on the index."""
    records = [fitter.records for fitter in fitters.values()]
    observed: dict[str, dict[int, float]] = {}
    for name, own in zip(fitters, records, strict=True):
        if own.last_year != records[0].last_year:
            raise InputError(f"operating model {name}: every OM must have the same last_year")
        if (
            "cpue" in own.observed
            and observed.get("cpue", own.observed["cpue"]) != own.observed["cpue"]
        ):
            raise InputError(f"operating model {name}: every OM must project the same index")
        observed = {**own.observed, **observed}
    return records[0]._replace(observed=observed)


def _filed(fit: Conditioned, specification: Specification) -> Conditioned:
    variant = specification.variant
    provenance = {
        **fit.model.provenance,
        "package_version": version("toothfish-mse"),
        "settings": specification.settings,
        "convergence": fit.convergence,
    }
    model = replace(
        fit.model,
        description=variant.description,
        role=variant.role,
        base=variant.same_fit_as or variant.based_on or "",
        weight=variant.weight,
        converged=not fit.convergence["faults"],
        provenance=provenance,
    )
    return replace(fit, model=model)
