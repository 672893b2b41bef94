"""Stock Synthesis's indices of abundance."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from operating_models.importing.assessment import TOLERANCE, IndexUnit, Survey, plain_index
from operating_models.importing.ss3.layout import FISH, FISHERY, FleetRow
from operating_models.importing.ss3.report import ReportTable
from operating_models.importing.ss3.vectors import Vectors
from operating_models.importing.ss3.year import fates_of, in_area, landed_at_length, moment, ratio
from operating_models.observation.indices import Index
from operating_models.population.description import Moment, Observe
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

NUMBERS, MASS, SPAWNING = 0, 1, 30


@dataclass(frozen=True)
class ReportedIndex:
    index: Index
    survey: Survey
    observations: list[tuple[int, Observe]]  # each with its season


def indices_of(vectors: Vectors, output: Floats) -> tuple[list[ReportedIndex], list[str]]:
    """The indices, and notes on them. `output` is the spawning output of one fish."""
    layout, found, notes = vectors.layout, [], []
    if not layout.report.has("INDEX_2"):
        return [], ["The report has no INDEX_2, so it has no index to offer."]
    table = layout.report.table("INDEX_2", "Fleet")
    table.require_whole_rows()
    numbers = np.array([re.match(r"\d*", word)[0] for word in table.text_at(0)])  # type: ignore[index]
    is_used = (table.text("Use") == "1" if "Use" in table else True) & (
        table.text("SuprPer") == "_"
    )
    if unknown := set(numbers) - {str(fleet.number) for fleet in layout.fleets}:
        raise InputError(f"INDEX_2 has a fleet {min(unknown)}, which DEFINITIONS does not list")
    for fleet in layout.fleets:
        rows = table.where((numbers == str(fleet.number)) & is_used)
        rows = rows.where(rows.whole("Yr") >= layout.first_year)
        if not (rows.whole("Yr") <= layout.last_year).any():
            continue
        if fleet.survey_units not in (NUMBERS, MASS, SPAWNING):
            notes.append(f"The index {fleet.name} is not offered, as it is not of abundance.")
            continue
        for name, own in _one_a_year(rows, fleet):
            try:
                found.append(_index(vectors, fleet, name, own, output))
            except InputError as error:
                notes.append(f"The index {name} is not offered: {error}")
                continue
            if np.ptp(np.log(own.numbers("Eff_Q"))) > 0.01:
                notes.append(f"The catchability of {name} varies. The future keeps its last value.")
    return found, notes


def _one_a_year(rows: ReportTable, fleet: FleetRow) -> Iterator[tuple[str, ReportTable]]:
    """A fleet that has several values a year gives an index for each season."""
    seasons = rows.whole("Seas")
    if len(set(rows.whole("Yr"))) == len(rows):
        yield fleet.name, rows
    else:
        yield from (
            (f"{fleet.name}_season_{s}", rows.where(seasons == s)) for s in np.unique(seasons)
        )


def _index(
    vectors: Vectors, fleet: FleetRow, name: str, rows: ReportTable, output: Floats
) -> ReportedIndex:
    layout = vectors.layout
    rows = rows.where(rows.numbers("Obs") > 0)
    years = rows.whole("Yr")
    past = years <= layout.last_year
    if (
        len(set(years)) < len(years)
        or not past.any()
        or not set(rows.whole("Seas")) <= set(layout.seasons)
    ):
        raise InputError("it needs values above 0, and at most one in each season.")
    abundance, observed, fitted, q, se = (
        rows.numbers(c) for c in ("Vuln_bio", "Obs", "Exp", "Eff_Q", "SE")
    )
    if (q <= 0).any() or not np.allclose(q * abundance, fitted, rtol=TOLERANCE, atol=0):
        raise InputError("it is not in proportion to abundance.")
    deviations = rows.numbers("Dev", gaps=True)
    is_normal = np.allclose(deviations, observed - fitted, rtol=0.01) and not np.allclose(
        deviations, np.log(observed / fitted), rtol=0.01
    )
    scale = FISH if fleet.survey_units == NUMBERS else 1

    def by_year(values: Floats, kept: np.ndarray = past) -> dict[int, float]:
        return dict(zip(years[kept].tolist(), values[kept].tolist(), strict=True))

    survey = Survey(
        observed=by_year(observed, np.full(len(years), True)),
        errors=by_year(np.sqrt(np.log1p((se / fitted) ** 2)) if is_normal else se),
        abundance=by_year(abundance * scale),
        fitted=by_year(fitted),
        catchability=np.array([q[past][years[past].argmax()] / scale]),
        needs_fishing=fleet.kind == FISHERY,
    )
    unit: IndexUnit = "numbers" if fleet.survey_units == NUMBERS else "mass"
    index = plain_index(name, unit, fleet.name if fleet.kind == FISHERY else "")
    if fleet.survey_units == SPAWNING:
        return ReportedIndex(
            index, survey, [(0, Observe(index=name, selectivity=1.0, worth=output))]
        )
    return ReportedIndex(index, survey, list(_observations(vectors, fleet, name, rows.where(past))))


def _observations(
    vectors: Vectors, fleet: FleetRow, name: str, rows: ReportTable
) -> Iterator[tuple[int, Observe]]:
    """A step for each time of year that the index has had. Each year uses the latest of them."""
    layout, seasons = vectors.layout, rows.whole("Seas")
    if layout.report.is_old:
        times, sub_seasons = fleet.timing * layout.durations[seasons - 1], 0 * seasons
    else:
        starts = np.cumsum(layout.durations) - layout.durations
        times = (rows.numbers("Month") - 1) / 12 - starts[seasons - 1]
        sub_seasons = rows.whole("Subseas")
    timings = list(zip(seasons.tolist(), times.tolist(), sub_seasons.tolist(), strict=True))
    order = np.argsort(rows.whole("Yr"))
    latest = np.searchsorted(rows.whole("Yr")[order], layout.years, side="right") - 1
    in_force = [timings[n] for n in order[np.maximum(latest, 0)]]
    for timing in dict.fromkeys(in_force):
        season, time, sub_season = timing
        when = Moment(form="mean") if fleet.timing < 0 else moment(layout, season, time)
        if layout.report.is_old and when.form == "compound":
            when = replace(when, form="instant")
        numbers, mass = _seen(vectors, fleet, season, sub_season or vectors.mid_season)
        is_now = np.array([each == timing for each in in_force])[:, None, None]
        selectivity = numbers * in_area(layout, fleet) * is_now
        if fleet.timing < 0 and not layout.is_pope:  # summed over the season, not averaged
            selectivity = selectivity * layout.durations[season - 1]
        worth = mass / FISH if fleet.survey_units == MASS else 1.0
        yield season, Observe(index=name, selectivity=selectivity, worth=worth, when=when)


def _seen(vectors: Vectors, fleet: FleetRow, season: int, sub_season: int) -> tuple[Floats, Floats]:
    """The share of each age that is retained, and their mean mass."""
    years = vectors.layout.years.tolist()
    is_printed = sub_season == vectors.mid_season and vectors.has("bodywt", fleet, season)
    is_printed &= fleet in vectors.layout.fishing or not vectors.report.is_old
    if vectors.has_lengths and not is_printed:
        landed = landed_at_length(vectors, fleet, years)
        count, mass = (
            vectors.over_lengths(landed * each, season, sub_season)
            for each in (1, vectors.mass_at_length)
        )
        selected = vectors.at_age("Asel", fleet, season, years) * count
        return selected, ratio(mass, count, otherwise=0.0)
    fates = fates_of(vectors, fleet, season, years)
    selected = vectors.at_age("Asel2", fleet, season, years) * fates.retained
    if fleet.survey_units == NUMBERS:
        return selected, selected
    mass = vectors.at_age("bodywt", fleet, season, years)
    return selected, mass * ratio(fates.retained_mass, fates.retained)
