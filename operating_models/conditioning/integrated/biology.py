"""What the fit knows of a stock, and its biology and selectivity by year under given parameters."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr

from operating_models.conditioning import STATIC
from operating_models.conditioning.integrated.stock_settings import selectivity_keys
from operating_models.population import biology, selectivity
from operating_models.population.dynamics import Cycle
from operating_models.population.recruitment import CURVES, with_steepness
from operating_models.support.arrays import Array

Values = Mapping[str, Array]  # by their dotted names in the stock file
DEVIATIONS, RATES, START_NUMBERS = "recruitment.deviations", "fishing.log_rates", "start.numbers"
LENGTH_CUT = 3.0  # standard deviations
ROUNDING = 0.03  # of the cut's corners, on which a fit of growth or its spread would stick


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class FittedStock:
    cycle: Cycle = field(metadata=STATIC)
    curves: tuple[tuple[str, str], ...] = field(metadata=STATIC)  # name and form
    recruitment_curve: str = field(metadata=STATIC)
    years: Array
    ages: Array
    # Whatever is given instead of a formula. By year, rows after the fit hold the reference's.
    tables: dict[str, Array]
    removals: Array  # (year, fleet)
    depredation: Array  # (year, fleet)
    curve_used: Array  # (year, fleet) positions in `curves`
    legal: Array  # (fleet,)
    deviation_years: Array  # positions in `years`
    bias_correction: Array  # (year,) sigma_R^2 / 2, or 0
    # Where each rate of fishing is estimated against its catch, and not solved from it:
    fished_cells: Array | None = None  # flat positions in `removals`
    catch_sd: Array | None = None  # (year, fleet)
    index_floor: Array | None = None  # under an index's sigma, lest loose catches let it reach 0

    @property
    def has_free_rates(self) -> bool:
        return self.fished_cells is not None


class Life(NamedTuple):
    """Each is (year, age), unless it says otherwise. The last year is the reference."""

    length: Array  # (age,)
    natural: Array
    mass: Array
    catch_mass: Array  # (year, fleet, age)
    output: Array  # mass times maturity
    m_before: Array  # the shares of M and of fishing that come before spawning
    f_before: Array


def life_of(population: FittedStock, values: Values) -> Life:
    tables, cycle = population.tables, population.cycle
    length = tables.get("length", jnp.zeros_like(population.ages))
    if "biology.linf" in values:
        growth = (values[f"biology.{name}"] for name in ("linf", "k", "t0"))
        length = jnp.maximum(biology.von_bertalanffy(population.ages, *growth), 1e-6)
    if "mass" in tables:
        mass = tables["mass"]
    else:
        mass = biology.mass_at_length(length, values["biology.mass_c"], values["biology.mass_d"])
    natural = tables.get("natural_mortality", values.get("biology.natural_mortality"))
    after = float(cycle.spawn_after_fishing)
    natural, mass, output, m_before, f_before = (
        jnp.broadcast_to(each, (len(population.years), len(population.ages)))
        for each in (
            natural * values.get("biology.natural_mortality_scale", 1.0),
            mass,
            mass * tables["maturity"],
            tables.get("m_before_spawning", after * cycle.mortality_before_fishing),
            tables.get("f_before_spawning", after),
        )
    )
    usual = jnp.broadcast_to(tables.get("catch_mass", mass), mass.shape)
    by_fleet = [tables.get(f"catch_mass.{n}", usual) for n in range(len(population.legal))]
    return Life(length, natural, mass, jnp.stack(by_fleet, axis=1), output, m_before, f_before)


def expected_recruits(population: FittedStock, values: Values, spawners: Array, r0: Array) -> Array:
    name = population.recruitment_curve
    steepness = with_steepness(name, values["biology.steepness"])
    return CURVES[name](spawners, r0, values["biology.k_sp"], steepness, 1.0)


def selectivity_curves(population: FittedStock, values: Values) -> Array:
    """(curve, age)"""

    def curve(name: str, form: str) -> Array:
        if form == "table":
            return population.tables[f"selectivity.{name}"]
        if form == "free":
            prefix = f"selectivity.{name}.age."
            ages = sorted(int(key.removeprefix(prefix)) for key in values if key.startswith(prefix))
            levels = jnp.array([*(values[f"{prefix}{age}"] for age in ages), 1.0])
            return levels @ population.tables[f"selectivity.{name}"]
        parameters = (values[f"selectivity.{name}.{key}"] for key in selectivity_keys(form))
        return selectivity.FORMS[form](population.ages, *parameters)

    return jnp.stack([curve(name, form) for name, form in population.curves])


def selectivity_by_year(population: FittedStock, values: Values) -> tuple[Array, Array, Array]:
    """The curves, the logs of their yearly deviations, and each fleet's (year, fleet, age)."""
    tables, curves = population.tables, selectivity_curves(population, values)

    def shifts_of(name: str) -> Array:
        if (block := f"selectivity.{name}.deviations") not in values:
            return jnp.zeros((len(population.years), len(population.ages)))
        to_years, to_ages = tables[f"{block}.years"], tables[f"{block}.ages"]
        return to_years @ values[block].reshape(-1, len(to_ages)) @ to_ages

    shifts = jnp.stack([shifts_of(name) for name, _ in population.curves])
    selected = curves[population.curve_used] * tables.get("fleet_ages", 1.0)
    if any(f"selectivity.{name}.deviations" in values for name, _ in population.curves):
        selected *= jnp.exp(
            shifts[population.curve_used, jnp.arange(len(population.years))[:, None]]
        )
    return curves, shifts, selected


def length_given_age(length: Array, cv: Array, lower_edges: Array) -> Array:
    """(age, class) from a cut normal. The end classes are a minus group and a plus group."""
    score = (lower_edges[1:] - length[:, None]) / (cv * length[:, None])
    outside = ndtr(-LENGTH_CUT)
    beyond = jax.nn.softplus((jnp.stack([-score, score]) - LENGTH_CUT) / ROUNDING) * ROUNDING
    below = (ndtr(score + beyond[0] - beyond[1]) - outside) / (1 - 2 * outside)
    return jnp.diff(below, prepend=0.0, append=1.0, axis=1)
