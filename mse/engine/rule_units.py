"""Checks on rules that turn an estimate of spawners into a catch, which need not share its unit."""

from collections.abc import Iterator, Sequence

import numpy as np

from operating_models.interface import OperatingModel
from operating_models.stock.fishery import Fishery
from operating_models.support.errors import InputError
from procedures import Procedure
from procedures.rules import CATCH_PER_SPAWNER, forecasts_at_age

WRONG_UNIT = 10  # the factor by which a stated ratio may miss the stock's own
NOTABLE = 1.2
ABSURD_TAC = 100  # times the most that the fleets could ever catch


def _ratio_setting(procedure: Procedure) -> str | None:
    if not procedure.is_built_in or forecasts_at_age(procedure.rule_name, procedure.settings):
        return None
    return CATCH_PER_SPAWNER.get(procedure.rule_name)


def _exploitable_per_spawner(models: Sequence[OperatingModel]) -> float | None:
    """In the last fitted year, as a median over the OMs that know it."""
    ratios = [
        model.history.series["exploitable_biomass"][-1] / spawning
        for model in models
        if "exploitable_biomass" in model.history.series
        and (spawning := np.median(model.history.spawning_biomass[:, -1]))
    ]
    return float(np.median(ratios)) if ratios else None


def _last_ratio(ratio: float, fishery: Fishery) -> str:
    start = f"In {fishery.first_year - 1} the fleets could catch {ratio:.3g}"
    if fishery.spawning_unit:
        return f"{start} {fishery.mass_unit} for each unit of spawning output"
    return f"{start} times the {fishery.spawning_name.lower()}"


def require_fitting_units(
    procedure: Procedure, fishery: Fishery, models: Sequence[OperatingModel]
) -> None:
    """Where spawners are not the stock's biomass, the user must say how the two compare."""
    if not (setting := _ratio_setting(procedure)):
        return
    if fishery.spawning_unit:
        unit, mass = fishery.spawning_unit, fishery.mass_unit
        cause = f"this stock's spawning output is in {unit}, not in {mass}"
        other_way = f' If the output is a mass, import it with spawning_unit = "{mass}".'
    elif fishery.spawners and procedure.rule_name == "ices_msy":
        cause, other_way = "this stock's spawning biomass is of females alone", ""
    else:
        return
    given, ratio = procedure.settings.get(setting), _exploitable_per_spawner(models)
    is_far_off = given and ratio and not 1 / WRONG_UNIT <= given / ratio <= WRONG_UNIT
    if given is not None and not is_far_off:
        return
    known = f" {_last_ratio(ratio, fishery)}." if ratio else ""
    raise InputError(
        f"{procedure.rule_name} turns spawning biomass into a catch, but {cause}. Give a "
        f"`{setting}` that converts it.{known}{other_way}"
    )


def unit_caveats(
    procedure: Procedure, fishery: Fishery, models: Sequence[OperatingModel]
) -> Iterator[str]:
    yield from _of_the_ratio(procedure, fishery, models)
    if procedure.is_built_in and procedure.rule_name == "ices_msy":
        k_sp = np.median([np.median(model.k_sp) for model in models])
        for name in ("b_trigger", "b_lim"):
            if not 0.001 < (share := (procedure.settings.get(name) or k_sp) / k_sp) < 2:
                unit = fishery.spawning_in
                yield f"Its {name} is {share:.2g} times K. Check that it is in {unit}."


def _of_the_ratio(
    procedure: Procedure, fishery: Fishery, models: Sequence[OperatingModel]
) -> Iterator[str]:
    if not (setting := _ratio_setting(procedure)):
        return
    settings, ratio = procedure.all_settings(), _exploitable_per_spawner(models)
    if procedure.rule_name != "ices_msy":
        if fishery.spawners and not fishery.spawning_unit:
            yield "Its harvest rates are shares of the spawning biomass of females alone."
        return
    if ratio and not 1 / NOTABLE < (share := settings[setting] / ratio) < NOTABLE:
        yield (
            f"{_last_ratio(ratio, fishery)}, against a {setting} of {settings[setting]:.3g}. So "
            f"the true F on fully selected fish is roughly {share:.2g} times the rule's."
        )


def output_taken_for_mass(tac: float, fishery: Fishery, models: Sequence[OperatingModel]) -> str:
    """Why a TAC from a rule that read an estimate of spawning output is wrong, if it plainly is."""
    most = max(np.max(m.history.series.get("exploitable_biomass", np.inf)) for m in models)
    if not fishery.spawning_unit or tac <= ABSURD_TAC * most:
        return ""
    return (
        f"the rule set a TAC of {tac:.3g} {fishery.mass_unit}, {tac / most:.2g} times the most "
        "that the fleets could ever catch. It reads biomass_estimate, which for this stock is "
        f"spawning output in {fishery.spawning_unit}, not a mass."
    )
