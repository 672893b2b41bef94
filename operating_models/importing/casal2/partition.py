"""The categories that hold fish, and their biology by group and age."""

from collections.abc import Iterable, Sequence

import numpy as np

from operating_models.importing.casal2.config import ConfigBlock
from operating_models.importing.casal2.growth import Growth, growth_in_step
from operating_models.importing.casal2.parameters import Casal2Parameters
from operating_models.importing.casal2.selectivity import selectivity_at_age
from operating_models.population.checks import MAX_CELLS
from operating_models.support.arrays import Floats

RECRUITMENT, MORTALITY = "recruitment_beverton_holt", "mortality_instantaneous"
TRANSITIONS = "transition_category", "maturation"
TAGGING = "tag_by_length", "tag_by_age", "tag_loss"
SUPPORTED = RECRUITMENT, MORTALITY, "ageing", *TRANSITIONS, *TAGGING, "null_process"


class Partition:
    """Arrays are (draw, year, group, age). Tagged fish stay among the others."""

    def __init__(self, p: Casal2Parameters) -> None:
        self.p, config, model = p, p.config, p.config.only("model")
        _require_supported(p, model)
        self.cycle = {
            step.label: [config.named("process", label, step) for label in step.words("processes")]
            for step in (config.named("time_step", n, model) for n in model.words("time_steps"))
        }
        self.processes = list(dict.fromkeys(b for step in self.cycle.values() for b in step))
        for process in (each for each in self.processes if each.type not in SUPPORTED):
            raise process.unsupported(f"type {process.type}", ", ".join(SUPPORTED))
        self.groups = self._holding_fish(model)
        first, last = model.whole("min_age"), model.whole("max_age")
        if not 2 <= (last - first + 1) <= MAX_CELLS // len(self.groups):
            raise model.error(f"it needs two ages, and categories × ages of at most {MAX_CELLS:,}")
        self.ages = np.arange(first, last + 1.0)
        names = p.categories.names
        labels = p.categories.block.one_each("age_lengths", len(names))
        self._age_lengths = dict(zip(names, labels, strict=True))
        self._growth: dict[tuple[str, str], Growth] = {}
        self.used: set[ConfigBlock] = set(self.processes)

    def of_type(self, *types: str) -> list[ConfigBlock]:
        return [process for process in self.processes if process.type in types]

    def step_of(self, block: ConfigBlock, label: str) -> str:
        if label not in self.cycle:
            raise block.error(f"there is no time step '{label}' in the year")
        return label

    def growth(self, group: str, step: str) -> Growth:
        label = self._age_lengths[group]
        if (label, step) not in self._growth:
            block = self.p.config.named("age_length", label, self.p.categories.block)
            position = list(self.cycle).index(step)
            self._growth[label, step] = growth_in_step(self.p, block, self.ages, position)
            self.used.add(block)
        return self._growth[label, step]

    def mass(self, step: str) -> Floats:
        return self.by_group((group, self.growth(group, step).mass) for group in self.groups)

    def length(self, step: str) -> Floats:
        return self.by_group((group, self.growth(group, step).length) for group in self.groups)

    def selectivity(self, label: str, group: str, step: str, user: ConfigBlock) -> Floats:
        """(draw, year, age)"""
        block = self.p.config.named("selectivity", label, user)
        self.used.add(block)
        values = selectivity_at_age(self.p, block, self.ages, self.growth(group, step))
        if not (np.isfinite(values) & (values >= 0)).all():
            raise block.error("its parameters do not give a value of 0 or more at every age")
        return values

    def selected(self, pairs: Iterable[tuple[str, str]], step: str, user: ConfigBlock) -> Floats:
        """From pairs of a category and its selectivity. Other groups get 0."""
        return self.by_group(
            (group, self.selectivity(label, group, step, user))
            for group, label in pairs
            if group in self.groups
        )

    def pairs(self, block: ConfigBlock, key: str = "selectivities") -> Sequence[tuple[str, str]]:
        names = self.p.categories.listed(block, "categories")
        return list(zip(names, block.one_each(key, len(names)), strict=True))

    def by_group(self, pairs: Iterable[tuple[str, Floats]]) -> Floats:
        """From pairs of a category and its (draw, year, age) values."""
        own = [(self.groups.index(name), values) for name, values in pairs if name in self.groups]
        draws, years, _ = np.broadcast_shapes((1, 1, 1), *(values.shape for _, values in own))
        table = np.zeros((draws, years, len(self.groups), len(self.ages)))
        for group, values in own:
            table[:, :, group] += values
        return table

    def moves(self, block: ConfigBlock) -> list[tuple[str, str]]:
        sources, targets = (self.p.categories.listed(block, key) for key in ("from", "to"))
        if len(sources) != len(targets):
            raise block.error("`from` and `to` need as many categories as each other", "to")
        return list(zip(sources, targets, strict=True))

    def _holding_fish(self, model: ConfigBlock) -> tuple[str, ...]:
        reached = set()
        for block in self.of_type(RECRUITMENT):
            names = self.p.categories.listed(block, "categories")
            shares = self.p.vector(block, "proportions", len(names)).max(axis=0)
            reached |= {name for name, share in zip(names, shares, strict=True) if share > 0}
        if not reached:
            raise model.error(f"no time step has a process of type {RECRUITMENT}")
        moves = [pair for block in self.of_type(*TRANSITIONS) for pair in self.moves(block)]
        while new := {target for source, target in moves if source in reached} - reached:
            reached |= new
        return tuple(name for name in self.p.categories.names if name in reached)


def _require_supported(p: Casal2Parameters, model: ConfigBlock) -> None:
    if model.type not in ("", "age"):
        raise model.unsupported(f"a model of type {model.type}", "age-based models")
    if not model.is_true("age_plus", True):
        raise model.unsupported("age_plus false", "models with a plus group", "age_plus")
    for label in model.words("initialisation_phases"):
        phase = p.config.named("initialisation_phase", label, model)
        if phase.type != "derived":
            raise phase.unsupported(f"type {phase.type}", "derived")
        for key in (key for key in ("insert_processes", "exclude_processes") if key in phase):
            raise phase.unsupported(f"`{key}`", "the ordinary year", key)
