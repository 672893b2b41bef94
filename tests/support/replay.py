"""Runs a fitted history again through the projection kernel."""

import numpy as np

from described import project
from operating_models.observation import Index
from operating_models.population.description import Fleet, Gear, Population, Recruitment, Tags
from operating_models.population.one_group import by_draw, observed, one_year


def replay(problem, x, index):
    """The kernel's outputs by year, from the unfished state under the recorded catches."""
    values, evaluation = problem.evaluate(x)
    model, stock = problem.assessment.model, evaluation.stock
    fitted, data, mortality = (
        model.population,
        model.indices[index],
        values["biology.natural_mortality"],
    )
    cycle, k_sp, mass = fitted.cycle, values["biology.k_sp"], by_draw([stock.mass])
    deviations = np.zeros(len(fitted.years))
    deviations[fitted.deviation_years] = values["recruitment.deviations"]
    numbers = stock.r0 * np.exp(-mortality * np.arange(len(fitted.ages)))
    numbers[0], numbers[-1] = 0, numbers[-1] / (1 - np.exp(-mortality))
    landed = fitted.removals / fitted.depredation
    legal = landed * fitted.legal + 1e-300 * fitted.legal
    fleets, gears = [], []
    for n, name in enumerate(problem.assessment.fleets):
        fleets.append(
            Fleet(name=name, legal=bool(fitted.legal[n]), depredation=fitted.depredation[:, n])
        )
        gears.append(
            Gear(
                fleet=name,
                selectivity=stock.selectivity[:, n, None],
                mass=mass,
                known_catch=landed[:, n],
                tac_share=legal[:, n] / legal.sum(axis=1),
            )
        )
    observations = list(observed(index, data.timing, cycle, gears[data.fleet].selectivity, mass))
    recruitment = Recruitment(
        r0=stock.r0,
        unfished=k_sp,
        steepness=values["biology.steepness"],
        lag=cycle.recruitment_lag,
        past_output=[k_sp] * max(cycle.recruitment_lag, 1),
        multiplier=np.exp(deviations - fitted.bias_correction),
    )
    tags = model.tags and Tags(
        releases=model.tags.unaged_releases.sum(axis=1) * model.tags.release_survival,
        loss=values["tags.loss_rate"],
        reporting=values["tags.reporting_rate"],
    )
    spawning_mass = np.array([stock.mass * stock.maturity])
    population = Population(
        first_year=fitted.years[0],
        ages=fitted.ages,
        numbers=numbers,
        recruitment=[recruitment],
        fleets=fleets,
        steps=one_year(cycle, np.array([mortality]), spawning_mass, gears, observations),
        indices=[Index(name=index, catchability=1, sd=0, last_abundance=1, is_main=True)],
        tags=tags,
    )
    years = project(population, np.zeros(len(fitted.years)))
    return {name: values[0] for name, values in years.items()}


def assert_kernel_gives_the_same_history(problem, x, index):
    evaluation, history = problem.evaluate(x)[1], replay(problem, x, index)
    stock = evaluation.stock
    expected = {
        "spawning_biomass": stock.spawning_biomass,
        "recruitment": stock.numbers[:, 0],
        "cpue": evaluation.indices[index].biomass,
        "removals": stock.catch_at_age.sum(axis=1) @ stock.mass,
    }
    if evaluation.tags:
        expected["tag_recaptures"] = evaluation.tags.expected.sum(axis=(1, 2))
    for name, values in expected.items():
        np.testing.assert_allclose(history[name], values, rtol=1e-8, atol=1e-9, err_msg=name)
