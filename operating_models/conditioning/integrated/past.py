"""What an operating model keeps of a fit's past: its years as a description, and its samples."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from operating_models.conditioning.integrated.biology import DEVIATIONS, Values
from operating_models.conditioning.integrated.model import Evaluation, PreparedModel
from operating_models.population.description import FittedPast, Observe, Population, Recruitment
from operating_models.population.one_group import observed, one_year
from operating_models.sample_design import RealSample
from operating_models.support.arrays import Floats
from operating_models.support.parts import until_steady

Fits = Sequence[tuple[Values, Evaluation]]  # one for each draw


def _rows(by_draw: Sequence[Floats], years: int) -> Floats:
    """(draw, year, 1, age) from each draw's (year, age), without the last year's repeats."""
    return until_steady(np.array(by_draw, dtype=float)[:, :years, None])


def fitted_past(assessment: PreparedModel, fits: Fits, future: Population) -> FittedPast | None:
    """The fit's own recruits and rates of fishing, with the future's fleets and indices."""
    fitted, years = assessment.population, assessment.fitted_years
    stocks = [evaluation.stock for _, evaluation in fits]
    gears = []
    for n, gear in enumerate(future.gears):
        shares = np.array([(s.share[:, n] / s.cap_factor).sum(axis=1) for s in stocks])
        selectivity = np.array([s.selectivity[:, n] for s in stocks])
        gears.append(
            replace(
                gear,
                selectivity=_rows(list(selectivity), years),
                mass=_rows([s.life.catch_mass[:, n] for s in stocks], years),
                known_catch=np.nan,
                rate=(shares / np.maximum(selectivity.sum(axis=2), 1e-300))[:, :years],
            )
        )
    observations: list[Observe] = []
    for index in future.indices:
        data = assessment.model.indices[index.name]
        worth = 1.0 if index.unit == "numbers" else _rows([data.worth(s) for s in stocks], years)
        observations += observed(
            index.name, data.timing, fitted.cycle, gears[data.fleet].selectivity, worth
        )
    numbers, life = np.array([s.numbers[:years] for s in stocks]), stocks[0].life
    population = replace(
        future,
        first_year=int(fitted.years[0]),
        numbers=numbers[:, :1] * (fitted.ages > fitted.ages[0]),
        uncertainty=0.0,
        recruitment=(
            Recruitment(curve="constant", r0=numbers[..., 0], unfished=1, steepness=1, lag=1),
        ),
        fleets=tuple(
            replace(fleet, depredation=until_steady(np.asarray(factors[:years]), axis=0))
            for fleet, factors in zip(future.fleets, fitted.depredation.T, strict=True)
        ),
        steps=one_year(
            fitted.cycle,
            _rows([s.life.natural for s in stocks], years),
            _rows([s.life.output for s in stocks], years),
            gears,
            observations,
            np.array([life.m_before[-1], life.f_before[-1]]).round(12),
        ),
        tags=None,
    )
    deviations = np.zeros((len(fits), len(fitted.years)))
    deviations[:, fitted.deviation_years] = [values[DEVIATIONS] for values, _ in fits]
    strengths = np.exp(deviations - np.asarray(fitted.bias_correction))[:, :years, None]
    return FittedPast(population=population, strengths=strengths).unless_too_large()


def real_samples(assessment: PreparedModel) -> dict[str, RealSample]:
    """As the fit had them: counts of its sample size, a survey's numbers, or else proportions."""
    samples = {}
    for name, data in assessment.model.compositions.items():
        values = np.asarray(data.observed * (data.size if data.likelihood == "multinomial" else 1))
        years = np.asarray(assessment.population.years)[np.asarray(data.rows)].tolist()
        samples[name] = RealSample(
            by="age" if data.by == "age" else "length",
            bins=tuple(np.asarray(data.classes).tolist()),
            by_year=dict(zip(years, map(tuple, values.tolist()), strict=True)),
            fleet=assessment.fleets[data.fleet],
            is_index=data.likelihood == "lognormal",
        )
    return samples
