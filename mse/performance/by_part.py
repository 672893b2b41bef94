"""The standard statistics of each stock, area and fleet."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from mse.performance.statistic import (
    DEFAULT_LIMIT,
    Statistic,
    chances_below,
    lowest_between,
    mean_between,
    value_in,
)
from mse.performance.trajectories import parts_of
from operating_models.stock.fishery import Fishery
from operating_models.targets import ReferencePoint
from operating_models.variables import member_of


def _several(variable: str, fishery: Fishery) -> list[tuple[str, str]]:
    """Each member and its series. The only member of a whole would say nothing new."""
    parts = parts_of(variable, fishery)
    return [(member_of(series), series) for series in parts] if len(parts) > 1 else []


def by_stock(fishery: Fishery, last: int, limit: ReferencePoint) -> Iterator[Statistic]:
    """Each stock against its own K. A limit that is a biomass is the whole's, so is not used."""
    first, level = fishery.summary_from, limit.share_of_k or DEFAULT_LIMIT
    for stock, series in _several("depletion_by_stock", fishery):
        of_stock = f"{fishery.spawning_name.lower()} of {stock}, as a share of its unfished level"
        for name, formula, label, words in (
            (
                "final",
                partial(value_in, series, last, 1.0),
                f"B{last} / K",
                f"The {of_stock}, in {last}",
            ),
            (
                "lowest",
                partial(lowest_between, series, first, last),
                "Lowest B / K",
                f"The lowest {of_stock}, in any year from {first} to {last}",
            ),
        ):
            named = f"{name}_depletion[{stock}]", formula, f"{label}, {stock}", f"{words}."
            yield Statistic(*named, (series,), "higher", ratio=True)
        words = f"{level * 100:g}% of its unfished level"
        for each in chances_below(fishery, last, "limit", series, level, f"{level:g} K", words):
            yield replace(
                each,
                name=f"{each.name}[{stock}]",
                label=f"{each.label}, {stock}",
                description=each.description.replace(" is below ", f" of {stock} is below ", 1),
            )


def by_area_and_fleet(fishery: Fishery, last: int) -> Iterator[Statistic]:
    first = fishery.summary_from
    period, years = f"{first}–{last}", last - first + 1
    for area, series in _several("spawning_biomass_by_area", fishery):
        label = f"B{last}, {area} ({fishery.spawning_in})"
        sentence = f"{fishery.spawning_name} in {area} in {last}."
        formula = partial(value_in, series, last, 1.0)
        yield Statistic(f"final_biomass[{area}]", formula, label, sentence, (series,), "higher")
    for kind, noun, words in (("catch", "catch", "legal landings"), ("tac", "TAC", "catch limit")):
        for fleet, series in _several(f"{kind}_by_fleet", fishery):
            yield Statistic(
                f"mean_{kind}_{years}[{fleet}]",
                partial(mean_between, series, first, last),
                f"Mean {noun} {period}, {fleet} ({fishery.mass_unit})",
                f"The average yearly {words} of {fleet} from {first} to {last}.",
                (series,),
                "higher",
            )
