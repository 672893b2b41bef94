"""Runs a fitted history again through the projection kernel."""

import numpy as np

from described import project
from operating_models.conditioning.integrated.equilibrium import start_of
from operating_models.observation.indices import Index
from operating_models.population.description import Fleet, Gear, Population, Recruitment, Tags
from operating_models.population.one_group import observed, one_year
from operating_models.population.recruitment import with_steepness


def by_year(values):
    return np.asarray(values)[None, :, None]


def replay(problem, x, index):
    """The kernel's outputs by year, from the starting state under the fit's removals."""
    values, evaluation = problem.evaluate(x)
    model, stock, life = problem.model, evaluation.stock, evaluation.stock.life
    fitted, data = model.population, model.indices[index]
    cycle, curve = fitted.cycle, fitted.recruitment_curve
    deviations = np.zeros(len(fitted.years))
    deviations[fitted.deviation_years] = values["recruitment.deviations"]
    start = start_of(fitted, values, life, stock.selectivity, stock.r0)
    landed = (stock.removals if fitted.has_free_rates else fitted.removals) / fitted.depredation
    legal = landed * fitted.legal + 1e-300 * fitted.legal
    fleets, gears = [], []
    for n, name in enumerate(problem.assessment.fleets):
        fleets.append(
            Fleet(name=name, legal=bool(fitted.legal[n]), depredation=fitted.depredation[:, n])
        )
        gears.append(
            Gear(
                fleet=name,
                selectivity=by_year(stock.selectivity[:, n]),
                mass=by_year(life.catch_mass[:, n]),
                known_catch=landed[:, n],
                tac_share=legal[:, n] / legal.sum(axis=1),
            )
        )
    worth = by_year(data.worth(stock) + 0 * life.mass)
    observations = list(observed(index, data.timing, cycle, gears[data.fleet].selectivity, worth))
    recruitment = Recruitment(
        r0=stock.r0,
        unfished=values["biology.k_sp"],
        curve=curve,
        steepness=float(with_steepness(curve, values["biology.steepness"])),
        lag=cycle.recruitment_lag,
        past_output=[float(start.spawners)] * max(cycle.recruitment_lag, 1),
        multiplier=np.exp(deviations - fitted.bias_correction),
    )
    tags = model.tags and Tags(
        releases=model.tags.unaged_releases.sum(axis=1) * model.tags.surviving_release(values),
        loss=values["tags.loss_rate"],
        reporting=values["tags.reporting_rate"],
    )
    before_spawning = np.array([life.m_before[0], life.f_before[0]])
    natural, output = by_year(life.natural), by_year(life.output)
    population = Population(
        first_year=fitted.years[0],
        ages=fitted.ages,
        numbers=np.r_[0, start.numbers[1:]],
        recruitment=[recruitment],
        fleets=fleets,
        steps=one_year(cycle, natural, output, gears, observations, before_spawning),
        indices=[Index(name=index, catchability=1, sd=0, last_abundance=1, is_main=True)],
        tags=tags,
    )
    years = project(population, np.zeros(len(fitted.years)))
    return {name: values[0] for name, values in years.items()}


def assert_kernel_gives_the_same_history(problem, x, index, rtol=1e-8):
    evaluation, history = problem.evaluate(x)[1], replay(problem, x, index)
    stock = evaluation.stock
    expected = {
        "spawning_biomass": stock.spawning_biomass,
        "recruitment": stock.numbers[:, 0],
        "cpue": evaluation.indices[index].biomass,
        "removals": stock.removals.sum(axis=1),
    }
    if evaluation.tags:
        expected["tag_recaptures"] = evaluation.tags.expected.sum(axis=(1, 2))
    for name, values in expected.items():
        np.testing.assert_allclose(history[name], values, rtol=rtol, atol=1e-9, err_msg=name)
