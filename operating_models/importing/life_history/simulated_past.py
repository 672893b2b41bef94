"""A past that is made up from a course of F, with each draw's own recruits."""

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from operating_models.importing.life_history.biology import scaled, with_past_output
from operating_models.importing.life_history.settings import SimulatedPast
from operating_models.importing.settings import Choices, FutureRecruitment
from operating_models.interface import Setup
from operating_models.population.description import Population
from operating_models.population.per_recruit import SteadyYear
from operating_models.population.reference_points import Equilibria
from operating_models.population.tracing import Calm, traced
from operating_models.sample_design import SampleDesign
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError
from operating_models.support.settings_file import Span

LC_YEARS = 25


def course_of(given: Mapping[int, float]) -> Floats:
    """F in every year, from the first that is given to the last."""
    years = sorted(given)
    parts = [np.array([given[years[0]]])]
    for start, end in itertools.pairwise(years):
        between = np.geomspace if given[start] and given[end] else np.linspace
        parts.append(between(given[start], given[end], end - start + 1)[1:])
    return np.concatenate(parts)


def in_equilibrium(unit: Population, rate: Floats) -> tuple[Population, Floats]:
    """The stock of one unfished recruit under F (draw,), and its yearly removals."""
    draws = np.arange(len(rate))
    settled, each = (
        Equilibria(unit, draws).at(rate),
        SteadyYear(unit, draws, 0).per_recruit(rate[:, None]),
    )
    recruits = settled.spawning_biomass / each.spawning[:, 0, 0]
    fished = replace(unit, numbers=each.numbers[:, 0] * recruits[:, None, None])
    return with_past_output(fished, settled.spawning_biomass), settled.removals


def simulated(
    unit: Population,
    given: SimulatedPast,
    fbar_ages: Span | None,
    sigma: Floats,
    recruitment: FutureRecruitment,
    seed: int,
) -> Population:
    """`unit` is the unfished stock with an R0 of 1, and `sigma` is by draw."""
    (gear,), draws, f = unit.gears, len(sigma), course_of(given.f)
    selected = np.ones(draws)
    if fbar_ages:
        if not unit.ages[0] <= fbar_ages[0] <= fbar_ages[1] <= unit.ages[-1]:
            raise InputError(f"fbar_ages: its ages are {unit.ages[0]:g} to {unit.ages[-1]:g}")
        is_used = (unit.ages >= fbar_ages[0]) & (unit.ages <= fbar_ages[1])
        selected = selected * gear.selectivity[:, 0, 0, is_used].mean(axis=1)
        if selected.min() < 1e-6:
            raise InputError("fbar_ages: the fleet does not select these ages")
    rates = f / selected[:, None]
    start = in_equilibrium(unit, rates[:, 0])[0] if f[0] else unit
    if not (start.numbers.sum(axis=(1, 2)) > 1e-9).all():
        raise InputError(f"life_history.past.f: the stock cannot sustain its first F, {f[0]:g}")
    start = scaled(start, given.unfished / np.resize(unit.recruitment[0].unfished, draws))
    factors = _year_classes(len(f), sigma, recruitment, seed)
    curve = replace(start.recruitment[0], multiplier=np.column_stack([factors, np.ones(draws)]))
    start = replace(start, recruitment=(curve,))
    return start.with_gears([replace(gear, known_catch=np.nan, rate=rates)])


def _year_classes(years: int, sigma: Floats, given: FutureRecruitment, seed: int) -> Floats:
    """(draw, year) recruits over the curve's. Those of the first year are on it."""
    normal = np.random.default_rng([seed, 1]).standard_normal((len(sigma), years - 1))
    rho = float(np.ravel(given.autocorrelation or 0.0)[0])
    for year in range(1, years - 1):
        normal[:, year] = rho * normal[:, year - 1] + np.sqrt(1 - rho**2) * normal[:, year]
    logs = sigma[:, None] * normal - given.bias_correction * sigma[:, None] ** 2 / 2
    return np.column_stack([np.ones(len(sigma)), np.exp(logs)])


def length_at_first_capture(
    population: Population, draws: int, given: SimulatedPast, choices: Choices
) -> float | None:
    """ICES's Lc: the length of the youngest age with half as many caught as the commonest.

    As in Fischer and others (2021), that age is the median over draws and years, and its length is
    rounded down to 0.1.
    """
    (gear,), first, last = population.gears, min(given.f), max(given.f)
    if not gear.length.any():
        return None
    usual = max(last + 1 - LC_YEARS, first), last
    span = choices.pick("life_history.past.lc_years", given.lc_years, usual, "the last 25 years")
    design = SampleDesign(fleet=gear.fleet, by="age", size=1)
    design = design.model_copy(update={"bins": tuple(population.ages.tolist())})
    like = Setup(np.zeros(1, np.int64), frozenset(), Calm(1), samples={"ages": design})
    shares = traced(population, draws, last + 1 - first, {"sample_ages"}, like)["sample_ages"]
    shares = shares[span[0] - first : span[1] + 1 - first].reshape(-1, len(population.ages))
    if not len(shares := shares[~np.isnan(shares).any(axis=1)]):
        return None
    youngest = (shares >= shares.max(axis=1, keepdims=True) / 2).argmax(axis=1)
    lengths = np.median(gear.length[:, 0, 0], axis=0)
    return float(np.floor(10 * lengths[int(np.median(youngest))]) / 10)
