"""The proof of an import: its past through the closed-loop kernel, beside the assessment's own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from operating_models.importing.assessment import TOLERANCE, Assessment
from operating_models.population.description import Population, Recruitment
from operating_models.population.tracing import Trace, Tracer
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

NEGLIGIBLE = 1e-6  # of the whole stock, or of a series' largest value
COLUMNS = ["quantity", "fishing", "draw", "year", "cell", "ours", "theirs", "error", "tolerance"]
BY_CATCH, BY_RATE, RESTARTED = "from catch", "their F", "one year at a time"
INDEX = "index "


@dataclass(frozen=True)
class Replay:
    rows: pd.DataFrame
    history: Trace  # to the last year, and held to their numbers where those are known
    miss: str  # empty if it is within tolerance
    unmatched: dict[str, float]  # the worst error of each index that could not be reproduced
    notes: list[str]
    warnings: list[str]


def replay(assessment: Assessment) -> Replay:
    """Solve F from the catch over the whole history, and over any forecast."""
    if assessment.recruits is not None:
        given = Recruitment(curve="constant", r0=assessment.recruits, unfished=1, steepness=1)
        lagged = assessment.population.recruitment[0]
        given = replace(given, lag=lagged.lag, past_output=lagged.past_output)
        assessment = replace(
            assessment, population=replace(assessment.population, recruitment=(given,))
        )
    tracer, years = Tracer(assessment.population, assessment.draws), len(assessment.years)
    span = max([years, *(each.shape[1] for each in assessment.theirs.values())])
    whole = tracer.run(span)
    rows = _compared(assessment, whole, BY_CATCH)
    history = whole if span == years else tracer.run(years)
    of_indices, others, notes = rows, [], []
    if assessment.numbers is not None:
        history = tracer.run(years, assessment.numbers)
        of_indices = _compared(assessment, history, RESTARTED)
    missed = _outside(rows)
    if len(missed) and assessment.numbers is not None:
        others.append(of_indices)
    if len(missed) and assessment.rates is not None:
        by_rate = Tracer(_at_their_rates(assessment), assessment.draws).run(span)
        others.append(_compared(assessment, by_rate, BY_RATE))
        if not any(len(_outside(each)) for each in others):
            notes.append(
                f"With F solved from the catch, {_worst(missed)}. That is the rounding of the "
                "printed figures, which heavy fishing magnifies: with the assessment's own F, "
                f"and one year at a time, every figure is within {TOLERANCE:.1%}."
            )
            rows, missed = rows.assign(tolerance=np.inf), missed[:0]

    figures = _of_figures(assessment)
    wrong, excuses = _outside(figures), {each.quantity: each.excuse for each in assessment.figures}
    excused = wrong["quantity"].map(excuses).astype(bool)
    warnings = [
        f"In the replay, {_worst(own)}. {excuses[quantity]}"
        for quantity, own in wrong[excused].groupby("quantity")
    ]
    missed = _joined(missed, wrong[~excused])
    allowed = max(TOLERANCE, 2 * missed["error"].abs().max()) if len(missed) else TOLERANCE
    errors = of_indices["error"].abs().groupby(of_indices["quantity"]).max()
    unmatched = {
        name: float(errors[INDEX + name])
        for name in assessment.surveys
        if errors.get(INDEX + name, 0) > allowed
    }
    rows = _joined(rows, figures, *others)
    rows = rows[~rows["quantity"].isin([INDEX + name for name in unmatched])]
    return Replay(rows, history, _miss(assessment, missed), unmatched, notes, warnings)


def require_exact(replayed: Replay, is_accepted: bool) -> None:
    if replayed.miss and not is_accepted:
        raise InputError(
            f"the replay misses the assessment: {replayed.miss} To go on all the same, add "
            "--accept-mismatch, or accept_mismatch = true in the import file. The report then "
            "shows the replay, and every result carries a caveat."
        )


def summary(rows: pd.DataFrame) -> pd.DataFrame:
    """The row of each quantity with the largest error."""
    kinds = [rows["quantity"], rows["fishing"]]
    return rows.loc[rows["error"].abs().groupby(kinds, sort=False).idxmax()]


def _joined(*tables: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([each for each in tables if len(each)] or tables[:1], ignore_index=True)


def _outside(rows: pd.DataFrame) -> pd.DataFrame:
    """Indices are judged apart, as one that fails can be left out."""
    is_index = rows["quantity"].astype(str).str.startswith(INDEX)
    return rows[~(rows["error"].abs() <= rows["tolerance"]) & ~is_index]


def _worst(rows: pd.DataFrame) -> str:
    row = rows.loc[rows["error"].abs().idxmax()]
    when = f" in {row['year']}" if pd.notna(row["year"]) else ""
    name = row["quantity"].replace("spawning_biomass", "spawning output")
    return f"the error in {name} reaches {100 * abs(row['error']):.3g}%{when}"


def _miss(assessment: Assessment, missed: pd.DataFrame) -> str:
    if not len(missed):
        return ""
    worst = [_worst(own) for _, own in missed.groupby("quantity", sort=False)][:3]
    first = missed["year"].min()
    since = f" The first miss is in {first}." if pd.notna(first) else ""
    causes = "; or ".join(assessment.suspects)
    limit = f"{missed['tolerance'].min():.1%}"
    return f"{'; '.join(worst)}. The tolerance is {limit}.{since} The likely cause is {causes}."


def _at_their_rates(assessment: Assessment) -> Population:
    population = assessment.population
    assert assessment.rates is not None
    pairs = zip(population.gears, assessment.rates, strict=True)
    return population.with_gears([replace(g, rate=rates, known_catch=np.nan) for g, rates in pairs])


def _of_figures(assessment: Assessment) -> pd.DataFrame:
    rows = [
        (f.quantity, "", 0, f.year, "", f.ours, f.theirs, f.ours / f.theirs - 1, f.tolerance)
        for f in assessment.figures
    ]
    return _table(rows)


def _table(rows: Sequence[tuple[object, ...]]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=COLUMNS).astype({"year": "Int64", "error": float})
    return table.fillna({"error": np.inf})


def _compared(assessment: Assessment, trace: Trace, fishing: str) -> pd.DataFrame:
    first = assessment.population.first_year
    rows: list[tuple[object, ...]] = []
    for quantity, ours, theirs in _series(assessment, trace):
        shared = min(ours.shape[1], theirs.shape[1])
        ours, theirs = ours[:, :shared], theirs[:, :shared]
        known = ~np.isnan(theirs)
        floor = NEGLIGIBLE * np.max(theirs, initial=1e-290, where=known)
        errors = (ours - theirs) / np.maximum(theirs, floor)
        rows += [
            (quantity, fishing, d, first + y, "", ours[d, y], theirs[d, y], errors[d, y], TOLERANCE)
            for d, y in np.argwhere(known).tolist()
        ]
    rows += [("numbers", fishing, 0, *row, TOLERANCE) for row in _worst_cells(assessment, trace)]
    return _table(rows)


def _series(assessment: Assessment, trace: Trace) -> Iterator[tuple[str, Floats, Floats]]:
    if assessment.spawning is not None:
        for n, stock in enumerate(assessment.stocks):
            name = f"spawning_biomass {stock}".strip()
            yield name, trace.spawning[..., n], assessment.spawning[..., n]
    for name, theirs in assessment.theirs.items():
        yield name, trace.totals[name], theirs
    for name, survey in assessment.surveys.items():
        theirs = np.array([[survey.abundance.get(year, np.nan) for year in assessment.years]])
        yield INDEX + name, trace.abundance[name][:1], theirs


def _worst_cells(assessment: Assessment, trace: Trace) -> Iterator[tuple[object, ...]]:
    """For each year, the group and age whose numbers are furthest out at its start."""
    population = assessment.population
    known = () if assessment.numbers is None else assessment.numbers[1:]
    for position, (ours, theirs) in enumerate(zip(trace.numbers, known, strict=False), start=1):
        if not np.isnan(theirs).any():
            errors = (ours - theirs) / np.maximum(theirs, NEGLIGIBLE * theirs.sum() + 1e-300)
            worst = np.unravel_index(np.abs(errors).argmax(), errors.shape)
            cell = f"{population.groups[worst[0]]}, age {population.ages[worst[1]]:g}"
            yield population.first_year + position, cell, ours[worst], theirs[worst], errors[worst]
