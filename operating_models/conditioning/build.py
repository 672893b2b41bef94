"""Conditioning a stock: check every OM's inputs, fit them in turn, and gather the results."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Protocol

from operating_models.conditioning import double_precision
from operating_models.conditioning.stock_file import (
    Specification,
    StockFile,
    Variant,
    read_stock_file,
)
from operating_models.interface import OperatingModel
from operating_models.stock.fishery import Fishery
from operating_models.stock.management import Records, describe_fishery, shared_records
from operating_models.stock.stock import Stock
from operating_models.storage.conditioned import Conditioned, Conditioning
from operating_models.support.errors import InputError, located, notify, require_known
from operating_models.support.progress import Progress, ProgressLike, no_progress, watching
from operating_models.support.version import __version__

# Each is imported only when a stock uses it.
_FITTERS = {
    "age_structured": "integrated.fitter:IntegratedFitter",
    "jabba": "surplus.jabba:JabbaFitter",
    "cmsy": "surplus.cmsy:CmsyFitter",
}


class Fitter(Protocol):
    """Reads and checks one OM's inputs when it is made, so that bad input fails at once."""

    records: Records
    needs: Sequence[str]  # OMs that must be fitted first

    def __init__(self, stock: StockFile, specification: Specification) -> None: ...

    def fingerprint(self) -> str: ...

    def run(self, others: Mapping[str, Any]) -> Conditioned: ...


@dataclass(frozen=True)
class Prepared:
    """A stock whose settings and data have all been read and checked."""

    file: StockFile
    fishery: Fishery
    fitters: Mapping[str, Fitter]  # in an order that puts each after those it needs

    def fit(self, progress: Progress = no_progress) -> Conditioning:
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
        stock = Stock(name, self.fishery, models, header.title, header.caveats)
        return Conditioning(stock, {om: replace(fit, model=stock[om]) for om, fit in fits.items()})


def condition(
    stock: str | Path,
    operating_models: Sequence[str] | None = None,
    *,
    progress: ProgressLike = None,
) -> Conditioning:
    """Fit the operating models of a stock to its data. This needs the `fit` extra.

    Args:
        stock: The name of a bundled stock, or the path of a stock file.
        operating_models: The OMs to fit, along with any that they lean on. By default, all.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        A `Conditioning`, with the fitted `stock`, its `estimates()` and each diagnostic `table()`.

    Example:
        fitted = mse.condition("pei", ["OM01"])
        mse.save_stock(fitted.stock, "conditioned")
    """
    with watching(progress, "Fitting") as advance:
        conditioning = prepare(stock, operating_models).fit(advance)
    for name, fit in conditioning.fits.items():
        for warning in fit.warnings:
            notify(f"{name}: {warning}")
    return conditioning


def prepare(stock: str | Path, operating_models: Sequence[str] | None = None) -> Prepared:
    file = read_stock_file(stock)
    fitters: dict[str, Fitter] = {}
    with located(file.path), double_precision():
        for name in file.header.management.focus:
            with located("management.focus"):
                require_known(name, file.specifications, "operating model")
        named = [operating_models] if isinstance(operating_models, str) else operating_models
        for name in named or file.specifications:
            _add_fitter(file, name, fitters, ())
        records = {name: fitters[name].records for name in file.specifications if name in fitters}
        fishery = describe_fishery(file.header.management, *shared_records(records))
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
    with located(f"operating model {name}" if len(file.specifications) > 1 else None):
        kind = str(specification.settings.get("model", "age_structured"))
        require_known(kind, _FITTERS, "model")
        fitter = resolve_name(f"{__package__}.{_FITTERS[kind]}")(file, specification)
        for other in fitter.needs:
            _add_fitter(file, other, fitters, (*waiting, name))
    fitters[name] = fitter


def filed_as(model: OperatingModel, variant: Variant) -> OperatingModel:
    return replace(
        model,
        description=variant.description,
        role=variant.role,
        base=variant.same_fit_as or variant.based_on or "",
        weight=variant.weight,
    )


def _filed(fit: Conditioned, specification: Specification) -> Conditioned:
    provenance = {
        **fit.model_with_estimates().provenance,
        "package_version": __version__,
        "settings": specification.settings,
        "convergence": fit.convergence,
        "warnings": list(fit.warnings),
    }
    model = replace(fit.model, converged=not fit.convergence["faults"], provenance=provenance)
    return replace(fit, model=filed_as(model, specification.variant))


def still_current(earlier: Stock, now: Prepared) -> list[str]:
    """The earlier OMs that are not being fitted, and whose settings and data are unchanged."""
    names = [name for name in earlier.operating_models if name not in now.fitters]
    return [name for name in names if _is_current(name, earlier, now.file.path)]


def _is_current(name: str, earlier: Stock, path: Path) -> bool:
    try:
        prepared = prepare(path, [name])
        return all(  # the OMs that it leans on, too
            earlier[each].provenance.get("data_fingerprint") == fitter.fingerprint()
            and earlier[each].provenance.get("settings")
            == json.loads(json.dumps(prepared.file.specifications[each].settings))
            for each, fitter in prepared.fitters.items()
        )
    except InputError:
        return False


def joined(fitted: Stock, earlier: Stock, kept: Sequence[str], path: Path) -> Stock:
    """`fitted` with the `kept` OMs of `earlier`, in the stock file's order."""
    together = prepare(path, [*fitted.operating_models, *kept])
    models: dict[str, OperatingModel] = {}
    for name, specification in together.file.specifications.items():
        if name in kept:
            models[name] = filed_as(earlier[name], specification.variant)
        elif name in fitted.operating_models:
            models[name] = fitted[name]
    return replace(fitted, fishery=together.fishery, operating_models=models)
