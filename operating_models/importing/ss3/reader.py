"""A Report.sso as an assessment: its history and forecast, and the figures to hold them to."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from operating_models.importing.assessment import TOLERANCE, Assessment, Default, Figure
from operating_models.importing.ss3 import benchmarks
from operating_models.importing.ss3.layout import FISH, FleetRow, Layout
from operating_models.importing.ss3.recruits import Recruits
from operating_models.importing.ss3.report import Report
from operating_models.importing.ss3.surveys import indices_of
from operating_models.importing.ss3.vectors import Vectors
from operating_models.importing.ss3.year import lands_nothing, ratio, steps_of
from operating_models.population.description import Gear
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, spans

OUTPUT_UNIT = "assessment's units"
RECENT_YEARS = 3
FECUNDITY_IS_READ = 4, 5  # options of maturity, under which `mature_bio` only copies the output
# Words in the labels of parameters, and the features that they betray.
TELLTALES = {
    "herm": "a change of sex",
    "predm2": "a predator fleet",
    "m2_pred": "a predator fleet",
    "sr_ln(r0)_": "a stock-recruit curve that varies in time",
    "steep_": "a stock-recruit curve that varies in time",
}
VARYING = {"natm": "M", "moveparm": "movement", "l_at_a": "growth", "vonbert": "growth"}


def read(path: Path) -> Assessment:
    with located(path):
        layout = Layout(Report(path))
        vectors, recruits = Vectors(layout), Recruits(layout)
        unfished = benchmarks.unfished_output(
            benchmarks.steady(vectors, recruits, layout.first_year, 1)
        )
        if not unfished > 0:
            raise InputError("Fecund and NUMBERS_AT_AGE give no spawning output")
        females = _female_fraction(recruits, recruits.b0 / unfished)
        warnings = list(_mend_fecundity(vectors, recruits, females))
        fit = _assessment(vectors, recruits, females)
        checked = benchmarks.benchmark_of(vectors, recruits, females)
        b0 = Figure("b0", unfished * females, recruits.b0)
        return replace(
            fit,
            figures=[b0, _curve_check(recruits), *checked.figures],
            benchmark=checked.benchmark,
            notes=[*fit.notes, *checked.notes, *_forecast_notes(recruits)],
            warnings=[*fit.warnings, *warnings],
        )


def _female_fraction(recruits: Recruits, implied: float) -> float:
    """Some models of one sex count only the females' output, and the report does not say so."""
    stated = [v for label, v in recruits.parameters.items() if label.startswith("FracFemale")]
    is_one_sex = all(group.sex == 1 for group in recruits.layout.groups)
    return min([1.0, *stated[: int(is_one_sex)]], key=lambda each: abs(each - implied))


def _mend_fecundity(vectors: Vectors, recruits: Recruits, females: float) -> Iterator[str]:
    """Some versions print a wrong Fecund for the last year, or for the forecast."""
    layout, last = vectors.layout, vectors.layout.last_year - vectors.layout.first_year
    if layout.spawn_time or not last or not (3, 30, 15) <= layout.report.release <= (3, 30, 16):
        return
    output = vectors.output(layout.years.tolist(), females)
    numbers = layout.numbers[:, layout.spawn_season - 1]
    errors = [
        (output * n).sum(axis=(1, 2)) / layout.spawning - 1
        for n in (numbers, numbers * ~recruits.entry[layout.spawn_season - 1])
    ]
    is_right = np.abs(errors).min(axis=0) < TOLERANCE
    if is_right[last - 1] and not is_right[last]:
        for group in layout.groups:
            vectors.fecundity_rows(group.morph).pop(layout.last_year, None)
        yield "This version misprints the last year's fecundity, so the year before's is used."
    if not is_right[last + 1 :].all():
        layout.drop_forecast()
        yield (
            "This version misprints the forecast's biology, so the future keeps that of "
            f"{layout.last_year}. To average some years, set projection.biology_years."
        )


def _assessment(vectors: Vectors, recruits: Recruits, females: float) -> Assessment:
    layout, years = vectors.layout, vectors.layout.years.tolist()
    past = layout.last_year - layout.first_year + 1
    output, of_newborn = _output(vectors, recruits, females)
    indices, notes = indices_of(vectors, output)
    entering = layout.numbers * recruits.entry
    shares = ratio(entering, entering.sum(axis=(1, 2, 3), keepdims=True), otherwise=0.0)
    observations = [each for reported in indices for each in reported.observations]
    curve = recruits.curve(recruits.b0, recruits.r0)
    recruitment_deviation = np.append(recruits.recruitment_deviation(), 1)
    numbers = (layout.numbers - entering)[:, 0]
    population = replace(
        benchmarks.steady(vectors, recruits, layout.first_year, females),
        numbers=numbers[0],
        recruitment=(replace(curve, multiplier=recruitment_deviation * curve.multiplier),),
        steps=tuple(steps_of(vectors, years, output, shares, observations)),
        indices=tuple(reported.index for reported in indices),
    )
    gears = layout.gears
    is_bycatch = np.array([lands_nothing(layout, fleet) for fleet, _ in gears])
    landed, dead = (
        np.array([layout.catch(c, *gear) for gear in gears]) for c in ("retain(B)", "dead(B)")
    )
    landed[is_bycatch] = 0
    rates = np.array([layout.rate(*gear) for gear in gears])
    usual = rates[:, -1] if len(years) > past else rates[:, -RECENT_YEARS:].mean(axis=1)
    when = "the forecast's last F" if len(years) > past else "its mean F of the last three years"
    for fleet in layout.fishing:
        if lands_nothing(layout, fleet):
            notes.append(f"{fleet.name} lands nothing. It keeps {when}, whatever the TAC.")
    if of_newborn:
        notes.append("Fish of age 0 spawn. The future counts them as a fixed share of the output.")
    pairs = zip(population.gears, gears, strict=True)
    return Assessment(
        source=f"Stock Synthesis {layout.report.version}",
        population=population.with_gears([_with_catch(gear, layout, *key) for gear, key in pairs]),
        last_year=layout.last_year,
        k_sp=np.array([recruits.b0]),
        landings=landed[:, :past],
        surveys={reported.index.name: reported.survey for reported in indices},
        bycatch={int(n): float(usual[n]) for n in np.flatnonzero(is_bycatch)},
        theirs={"catch": landed.sum(axis=0)[None], "removals": dead.sum(axis=0)[None]},
        spawning=layout.spawning[None, :, None],
        numbers=numbers,
        rates=rates,
        suspects=list(_suspects(vectors, recruits)),
        sigma=Default(recruits.parameter("SR_sigmaR"), "the assessment's"),
        autocorrelation=Default(recruits.parameter("SR_autocorr", 0.0), "the assessment's"),
        unseen=recruits.unseen(),
        spawning_unit=None if _is_biomass(vectors, recruits, females) else OUTPUT_UNIT,
        females_only=females < 1 or any(group.sex > 1 for group in layout.groups),
        notes=notes,
    )


def _output(vectors: Vectors, recruits: Recruits, females: float) -> tuple[Floats, bool]:
    """Of one fish, and whether the newborn have any. They count only outside the fitted years."""
    layout, season = vectors.layout, vectors.layout.spawn_season - 1
    output = vectors.output(layout.years.tolist(), females)
    is_new = recruits.entry[season]
    if layout.spawn_time or not (output * is_new).any():
        return output, False
    older = (output * layout.numbers[:, season] * ~is_new).sum(axis=(1, 2))
    young = layout.numbers[:, season] * (layout.years > layout.last_year)[:, None, None]
    young[0] = layout.initial[season]
    return output * (1 + (output * young * is_new).sum(axis=(1, 2)) / older)[:, None, None], True


def _with_catch(gear: Gear, layout: Layout, fleet: FleetRow, season: int) -> Gear:
    """What was taken, not `obs_cat`, which the fit need not match."""
    if lands_nothing(layout, fleet):
        return replace(
            gear, known_catch=layout.catch("dead(B)", fleet, season), known_as="dead_mass"
        )
    if fleet.catch_units == 2:
        numbers = layout.catch("retain(N)", fleet, season) * FISH
        return replace(gear, known_catch=numbers, known_as="landed_numbers")
    return replace(gear, known_catch=layout.catch("retain(B)", fleet, season))


def _is_biomass(vectors: Vectors, recruits: Recruits, females: float) -> bool:
    """Whether the report shows that spawning output is the mass of the mature fish."""
    is_like = (abs(recruits.mature_mass * each / recruits.b0 - 1) < 0.02 for each in (1, females))
    if vectors.is_empirical or not any(is_like):
        return False
    if len(option := vectors.report.numbers("Maturity")):
        return option[0] not in FECUNDITY_IS_READ
    return vectors.fecundity_is_mass


def _curve_check(recruits: Recruits) -> Figure:
    """A replay takes each year's recruits as they were, so it cannot test the curve itself."""
    layout, theirs = recruits.layout, np.maximum(recruits.expected, 1e-300)
    ours = recruits.on_curve(layout.spawning[: len(theirs)]) / recruits.per_r0
    worst = int(np.abs(ours / theirs - 1).argmax())
    excuse = "This version misprints its survival curve." if recruits.is_misprinted else ""
    year = layout.first_year + worst
    return Figure("stock-recruit curve", ours[worst], theirs[worst], TOLERANCE, excuse, year)


def _forecast_notes(recruits: Recruits) -> Iterator[str]:
    years = recruits.layout.years
    if (is_forecast := years > recruits.layout.last_year).any():
        yield f"The forecast of {spans(years[is_forecast])} is replayed, but not taken as real."
        deviations = recruits.recruitment_deviation()[is_forecast]
        if np.abs(deviations - 1).max() > 0.01:
            yield (
                f"That forecast has {deviations.min():.2f} to {deviations.max():.2f} times the "
                "curve's recruits. The future follows the curve, unless you set "
                "recruitment.multiplier."
            )


def _suspects(vectors: Vectors, recruits: Recruits) -> Iterator[str]:
    labels = [label.lower() for label in recruits.parameters]
    found = [words for sign, words in TELLTALES.items() if any(sign in label for label in labels)]
    for sign, feature in VARYING.items():
        if any(
            sign in label and any(w in label for w in ("_blk", "_dev", "_env", "trend"))
            for label in labels
        ):
            found.append(f"{feature} that varies in time, which the report does not give in full")
    if not (vectors.has_lengths or vectors.is_empirical):
        found.append("retention that changes, as the report lacks its tables by length")
    yield from dict.fromkeys(found)
    yield "a report that was edited, or a feature that it does not print"
