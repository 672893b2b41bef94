"""Reading the conditioned OMs of format 1, which had one group, one pulse and one index."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from operating_models.interface import History, OperatingModel
from operating_models.observation.indices import Index
from operating_models.population.age_structured import AgeStructured
from operating_models.population.description import Fleet, Gear, Population, Recruitment, Tags
from operating_models.population.dynamics import Cycle
from operating_models.population.one_group import by_draw, observed, one_year
from operating_models.population.surplus_production import Production
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats

_FILING = (
    "name",
    "k_sp",
    "b_msy",
    "harvest_rate_msy",
    "description",
    "role",
    "weight",
    "converged",
    "base",
)


def model_from_format_1(
    attributes: Mapping[str, str], arrays: dict[str, Floats], fishery: Fishery
) -> OperatingModel:
    series = {name[8:]: arrays.pop(name) for name in list(arrays) if name.startswith("history_")}
    history = History(arrays.pop("year").astype(np.int64), arrays.pop("spawning_biomass"), series)
    old = json.loads(attributes["model"]) | arrays
    provenance = dict(json.loads(attributes["provenance"]))
    shared: dict[str, Any] = {name: old.pop(name) for name in _FILING}
    shared.update(history=history, provenance=provenance)
    if attributes["kind"] == "Production":
        q, sd = old.pop("catchability"), old.pop("cpue_sd")
        index = _main_index(provenance, q, sd, history.spawning_biomass[:, -1])
        return Production(**shared, **old, indices=() if np.isnan(q).any() else (index,))
    model = AgeStructured(
        **shared, population=_population(old, provenance, shared["k_sp"], fishery)
    )
    model.require_sound()
    return _with_corrected_reference_points(model, old)


def fishery_from_format_1(fishery: Fishery, models: list[OperatingModel]) -> Fishery:
    """The index had no name, but each OM kept its settings."""
    names = [name for model in models for name in model.index_variables]
    named = dict(zip(names, fishery.indices.values(), strict=False))
    return fishery.model_copy(update={"indices": named or fishery.indices})


def _main_index(
    provenance: Mapping[str, Any], q: Floats, sd: Floats, last: Floats, fleet: str = ""
) -> Index:
    settings = provenance.get("settings", {})
    name = settings.get("projection", {}).get("index") or next(
        iter(settings.get("indices", ["cpue"])), "cpue"
    )
    return Index(
        name=name,
        catchability=by_draw(q),
        sd=by_draw(sd),
        last_abundance=last,
        fleet=fleet,
        is_main=True,
    )


def _population(
    old: Mapping[str, Any], provenance: Mapping[str, Any], k_sp: Floats, fishery: Fishery
) -> Population:
    cycle, mass = Cycle(*old["cycle"]), by_draw(old["mass"])
    # A fleet named "illegal" was added for trials, even if a legal one had that name.
    names = [name + "'" * old["fleets"][:n].count(name) for n, name in enumerate(old["fleets"])]
    fleets, gears, known = [], [], _known_catches(old, fishery)
    for n, name in enumerate(names):
        fleets.append(
            Fleet(name=name, legal=bool(old["legal"][n]), depredation=old["depredation"][n])
        )
        gears.append(
            Gear(
                fleet=name,
                selectivity=by_draw(old["selectivity"][:, n]),
                mass=mass,
                length=by_draw(old["measured_length"]),
                tac_share=old["tac_share"][n],
                fixed_catch=old["fixed_catch"][n],
                known_catch=known[:, n],
            )
        )
    indices, observations, tags = [], [], None
    if timing := old["index_timing"]:
        gear, q = gears[old["index_fleet"]], old["catchability"] * old["cpue_bias"]
        indices = [
            _main_index(provenance, q, old["cpue_sd"], old["last_index_biomass"], gear.fleet)
        ]
        observations = list(observed(indices[0].name, timing, cycle, gear.selectivity, mass))
    if old["tag_releases"] is not None:
        tags = Tags(
            releases=old["tag_releases"],
            loss=by_draw(old["tag_loss"]),
            reporting=by_draw(old["tag_reporting"]),
            at_large=by_draw(old["tagged"]),
        )
    recruitment = Recruitment(
        r0=by_draw(old["r0"]),
        unfished=by_draw(k_sp),
        steepness=by_draw(old["steepness"]),
        sigma=by_draw(old["sigma_r"]),
        lag=cycle.recruitment_lag,
        past_output=old["past_spawners"],
    )
    return Population(
        first_year=fishery.first_year,
        ages=old["ages"],
        numbers=old["numbers"][:, None],
        uncertainty=np.outer(old["sigma_r"], old["uncertain_ages"])[:, None],
        recruitment=(recruitment,),
        fleets=tuple(fleets),
        steps=one_year(
            cycle,
            by_draw(old["natural_mortality"][:, None]),
            by_draw(old["mass"] * old["maturity"]),
            gears,
            observations,
        ),
        indices=tuple(indices),
        mean_length_sd=old["mean_length_sd"],
        tags=tags,
    )


def _known_catches(old: Mapping[str, Any], fishery: Fishery) -> Floats:
    """(year, fleet). Format 1 kept only the legal total, and split it as it would a TAC."""
    fixed, rows = old["fixed_catch"] * old["legal"], []
    for year in range(fishery.first_year, fishery.summary_from + 1):
        catch = fishery.real("catch").get(year, np.nan)
        set_aside = min(catch, fixed.sum())
        split = old["tac_share"] * (catch - set_aside) + fixed * set_aside / (fixed.sum() or 1)
        rows.append(np.where(old["legal"], split, np.nan))
    return np.array(rows)


def _with_corrected_reference_points(model: AgeStructured, old: Mapping[str, Any]) -> AgeStructured:
    """Format 1 measured F against the index's fleet, and left fixed catches out of MSY. Its search
    for MSY also stopped at a harvest rate of 1."""
    fleet, limit = old["index_fleet"], Cycle(*old["cycle"]).harvest_limit
    same_fleet = old["tac_share"][fleet] == 1
    below_limit = (model.harvest_rate_msy * old["selectivity"][:, fleet].max(axis=1) < limit).all()
    if not np.isfinite(model.k_sp + model.b_msy).all() or (
        same_fleet and below_limit and not old["fixed_catch"].any()
    ):
        return model
    series, warning = dict(model.history.series), "Its reference points were corrected on loading."
    if not same_fleet:
        series.pop("exploitable_biomass", None)
        warning += " Condition it again to see past F."
    provenance = {**model.provenance, "warnings": [warning]}
    history = replace(model.history, series=series)
    return replace(model, history=history, provenance=provenance).with_reference_points()


def model_from_format_2(model: OperatingModel) -> OperatingModel:
    """No number changes, but an import from Stock Synthesis is no longer passed off as theirs."""
    if not str(model.provenance.get("imported_from")).startswith("Stock Synthesis"):
        return model
    warnings = [
        "Version 0.2.0 imported it, and put the true maximum in the place of the report's MSY and "
        "B_MSY. It may also call spawning output a mass, or not say that it is of females alone. "
        "Import it again.",
        *(
            each
            for each in model.provenance.get("warnings", ())
            if not each.startswith("MSY and B_MSY are the assessment's")
        ),
    ]
    return replace(model, provenance={**model.provenance, "warnings": warnings})
