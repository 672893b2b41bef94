"""How each procedure's first TAC answers to the indicators that it reads.

The procedure itself is called, limits and all, on the data of its first decision with the last
values of one indicator made up. Results keep the curves, because opening them runs no rule.
"""

import inspect
import json
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, NoReturn

import numpy as np
import xarray as xr

from mse.cube.results import to_json
from mse.engine.blocks import Block, run_block
from mse.engine.plan import Plan, calendar_of
from operating_models.support.arrays import Floats
from operating_models.support.errors import collected_notices
from operating_models.variables import (
    BY_RELEASE,
    RECAPTURES_PREFIX,
    SINGLE,
    from_source,
    release_year,
)
from procedures import Control, Observations, Procedure
from procedures.observations import REAL_LENGTH, Calendar, read_only

POINTS, MADE_UP_VALUES = 101, 3
NOT_INDICATORS = from_source(SINGLE, "record")
# How far an indicator is varied, in multiples of its recent level.
USUAL_REACH = 0.1, 2.0
REACH = {"mean_length": (0.85, 1.15), REAL_LENGTH: (0.85, 1.15), "tag_recaptures": (0.0, 4.0)}


def responses_attribute(plan: Plan) -> dict[str, str]:
    """What results keep about each procedure, so that a report can describe it without its code."""
    responses = {
        name: {
            "docstring": "" if procedure.is_built_in else _docstring(procedure),
            "limits": asdict(procedure.limits),
            **_first_decision(plan, name),
        }
        for name, procedure in plan.procedures.items()
    }
    return {"responses": to_json(responses)}


def responses_of(results: xr.Dataset) -> dict[str, dict[str, Any]]:
    return json.loads(results.attrs.get("responses", "{}"))


def _docstring(procedure: Procedure) -> str:
    """Of a function. Any other callable may have only that of its class, such as `partial`."""
    return (inspect.getdoc(procedure.rule) or "") if inspect.isroutine(procedure.rule) else ""


class _Answered(BaseException):
    """Ends the closed loop at its first decision. The loop would catch an Exception."""

    def __init__(self, response: dict[str, Any]) -> None:
        self.response = response


def _first_decision(plan: Plan, name: str) -> dict[str, Any]:
    """Nothing, for a rule that cannot be probed. The run itself reports a rule's faults."""
    procedure, model = plan.procedures[name], plan.models[0]
    calendar = calendar_of(plan.fishery)

    def probe(data: Observations) -> NoReturn:
        raise _Answered(_Probe(procedure, data, calendar).response() | {"om": model.name})

    spy = {name: Procedure(probe, data_lag=procedure.data_lag)}
    calm = replace(plan, procedures=spy, replicates=1, deterministic=True, variables=("tac",))
    calm = replace(calm, final_year=min(calendar.first_decision, plan.final_year))
    try:
        with collected_notices(), np.errstate(all="ignore"):  # they would be of made-up data
            run_block(calm, Block(range(1), range(1), range(1)))
    except _Answered as answered:
        return answered.response
    except Exception:
        return {}
    return {}


class _Probe:
    def __init__(self, procedure: Procedure, data: Observations, calendar: Calendar) -> None:
        self.procedure, self.data, self.calendar = procedure, data, calendar
        self.read = {"tac": data.tac[0]}  # each series that the rule has asked for, by year

    def response(self) -> dict[str, Any]:
        self._tacs({})
        curves: dict[str, dict[str, Any] | None] = {}
        # A made-up value may lead the rule to read a series that it had not read before.
        while new := [name for name in self._indicators() if name not in curves]:
            curves[new[0]] = self._curve(new[0])
        reads = list(dict.fromkeys(map(_family, self.read)))
        if not curves and "cpue" in self.calendar.indices.values():
            self.read["cpue"] = self._seen("cpue")
            curves["cpue"] = self._curve("cpue")
        return {
            "year": self.data.year,
            "last_tac": self.read["tac"][-1],
            "reads": reads,
            "curves": [curve for curve in curves.values() if curve],
        }

    def _indicators(self) -> list[str]:
        return [_family(name) for name in self.read if name not in NOT_INDICATORS]

    def _curve(self, indicator: str) -> dict[str, Any] | None:
        multiples = np.linspace(*REACH.get(indicator, USUAL_REACH), POINTS)
        if indicator == BY_RELEASE:
            names = [name for name in self.read if _family(name) == BY_RELEASE]
            made_up = {name: np.outer(self.read[name], multiples) for name in names}
            recent, years = 1.0, []
        else:
            values = self.read[indicator]
            latest = np.flatnonzero(~np.isnan(values))[-MADE_UP_VALUES:]
            if not values[latest].any():
                return None
            recent, years = values[latest].mean(), self.data.years[latest].tolist()
            made_up = {indicator: _for_each_point(values)}
            made_up[indicator][latest] = recent * multiples
        return {
            "indicator": indicator,
            "years": years,
            "recent": recent,
            "x": recent * multiples,
            "tac": self._tacs(made_up),
        }

    def _tacs(self, made_up: Mapping[str, Floats]) -> Floats:
        """Each point of a curve is a replicate. The rule is given a series when it asks for it."""

        def fetch(name: str) -> Floats:
            if name not in self.read:
                self.read[name] = self._seen(name)
            return read_only(made_up[name] if name in made_up else _for_each_point(self.read[name]))

        year, lag = self.data.year, self.procedure.data_lag
        answer = self.procedure(Observations({}, self.calendar, year, lag, fetch=fetch))
        if isinstance(answer, Control):
            raise TypeError("only one TAC can be drawn as a curve")
        return answer

    def _seen(self, name: str) -> Floats:
        if name.startswith(RECAPTURES_PREFIX):
            return self.data.recaptures_from(release_year(name))[0]
        index = next((n for n, series in self.calendar.indices.items() if series == name), None)
        (values,) = self.data.indices[index] if index else getattr(self.data, name)
        if values.ndim > 1:
            raise TypeError("only one number a year can be varied")
        return values


def _family(series: str) -> str:
    """The recaptures from all years of release vary together."""
    return BY_RELEASE if series.startswith(RECAPTURES_PREFIX) else series


def _for_each_point(values: Floats) -> Floats:
    return np.repeat(values[:, None], POINTS, axis=1)
