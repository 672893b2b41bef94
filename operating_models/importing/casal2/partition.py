"""The categories that hold fish, and their growth and selectivity by group and age."""

from collections.abc import Callable, Iterable, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from operating_models.importing.casal2.config import ConfigBlock
from operating_models.importing.casal2.parameters import Casal2Parameters
from operating_models.population.biology import mass_at_length, maturity_ogive, von_bertalanffy
from operating_models.population.checks import MAX_CELLS
from operating_models.population.selectivity import double_normal
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

RECRUITMENT, MORTALITY = "recruitment_beverton_holt", "mortality_instantaneous"
TRANSITIONS = "transition_category", "maturation"
TAGGING = "tag_by_length", "tag_by_age", "tag_loss"
SUPPORTED = RECRUITMENT, MORTALITY, "ageing", *TRANSITIONS, *TAGGING, "null_process"
UNITS = {"tonnes": ("t", 1.0), "kgs": ("kg", 1e-3), "grams": ("g", 1e-6)}
MAX_INTERVALS = 200
Number = Callable[[str], Floats]


class Growth(NamedTuple):
    """Arrays are (draw, year, age)."""

    length: Floats
    cv: Floats
    mass: Floats
    is_lognormal: bool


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
        for process in self.processes:
            if process.type not in SUPPORTED:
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
            self._growth[label, step] = _growth_in_step(self.p, block, self.ages, position)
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
        values = _selectivity_at_age(self.p, block, self.ages, self.growth(group, step))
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
        for key in ("insert_processes", "exclude_processes"):
            if key in phase:
                raise phase.unsupported(f"`{key}`", "the ordinary year", key)


def unit_of(block: ConfigBlock, key: str) -> tuple[str, float]:
    """Our name for it, and its size in tonnes."""
    if (unit := block.word(key, "tonnes").lower()) not in UNITS:
        raise block.unsupported(f"{key} {unit}", ", ".join(UNITS), key)
    return UNITS[unit]


def _growth_in_step(p: Casal2Parameters, block: ConfigBlock, ages: Floats, step: int) -> Growth:
    model = p.config.only("model")
    since = p.vector(block, "time_step_proportions", len(model.words("time_steps")), default=0)
    length = np.maximum(_mean_length(p, block, ages, ages + since[0, step]), 0)
    distribution = block.word("distribution", "normal").lower()
    cv = _cv(p, block, ages, length) * (distribution != "none")
    relation = p.config.named("length_weight", block.word("length_weight"), block)
    if relation.type != "basic":
        raise relation.unsupported(f"type {relation.type}", "basic")
    a, b = p.number(relation, "a"), p.number(relation, "b")
    scale = unit_of(relation, "units")[1] / unit_of(model, "base_weight_units")[1]
    mass = scale * mass_at_length(length, a, b) * (1 + cv**2) ** (b * (b - 1) / 2)
    return Growth(length, cv, mass, distribution == "lognormal")


def _mean_length(
    p: Casal2Parameters, block: ConfigBlock, ages: Floats, exact_ages: Floats
) -> Floats:
    if block.type == "von_bertalanffy":
        return von_bertalanffy(exact_ages, *(p.number(block, key) for key in ("linf", "k", "t0")))
    if block.type == "schnute":
        keys = "y1", "y2", "tau1", "tau2", "a", "b"
        y1, y2, tau1, tau2, a, b = (p.number(block, key) for key in keys)
        if not (a.all() and b.all()):
            raise block.unsupported("Schnute growth with an `a` or `b` of 0", "other values")
        progress = np.expm1(-a * (exact_ages - tau1)) / np.expm1(-a * (tau2 - tau1))
        return np.maximum(y1**b + (y2**b - y1**b) * progress, 0) ** (1 / b)
    if block.type == "data":
        return _from_table(p, block, ages)
    raise block.unsupported(f"type {block.type}", "von_bertalanffy, schnute and data")


def _from_table(p: Casal2Parameters, block: ConfigBlock, ages: Floats) -> Floats:
    """The unfished state, and any year without a row, take the mean of the rows."""
    rows = {}
    for line in block.table("data")[1:]:
        if len(values := line.numbers()) != len(ages) + 1:
            raise InputError(f"{line.place}: this row needs a year and {len(ages)} lengths")
        rows[values[0]] = values[1:]
    if not rows:
        raise block.error("`table data` has no rows")
    for year in set(p.years.tolist()) - rows.keys():
        key = "internal_gaps" if min(rows) < year < max(rows) else "external_gaps"
        if (method := block.word(key, "mean").lower()) != "mean":
            raise block.unsupported(f"{key} {method}", "mean, or a row for every year", key)
    mean = np.mean(list(rows.values()), axis=0)
    by_year = np.array([mean, *(rows.get(year, mean) for year in p.years)])
    return by_year[None, : 1 if len(rows) == 1 else None]


def _cv(p: Casal2Parameters, block: ConfigBlock, ages: Floats, length: Floats) -> Floats:
    first = p.number(block, "cv_first", 0.0)
    if not p.has(block, "cv_last"):
        return first
    along = length if block.is_true("by_length", True) else ages
    share = (along - along[..., :1]) / (along[..., -1:] - along[..., :1])
    return first + (p.number(block, "cv_last") - first) * share


def _logistic(x: Floats, of: Number) -> Floats:
    return maturity_ogive(x, of("a50"), of("a50") + of("ato95"))


def _double_normal(x: Floats, of: Number) -> Floats:
    return double_normal(x, of("mu"), of("sigma_l"), of("sigma_r"))


def _double_exponential(x: Floats, of: Number) -> Floats:
    x0, y0 = of("x0"), of("y0")
    end_x, end_y = (np.where(x <= x0, of(f"{axis}1"), of(f"{axis}2")) for axis in "xy")
    return y0 * (end_y / y0) ** ((x - x0) / (end_x - x0))


def _logistic_producing(x: Floats, of: Number) -> Floats:
    """The yearly rate that leaves a logistic share of each age."""
    now, before = _logistic(x, of), _logistic(x - 1, of)
    rate = np.where(before < 1 - 1e-12, (now - before) / np.maximum(1 - before, 1e-12), 1)
    return np.select([x < of("l"), x >= of("h"), x == of("l")], [0, 1, now], rate)


FORMS = {
    "logistic": _logistic,
    "double_normal": _double_normal,
    "double_exponential": _double_exponential,
    "logistic_producing": _logistic_producing,
}


def _selectivity_at_age(
    p: Casal2Parameters, block: ConfigBlock, ages: Floats, growth: Growth
) -> Floats:
    """(draw, year, age). These curves also give maturity, migration and M. None is rescaled."""
    by_length = block.is_true("length_based", False)
    if block.type == "constant":
        if any(p.vector(block, key, default=0).any() for key in ("a", "b")):
            raise block.unsupported("a constant with `a` or `b`", "`c` alone")
        return p.number(block, "c") * np.ones(len(ages))
    if block.type == "all_values_bounded" and not by_length:
        low, high = block.whole("l"), block.whole("h")
        if not 0 <= high - low < 1000:
            raise block.error("`h` must lie from 0 to 999 above `l`", "h")
        values = p.vector(block, "v", high - low + 1)
        return (values[:, np.clip(ages - low, 0, high - low).astype(int)] * (ages >= low))[:, None]
    if block.type not in FORMS:
        return _as_printed(p, block, ages, by_length)
    if p.vector(block, "beta", default=0).any():
        raise block.unsupported("`beta`", "curves without it", "beta")
    points = _typical_lengths(block, growth) if by_length else [ages]
    values = sum(FORMS[block.type](x, lambda key: p.number(block, key)) for x in points)  # type: ignore[assignment]
    return p.number(block, "alpha", 1.0) * values / len(points)


def _typical_lengths(block: ConfigBlock, growth: Growth) -> list[Floats]:
    """Evenly spaced quantiles of length at each age."""
    if not 1 <= (count := block.whole("intervals", 5)) <= MAX_INTERVALS:
        raise block.error(f"`intervals` must be from 1 to {MAX_INTERVALS}", "intervals")
    quantiles = [NormalDist().inv_cdf((n + 0.5) / count) for n in range(count)]
    if growth.is_lognormal:
        sd = np.sqrt(np.log1p(growth.cv**2))
        return [growth.length * np.exp(sd * z - sd**2 / 2) for z in quantiles]
    return [growth.length * (1 + growth.cv * z) for z in quantiles]


def _as_printed(p: Casal2Parameters, block: ConfigBlock, ages: Floats, by_length: bool) -> Floats:
    """Any other type will do, if it never changes and the output lists it at every age."""
    listed = [] if by_length or p.varies(block) else [each.pairs() for each in p.reports(block)]
    if not listed or any(list(each) != ages.tolist() for each in listed):
        supported = ", ".join(["constant", "all_values_bounded", *FORMS])
        others = "and any fixed curve by age that the output lists"
        raise block.unsupported(f"type {block.type}", f"{supported}, {others}")
    return np.array([list(each.values()) for each in listed])[:, None]
