"""What a study declares of age-structured OMs: samples, mean F, process error and their parts."""

from collections.abc import Iterator, Sequence

from operating_models.interface import Noise, OperatingModel, Setup
from operating_models.population.age_structured import structure_of
from operating_models.population.tallies import NEEDS_MEAN_F
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Integers
from operating_models.support.errors import InputError, listed, located
from operating_models.variables import ESTIMATES_AT_AGE, SAMPLE_PREFIX

BY_STOCK = frozenset({"spawning_biomass_by_stock", "depletion_by_stock"})
_OF_ANY_STRUCTURE = BY_STOCK | {"catch_by_fleet", "tac_by_fleet", "effort", "effort_by_fleet"}


def setup_of(fishery: Fishery, years: Integers, variables: frozenset[str], noise: Noise) -> Setup:
    process_error = fishery.process_error.as_trial() if fishery.process_error else None
    return Setup(years, variables, noise, fishery.fbar_ages, fishery.samples, process_error)


def further_variables(model: OperatingModel, fishery: Fishery) -> set[str]:
    """Those that it simulates only on request. `fishery` is that of the run."""
    if not (structure := structure_of(model)):
        return set()
    names = {*_OF_ANY_STRUCTURE, *(SAMPLE_PREFIX + name for name in fishery.samples)}
    if structure.members["area"]:
        names.add("spawning_biomass_by_area")
    if fishery.fbar_ages:
        names |= NEEDS_MEAN_F
    if structure.members["age"] == fishery.labels("age") and structure.ages_as_the_year_ends:
        names.update(ESTIMATES_AT_AGE)
    return names


def kept_unasked(models: Sequence[OperatingModel], fishery: Fishery) -> set[str]:
    """Mean F where its ages are given, and each stock of an OM that has several."""
    structures = filter(None, map(structure_of, models))
    names = set(BY_STOCK if any(len(each.members["stock"]) > 1 for each in structures) else ())
    return names | {"f_bar"} if fishery.fbar_ages else names


def require_simulable(fishery: Fishery, models: Sequence[OperatingModel]) -> None:
    structured = {m.name: structure for m in models if (structure := structure_of(m))}
    for setting in ("fbar_ages", "samples"):
        if getattr(fishery, setting) and not structured:
            raise InputError(f"{setting}: none of these operating models has ages")
    for name, structure in structured.items():
        if fishery.fbar_ages:
            with located(f"fbar_ages: {name}"):
                structure.require_ages(fishery.fbar_ages)
        for sample, design in fishery.samples.items():
            with located(f"samples.{sample}: {name}"):
                structure.require_sample(design)
    if error := fishery.process_error:
        for model in models:
            with located(f"process_error: {model.name}"):
                if model.name not in structured:
                    raise InputError("it has no ages")
                structured[model.name].require_process_error(error.as_trial())


def declared_caveats(
    fishery: Fishery, models: Sequence[OperatingModel], replicates: int, deterministic: bool
) -> Iterator[str]:
    if deterministic and "tac" in fishery.assumed:
        yield (
            "With no noise, the run follows the one simulated past that ends at the median "
            "depletion. Its last catch and its young fish may be far from typical."
        )
    in_turn = [len(model.k_sp) for model in models if model.draws_in_turn and len(model.k_sp) > 1]
    if in_turn and replicates > min(in_turn):
        yield f"Replicates take the draws in turn, and start again after {min(in_turn):,} of them."
    anchored = [model.name for model in models if model.provenance.get("anchored")]
    if anchored and fishery.samples:
        yield (
            f"Samples from {listed(anchored)} follow selectivities that were anchored, and not "
            "fitted to ages or lengths. Their level may differ from that of real samples."
        )
    if (error := fishery.process_error) and (given := error.model_dump(exclude_none=True)):
        settings = ", ".join(f"{name} = {value}" for name, value in given.items())
        yield (
            f"Every OM has process error ({settings}), unless its trial replaces that. K and B_MSY "
            "take no account of it."
        )
    for model in models:
        if structure := structure_of(model):
            for doubt in structure.resampling_doubts(error.as_trial() if error else None):
                yield f"{model.name}: {doubt}"
