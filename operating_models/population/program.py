"""Compiling a description into the kernel's tables, once for each year in which it changes."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from operating_models.population.description import (
    Age,
    Gear,
    Moment,
    Mortality,
    Move,
    Observe,
    Population,
    Recruit,
    Spawn,
    factors_of,
)
from operating_models.population.kernel import tables
from operating_models.population.kernel.tables import Tables, VectorId
from operating_models.population.recruitment import CURVES
from operating_models.support.arrays import Floats
from operating_models.support.parts import in_year


@dataclass(frozen=True, eq=False)
class Program:
    tables: Tables
    by_draw: Floats  # (draw, value) the vectors' own parts


def compile_program(population: Population) -> Program:
    compiler = _Compiler(population)
    for year in range(population.years):
        compiler.add_year(year)
    records = [np.array(compiler.rows[kind], dtype=tables.DTYPES[kind]) for kind in tables.ROWS]
    shared = np.concatenate(compiler.vectors.shared)
    return Program(Tables._make([*records, shared]), compiler.vectors.by_draw())


@functools.lru_cache(maxsize=8)
def stacked(programs: tuple[Program, ...]) -> Tables:
    """Each table with a first axis for the OM. A shorter one repeats its last year."""
    columns = []
    for own in zip(*(program.tables for program in programs), strict=True):
        table = np.zeros((len(own), max(map(len, own))), own[0].dtype)
        as_numbers = table.view(np.int64)  # copying records field by field is slow
        for row, records in zip(as_numbers, own, strict=True):
            numbers = records.view(np.int64)
            row[: len(numbers)] = numbers
        columns.append(table)
    for years, program in zip(columns[0], programs, strict=True):
        if len(program.tables.years) < len(years):
            years[len(program.tables.years) :] = program.tables.years[-1]
    return Tables(*columns)


class _Vectors:
    """Equal vectors get one id, so that the kernel can see when it has a sum already."""

    def __init__(self, rows: list[Any]) -> None:
        self.shared: list[Floats] = []
        self._rows, self._own = rows, [np.zeros((1, 0))]
        self._ids: dict[tuple[bytes, int], VectorId] = {}
        self._own_starts: dict[tuple[bytes, int], int] = {}
        self._shared_size = self._own_size = 0

    def add(self, shape: tuple[int, ...], *factors: Any) -> VectorId:
        """The product of `factors`, which broadcast to (draw, *shape)."""
        common, varying = np.ones(shape), []
        for factor in factors:
            array = np.array(factor, dtype=float, ndmin=len(shape) + 1)
            if len(array) == 1 or (array == array[0]).all():
                common = common * array[0]
            else:
                varying.append(array)
        own = functools.reduce(np.multiply, varying) if varying else None
        start, stride = (-1, 0) if own is None else self._add_own(own, shape)
        key = common.tobytes(), start
        if key not in self._ids:
            used = np.flatnonzero(common if own is None else common * own.any(axis=0))
            first, end = (used[0], used[-1] + 1) if len(used) else (0, 0)
            self._ids[key] = len(self._rows)
            self._rows.append(tables.VectorRow(self._shared_size, start, stride, first, end))
            self.shared.append(common.ravel())
            self._shared_size += common.size
        return self._ids[key]

    def _add_own(self, own: Floats, shape: tuple[int, ...]) -> tuple[int, int]:
        by_cell = np.broadcast_to(own, (len(own), *shape)).reshape(len(own), -1)
        stride = int((by_cell != by_cell[:, :1]).any())
        by_cell = by_cell if stride else by_cell[:, :1]
        if (key := (by_cell.tobytes(), stride)) not in self._own_starts:
            self._own_starts[key] = self._own_size
            self._own.append(by_cell)
            self._own_size += by_cell.shape[1]
        return self._own_starts[key], stride

    def by_draw(self) -> Floats:
        draws = max(map(len, self._own))
        return np.hstack([np.broadcast_to(own, (draws, own.shape[1])) for own in self._own])


class _Compiler:
    def __init__(self, population: Population) -> None:
        self.population, self.year = population, 0
        self.rows: dict[type, list[Any]] = {kind: [] for kind in tables.ROWS}
        self.vectors = _Vectors(self.rows[tables.VectorRow])
        self.by_cell(1.0)  # the kernel looks for this one first

    def now(self, rows: Floats) -> Floats:
        return in_year(rows, self.year)

    def number(self, *factors: Any) -> VectorId:
        return self.vectors.add((), *factors)

    def by_cell(self, *factors: Any) -> VectorId:
        return self.vectors.add(self.population.shape, *factors)

    def append(self, kind: type, rows: Sequence[Any]) -> tuple[int, int]:
        self.rows[kind] += rows
        return len(self.rows[kind]) - len(rows), len(self.rows[kind])

    def add_year(self, year: int) -> None:
        self.year, population = year, self.population
        following = [gear for gear in population.gears if self.follows_tac(gear)]
        self.reserved = sum((self.now(gear.fixed_catch) for gear in following), np.zeros(1))
        steps = []
        for position, step in enumerate(population.steps):
            if isinstance(step, Recruit):
                steps.append(
                    (tables.RECRUIT, *self.append(tables.RecruitRow, [self.recruit(step)]))
                )
            elif isinstance(step, Spawn | Observe):
                steps.append(
                    (tables.MEASURE, *self.append(tables.MeasureRow, [self.measure(step)]))
                )
            elif isinstance(step, Mortality):
                then_age = any(isinstance(s, Age) for s in population.steps[position + 1 :][:1])
                row = self.mortality(step, then_age)
                steps.append((tables.MORTALITY, *self.append(tables.MortalityRow, [row])))
            elif isinstance(step, Move):
                steps.append((tables.MOVE, *self.append(tables.FlowRow, self.flows(step))))
            elif not (position and isinstance(population.steps[position - 1], Mortality)):
                steps.append((tables.AGE, 0, 0))
        span = self.append(tables.StepRow, steps)
        self.append(tables.YearRow, [tables.YearRow(*span, self.number(self.reserved))])

    def is_set(self, rows: Floats) -> bool:
        return not np.isnan(self.now(rows)[0])

    def follows_tac(self, gear: Gear) -> bool:
        given = self.is_set(gear.known_catch) or self.is_set(gear.rate)
        return self.population.fleet(gear.fleet).legal and not given

    def recruit(self, step: Recruit) -> tables.RecruitRow:
        curve, shares = self.population.recruitment[step.stock], self.now(step.shares)
        every_cell = np.broadcast_to(shares, (len(shares), *self.population.shape))
        return tables.RecruitRow(
            stock=step.stock,
            curve=list(CURVES).index(curve.curve),
            # Recruits that come first read a guess at their parents, which `Projection` settles.
            lag=curve.lag or int(self.population.recruits_before_spawning(step.stock)),
            offset=curve.offset,
            r0=self.number(self.now(curve.r0)),
            unfished=self.number(self.now(curve.unfished)),
            steepness=self.number(self.now(curve.steepness)),
            shape=self.number(self.now(curve.shape)),
            shares=self.by_cell(shares),
            total_share=self.number(every_cell.sum(axis=(1, 2))),
        )

    def measure(
        self,
        step: Spawn | Observe,
        within: Mortality | None = None,
        gears: Sequence[tables.GearRow] = (),
    ) -> tables.MeasureRow:
        population, when, form = self.population, step.when, tables.AFTER_SHARE
        if isinstance(step, Spawn):
            total, factors = tables.FIRST_STOCK + step.stock, [self.now(step.output)]
        else:
            position = [index.name for index in population.indices].index(step.index)
            total = tables.FIRST_STOCK + len(population.recruitment) + position
            factors = [self.now(step.selectivity), self.now(step.worth)]
        if within:
            if when.form == "mean":
                when = Moment(natural=within.pulse_at)
            if within.fishing == "continuous":
                form = tables.EXPOSED if step.when.form == "mean" else tables.AFTER_RATE
            elif when.form == "compound":
                form = tables.COMPOUND
            natural = self.now(within.natural_mortality) * within.duration
            factors.append(np.exp(-natural * when.natural))
        weights, quotas = self.by_cell(*factors), [gear.quota for gear in gears]
        is_available = form == tables.AFTER_SHARE and not (when.legal or when.illegal)
        like_gear = quotas.index(weights) if is_available and weights in quotas else -1
        return tables.MeasureRow(total, weights, form, when.legal, when.illegal, like_gear)

    def flows(self, step: Move) -> list[tables.FlowRow]:
        groups, ages = self.population.groups, len(self.population.ages)
        return [
            tables.FlowRow(
                groups.index(flow.source) * ages,
                groups.index(flow.target) * ages,
                self.vectors.add((ages,), self.now(flow.share)),
            )
            for flow in step.flows
        ]

    def mortality(self, step: Mortality, then_age: bool) -> tables.MortalityRow:
        natural = self.now(step.natural_mortality) * step.duration
        early_survival, tags = np.exp(-natural * step.pulse_at), self.population.tags
        gears = [self.gear(gear, step, early_survival) for gear in step.gears if self.fishes(gear)]
        measures = [self.measure(measure, step, gears) for measure in step.measures]
        tag_losses = natural + (self.now(tags.loss)[:, None, None] * step.duration if tags else 0)
        share_of_year = sum(self.now(gear.tac_share) for gear in step.gears)
        pulse = tables.SMOOTH_PULSE if step.cap == "smooth" else tables.HARD_PULSE
        return tables.MortalityRow(
            pulse if step.fishing == "pulse" else tables.CONTINUOUS,
            min([step.harvest_limit, *(self.now(step.limit_of(g)).min() for g in step.gears)]),
            *self.append(tables.GearRow, gears),
            *self.append(tables.MeasureRow, measures),
            has_illegal=not all(gear.legal for gear in gears),
            all_landed=all(gear.legal and gear.retained == gear.killed for gear in gears),
            is_simple=len(gears) == 1 and not any(each.legal or each.illegal for each in measures),
            then_age=then_age,
            natural=self.by_cell(natural),
            survival=self.by_cell(np.exp(-natural)),
            early_survival=self.by_cell(early_survival),
            tag_losses=self.by_cell(np.maximum(tag_losses, 1e-300)),
            tag_survival=self.by_cell(np.exp(-tag_losses)),
            tag_releases=self.number(self.now(tags.releases) * share_of_year if tags else 0),
            tag_reporting=self.number(
                self.now(tags.reporting) * self.now(tags.scanned) if tags else 0
            ),
        )

    def fishes(self, gear: Gear) -> bool:
        wants = gear.tac_share, gear.fixed_catch, gear.known_catch, gear.rate
        return any((self.now(rows) > 0).any() for rows in wants)

    def gear(self, gear: Gear, step: Mortality, early_survival: Floats) -> tables.GearRow:
        population, now = self.population, self.now
        fleet, follows_tac = population.fleet(gear.fleet), self.follows_tac(gear)
        basis = "landed_mass" if self.year < population.landed_years else population.tac_limits
        amount = now(gear.fixed_catch) * (not fleet.legal)
        if self.is_set(gear.rate):
            amount = now(gear.rate) * (step.duration if step.fishing == "continuous" else 1)
        elif self.is_set(gear.known_catch):
            basis, amount = gear.known_as, now(gear.known_catch)

        def taken(what: Any, *more: Floats) -> VectorId:
            return self.by_cell(*map(now, factors_of(gear, what)), *more)

        killed = functools.reduce(np.multiply, map(now, factors_of(gear, "dead_numbers")))
        most_killed, limit = killed.max(axis=(1, 2)), now(step.limit_of(gear))
        if step.fishing == "continuous":
            limit = limit * step.duration / np.maximum(most_killed, 1e-300)
        return tables.GearRow(
            legal=fleet.legal,
            by_rate=self.is_set(gear.rate),
            amount=self.number(amount),
            of_reserved=self.number(
                follows_tac * now(gear.fixed_catch) / np.fmax(self.reserved, 1e-300)
            ),
            of_rest=self.number(follows_tac * now(gear.tac_share)),
            tac_share=self.number(now(gear.tac_share)),
            inflation=self.number(now(fleet.depredation) if basis.startswith("landed") else 1),
            depredation=self.number(now(fleet.depredation)),
            limit=self.number(limit),
            most_killed=most_killed.max(),
            reach=self.by_cell(killed.any(axis=2, keepdims=True)),
            quota=taken(basis, early_survival),
            killed=taken("dead_numbers"),
            retained=taken("landed_numbers"),
            selected_mass=self.by_cell(now(gear.selectivity), now(gear.mass), early_survival),
            retained_mass=taken("landed_mass", early_survival),
            dead_mass=taken("dead_mass", early_survival),
            measured=taken("landed_numbers", early_survival),
            lengths=taken("landed_numbers", early_survival, now(gear.length)),
        )
