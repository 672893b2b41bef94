"""Casal2's indices of biomass and abundance, and its tags."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np

from operating_models.importing.assessment import IndexUnit, Survey
from operating_models.importing.casal2.config import ConfigBlock
from operating_models.importing.casal2.mortality import fleets_with
from operating_models.importing.casal2.output import PrintedReport
from operating_models.importing.casal2.partition import Partition
from operating_models.population.description import Observe, Tags
from operating_models.stock.management import Series
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

UNITS: dict[str, IndexUnit] = {"biomass": "mass", "abundance": "numbers"}


class Observation(NamedTuple):
    block: ConfigBlock
    step: str
    observe: Observe
    survey: Survey
    fleet: str  # the one whose selectivity it has, if any


def indices(partition: Partition) -> tuple[list[Observation], list[str]]:
    """The indices, and a note on each that cannot be used."""
    found, notes = [], []
    for block in partition.p.config.of_kind("observation"):
        if block.type in UNITS:
            rows, report = _rows(block), _report_of(partition, block)
            if report and not _has_data(report, rows) and len(rows[0]) == 3:
                rows = list(np.transpose(report.columns("year", "observed", "error_value")))
                notes.append(
                    f"The output's data for {block.label} are used, not the configuration's."
                )
            try:
                found.append(_index(partition, block, rows, report))
                if (kind := block.word("likelihood", "lognormal").lower()) != "lognormal":
                    notes.append(f"The errors of {block.label} are {kind}, but ours are lognormal.")
                if found[-1].survey.catchability is None:
                    notes.append(f"The output has no q for {block.label}, so its data give it.")
            except InputError as error:
                notes.append(f"The index {block.label} is not offered. {error}")
        elif block.type.endswith(tuple(UNITS)):
            notes.append(f"The index {block.label} is not offered, as its type is {block.type}.")
    return found, notes


def _rows(block: ConfigBlock) -> list[Floats]:
    """For each year: the year, its values and their error."""
    years = block.numbers("years")
    if "obs" in block:  # before tables were used
        errors = np.resize(block.numbers("error_value"), len(years))
        rows = [np.array(row) for row in zip(years, block.numbers("obs"), errors, strict=False)]
    else:
        rows = [line.numbers() for line in block.table("obs")]
    if sorted(row[0] for row in rows) != sorted(years) or any(len(row) < 3 for row in rows):
        raise block.error("it needs a value and an error for each of its `years`")
    if len({len(row) for row in rows}) > 1:
        raise block.error("the rows of `table obs` differ in length")
    return rows


def _index(
    partition: Partition, block: ConfigBlock, rows: list[Floats], report: PrintedReport | None
) -> Observation:
    p, step = partition.p, partition.step_of(block, block.word("time_step"))
    if len(rows[0]) > 3:
        raise block.error("it has a value for each of several categories")
    pairs = partition.pairs(block)
    selectivity = partition.selected(pairs, step, block)
    rows = [row for row in rows if row[0] in p.years and row[1] > 0]
    if not rows or not selectivity.any():
        raise block.error("it has no values above 0, or sees no untagged fish")
    years, values, cv = np.transpose(rows)
    calendar = years.astype(int).tolist()
    cv = np.hypot(cv, np.median(p.vector(block, "process_error", 1, default=0)))
    observed, errors = (
        dict(zip(calendar, each.tolist(), strict=True))
        for each in (values, np.sqrt(np.log1p(cv**2)))
    )
    printed = zip(*report.columns("year", "expected"), strict=True) if report else ()
    fitted = {int(year): float(value) for year, value in printed if year in observed}
    scale = p.config.named("catchability", block.word("catchability"), block)
    q = p.vector(scale, "q", 1)[:, 0] if p.has(scale, "q") and not p.unfitted([scale]) else None
    if scale.type != "free" and p.sampled:  # Casal2 works it out afresh for each draw
        q = None
    fleets = fleets_with(partition, pairs[0][1])
    survey = Survey(
        observed,
        errors,
        abundance={} if q is None else {year: value / q[0] for year, value in fitted.items()},
        fitted=fitted if p.draws == 1 else {},
        catchability=None if q is None else np.resize(q, p.draws),
        is_mean=True,
        needs_fishing="cpue" in block.label.lower() or bool(fleets),
    )
    worth = partition.mass(step) if block.type == "biomass" else 1.0
    observe = Observe(index=block.label, selectivity=selectivity, worth=worth)
    return Observation(block, step, observe, survey, fleets[0] if fleets else "")


def _report_of(partition: Partition, block: ConfigBlock) -> PrintedReport | None:
    """Of the first run. Its label is the user's, so it may be known only by its data."""
    reports = {
        label: report
        for (kind, label), report in partition.p.runs[0].items()
        if kind == "observation" and report.word("observation_type") == block.type
    }
    alike = (report for report in reports.values() if _has_data(report, _rows(block)))
    return next(alike, reports.get(block.label))


def _has_data(report: PrintedReport, rows: list[Floats]) -> bool:
    printed = sorted(zip(*report.columns("year", "observed"), strict=True))
    given = sorted((row[0], row[1]) for row in rows)
    return len(printed) == len(given) and np.allclose(printed, given, rtol=1e-5, atol=0)


def tags(partition: Partition) -> tuple[Tags | None, Series]:
    """The releases, and the real recaptures of each year."""
    p, released = partition.p, defaultdict[float, float](float)
    for block in partition.of_type("tag_by_length", "tag_by_age"):
        survival = 1 - float(np.median(p.vector(block, "initial_mortality", default=0)))
        if "numbers" in block.tables:
            numbers = _totals(block, "numbers")
        else:
            years = block.numbers("years")
            numbers = dict(zip(years, p.vector(block, "n", len(years))[0], strict=True))
        for year, number in numbers.items():
            released[year] += number * survival
    releases = [released[year] for year in p.years.tolist()]
    if not any(releases):
        return None, {}
    losses = sorted(partition.of_type("tag_loss"), key=lambda block: block.whole("year", 0))
    observations = p.config.of_kind("observation")
    recaptures = [each for each in observations if each.type.startswith("tag_recapture")]
    recaptures.sort(key=lambda block: block.numbers("years").max())
    real = Counter[float]()
    for block in recaptures:
        real.update(_totals(block, "recaptured"))  # type: ignore[arg-type]
    found = Tags(
        releases=[0, *releases],
        loss=np.median(p.vector(losses[-1], "tag_loss_rate")) if losses else 0,
        reporting=np.median(p.vector(recaptures[-1], "detection", default=1)) if recaptures else 1,
    )
    return found, {int(year): float(real[year]) for year in sorted(real) if year in p.years}


def _totals(block: ConfigBlock, table: str) -> dict[float, float]:
    rows = [line.numbers() for line in block.table(table) if line.words[0].lower() != "year"]
    years = sorted(row[0] for row in rows)
    if years != sorted(block.numbers("years")) or len({len(row) for row in rows}) > 1:
        raise block.error(f"`table {table}` needs a whole row for each of its `years`")
    return {row[0]: row[1:].sum() for row in rows}
