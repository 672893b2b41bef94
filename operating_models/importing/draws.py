"""Several imported fits of one model, as the draws of one OM."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from operating_models.importing.indices import STAND_IN
from operating_models.importing.one_model import Imported
from operating_models.importing.replay import summary
from operating_models.interface import History
from operating_models.population.age_structured import AgeStructured, AssessedMsy
from operating_models.support.errors import InputError, located
from operating_models.support.parts import Part, arrays_of, for_years


def as_draws(fits: Sequence[Imported]) -> Imported:
    first, models = fits[0], [fit.model for fit in fits]
    if any(not np.array_equal(m.history.years, first.model.history.years) for m in models):
        raise InputError("draws of one OM must cover the same years")
    with located("these fits cannot be the draws of one OM"):
        population = _stacked([model.population for model in models], [len(m.k_sp) for m in models])
    real = (fit.records.observed["cpue"] for fit in fits if STAND_IN not in fit.records.indices)
    if any(each != first.records.observed["cpue"] for each in real):
        raise InputError("draws of one OM must have the same data for the main index")
    history = History(
        first.model.history.years,
        np.vstack([model.history.spawning_biomass for model in models]),
        {
            name: np.median([model.history.series[name] for model in models], axis=0)
            for name in first.model.history.series
        },
    )
    by_draw: dict[str, Any] = {
        name: np.concatenate([getattr(model, name) for model in models])
        for name in ("k_sp", "b_msy", "harvest_rate_msy")
    }
    by_draw["assessed_msy"] = _assessed_msy(models)
    rows = [fit.tables["replay"].assign(draw=n) for n, fit in enumerate(fits)]
    replay = pd.concat(rows, ignore_index=True)
    note = (
        f"There are {len(fits)} fits. Choices, index data and their fits are shown for the first."
    )
    return replace(
        first,
        model=replace(first.model, population=population, history=history, **by_draw),
        by_draw=pd.concat([fit.by_draw for fit in fits], ignore_index=True, join="inner"),
        tables={**first.tables, "replay": replay, "replay_errors": summary(replay)},
        notes=list(dict.fromkeys([note, *(each for fit in fits for each in fit.notes)])),
        warnings=list(dict.fromkeys(each for fit in fits for each in fit.warnings)),
        miss=next((fit.miss for fit in fits if fit.miss), ""),
    )


def _assessed_msy(models: Sequence[AgeStructured]) -> AssessedMsy | None:
    every = [model.assessed_msy for model in models if model.assessed_msy]
    if not every:
        return None
    if len(every) < len(models):
        raise InputError(
            "only some of these fits have an MSY of their own. To work it out for all, set "
            'projection.reference_points = "projection".'
        )
    is_proxy = any(each.is_proxy for each in every)
    return _stacked([replace(each, is_proxy=is_proxy) for each in every], [1] * len(every))


def _stacked(values: Sequence[Any], draws: Sequence[int], name: str = "structure") -> Any:
    first = values[0]
    if any(type(each) is not type(first) for each in values):
        raise InputError(f"they differ in their {name}")
    if isinstance(first, Part):
        own = {}
        for field in fields(first):
            members = [getattr(each, field.name) for each in values]
            dimensions = arrays_of(first).get(field.name, ())
            if "draw" not in dimensions:
                own[field.name] = _stacked(members, draws, field.name)
            elif all(member is not None for member in members):
                own[field.name] = _joined(members, draws, "year" in dimensions, field.name)
            else:  # such as a last deviation that only some know
                own[field.name] = None
        return replace(first, **own)
    if isinstance(first, tuple) and len({len(each) for each in values}) == 1:
        return tuple(_stacked(members, draws, name) for members in zip(*values, strict=True))
    if isinstance(first, tuple) or not all(np.array_equal(each, first) for each in values):
        raise InputError(f"they differ in their {name}")
    return first


def _joined(arrays: list[Any], draws: Sequence[int], by_year: bool, name: str) -> Any:
    if by_year:
        arrays = [for_years(each, max(array.shape[1] for array in arrays)) for each in arrays]
    try:
        shape = np.broadcast_shapes(*(each.shape[1:] for each in arrays))
    except ValueError:
        raise InputError(f"they differ in the shape of their {name}") from None
    return np.concatenate(
        [np.broadcast_to(a, (n, *shape)) for a, n in zip(arrays, draws, strict=True)]
    )
