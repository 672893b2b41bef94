"""Runs a fitted history again through the projection kernel."""

import numpy as np

from operating_models import kernel
from operating_models.dynamics import index_timing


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
    spawners = np.full((1, max(cycle.recruitment_lag, 1), 1), values["biology.k_sp"])
    tiles = np.array([[0, 0, 1]])
    state = kernel.State(tiles, numbers.reshape(1, -1, 1), np.zeros((1, ages, 1)), spawners)
    scratch, outputs = kernel.scratch_for(len(order), ages, 1), []
    for year in range(len(population.years)):
        landed = (population.removals[year] / population.depredation[year])[order]
        releases = (
            model.tags.unaged_releases[year].sum() * model.tags.release_survival
            if model.tags
            else 0
        )
        one_set = kernel.Parameters(
            r0=stock.r0,
            k_sp=values["biology.k_sp"],
            steepness=values["biology.steepness"],
            natural_mortality=mortality,
            mass=stock.mass,
            spawning_mass=stock.mass * stock.maturity,
            selectivity=stock.selectivity[year, order],
            depredation=population.depredation[year, order],
            tac_share=landed * legal / (landed @ legal or 1),
            fixed_catch=landed * (1 - legal),
            legal=legal,
            index_mass=stock.mass * stock.selectivity[year, data.fleet],
            index_timing=index_timing(data.timing, mortality, cycle),
            measured_length=stock.length,
            tag_releases=releases,
            tag_loss=values.get("tags.loss_rate", 0),
            tag_reporting=values.get("tags.reporting_rate", 1),
        )
        parameters = kernel.Parameters(*(np.array([each], dtype=float) for each in one_set))
        outputs.append(np.empty((len(kernel.OUTPUTS), 1)))
        catch = np.array([landed @ legal])
        kernel.advance(
            parameters, cycle, state, scratch, catch, luck[[year]], True, True, outputs[-1]
        )
    return dict(zip(kernel.OUTPUTS, np.hstack(outputs), strict=True))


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
