"""The stock's history as a differentiable function of its parameters."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from operating_models.conditioning.integrated.biology import (
    DEVIATIONS,
    RATES,
    FittedStock,
    Life,
    Values,
    expected_recruits,
    life_of,
    selectivity_by_year,
)
from operating_models.conditioning.integrated.equilibrium import start_of, unfished_output
from operating_models.population import biology
from operating_models.population.dynamics import (
    alive_after,
    exposed_share,
    harvest_cap_factor,
    shares_before,
    survival_of,
)
from operating_models.support.arrays import Array


class Trajectory(NamedTuple):
    r0: Array
    life: Life
    curves: Array  # (curve, age)
    curve_shifts: Array  # (curve, year, age) the logs of their yearly deviations
    selectivity: Array  # (year, fleet, age)
    start_depletion: Array  # of the equilibrium that the first year follows
    numbers: Array  # (year, age) at the start of the year
    fished: Array  # (year, age) as a pulse starts, or the mean under continuous fishing
    share: Array  # (year, fleet, age) of `fished` that is taken, which is F if that is continuous
    cap_factor: Array  # (year, age) the factor by which the harvest cap cut the catch
    spawning_biomass: Array  # (year,)
    exploitable_biomass: Array  # (year, fleet)
    overshoot: Array  # (year, age) how far the share asked for was above the harvest limit

    @property
    def catch_at_age(self) -> Array:
        return self.share * self.fished[:, None]

    @property
    def removals(self) -> Array:
        """(year, fleet)"""
        return (self.catch_at_age * self.life.catch_mass).sum(axis=2)

    def present(self, population: FittedStock, month: float) -> Array:
        """(year, age) the numbers at a time of year."""
        before = shares_before(month, population.cycle)
        taken = self.share.sum(axis=1)
        return self.numbers * alive_after(self.life.natural, taken, *before, population.cycle)


def simulate(population: FittedStock, values: Values) -> Trajectory:
    """Run from the starting equilibrium through every year."""
    cycle, lag = population.cycle, population.cycle.recruitment_lag
    life = life_of(population, values)
    curves, shifts, selected = selectivity_by_year(population, values)
    r0 = values["biology.k_sp"] / unfished_output(population, life)
    start = start_of(population, values, life, selected, r0)
    deviations = jnp.zeros(len(population.years))
    deviations = deviations.at[population.deviation_years].set(values[DEVIATIONS])
    recruitment_deviation = jnp.exp(deviations - population.bias_correction)
    first_age = jnp.zeros_like(life.length).at[0].set(1.0)

    def one_year(state: tuple[Array, Array], inputs: tuple[Any, ...]) -> tuple[Any, Any]:
        numbers, past_spawners = state
        effort, selected, recruitment_deviation, *biology_now = inputs
        natural, catch_mass, output, m_before, f_before = biology_now
        parents = past_spawners[lag - 1] if lag else (numbers * output).sum()
        recruits = first_age * expected_recruits(population, values, parents, r0)
        numbers = numbers + recruits * recruitment_deviation
        available = numbers * jnp.exp(-natural * cycle.mortality_before_fishing)
        exploitable = (selected * available * catch_mass).sum(axis=1)
        rates = effort if population.has_free_rates else effort / (exploitable + 1e-30)
        asked = (selected * rates[:, None]).sum(axis=0)
        cap_factor = jnp.ones_like(asked) if cycle.continuous else harvest_cap_factor(asked, cycle)
        taken = asked * cap_factor
        spawners = (numbers * output * alive_after(natural, taken, m_before, f_before, cycle)).sum()
        survivors = biology.grow_older(numbers * survival_of(natural, taken, cycle))
        past_spawners = jnp.concatenate([spawners[None], past_spawners])[:lag]
        return (survivors, past_spawners), (numbers, rates, cap_factor, spawners, exploitable)

    by_year = life.natural, life.catch_mass, life.output, life.m_before, life.f_before
    inputs = _effort(population, values), selected, recruitment_deviation, *by_year
    state = start.numbers * (1 - first_age), jnp.full(lag, start.spawners)
    numbers, rates, cap_factor, spawners, exploitable = jax.lax.scan(one_year, state, inputs)[1]
    asked = selected * rates[:, :, None]
    excess = asked.sum(axis=1) - cycle.harvest_limit
    return Trajectory(
        r0=r0,
        life=life,
        curves=curves,
        curve_shifts=shifts,
        selectivity=selected,
        start_depletion=start.depletion,
        numbers=numbers,
        fished=numbers * exposed_share(life.natural, asked.sum(axis=1), cycle),
        share=asked * cap_factor[:, None],
        cap_factor=cap_factor,
        spawning_biomass=spawners,
        exploitable_biomass=exploitable,
        overshoot=jnp.maximum(excess, 0) * (not cycle.continuous),
    )


def _effort(population: FittedStock, values: Values) -> Array:
    """(year, fleet) the removals or, where they are estimated, the rates of fishing."""
    if not population.has_free_rates:
        return population.removals
    rates = jnp.zeros(population.removals.size)
    rates = rates.at[population.fished_cells].set(jnp.exp(values[RATES]))
    return rates.reshape(population.removals.shape) * (population.removals > 0)
