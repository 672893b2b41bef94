"""Runs a fitted history again through the projection kernel."""

import numpy as np

from operating_models.population import kernel
from operating_models.population.dynamics import index_timing
from operating_models.population.lanes import LANES


def replay(problem, x, index):
    """The kernel's outputs by year, from the unfished state under the recorded catches."""
    values, evaluation = problem.evaluate(x)
    model, stock = problem.assessment.model, evaluation.stock
    population, data = model.population, model.indices[index]
    cycle, ages, mortality = (
        population.cycle,
        len(population.ages),
        values["biology.natural_mortality"],
    )
    order = np.argsort(-population.legal, kind="stable")
    legal, deviations = population.legal[order], np.zeros(len(population.years))
    deviations[population.deviation_years] = values["recruitment.deviations"]
    luck = np.exp(deviations - population.bias_correction)
    numbers = stock.r0 * np.exp(-mortality * np.arange(ages))
    numbers[0], numbers[-1] = 0, numbers[-1] / (1 - np.exp(-mortality))
    state = kernel.State(
        tiles=np.zeros((1, 2), dtype=np.int64),
        numbers=np.tile(numbers[:, None], (1, 1, LANES)),
        tagged=np.zeros((1, ages, LANES)),
        spawners=np.full((1, max(cycle.recruitment_lag, 1), LANES), values["biology.k_sp"]),
        rates=np.zeros((len(order), LANES)),
        shares=np.zeros((2, ages, LANES)),
    )
    outputs = np.empty((len(population.years), len(kernel.OUTPUTS), LANES))
    for year in range(len(population.years)):
        landed = (population.removals[year] / population.depredation[year])[order]
        releases = (
            model.tags.unaged_releases[year].sum() * model.tags.release_survival
            if model.tags
            else 0
        )
        one_set = {
            "r0": stock.r0,
            "k_sp": values["biology.k_sp"],
            "steepness": values["biology.steepness"],
            "natural_mortality": mortality,
            "mass": stock.mass,
            "spawning_mass": stock.mass * stock.maturity,
            "selectivity": stock.selectivity[year, order],
            "depredation": population.depredation[year, order],
            "tac_share": landed * legal / (landed @ legal or 1),
            "fixed_catch": landed * (1 - legal),
            "legal": legal,
            "index_fleet": order.tolist().index(data.fleet),
            "index_mass": stock.mass * stock.selectivity[year, data.fleet],
            "index_timing": index_timing(data.timing, mortality, cycle),
            "measured_length": stock.length,
            "tag_releases": releases,
            "tag_loss": values.get("tags.loss_rate", 0),
            "tag_reporting": values.get("tags.reporting_rate", 1),
        }
        as_sets = {name: np.array([value], dtype=float) for name, value in one_set.items()}
        inputs = np.full(LANES, landed @ legal), np.full(LANES, luck[year])
        parameters = kernel.parameters(cycle, **as_sets)
        kernel.advance(parameters, cycle, state, *inputs, True, True, outputs[year])
    return dict(zip(kernel.OUTPUTS, outputs[..., 0].T, strict=True))


def assert_kernel_gives_the_same_history(problem, x, index):
    evaluation, history = problem.evaluate(x)[1], replay(problem, x, index)
    stock = evaluation.stock
    expected = {
        "spawning_biomass": stock.spawning_biomass,
        "recruitment": stock.numbers[:, 0],
        "index_biomass": evaluation.indices[index].biomass,
        "removals": stock.catch_at_age.sum(axis=1) @ stock.mass,
    }
    if evaluation.tags:
        expected["expected_recaptures"] = evaluation.tags.expected.sum(axis=(1, 2))
    for name, values in expected.items():
        np.testing.assert_allclose(history[name], values, rtol=1e-8, atol=1e-9, err_msg=name)
