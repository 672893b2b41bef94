"""Results are an xarray Dataset that shows itself briefly."""

import json
from typing import Any, cast

import numpy as np
import xarray as xr

from mse.engine.failures import Failure, describe_failures
from mse.engine.variables import variables_among
from operating_models.display import Card, Shown, counted
from operating_models.inputs.errors import listed, spans

SHOWN_NAMES = 12


class Results(Shown, xr.Dataset):
    """Once it is no longer a cube, as after `mean("replicate")`, it shows itself as xarray does."""

    __slots__ = ()

    def _labels(self, name: str) -> list[Any]:
        return np.atleast_1d(self.variables[name]).tolist()

    def _headline(self) -> str:
        nouns = {"procedure": "procedure", "om": "OM", "replicate": "replicate", "year": "year"}
        sizes = (counted(self.variables[name].size, noun) for name, noun in nouns.items())
        return f"Results (an xarray Dataset): {' × '.join(sizes)}"

    def _card(self) -> Card:
        """It reads no simulated value, because those may be large and still on disk."""
        procedures, oms = self._labels("procedure"), self._labels("om")
        simulated, references = variables_among(self), self._stored("references")
        failures = [Failure(*each) for each in self._stored("failures")]
        failures = [each for each in failures if each.procedure in procedures and each.om in oms]
        others = [name for name in self.data_vars if name not in simulated]
        facts = {
            "Title": str(self.attrs["title"]),
            "Procedures": listed(
                (f"{name} (reference)" if name in references else name for name in procedures),
                SHOWN_NAMES,
            ),
            "OMs": listed(oms, SHOWN_NAMES),
            "Years": spans(self._labels("year")),
            "Seed": str(self.attrs["seed"]),
            "Other variables": f"{listed(others)}; .info() lists them all" * bool(others),
        }
        rows = [
            (name, *(str(self.variables[name].attrs.get(k, "")) for k in ("units", "long_name")))
            for name in simulated
        ]
        notes = describe_failures(failures).replace("\n  ", " ").splitlines()
        if "summary" in self.attrs:
            notes.append(
                f"These are a sample of {self._stored('summary')['replicates']:,} replicates."
            )
        notes += self._stored("caveats")
        return Card(facts, ("Variable", "Unit", "Meaning"), rows, notes)

    def _stored(self, name: str) -> Any:
        return json.loads(self.attrs.get(name, "[]"))

    def _forms(self) -> tuple[str, Card] | None:
        try:
            return (self._headline(), self._card()) if variables_among(self) else None
        except (LookupError, TypeError, ValueError):  # a dimension or an attribute has gone
            return None

    def __repr__(self) -> str:
        if forms := self._forms():
            return forms[1].text(forms[0])
        return xr.Dataset.__repr__(self)

    def _repr_html_(self) -> str:
        if forms := self._forms():
            return forms[1].html(forms[0])
        return xr.Dataset._repr_html_(self)


def as_results(cube: xr.Dataset) -> Results:
    """The same object, so that a file's values stay unread and `close` still closes it."""
    cube.__class__ = Results
    return cast(Results, cube)
