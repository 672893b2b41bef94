"""The equilibria of the fit: the unfished one, and the one from which its history starts."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from operating_models.conditioning.integrated.biology import (
    START_NUMBERS,
    FittedStock,
    Life,
    Values,
    expected_recruits,
)
from operating_models.population import biology
from operating_models.population.dynamics import alive_after, survival_of
from operating_models.population.recruitment import with_steepness
from operating_models.support.arrays import Array

SOFTNESS = 0.002  # of the floor under depletion, which keeps a gradient near a crash
LOG_RATES = -14.0, 2.5


class InitialState(NamedTuple):
    numbers: Array  # (age,)
    spawners: Array  # the parents of the first years' recruits
    depletion: Array


def per_recruit(
    population: FittedStock, life: Life, year: int, taken: Array
) -> tuple[Array, Array]:
    """Numbers at age, and the spawning output of one fish of each age, under one year's biology."""
    cycle, natural = population.cycle, life.natural[year]
    taken = taken if cycle.continuous else jnp.minimum(taken, 1 - 1e-9)
    spawning = alive_after(natural, taken, life.m_before[year], life.f_before[year], cycle)
    numbers = biology.numbers_per_recruit(survival_of(natural, taken, cycle))
    return numbers, life.output[year] * spawning


def unfished_output(population: FittedStock, life: Life) -> Array:
    """Of one recruit, under the reference biology."""
    return jnp.dot(*per_recruit(population, life, -1, jnp.zeros_like(life.length)))


def start_of(
    population: FittedStock, values: Values, life: Life, selected: Array, r0: Array
) -> InitialState:
    k_sp = values["biology.k_sp"]
    selectivity = population.tables.get("start_fleets", 0 * population.legal) @ selected[0]

    def output(log_rate: Array) -> Array:
        return jnp.dot(*per_recruit(population, life, 0, jnp.exp(log_rate) * selectivity))

    rate = values.get("start.f", 0.0)
    if "start.depletion" in values:
        spawners = values["start.depletion"] * k_sp
        wanted = spawners / expected_recruits(population, values, spawners, r0)
        rate = jnp.exp(_root(lambda log_rate: jnp.log(output(log_rate) / wanted)))
    numbers, spawning = per_recruit(population, life, 0, rate * selectivity)
    depletion = _depletion(population, values, numbers @ spawning * r0 / k_sp)
    numbers *= depletion * k_sp / (numbers @ spawning)
    if START_NUMBERS in values:
        numbers = numbers.at[1:].multiply(jnp.exp(values[START_NUMBERS]))
    return InitialState(numbers, numbers @ spawning, depletion)


def _depletion(population: FittedStock, values: Values, replacement: Array) -> Array:
    """The equilibrium when a recruit gives `replacement` times its unfished output."""
    h = with_steepness(population.recruitment_curve, values["biology.steepness"])
    if population.recruitment_curve == "ricker":
        depletion = 1 + jnp.log(replacement) / h
    else:
        depletion = (0.8 * h * replacement - 0.2 * (1 - h)) / (h - 0.2)
    return SOFTNESS * jax.nn.softplus(depletion / SOFTNESS) + 1e-12 * (depletion < SOFTNESS)


def _root(falling: Callable[[Array], Array]) -> Array:
    """By bisection. One step of Newton's method then gives the root its gradient."""

    def halve(n: Array, low: Array) -> Array:
        middle = low + (LOG_RATES[1] - LOG_RATES[0]) / 2.0 ** (n + 1)
        return jax.lax.stop_gradient(jnp.where(falling(middle) > 0, middle, low))

    near = jax.lax.stop_gradient(jax.lax.fori_loop(0, 30, halve, jnp.array(LOG_RATES[0])))
    value, slope = jax.jvp(falling, (near,), (jnp.ones(()),))
    return near - jnp.where(jnp.abs(value) < 1e-4, value / jnp.minimum(slope, -1e-12), 0.0)
