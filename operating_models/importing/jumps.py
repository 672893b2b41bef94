"""Caveats on steps between an assessment's past and the future of its operating model."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from operating_models.importing.assessment import Assessment
from operating_models.population.description import Population
from operating_models.population.tracing import Tracer
from operating_models.population.year_classes import jump_in_recruitment
from operating_models.support.parts import for_years

NOTABLE_STEP = 0.1


def jumps(assessment: Assessment, future: Population) -> Iterator[str]:
    yield from _in_recruitment(assessment, future)
    yield from _in_biology(assessment, future)


def _in_recruitment(assessment: Assessment, future: Population) -> Iterator[str]:
    curves = zip(
        assessment.stocks, assessment.population.recruitment, future.recruitment, strict=True
    )
    for stock, past, to_come in curves:
        usual = past.multiplier[:, -1:]
        strengths = np.median(for_years(past.multiplier, len(assessment.years)) / usual, axis=0)
        level = float(np.median(to_come.multiplier[:, -1:] / usual))
        if words := jump_in_recruitment(assessment.years, strengths, level):
            yield f"{stock}: {words}" if stock else words


def _in_biology(assessment: Assessment, future: Population) -> Iterator[str]:
    """The same fish are measured as in the last fitted year, and as in the future."""
    last = len(assessment.years) - 1
    as_it_was = assessment.population.with_rows(lambda _, rows: for_years(rows, last + 1)[:, -1:])
    as_it_will_be = future.with_rows(lambda _, rows: rows[:, -1:])
    measured = []
    for population in (as_it_was, as_it_will_be):
        idle = [
            replace(gear, known_catch=np.nan, rate=np.nan, fixed_catch=0)
            for gear in population.gears
        ]
        same_fish = replace(
            population.with_gears(idle),
            numbers=future.numbers,
            recruitment=future.recruitment,
            tags=None,
        )
        trace = Tracer(same_fish, assessment.draws).run(1)
        indices = {f"the index {i.name}": trace.abundance[i.name] for i in future.indices}
        measured.append({"spawning output": trace.totals["spawning_biomass"], **indices})
    before, after = measured
    steps = {name: np.median(after[name] / np.maximum(before[name], 1e-300)) for name in before}
    if large := [
        f"{name} by {x - 1:+.0%}" for name, x in steps.items() if abs(x - 1) > NOTABLE_STEP
    ]:
        yield (
            f"The future's biology and selectivity are not those of {assessment.last_year}. With "
            f"the same fish in the sea, that changes {' and '.join(large)}. To choose them, set "
            "projection.biology_years and projection.selectivity_years."
        )
