"""Unfished output and MSY as Stock Synthesis defines them, from our own equilibria."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from operating_models.importing.assessment import Benchmark, Figure
from operating_models.importing.ss3.layout import BYCATCH, FISHERY, Layout
from operating_models.importing.ss3.recruits import Recruits
from operating_models.importing.ss3.report import Report
from operating_models.importing.ss3.vectors import Vectors
from operating_models.importing.ss3.year import ratio, steps_of
from operating_models.population.age_structured import AssessedMsy
from operating_models.population.description import Fleet, Population
from operating_models.population.per_recruit import unfished_per_recruit
from operating_models.population.reference_points import Equilibria
from operating_models.support.arrays import Floats
from operating_models.support.files import read_text

MSY_TOLERANCE = 0.002
HIGHEST_F = 10.0
NEAR_THE_PEAK = 0.01, 0.05  # of B_MSY: a miss that is noted, and one that makes it a proxy


class Checked(NamedTuple):
    benchmark: Benchmark | None
    figures: list[Figure]
    notes: list[str]


def steady(vectors: Vectors, recruits: Recruits, year: int, females: float) -> Population:
    """Under one year's vectors. In an equilibrium, even the newborn count as spawners."""
    layout = vectors.layout
    shares = layout.virgin * recruits.entry
    shares = shares / shares.sum() * (_benchmark_shares(layout) if year < layout.first_year else 1)
    output = vectors.output([year], females)
    return Population(
        first_year=year,
        ages=layout.ages,
        groups=tuple(map(str, layout.groups)),
        areas=tuple(f"area {group.area}" for group in layout.groups),
        numbers=0,
        recruitment=(recruits.curve(recruits.b0, recruits.r0),),
        fleets=tuple(Fleet(name=fleet.name) for fleet in layout.fishing),
        steps=tuple(steps_of(vectors, [year], output, shares[None], count_recruits=True)),
    )


def unfished_output(population: Population) -> float:
    curve = population.recruitment[0]
    return (unfished_per_recruit(population, 1, 0)[1] * curve.r0 * curve.multiplier).item()


def benchmark_of(vectors: Vectors, recruits: Recruits, females: float) -> Checked:
    layout, report = vectors.layout, vectors.report
    names = ["Dead_Catch_MSY", "TotYield_MSY"], ["SSB_MSY"], ["SPR_MSY"], ["Recr_unfished"]
    msy, b_msy, spr, ru = (float([*report.numbers(*each), 0][0]) for each in names)
    rates, excuses = _relative_f(vectors)
    fleets = {fleet.name for fleet in layout.fishing if fleet.kind == FISHERY}
    population = steady(vectors, recruits, layout.benchmark_year, females)
    is_scaled = np.array([gear.fleet in fleets for gear in population.gears])
    if min(msy, b_msy) <= 0:
        return Checked(None, [], ["The report has no MSY, so reference points are the future's."])
    basis = _basis_of(report)
    assessed = AssessedMsy(
        msy=msy, b_msy=b_msy, spawning_ratio=max(spr, 0), is_proxy="set " in basis
    )
    if spr <= 0 or not rates[is_scaled].any():
        caveat = "The report's MSY could not be checked, as it lacks SPR_MSY or the benchmark's F."
        return Checked(Benchmark(assessed, [caveat]), [], [])
    ru = ru or recruits.r0
    bu = unfished_output(replace(population, recruitment=(recruits.curve(1, ru),)))
    figures = [
        Figure("benchmark b0", bu, each) for each in report.numbers("SSB_unfished")[:1] if each
    ]
    curve = recruits.curve(bu, ru)
    if any(re.match(r"\s*1\s*#\s*timevary_bio_4SRR", line) for line in report.lines):
        curve = recruits.curve(recruits.b0, recruits.r0)
        excuses.append("Its benchmarks allow for changed biology in a way that is not confirmed.")
    if recruits.is_misprinted:
        excuses.append("This version's own MSY does not follow its survival curve.")
    rates = np.where(is_scaled, rates / rates[is_scaled].sum(), rates)

    def solved(counts_bycatch: bool) -> tuple[Equilibria, Floats]:
        gears = [
            replace(gear, rate=rate, dead_mass=gear.dead_mass if scaled or counts_bycatch else 0)
            for gear, rate, scaled in zip(population.gears, rates, is_scaled, strict=True)
        ]
        equilibria = Equilibria(replace(population.with_gears(gears), recruitment=(curve,)))
        return equilibria, _at_their_spr(equilibria, fleets, spr)

    # The report does not say whether bycatch counts as yield, so both are tried.
    has_bycatch, notes = rates[~is_scaled].any(), []
    options = {counts: solved(counts) for counts in ([True, False] if has_bycatch else [True])}
    counts = min(options, key=lambda each: abs(options[each][1][0] / msy - 1))
    if has_bycatch:
        notes.append(
            f"MSY {'counts' if counts else 'leaves out'} bycatch, as inferred from the report."
        )
    equilibria, ours = options[counts]
    excuse = " ".join(excuses)
    for name, own, theirs in zip(("msy", "b_msy"), ours, (msy, b_msy), strict=True):
        figures.append(Figure(f"{name} at their SPR", own, theirs, MSY_TOLERANCE, excuse))
    if not (assessed.is_proxy or np.allclose(ours, (msy, b_msy), rtol=NEAR_THE_PEAK[1], atol=0)):
        return Checked(Benchmark(assessed), figures, notes)  # our maximum would say nothing of it
    peak = equilibria.msy_at_fixed_ratios(fleets)
    miss = abs(peak.spawning_biomass / max(ours[1], 1e-300) - 1)
    maximum = f"Yield is largest, {peak.removals:,.6g}, at {peak.spawning_biomass:,.6g}."
    stated = f"The report's MSY of {msy:,.6g} at a B_MSY of {b_msy:,.6g}"
    if assessed.is_proxy or miss > NEAR_THE_PEAK[1]:
        cause = f"its basis is '{basis}'" if assessed.is_proxy else "it is not the maximum"
        caveat = f"{stated} is kept, and is called a proxy because {cause}. {maximum}"
        return Checked(Benchmark(replace(assessed, is_proxy=True), [caveat]), figures, notes)
    if miss > NEAR_THE_PEAK[0]:
        notes.append(f"{stated} is kept, though its search stopped a little early. {maximum}")
    return Checked(Benchmark(assessed), figures, notes)


def _basis_of(report: Report) -> str:
    """The report's own words for how it found its MSY, such as "set Fmsy=Fspr"."""
    line = next((line for line in report.lines if line.lstrip().startswith("MSY_basis")), "")
    return " ".join(line.partition(":")[2].replace("_", " ").split())[:80]


def _at_their_spr(equilibria: Equilibria, fleets: set[str], spr: float) -> Floats:
    """Their MSY may not be the maximum, so it is checked at its own spawning per recruit."""

    def excess(multiple: float) -> float:
        return float(equilibria.at_multiple(multiple, fleets).spawning_ratio) - spr

    highest = next((m for m in np.geomspace(0.1, 100 * HIGHEST_F, 9) if excess(m) < 0), 0.0)
    multiple = brentq(excess, 0, highest, xtol=1e-12) if highest and excess(0) > 0 else 0.0
    found = equilibria.at_multiple(multiple, fleets)
    return np.array([found.removals, found.spawning_biomass])


def _relative_f(vectors: Vectors) -> tuple[Floats, list[str]]:
    """(gear,) the benchmark's F, and why it may be wrong."""
    layout, year = vectors.layout, vectors.layout.benchmark_year
    gears = layout.gears
    if all(vectors.has("F", *gear, year) for gear in gears):
        f, selected = (
            [vectors.at_age(n, *gear, [year]).max() for gear in gears] for n in ("F", "Asel2")
        )
        return ratio(np.array(f), np.array(selected), otherwise=0.0), []
    last = np.array([layout.rate(*gear)[layout.last_year - layout.first_year] for gear in gears])
    if (stated := _stated_relative_f(layout)) is not None:
        return np.where([fleet.kind == BYCATCH for fleet, _ in gears], last, stated), []
    return last, [
        "Without Forecast-report.sso, the fleets' ratios of F are those of the last year."
    ]


def _stated_relative_f(layout: Layout) -> Floats | None:
    report = layout.report.path
    files = {path.name.lower(): path for path in report.parent.iterdir()}
    if "forecast-report.sso" not in files or not report.name.lower().startswith("report."):
        return None
    rows = read_text(files["forecast-report.sso"]).partition("Bmark_relF")[2].split("\n")[1:]
    try:
        table = np.array([row.split() for row in rows[: len(layout.seasons)]], dtype=float)
        return table[:, [fleet.number - 1 for fleet in layout.fishing]].ravel()
    except (ValueError, IndexError):
        return None


def _benchmark_shares(layout: Layout) -> Floats | float:
    """(group, 1) how the benchmark's shares of recruits differ from the unfished ones."""
    names = "RECRUITMENT_DIST", "RECRUITMENT_DIST_Bmark"
    if len({(g.area, g.pattern, g.settlement) for g in layout.groups}) == 1 or not all(
        map(layout.report.has, names)
    ):
        return 1.0
    shares = []
    for table in (layout.report.table(name, "Settle#") for name in names):
        keys = zip(*(table.whole(n) for n in ("Area", "G_pattern", "settle_timing#")), strict=True)
        rows = dict(zip(keys, table.numbers("Frac/sex"), strict=True))
        shares.append(
            np.array([[rows.get((g.area, g.pattern, g.settlement), 0)] for g in layout.groups])
        )
    return ratio(shares[1], shares[0])
