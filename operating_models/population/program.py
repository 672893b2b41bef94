"""Compiling a description into the kernel's tables, once for each year in which it changes."""

import functools
import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from operating_models.population.description import (
    Age,
    FittedPast,
    Gear,
    Moment,
    Mortality,
    Move,
    Observe,
    Population,
    Recruit,
    Spawn,
    Step,
    factors_of,
)
from operating_models.population.kernel import tables
from operating_models.population.kernel.tables import Tables, VectorId
from operating_models.population.recruitment import CURVES
from operating_models.population.tallies import Tallies, Tally
from operating_models.support.arrays import Floats, Integers
from operating_models.support.parts import in_year
from operating_models.trials import Trial


@dataclass(frozen=True, eq=False)
class Program:
    tables: Tables
    by_draw: Floats  # (draw, value) the vectors' own parts
    steered: Tables  # for the years in which each fleet has a control of its own


class Steering(NamedTuple):
    """What a unit of its fleet's control gives each gear: a share of a catch, or a rate."""

    by_rate: bool
    by_place: Mapping[tuple[int, str, int], Floats]  # (draw,)


class Member(NamedTuple):
    """One OM of a batch."""

    population: Population
    program: Program
    draws: Integers  # that its replicates follow
    trials: Sequence[Trial] = ()
    past: FittedPast | None = None
    offsets: Integers | None = None  # (year, replicate) to those draws, where years are resampled


def compile_program(
    population: Population, tallies: Tallies | None = None, steering: Steering | None = None
) -> Program:
    compiler = _Compiler(population, tallies.at if tallies else {}, steering)
    for year in range(population.years):
        compiler.add_year(year)
    records = [np.array(compiler.rows[kind], dtype=tables.DTYPES[kind]) for kind in tables.ROWS]
    plain = Tables._make([*records, np.concatenate(compiler.vectors.shared)])
    steered = np.array(compiler.steered, plain.gears.dtype) if steering else plain.gears
    return Program(plain, compiler.vectors.by_draw(), plain._replace(gears=steered))


@functools.lru_cache(maxsize=8)
def stacked(programs: tuple[Program, ...], is_steered: bool = False) -> Tables:
    """Each table with a first axis for the OM. A shorter one repeats its last year."""
    columns = []
    for own in zip(
        *(each.steered if is_steered else each.tables for each in programs), strict=True
    ):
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

    def runs(self, whole: VectorId, labels: Integers) -> Iterator[tuple[int, VectorId]]:
        """The parts of a vector in which the cells have one label, but for those of -1."""
        row = self._rows[whole]
        for label, cells in itertools.groupby(
            range(row.first, row.end), labels.tolist().__getitem__
        ):
            first, *others = cells
            if label >= 0:
                self._rows.append(row._replace(first=first, end=first + len(others) + 1))
                yield label, len(self._rows) - 1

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
        # A resampled description has its draws several times over, and a steering only once.
        return np.hstack([np.resize(own, (draws, own.shape[1])) for own in self._own])


class _Compiler:
    def __init__(
        self,
        population: Population,
        tallies: Mapping[Step | Gear, Sequence[Tally]],
        steering: Steering | None,
    ) -> None:
        self.population, self.year, self.tallies, self.steering = population, 0, tallies, steering
        self.first_tally = (
            tables.FIRST_STOCK + len(population.recruitment) + len(population.indices)
        )
        self.places = dict(zip(population.gears, population.places, strict=True))
        self.steered: list[tables.GearRow] = []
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
                for measure in self.measures(step):
                    steps.append((tables.MEASURE, *self.append(tables.MeasureRow, [measure])))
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

    def measures(
        self,
        step: Spawn | Observe,
        within: Mortality | None = None,
        gears: Sequence[tables.GearRow] = (),
    ) -> Iterator[tables.MeasureRow]:
        """The step's own, and then its tallies."""
        population = self.population
        if isinstance(step, Spawn):
            total, factors = tables.FIRST_STOCK + step.stock, [step.output]
        else:
            position = [index.name for index in population.indices].index(step.index)
            total = tables.FIRST_STOCK + len(population.recruitment) + position
            factors = [step.selectivity, step.worth]
        row, quotas = self.measure(total, factors, step.when, within), [g.quota for g in gears]
        is_available = row.form == tables.AFTER_SHARE and not (row.legal or row.illegal)
        yield (
            row._replace(gear=quotas.index(row.weights))
            if is_available and row.weights in quotas
            else row
        )
        for tally in self.tallies.get(step, ()):
            yield from self.spread(tally, self.measure(0, tally.factors, step.when, within))

    def measure(
        self, total: int, factors: Sequence[Floats], when: Moment, within: Mortality | None
    ) -> tables.MeasureRow:
        weights, form = list(map(self.now, factors)), tables.AFTER_SHARE
        if within:
            if within.fishing == "continuous":
                form = tables.EXPOSED if when.form == "mean" else tables.AFTER_RATE
            elif when.form == "compound":
                form = tables.COMPOUND
            if when.form == "mean":
                when = Moment(natural=within.pulse_at)
            natural = self.now(within.natural_mortality) * within.duration
            weights.append(np.exp(-natural * when.natural))
        return tables.MeasureRow(total, self.by_cell(*weights), form, when.legal, when.illegal, -1)

    def spread(self, tally: Tally, row: tables.MeasureRow) -> Iterator[tables.MeasureRow]:
        """A tally by age or cell is a measure for each, so that the kernel needs nothing new."""
        first = self.first_tally + tally.total
        if tally.rows is None:
            yield row._replace(total=first)
        else:
            for offset, weights in self.vectors.runs(row.weights, tally.rows.ravel()):
                yield row._replace(total=first + offset, weights=weights)

    def tallied(self, step: Mortality, fishing: Sequence[Gear]) -> Iterator[tables.MeasureRow]:
        for tally in self.tallies.get(step, ()):
            yield from self.spread(tally, self.measure(0, tally.factors, tally.when, step))
        for position, gear in enumerate(fishing):
            for tally in self.tallies.get(gear, ()):
                row = self.measure(0, tally.factors, Moment(form="mean"), step)
                form = tables.RATE if tally.form == "rate" else tables.CAUGHT
                if tally.rows is not None and (tally.rows == np.arange(tally.rows.shape[1])).all():
                    form, tally = tables.CAUGHT_BY_AGE, tally._replace(rows=None)
                yield from self.spread(tally, row._replace(form=form, gear=position))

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
        fishing = list(filter(self.fishes, step.gears))
        gears = [self.gear(gear, step, early_survival) for gear in fishing]
        self.steered += map(self.steer, fishing, gears)
        measures = [row for each in step.measures for row in self.measures(each, step, gears)]
        measures += self.tallied(step, fishing)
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
        may_be_steered = self.steering is not None and self.follows_tac(gear)
        return may_be_steered or any((self.now(rows) > 0).any() for rows in wants)

    def steer(self, gear: Gear, row: tables.GearRow) -> tables.GearRow:
        if not (self.steering and self.follows_tac(gear)):
            return row
        of_control = self.number(self.steering.by_place[self.places[gear]])
        return row._replace(
            by_rate=tables.STEERED_RATE if self.steering.by_rate else tables.BY_CATCH,
            control=1 + self.population.legal_fleets.index(gear.fleet),
            of_reserved=of_control,
            of_rest=of_control,
        )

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
        measured = population.mean_length_sd is not None
        most_killed, limit = killed.max(axis=(1, 2)), now(step.limit_of(gear))
        if step.fishing == "continuous":
            limit = limit * step.duration / np.maximum(most_killed, 1e-300)
        return tables.GearRow(
            legal=fleet.legal,
            by_rate=tables.GIVEN_RATE if self.is_set(gear.rate) else tables.BY_CATCH,
            control=0,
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
            lengths=taken(
                "landed_numbers", early_survival, now(gear.length) if measured else np.zeros(1)
            ),
        )
