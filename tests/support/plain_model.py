"""The Prince Edward Islands loop again, in plain vectorised NumPy, written straight from the equations.

It shares only an OM's parameters and the random numbers with the engine. The tests hold the
engine to it, and the benchmark times the engine against it.
"""

import numpy as np
from scipy.stats import poisson

from mse.engine.random_numbers import Streams


def capped(share):
    if share.max() <= 0.9:
        return share
    return np.where(share > 0.9, 0.9 + 0.1 * (1 - np.exp(-10 * np.maximum(share - 0.9, 0))), share)


def project(stock, name, t, noise: Streams, final_year=2038, everything=True, exact_tags=True):
    """The paper's rule with target `t`. Returns arrays (replicate, year)."""
    om, fishery, n = stock[name], stock.fishery, noise.replicates
    years = range(fishery.first_year, final_year + 1)
    population, (index,) = om.population, [i for i in om.population.indices if i.is_main]
    (gear,) = [gear for gear in population.gears if gear.tac_share.any()]
    mass, selectivity, length = (
        each[0, 0, 0] for each in (gear.mass, gear.selectivity, gear.length)
    )
    phi, tags = population.fleet(gear.fleet).depredation.item(), population.tags
    k, h, m, sigma_r = om.k_sp[0], om.steepness[0], om.natural_mortality[0], om.sigma_r[0]
    alpha, beta = 0.8 * h * om.r0[0] / (h - 0.2), 0.2 * k * (1 - h) / (h - 0.2)
    q, spawning_mass = index.catchability.item(), population.steps[0].output.ravel()
    z, e = noise.normal("recruitment", len(years)), noise.normal("cpue", len(years))

    numbers = np.tile(population.numbers[0], (n, 1))
    tagged = np.tile(tags.at_large[0].sum(axis=0), (n, 1))
    numbers[:, 1:8] *= np.exp(sigma_r * noise.normal("initial_numbers", 8)[1:].T - sigma_r**2 / 2)
    cpue = {year: np.full(n, value) for year, value in fishery.real("cpue").items()}
    out = {}
    for i, year in enumerate(years):
        if year in fishery.real("tac"):
            tac = np.full(n, fishery.real("tac")[year])
        else:
            mu = (cpue[year - 3] + cpue[year - 2] + cpue[year - 1]) / 3
            tac = tac * (1 + np.clip((mu - t) / t, -0.15, 0.15))
        landed = fishery.real("catch").get(year, tac * fishery.catch_fraction.get(year, 1))

        spawners = numbers @ spawning_mass
        numbers[:, 0] = (
            alpha * spawners / (beta + spawners) * np.exp(sigma_r * z[i] - sigma_r**2 / 2)
        )
        exploitable = numbers @ (mass * selectivity)
        share = capped((phi * landed / exploitable)[:, None] * selectivity)
        caught = numbers * share
        removals = caught @ mass
        cpue.setdefault(year, q * exploitable / phi * np.exp(om.cpue_sd[0] * e[i]))
        row = {
            "spawning_biomass": spawners,
            "tac": tac,
            "catch": removals / phi,
            "cpue": cpue[year],
        }
        row["depletion"] = spawners / k

        if everything:
            row |= {"exploitable_biomass": exploitable, "removals": removals}
            row["recruitment"] = numbers[:, 0].copy()
            at_age = caught / caught.sum(axis=1, keepdims=True)
            error = np.exp(population.mean_length_sd * noise.normal("mean_length", len(years))[i])
            row["mean_length"] = at_age @ length * error
            mortality = m + share + tags.loss.item()
            survival = np.exp(-mortality)
            expected = tags.reporting.item() * (share / mortality * (1 - survival) * tagged).sum(
                axis=1
            )
            if exact_tags:
                row["tag_recaptures"] = poisson.ppf(noise.uniform("tags", len(years))[i], expected)
            else:  # SciPy's quantiles are slow, and would flatter the engine in the benchmark
                row["tag_recaptures"] = np.random.default_rng(i).poisson(expected)
            tagged = grow((tagged + tags.releases[0, -1] * at_age) * survival)

        numbers = grow((numbers - caught) * np.exp(-m))
        for key, values in row.items():
            out.setdefault(key, []).append(values)
    return {key: np.transpose(values) for key, values in out.items()}


def grow(survivors):
    older = np.zeros_like(survivors)
    older[:, 1:] = survivors[:, :-1]
    older[:, -1] += survivors[:, -1]
    return older
