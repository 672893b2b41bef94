"""Checks that a cube, which may have been stored, cut or edited, still has the layout of one."""

import json

import numpy as np
import xarray as xr

from mse.cube.results import DIMENSIONS, dimensions_of, failures_of, fishery_of, labels, study_of
from operating_models.support.errors import InputError, listed, located
from operating_models.variables import further_dimensions, is_variable, variables_among

BY_OM = (
    "k_sp",
    "b_msy",
    "harvest_rate_msy",
    "last_biomass",
    "weight",
    "role",
    "description",
    "base",
)
REQUIRED = (*BY_OM, "fallbacks", "history_depletion", "history_spawning_biomass")
_BY_PREFIX = {
    "statistic": DIMENSIONS[:3],
    "deterministic": ("procedure", "om", "year"),
    "history": ("om", "history_year"),
    "replicate": ("om", "replicate"),
    "fallbacks": ("procedure", "om"),
}


def with_all_dimensions(results: xr.Dataset, every_year: bool = True) -> xr.Dataset:
    """The checked cube, with any dimension that `results.sel(om="OM01")` or the like dropped."""
    if "fishery" not in getattr(results, "attrs", {}):
        raise InputError("these are not results from mse.evaluate or mse.open_results")
    with located(results.encoding.get("source", "results")):
        if lacking := [n for n in (*DIMENSIONS, "history_year", *REQUIRED) if n not in results]:
            raise InputError(f"this cube lacks {listed(lacking)}. Cut it only with sel or isel.")
        results = _in_standard_order(results)
        _require_readable_attributes(results)
        _require_sound_values(results)
        if every_year:
            _require_every_year(results)
    return results


def _dimensions_of(name: str) -> tuple[str, ...]:
    if is_variable(name):
        return dimensions_of(name)
    if name.startswith("history_"):
        return *_BY_PREFIX["history"], *further_dimensions(name.removeprefix("history_"))
    return (
        ("om",)
        if name in (*BY_OM, "f_bar_msy", "last_catch")
        else _BY_PREFIX.get(name.partition("_")[0], ())
    )


def _in_standard_order(results: xr.Dataset) -> xr.Dataset:
    further = {each for name in variables_among(results) for each in further_dimensions(name)}
    if lacking := sorted(name for name in further if name not in results):
        raise InputError(f"this cube lacks {listed(lacking)}. Cut it only with sel or isel.")
    dropped = [name for name in (*DIMENSIONS, "history_year", *further) if name not in results.dims]
    changed = {}
    for name in map(str, results.data_vars):
        variable, expected = results.variables[name], _dimensions_of(name)
        own = [each for each in variable.dims if each == f"year_{name}"]  # of a yearly event
        if expected and variable.dims != (*expected, *own):
            if {*variable.dims, *dropped} - {*dropped, *own} != {*expected} - {*dropped}:
                raise InputError(f"{name} must have the dimensions {', '.join(expected)}")
            changed[name] = variable.set_dims((*expected, *own))
    if not changed:
        return results
    coordinates = {name: np.atleast_1d(results[name]) for name in dropped}
    others = results.drop_vars([*changed, *dropped])
    return others.assign_coords(coordinates).assign(changed)


def _require_readable_attributes(results: xr.Dataset) -> None:
    try:
        fishery_of(results), failures_of(results)
        study, attributes = study_of(results), results.attrs
        dict(study["procedures"]), study["stock"], study["deterministic"], study["final_year"]
        attributes["title"], attributes["seed"], attributes["package_version"]
        list(json.loads(attributes["caveats"])), dict(json.loads(attributes["data_fingerprints"]))
    except (KeyError, TypeError, ValueError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else "one cannot be read"
        raise InputError(f"the attributes of this cube are damaged: {cause}") from None


def _require_sound_values(results: xr.Dataset) -> None:
    for name in (*DIMENSIONS, "history_year"):
        if not results.sizes[name]:
            raise InputError(f"this cube has no {name} left")
    for name in ("procedure", "om"):
        if len(set(labels(results, name))) < results.sizes[name]:
            raise InputError(f"a {name} is in this cube twice")
    if not variables_among(results):
        raise InputError("this cube has no simulated variable left")
    for name in map(str, results.data_vars):
        is_text = name in ("role", "description", "base")
        if _dimensions_of(name) and not is_text and results[name].dtype.kind not in "fiub":
            raise InputError(f"{name} does not hold numbers")
    for name in ("k_sp", "b_msy", "weight"):
        values = results[name].to_numpy()
        if not (np.isfinite(values) & (values >= 0)).all():
            raise InputError(f"{name} must be finite and 0 or more")


def _require_every_year(results: xr.Dataset) -> None:
    years, fishery = results["year"].to_numpy(), fishery_of(results)
    if not np.array_equal(years, fishery.first_year + np.arange(len(years))):
        raise InputError("statistics need every year from the start of the projection")
    if years[-1] < fishery.summary_from:
        raise InputError(f"statistics start in {fishery.summary_from}, and this cube ends before")
