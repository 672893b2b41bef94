"""What a cube holds of its operating models: their reference points and their fitted past."""

from typing import Any

import numpy as np

from mse.engine.controls import Fleets
from mse.engine.declared import further_variables, setup_of
from mse.engine.plan import Plan
from mse.engine.random_numbers import Streams
from operating_models.population.age_structured import structure_of
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.variables import further_dimensions, kind_of


def variable_attributes(name: str, fishery: Fishery) -> dict[str, str]:
    long_name = kind_of(name).long_name.replace("Spawning biomass", fishery.spawning_name)
    return {"long_name": long_name, "units": fishery.unit_of(name)}


def _central(draws: Floats) -> Floats:
    return draws[0] if len(draws) == 1 else np.median(draws, axis=0)


def by_om(plan: Plan) -> dict[str, Any]:
    models, spawning, unit = plan.models, plan.fishery.spawning_name, plan.fishery.spawning_in
    msy = plan.fishery.of_msy("MSY")
    no_rate = [
        np.nan * m.k_sp if m.harvest_rate_msy is None else m.harvest_rate_msy for m in models
    ]
    references = {
        "k_sp": ([m.k_sp for m in models], f"Unfished {spawning.lower()}", unit),
        "b_msy": ([m.b_msy for m in models], f"{spawning} at {msy}", unit),
        "harvest_rate_msy": (no_rate, f"Removals over exploitable biomass at {msy}", "1"),
        "last_biomass": (
            [model.history.spawning_biomass[:, -1] for model in models],
            f"{spawning} in the last fitted year",
            unit,
        ),
    }
    structures, ages = [structure_of(model) for model in models], plan.fishery.fbar_ages
    pairs = list(zip(models, structures, strict=True))
    if ages and "f_bar" in plan.variables:
        at_msy = [own.mean_f_at_msy(ages) if own else np.nan * m.k_sp for m, own in pairs]
        references["f_bar_msy"] = at_msy, f"Mean F at {msy}", "per year"
    if "tac" in plan.fishery.assumed:
        last = [own.last_catch if own and own.past else np.nan * m.k_sp for m, own in pairs]
        references["last_catch"] = last, "Landings in the last past year", plan.fishery.mass_unit
    variables: dict[str, Any] = {}
    followed = []
    if any(len(model.k_sp) > 1 for model in models):
        noise = Streams(plan.seed, 0, plan.replicates, plan.deterministic)
        followed = [model.draws(noise) for model in models]
    for name, (draws, long_name, units) in references.items():
        attributes = {"long_name": long_name, "units": units}
        variables[name] = "om", np.array([_central(each) for each in draws]), attributes
        if followed:
            own = np.array([each[chosen] for each, chosen in zip(draws, followed, strict=True)])
            variables[f"replicate_{name}"] = ("om", "replicate"), own, attributes
    weights = np.array([float(model.weight) * (model.role == "reference") for model in models])
    variables["weight"] = "om", weights, {"long_name": "Weight in the pool", "units": "1"}
    for name, long_name in (
        ("role", "reference, robustness or extra"),
        ("description", "What sets the OM apart"),
        ("base", "The OM that a trial stresses"),
    ):
        text = np.array([getattr(model, name) for model in models], dtype=object)
        variables[name] = "om", text, {"long_name": long_name}
    return variables


def history(plan: Plan, years: int) -> dict[str, Any]:
    return _history_of_totals(plan, years) | _history_by_part(plan, years)


def _history_of_totals(plan: Plan, years: int) -> dict[str, Any]:
    """The fitted past, once for each OM."""
    tables: dict[str, Floats] = {}
    for om, model in enumerate(plan.models):
        biomass = model.history.spawning_biomass
        series = {
            "spawning_biomass": _central(biomass),
            "depletion": _central(biomass / model.k_sp[:, None]),
            **model.history.series,
        }
        for name, values in series.items():
            if name not in tables:
                tables[name] = np.full((len(plan.models), years), np.nan)
            tables[name][om, -len(values) :] = values
    return {
        f"history_{name}": (("om", "history_year"), table, _history_attributes(name, plan.fishery))
        for name, table in tables.items()
    }


def _history_by_part(plan: Plan, years: int) -> dict[str, Any]:
    """Of the OMs that keep their fitted past."""
    names = {n for n in plan.variables if kind_of(n).source == "truth" and kind_of(n).is_optional}
    if not names:
        return {}
    fishery, oms = plan.fishery, len(plan.models)
    setup = setup_of(fishery, plan.years, frozenset(), Streams(plan.seed, 0, 1, True))
    tables = {name: np.full((oms, years, *plan.further_sizes(name)), np.nan) for name in names}
    for om, model in enumerate(plan.models):
        if structure := structure_of(model):
            fleets = Fleets(fishery, [model], len(plan.years), 1)
            own = names & further_variables(model, fishery)
            for name, values in structure.fitted_parts(own, setup).items():
                by_part = fleets.in_the_run(name, values) if values.ndim > 1 else values
                tables[name][om, -len(values) :] = by_part
    return {
        f"history_{name}": (
            ("om", "history_year", *further_dimensions(name)),
            table,
            _history_attributes(name, fishery),
        )
        for name, table in sorted(tables.items())
    }


def _history_attributes(name: str, fishery: Fishery) -> dict[str, str]:
    long_name = f"Fitted history of {name.replace('_', ' ')}"
    return variable_attributes(name, fishery) | {"long_name": long_name}
