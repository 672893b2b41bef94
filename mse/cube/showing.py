"""`results.mse`: the short form of results, which are themselves a plain xarray Dataset."""

import json
from typing import Any

import numpy as np
import xarray as xr

from mse.engine.failures import Failure, describe_failures
from mse.engine.variables import variables_among
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import listed, spans

SHOWN_NAMES = 12
NOUNS = {"procedure": "procedure", "om": "OM", "replicate": "replicate", "year": "year"}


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
            "Other variables": f"{listed(others)}; .info() lists them all" * bool(others),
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
