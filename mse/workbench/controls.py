"""The numbers in a study that the page can move, and how far."""

import math
from numbers import Real
from typing import Any, NamedTuple

from mse.decisions.candidates import allowed_range, typical_size
from mse.decisions.stress_axes import KINDS, label_of
from mse.engine.plan import Plan
from mse.performance.definitions import limit_of
from mse.studies.study import Study
from mse.studies.study_file import ProcedureTable
from mse.workbench.changes import MAX_ADDED, TRIAL_SETTINGS
from procedures import Procedure
from procedures.interface import SHARED_RANGES
from procedures.parameters import public_name, signature_of


class Dial(NamedTuple):
    """A numeric setting of a procedure."""

    value: float | list[float] | None
    default: float | None  # what holds when it is left blank
    is_main: bool  # the rule's own, or a limit that is in use
    lower: float = -math.inf
    upper: float = math.inf
    whole: bool = False
    size: float = 1.0  # the scale of a slider, where the value gives none


def dials_of(plan: Plan, name: str) -> dict[str, Dial]:
    procedure = plan.procedures[name]
    given, dials = procedure.all_settings(), {}
    for key, value in (given | {k: None for k in SHARED_RANGES if k not in given}).items():
        if isinstance(value, list | tuple) and value and all(map(_is_number, value)):
            dials[key] = Dial(list(value), None, is_main=True)
        elif _is_number(value) or (value is None and procedure.range_of(key)):
            allowed = allowed_range(plan, name, key, None)
            size = typical_size(allowed, plan.fishery) or (5 if allowed.whole else 0.5)
            limits = allowed.lower, allowed.upper, allowed.whole
            dials[key] = Dial(value, _default(procedure, key), key in given, *limits, size)
    return dials


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _default(procedure: Procedure, key: str) -> float | None:
    if parameter := signature_of(procedure.rule)[0].get(key):
        return parameter.default if _is_number(parameter.default) else None
    return None if key in procedure.settings else getattr(procedure, key, None)


def _tuning_of(table: ProcedureTable) -> dict[str, str | None]:
    """The parameter and the OM that the tuner starts with."""
    tune = table.tune
    return {
        "tuned": public_name(tune.parameter) if tune else None,
        "om": table.tuning_om or (tune.om if tune else None),
    }


def describe_controls(study: Study, dials: dict[str, dict[str, Dial]]) -> dict[str, Any]:
    """Lists, because JavaScript would put names like `40` first in a mapping."""
    plan, unit = study.plan, study.plan.fishery.mass_unit
    limit = limit_of(plan.fishery, study.file.own_limit)
    return {
        "procedures": [
            {
                "name": name,
                "rule": study.procedures[name].rule_name,
                **_tuning_of(study.file.procedures[name]),
                "dials": [{"name": key, **dial._asdict()} for key, dial in own.items()],
            }
            for name, own in dials.items()
        ],
        "oms": [model.name for model in plan.models],
        "weights": [[m.name, m.weight] for m in plan.models if m.role == "reference"],
        "limit": limit.share_of_k,
        "limitInWords": limit.symbol(plan.fishery.spawning_in),
        "objectives": [
            {
                "number": number,
                "name": each.name or f"Objective {number}",
                "side": "at least" if each.sign > 0 else "at most",
                "bound": each.bound,
                "relativeTo": each.relative_to,
            }
            for number, each in enumerate(study.file.objectives, 1)
        ],
        "trials": [
            [name, label_of(name, unit) if name in KINDS else name.replace("_", " ").capitalize()]
            for name in sorted(TRIAL_SETTINGS, key=lambda name: name != "illegal_catch")
        ],
        "years": [plan.fishery.summary_from, plan.final_year],
        "most": MAX_ADDED,
        "file": study.path.stem,
    }
