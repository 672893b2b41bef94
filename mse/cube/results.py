"""The results cube: its layout, its provenance, and opening one from disk."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.models import by_om, history, variable_attributes
from mse.cube.netcdf import engine_for
from mse.engine.failures import Failure, Fallback, Incidents, describe_failures
from mse.engine.plan import Plan
from mse.version import __version__
from operating_models.stock.fishery import Fishery
from operating_models.storage.folder import check_format
from operating_models.support.arrays import Floats
from operating_models.support.checksum import checksum_of
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import InputError, listed, located, spans
from operating_models.variables import further_dimensions, variables_among
from procedures.control import in_words

SHOWN_NAMES = 12
NOUNS = {"procedure": "procedure", "om": "OM", "replicate": "replicate", "year": "year"}

FORMAT_VERSION = 3
AXES = {
    "procedure": "Management procedure",
    "om": "Operating model",
    "replicate": "Replicate, counted from 0",
    "year": "Projected year",
    "history_year": "Fitted year",
    "fleet": "Legal fleet",
    "stock": "Stock",
    "area": "Area",
    "age": "Age",
}
DIMENSIONS = ("procedure", "om", "replicate", "year")
REFERENCE = "reference rule, not a candidate"
# The keys of a stored procedure that only describe it, and are not its settings.
NOTES = frozenset({"description", "tuning_target", "tuning_om"})


class ShortForm(Shown):
    def __init__(self, results: xr.Dataset) -> None:
        self._results = results

    def _labels(self, name: str) -> list[Any]:
        return np.atleast_1d(self._results.variables[name]).tolist()

    def _headline(self) -> str:
        sizes = (counted(self._results.variables[name].size, noun) for name, noun in NOUNS.items())
        return f"Results: {' × '.join(sizes)}"

    def _card(self) -> Card:
        """It reads no simulated value, because those may be large and still on disk."""
        procedures, oms = self._labels("procedure"), self._labels("om")
        simulated, references = variables_among(self._results), self._stored("references")
        failures = [Failure(*each) for each in self._stored("failures")]
        failures = [each for each in failures if each.procedure in procedures and each.om in oms]
        others = [name for name in self._results.data_vars if name not in simulated]
        facts = {
            "Title": str(self._results.attrs["title"]),
            "Procedures": listed(
                (f"{name} (reference)" if name in references else name for name in procedures),
                SHOWN_NAMES,
            ),
            "OMs": listed(oms, SHOWN_NAMES),
            "Years": spans(self._labels("year")),
            "Seed": str(self._results.attrs["seed"]),
            "Other variables": f"{listed(others)}; .info() lists them all" if others else "",
        }
        rows = [
            (
                name,
                *(
                    str(self._results.variables[name].attrs.get(k, ""))
                    for k in ("units", "long_name")
                ),
            )
            for name in simulated
        ]
        notes = describe_failures(failures).replace("\n  ", " ").splitlines()
        if "summary" in self._results.attrs:
            notes.append(
                f"These are a sample of {self._stored('summary')['replicates']:,} replicates."
            )
        notes += self._stored("caveats")
        return Card(facts, ("Variable", "Unit", "Meaning"), rows, notes)

    def _stored(self, name: str) -> Any:
        return json.loads(self._results.attrs.get(name, "[]"))


def _short_form(results: xr.Dataset) -> ShortForm:
    if "fishery" not in results.attrs or not all(name in results for name in NOUNS):
        raise AttributeError("mse")  # xarray then looks for a variable of this name
    return ShortForm(results)


def add_accessor() -> None:
    """`register_dataset_accessor` would hide a variable named `mse` in users' other Datasets."""
    xr.Dataset.mse = property(_short_form)  # type: ignore[attr-defined]


add_accessor()


def to_json(value: Any) -> str:
    return json.dumps(value, default=_as_plain)


@dataclass
class _Whole:
    contents: Shown


def _as_plain(value: Any) -> Any:
    """A rule's setting may be any object. Runs are compared by this, so a headline won't do."""
    if isinstance(value, Shown):
        return f"{value!r} {checksum_of(_Whole(value))}"
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def describe_plan(plan: Plan) -> dict[str, Any]:
    """The plan in the form of a study file."""
    return {
        "stock": plan.stock.name,
        "operating_models": [model.name for model in plan.models],
        "replicates": plan.replicates,
        "seed": plan.seed,
        "final_year": plan.final_year,
        "deterministic": plan.deterministic,
        "variables": plan.variables,
        "weights": {m.name: m.weight for m in plan.models if m.role == "reference"},
        "trials": {
            model.name: {"base": model.base, "description": model.description}
            | model.trials[-1].model_dump(exclude_none=True)
            for model in plan.stock.operating_models.values()
            if model.trials
        },
        "procedures": {
            name: {"rule": procedure.rule_name, **procedure.all_settings()}
            for name, procedure in plan.procedures.items()
        },
    }


def dimensions_of(variable: str) -> tuple[str, ...]:
    return *DIMENSIONS, *further_dimensions(variable)


def build_cube(plan: Plan, values: Mapping[str, Floats], incidents: Incidents) -> xr.Dataset:
    """The cube with `values` (procedure, OM, replicate, year), which may be left to add later."""
    fishery, models = plan.fishery, plan.models
    first = min(fishery.data_from, *(model.history.years[0] for model in models))
    history_years = np.arange(first, fishery.first_year)
    variables: dict[str, Any] = {
        name: (dimensions_of(name), array, variable_attributes(name, fishery))
        for name, array in values.items()
    }
    variables["fallbacks"] = count_fallbacks(plan, incidents.fallbacks)
    variables |= by_om(plan) | history(plan, len(history_years))
    coordinates = {
        "procedure": np.array(list(plan.procedures), dtype=object),
        "om": np.array([model.name for model in models], dtype=object),
        "replicate": np.arange(plan.replicates, dtype=np.int32),
        "year": plan.years.astype(np.int32),
        "history_year": history_years.astype(np.int32),
    }
    for dimension in (each for name in plan.variables for each in further_dimensions(name)):
        members = fishery.labels(dimension)
        coordinates[dimension] = np.array(members, object if isinstance(members[0], str) else float)
    attributes = {
        "Conventions": "CF-1.8",
        "source": "Closed-loop simulation by toothfish-mse",
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "title": plan.stock.title or plan.stock.name,
        "seed": plan.seed,
        "study": to_json(describe_plan(plan)),
        "fishery": fishery.model_dump_json(exclude_none=True),
        "data_fingerprints": to_json(
            {m.name: m.provenance.get("data_fingerprint") for m in models}
        ),
        **marks_of(plan, incidents),
        "failures": to_json(incidents.failures),
    }
    named = {
        name: (name, values, {"long_name": AXES.get(name, "Age, or lower edge of length class")})
        for name, values in coordinates.items()
    }
    return xr.Dataset(variables, named, attributes)


def marks_of(plan: Plan, incidents: Incidents) -> dict[str, str]:
    """The attributes that depend on what the rules turned out to set."""
    controls, caveats = dict(incidents.controls), plan.caveats()
    for name, control in controls.items():
        if control != "tac_by_fleet":
            caveats.append(
                f"{name}: It sets {in_words(control)} and no TAC, so its landings stand for its "
                "whole TAC in tables and figures. It has no TACs by fleet."
            )
    references = [
        name
        for name, procedure in plan.procedures.items()
        if procedure.is_reference or controls.get(name, "").startswith("f_set")
    ]
    return {"caveats": to_json(caveats), "references": to_json(references)}


def om_checksums(plan: Plan) -> dict[str, str]:
    """The attribute by which runs are known to share their OMs."""
    return {"om_checksums": to_json({model.name: model.checksum for model in plan.models})}


def count_fallbacks(plan: Plan, fallbacks: Iterable[Fallback]) -> xr.Variable:
    procedures, oms = list(plan.procedures), [model.name for model in plan.models]
    counts = np.zeros(plan.shape[:2])
    for procedure, om, decisions in fallbacks:
        counts[procedures.index(procedure), oms.index(om)] += decisions
    attributes = {"long_name": "TAC decisions in which the rule fell back", "units": "1"}
    return xr.Variable(("procedure", "om"), counts, attributes)


def open_results(path: str | Path) -> xr.Dataset:
    """Open stored results. Values are read only as they are used.

    Args:
        path: `results.nc`, or the folder that holds it.

    Returns:
        The results cube, an xarray Dataset. Close it, or use it in a `with`, to release the file.

    Example:
        with mse.open_results("output/study") as results:
            table = mse.statistics(results)
    """
    path = Path(path) / "results.nc" if Path(path).is_dir() else Path(path)
    with located(path):
        if not path.exists():
            raise InputError("no such file")
        try:
            with path.open("rb") as file:
                is_classic = file.read(3) == b"CDF"  # as another program may have saved it
            engine = "scipy" if is_classic else engine_for(path)
            results = xr.open_dataset(path, engine=engine, cache=False, mask_and_scale=False)
        except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"not a readable NetCDF file ({cause})") from None
        try:
            check_format(results.attrs.get("format_version", 0), FORMAT_VERSION)
            if "failures" not in results.attrs:  # the last thing that a run writes
                raise InputError("not the results of a finished `mse run`")
        except InputError:
            results.close()
            raise
    return results


def fishery_of(results: xr.Dataset) -> Fishery:
    return Fishery.model_validate_json(results.attrs["fishery"])


def study_of(results: xr.Dataset) -> dict[str, Any]:
    return json.loads(results.attrs["study"])


def failures_of(results: xr.Dataset) -> list[Failure]:
    return [Failure(*each) for each in json.loads(results.attrs["failures"])]


def references_of(results: xr.Dataset) -> list[str]:
    """The procedures that are yardsticks, such as fishing at the true F_MSY."""
    return json.loads(results.attrs.get("references", "[]"))


def has_f_msy(results: xr.Dataset) -> bool:
    """Whether any OM gives a harvest rate at MSY, without which there is no F / F_MSY."""
    return bool(np.isfinite(results.variables["harvest_rate_msy"].values).any())


def shown_name(results: xr.Dataset, procedure: str) -> str:
    return f"{procedure} (reference)" if procedure in references_of(results) else procedure


def labels(results: xr.Dataset, name: str) -> list[str]:
    return [str(label) for label in results.variables[name].values]
