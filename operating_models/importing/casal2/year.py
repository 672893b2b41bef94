"""Casal2's time steps and processes, as the steps of our year."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from operating_models.importing.casal2.config import ConfigBlock
from operating_models.importing.casal2.mortality import mortalities
from operating_models.importing.casal2.observations import Observation
from operating_models.importing.casal2.partition import (
    MORTALITY,
    RECRUITMENT,
    TRANSITIONS,
    Partition,
)
from operating_models.population.description import Age, Flow, Move, Observe, Recruit, Spawn, Step
from operating_models.support.arrays import Floats


def spawning_of(partition: Partition, recruitment: ConfigBlock) -> ConfigBlock:
    block = partition.p.config.named("derived_quantity", recruitment.word("ssb"), recruitment)
    if block.type != "biomass":
        raise block.unsupported(f"spawning output of type {block.type}", "biomass")
    key = "time_step_proportion_method"
    if (method := block.word(key, "weighted_sum").lower()) != "weighted_sum":
        raise block.unsupported(f"{key} {method}", "weighted_sum", key)
    return block


def steps_of(partition: Partition, observations: Sequence[Observation]) -> Iterator[Step]:
    stocks, deaths = partition.of_type(RECRUITMENT), mortalities(partition)
    measures: list[tuple[ConfigBlock, str, Spawn | Observe]] = [each[:3] for each in observations]
    for n, recruitment in enumerate(stocks):
        block = spawning_of(partition, recruitment)
        step = partition.step_of(block, block.word("time_step"))
        output = partition.selected(partition.pairs(block), step, block) * partition.mass(step)
        measures.append((block, step, Spawn(output=output, stock=n)))
    ageing = _ageing(partition)
    for step, processes in partition.cycle.items():
        own = [(_share_after(block), each) for block, at, each in measures if at == step]
        dying = [n for n, block in enumerate(processes) if block.type == MORTALITY]
        for n, block in enumerate(processes):
            # A measure is a weighted mean of the stock just before and just after mortality.
            if dying and n == dying[0]:
                yield from (_weighted(each, 1 - share) for share, each in own if share < 1)
            if block.type == MORTALITY:
                yield deaths[block, step]
            elif block.type == RECRUITMENT:
                yield Recruit(shares=_entering(partition, block), stock=stocks.index(block))
            elif block.type in TRANSITIONS:
                yield Move(flows=tuple(_flows(partition, block, step)))
            elif block is ageing:
                yield Age()
            if dying and n == dying[-1]:
                yield from (_weighted(each, share) for share, each in own if share > 0)
        if not dying:
            yield from (each for _, each in own)


def _share_after(block: ConfigBlock) -> float:
    share = block.numbers("time_step_proportion", [0.5])
    if len(share) != 1 or not 0 <= share[0] <= 1:
        raise block.error("`time_step_proportion` must lie from 0 to 1", "time_step_proportion")
    return float(share[0])


def _weighted(measure: Spawn | Observe, weight: float) -> Spawn | Observe:
    if isinstance(measure, Spawn):
        return replace(measure, output=measure.output * weight)
    return replace(measure, selectivity=measure.selectivity * weight)


def _ageing(partition: Partition) -> ConfigBlock:
    """The first of the processes that, between them, age every fish once."""
    blocks = [b for step in partition.cycle.values() for b in step if b.type == "ageing"]
    aged = [name for b in blocks for name in partition.p.categories.listed(b, "categories")]
    is_together = any(set(blocks) <= set(step) for step in partition.cycle.values())
    if not is_together or any(aged.count(group) != 1 for group in partition.groups):
        raise (blocks or [partition.p.config.only("model")])[0].error(
            "every category must age once a year, and all in one time step"
        )
    return blocks[0]


def _entering(partition: Partition, block: ConfigBlock) -> Floats:
    names = partition.p.categories.listed(block, "categories")
    shares = partition.p.vector(block, "proportions", len(names))
    is_entry = partition.ages == block.whole("age", int(partition.ages[0]))
    if not is_entry.any():
        raise block.error("`age` must be one of the model's ages", "age")
    return partition.by_group((n, shares[:, i, None, None] * is_entry) for i, n in enumerate(names))


def _flows(partition: Partition, block: ConfigBlock, step: str) -> Iterator[Flow]:
    p, moves = partition.p, partition.moves(block)
    if block.type == "maturation":
        years = block.numbers("years").tolist()
        rates = p.vector(block, "rates", len(years))
        # A year that is not listed takes the last rate.
        rows = [years.index(year) if year in years else -1 for year in (p.years[0], *p.years)]
        by_move = [rates[:, rows if np.ptp(rates, axis=1).any() else [0], None]] * len(moves)
    else:
        by_move = list(p.vector(block, "proportions", len(moves)).T[..., None, None])
    labels = block.one_each("selectivities", len(moves))
    for (source, target), label, rate in zip(moves, labels, by_move, strict=True):
        if source in partition.groups:
            share = rate * partition.selectivity(label, source, step, block)
            yield Flow(source=source, target=target, share=share)
