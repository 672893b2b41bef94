"""Keeping the OMs that were conditioned before, when only some are fitted again."""

import json
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from operating_models.conditioning.build import Prepared, filed_as, prepare
from operating_models.interface import OperatingModel
from operating_models.stock.stock import Stock
from operating_models.support.errors import InputError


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
