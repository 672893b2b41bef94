"""The values that tuning or a search may give a procedure's parameter."""

from collections.abc import Mapping
from dataclasses import replace

from mse.engine.blocks import Block, run_block
from mse.engine.plan import Plan, ProcedureLike, as_procedure
from operating_models.stock.fishery import Fishery
from operating_models.support.errors import InputError
from procedures import Procedure, SettingError
from procedures.errors import MissingSetting
from procedures.parameters import Range, public_name

Bounds = tuple[float, float]


def typical_size(allowed: Range | None, fishery: Fishery) -> float | None:
    """The latest real value in the parameter's unit, so that a search is alike in any unit."""
    real = fishery.real(allowed.unit_of) if allowed else {}
    return next((real[year] for year in sorted(real, reverse=True) if real[year]), None)


def with_start(
    procedure: ProcedureLike, parameters: Mapping[str, Bounds | None], fishery: Fishery
) -> Procedure:
    """The procedure, with a first guess at each of `parameters` that it needs and lacks."""
    ranges = {public_name(name): bounds for name, bounds in parameters.items()}
    while True:
        try:
            return as_procedure(procedure)
        except InputError as error:
            missing = error.__cause__
            if not isinstance(missing, MissingSetting) or missing.name not in ranges:
                raise
        given = procedure if isinstance(procedure, Mapping) else {"rule": procedure}
        bounds = ranges.pop(missing.name)
        guess = sum(bounds) / 2 if bounds else typical_size(missing.allowed, fishery) or 1.0
        whole = missing.allowed and missing.allowed.whole
        procedure = {**given, missing.name: round(guess) if whole else guess}


def allowed_range(plan: Plan, name: str, parameter: str, bounds: Bounds | None) -> Range:
    procedure = plan.procedures[name]
    try:
        allowed = procedure.range_of(parameter) or Range(
            whole=_is_whole(plan, procedure, parameter)
        )
        if bounds is None:
            return allowed
        lower, upper = (allowed.check(f"bounds of {parameter}", bound) for bound in bounds)
    except SettingError as error:
        raise InputError(str(error)) from None
    if lower >= upper:
        raise InputError(f"bounds of {parameter}: give [lower, upper], the smaller first")
    return replace(allowed, lower=lower, upper=upper, open=False)


def _is_whole(plan: Plan, procedure: Procedure, parameter: str) -> bool:
    """`years=3` counts years but `gain=1` need not be whole. Only trying the rule can tell."""

    def works(value: float) -> bool:
        changed = {"": procedure.with_settings(**{parameter: value})}
        small = replace(plan, procedures=changed, variables=("tac",))
        return not run_block(small, Block(range(1), range(1), range(1, 3))).incidents.failures

    value = procedure.all_settings().get(parameter)
    return type(value) is int and not works(float(value)) and works(value)
