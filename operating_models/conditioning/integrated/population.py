"""The stock's history as a differentiable function of its parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from operating_models.conditioning import STATIC
from operating_models.conditioning.integrated.stock_settings import selectivity_keys
from operating_models.inputs.arrays import Array
from operating_models.population import biology, selectivity
from operating_models.population.dynamics import Cycle, harvest_relief
from operating_models.population.recruitment import beverton_holt

Values = Mapping[str, Array]  # by their dotted names in the stock file
DEVIATIONS = "recruitment.deviations"
LENGTH_CUT = 3.0  # standard deviations
ROUNDING = 0.03  # of the cut's corners, on which a fit of growth or its spread would stick


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Population:
    cycle: Cycle = field(metadata=STATIC)
    curves: tuple[tuple[str, str], ...] = field(metadata=STATIC)  # name and form
    years: Array
    ages: Array
    tables: dict[str, Array]  # whatever is given at age instead of by a formula
    removals: Array  # (year, fleet)
    depredation: Array  # (year, fleet)
    curve_used: Array  # (year, fleet) positions in `curves`
    legal: Array  # (fleet,)
    deviation_years: Array  # positions in `years`
    bias_correction: Array  # (year,) sigma_R^2 / 2, or 0


class Trajectory(NamedTuple):
    r0: Array
    length: Array  # (age,)
    mass: Array  # (age,)
    maturity: Array  # (age,)
    curves: Array  # (curve, age)
    selectivity: Array  # (year, fleet, age)
    numbers: Array  # (year, age) at the start of the year
    fished: Array  # (year, age) as fishing starts
    share: Array  # (year, fleet, age) of `fished` that is taken
    relief: Array  # (year, age) the factor by which the harvest cap cut the catch
    spawning_biomass: Array  # (year,)
    exploitable_biomass: Array  # (year, fleet)
    overshoot: Array  # (year, age) how far the share asked for was above the harvest limit

    @property
    def catch_at_age(self) -> Array:
        return self.share * self.fished[:, None]


def life_history(population: Population, values: Values) -> tuple[Array, Array, Array]:
    """Length, mass and maturity at age."""
    tables = population.tables
    length = tables.get("length", jnp.zeros_like(population.ages))
    if "biology.linf" in values:
        growth = (values[f"biology.{name}"] for name in ("linf", "k", "t0"))
        length = jnp.maximum(biology.von_bertalanffy(population.ages, *growth), 1e-6)
    if "mass" in tables:
        return length, tables["mass"], tables["maturity"]
    mass = biology.mass_at_length(length, values["biology.mass_c"], values["biology.mass_d"])
    return length, mass, tables["maturity"]


def selectivity_curves(population: Population, values: Values) -> Array:
    """(curve, age)"""

    def curve(name: str, form: str) -> Array:
        if form == "table":
            return population.tables[f"selectivity.{name}"]
        parameters = (values[f"selectivity.{name}.{key}"] for key in selectivity_keys(form))
        return selectivity.FORMS[form](population.ages, *parameters)

    return jnp.stack([curve(name, form) for name, form in population.curves])


def length_given_age(length: Array, cv: Array, lower_edges: Array) -> Array:
    """(age, class) from a cut normal. The end classes are a minus group and a plus group."""
    score = (lower_edges[1:] - length[:, None]) / (cv * length[:, None])
    outside = ndtr(-LENGTH_CUT)
    beyond = jax.nn.softplus((jnp.stack([-score, score]) - LENGTH_CUT) / ROUNDING) * ROUNDING
    below = (ndtr(score + beyond[0] - beyond[1]) - outside) / (1 - 2 * outside)
    return jnp.diff(below, prepend=0.0, append=1.0, axis=1)


def simulate(population: Population, values: Values) -> Trajectory:
    """Run from the unfished equilibrium through every year."""
    cycle, lag = population.cycle, population.cycle.recruitment_lag
    k_sp, steepness = values["biology.k_sp"], values["biology.steepness"]
    mortality = values["biology.natural_mortality"]
    early_survival = jnp.exp(-mortality * cycle.mortality_before_fishing)
    length, mass, maturity = life_history(population, values)
    spawning_mass = mass * maturity
    curves = selectivity_curves(population, values)
    selected = curves[population.curve_used]

    per_recruit = biology.numbers_per_recruit(jnp.exp(-mortality) * jnp.ones_like(mass))
    spawning_survival = early_survival if cycle.spawn_after_fishing else 1.0
    r0 = k_sp / (per_recruit @ spawning_mass * spawning_survival)
    deviations = jnp.zeros(len(population.years))
    deviations = deviations.at[population.deviation_years].set(values[DEVIATIONS])
    luck = jnp.exp(deviations - population.bias_correction)
    first_age = jnp.zeros_like(mass).at[0].set(1.0)

    def one_year(state: tuple[Array, Array], inputs: tuple[Array, ...]) -> tuple[Any, Any]:
        (numbers, past_spawners), (removals, selected, luck) = state, inputs
        parents = past_spawners[lag - 1] if lag else (numbers * spawning_mass).sum()
        numbers = numbers + first_age * beverton_holt(parents, r0, k_sp, steepness) * luck
        fished = numbers * early_survival
        exploitable = (selected * fished * mass).sum(axis=1)
        rates = removals / (exploitable + 1e-30)
        asked = (selected * rates[:, None]).sum(axis=0)
        relief = harvest_relief(asked, cycle)
        escapement = jnp.maximum(1 - asked * relief, 0)  # rounding could take it below 0
        spawning = fished * escapement if cycle.spawn_after_fishing else numbers
        spawners = (spawning * spawning_mass).sum()
        survivors = biology.grow_older(numbers * escapement * jnp.exp(-mortality))
        past_spawners = jnp.concatenate([spawners[None], past_spawners])[:lag]
        return (survivors, past_spawners), (numbers, rates, relief, spawners, exploitable)

    unfished = (r0 * per_recruit * (1 - first_age), jnp.full(lag, k_sp))
    _, history = jax.lax.scan(one_year, unfished, (population.removals, selected, luck))
    numbers, rates, relief, spawners, exploitable = history
    asked = selected * rates[:, :, None]
    return Trajectory(
        r0=r0,
        length=length,
        mass=mass,
        maturity=maturity,
        curves=curves,
        selectivity=selected,
        numbers=numbers,
        fished=numbers * early_survival,
        share=asked * relief[:, None],
        relief=relief,
        spawning_biomass=spawners,
        exploitable_biomass=exploitable,
        overshoot=jnp.maximum(asked.sum(axis=1) - cycle.harvest_limit, 0),
    )
