"""Bringing an OM that was stored in an earlier format up to date."""

from dataclasses import replace

import numpy as np

from operating_models.interface import OperatingModel
from operating_models.population.age_structured import AgeStructured


def from_format_1(model: OperatingModel) -> OperatingModel:
    """Format 1 measured fishing against the index's fleet, and could stop short of MSY."""
    if not isinstance(model, AgeStructured) or not np.isfinite(model.k_sp + model.b_msy).all():
        return model
    series, warnings = dict(model.history.series), list(model.provenance.get("warnings", ()))
    same_fleet = model.tac_share[model.index_fleet] == 1
    highest = model.selectivity[:, model.index_fleet].max(axis=1)
    if same_fleet and (model.harvest_rate_msy * highest < model.cycle.harvest_limit).all():
        return model
    if not same_fleet:
        series.pop("exploitable_biomass", None)
        warnings.append(
            "Its reference points were corrected on loading. Condition it again to see past F."
        )
    from operating_models.population.reference_points import (
        EquilibriumModel,  # SciPy is slow to import
    )

    peaks = [
        EquilibriumModel(
            model.k_sp[draw],
            model.steepness[draw],
            model.natural_mortality[draw],
            model.mass[draw],
            model.maturity[draw],
            model.selectivity[draw],
            model.tac_share * model.depredation,
            model.cycle,
        ).msy()
        for draw in range(len(model.k_sp))
    ]
    return replace(
        model,
        b_msy=np.array([peak.spawning_biomass for peak in peaks]),
        harvest_rate_msy=np.array([peak.overall_rate(model.tac_share) for peak in peaks]),
        history=replace(model.history, series=series),
        provenance={**model.provenance, "warnings": warnings},
    )
