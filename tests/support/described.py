"""Populations described by hand, and a way to project them under given catches."""

from dataclasses import fields, replace

import numpy as np

from mse.engine.random_numbers import Streams
from operating_models.interface import History, Setup
from operating_models.observation.indices import Index
from operating_models.population.age_structured import AgeStructured
from operating_models.population.description import (
    Age,
    FittedPast,
    Fleet,
    Flow,
    Gear,
    Moment,
    Mortality,
    Move,
    Observe,
    Population,
    Recruit,
    Recruitment,
    Spawn,
    Tags,
)
from operating_models.stock.fishery import Fishery
from operating_models.stock.stock import Stock
from operating_models.support.parts import Part

FIRST_YEAR = 2020
AGES = np.arange(12)
MASS = 4 * (1 - np.exp(-0.25 * (AGES + 1))) ** 3
NEWBORN = np.eye(len(AGES))[0]


def logistic(half, spread=1.0):
    return 1 / (1 + np.exp((half - AGES) / spread))


def unfished(mortality=0.2):
    """Numbers for each recruit, with the recruits in place."""
    numbers = np.exp(-mortality * AGES)
    numbers[-1] /= 1 - np.exp(-mortality)
    return numbers


SPAWNING = MASS * logistic(4) * (AGES > 0)
K_SP = 1000 * unfished() @ SPAWNING


def scaled(part, factors):
    """With each array that `factors` names multiplied by a number, or by a function of itself."""
    if isinstance(part, tuple):
        return tuple(scaled(each, factors) for each in part)
    if not isinstance(part, Part):
        return part
    given = {field.name: getattr(part, field.name) for field in fields(part)}
    changes = {name: scaled(value, factors) for name, value in given.items()}
    for name in factors.keys() & changes.keys():
        factor = factors[name]
        changes[name] = changes[name] * (factor(changes[name]) if callable(factor) else factor)
    return replace(part, **changes)


def model_of(population, draws=1, name="described"):
    k_sp = np.broadcast_to(sum(each.unfished[:, 0] for each in population.recruitment), draws)
    history = History(np.arange(-3, 0) + population.first_year, np.outer(k_sp, np.ones(3)))
    model = AgeStructured(
        name=name, k_sp=k_sp, b_msy=0.3 * k_sp, history=history, population=population
    )
    model.require_sound()
    return model


def stock_of(population, draws=1, **fishery):
    model, past = model_of(population, draws), range(FIRST_YEAR - 6, FIRST_YEAR)
    series = {"tac", "catch", "tag_recaptures", "mean_length", *model.index_variables.values()}
    settings = {
        "first_year": FIRST_YEAR,
        "final_year": FIRST_YEAR + 14,
        "summary_from": FIRST_YEAR,
        "observed": {
            name: dict.fromkeys(past, 100.0) for name in series & {"tac", *model.variables}
        },
        "indices": {index.name: {"is_main": index.is_main} for index in population.indices},
        "horizons": (10,),
        "recent_years": (FIRST_YEAR - 3, FIRST_YEAR - 1),
        "mean_length_base": (FIRST_YEAR - 3, FIRST_YEAR - 1),
    }
    return Stock("described", Fishery(**settings | fishery), {}).with_model(model)


def with_past(stock, rate=0.05, years=3, **rows):
    """Its one OM has fished at this rate. `rows` multiply the past's arrays, as in `scaled`."""
    (model,) = stock.operating_models.values()
    future = model.population
    gears = [replace(gear, rate=rate, known_catch=np.nan) for gear in future.gears]
    population = replace(future.with_gears(gears), first_year=FIRST_YEAR - years, tags=None)
    strengths = np.linspace(0.5, 2, years)[None, :, None].repeat(len(future.recruitment), 2)
    past = FittedPast(population=scaled(population, rows), strengths=strengths)
    return replace(stock, operating_models={model.name: replace(model, past=past)})


def project(population, catches, noise=None, draws=1, by_release=False):
    """Each variable (replicate, year), for `catches` (year,) or (year, replicate)."""
    model, noise = model_of(population, draws), noise or Streams(1, 0, 1, deterministic=True)
    years = population.first_year + np.arange(len(catches))
    extra = model.variables_on_request(years.tolist()) if by_release else []
    advance = model.start(Setup(years, model.variables | set(extra), noise))
    rows = [
        {
            name: values.copy()
            for name, values in advance(n, np.resize(catch, noise.replicates)).items()
        }
        for n, catch in enumerate(np.asarray(catches, dtype=float))
    ]
    return {name: np.transpose([row[name] for row in rows]) for name in rows[0]}


def simple(groups=1, seasons=1, fleets=1, fishing="pulse", curve=None, gear=None, **rest):
    """An unfished stock, cut into any number of equal groups, seasons and fleets."""
    names = [f"fleet {n}" for n in range(fleets)]
    usual = {"selectivity": logistic(3), "mass": MASS, "tac_share": 1 / (fleets * seasons)}
    season = Mortality(
        natural_mortality=0.2,
        duration=1 / seasons,
        fishing=fishing,
        gears=[Gear(fleet=name, **usual | (gear or {})) for name in names],
    )
    recruitment = {"r0": 1000, "unfished": K_SP, "steepness": 0.7, "sigma": 0.5} | (curve or {})
    start = [
        Spawn(output=SPAWNING),
        Recruit(shares=NEWBORN / groups),
        Observe(index="cpue", selectivity=logistic(3), worth=MASS),
    ]
    settings = {
        "first_year": FIRST_YEAR,
        "ages": AGES,
        "groups": [f"group {n}" for n in range(groups)],
        "numbers": 1000 * unfished() * (AGES > 0) / groups,
        "recruitment": [Recruitment(**recruitment)],
        "fleets": [Fleet(name=name) for name in names],
        "steps": [*start, *[season] * seasons, Age()],
        "indices": [Index(name="cpue", catchability=0.01, sd=0.2, last_abundance=1, is_main=True)],
    }
    return Population(**settings | rest)


GROUPS = "north female", "north male", "south female", "south male"
NORTH, FEMALE = np.array([[1], [1], [0], [0]]), np.array([[1], [0], [1], [0]])


def rich(seed=0, draws=3, curves=("ricker", "beverton_holt"), tac_limits="landed_mass"):
    """Two stocks of two sexes in two areas, with every feature, varying by draw and year."""
    random = np.random.default_rng(seed)

    def varied(value, years=4):
        value = np.asarray(value, dtype=float)
        wobble = random.uniform(0.85, 1, (draws, years, *value.shape))
        return value * wobble

    def by_fish(value):
        return varied(np.broadcast_to(value, (len(GROUPS), len(AGES))))

    mass = by_fish(MASS * (0.8 + 0.4 * FEMALE))
    mortality = by_fish((0.15 + 0.3 * np.exp(-AGES / 2)) * (1.2 - 0.2 * FEMALE))

    def gear(fleet, half, where=1, **more):
        lengths = by_fish(30 + 5 * AGES)
        return Gear(
            fleet=fleet,
            selectivity=by_fish(logistic(half) * where),
            mass=mass,
            length=lengths,
            **more,
        )

    def watch(index, **when):
        worth = 1.0 if index == "young" else mass
        return Observe(
            index=index, selectivity=by_fish(logistic(2)), worth=worth, when=Moment(**when)
        )

    discards = {
        "retention": by_fish(logistic(4)),
        "discard_mortality": by_fish(0.4),
        "retained_mass": mass * 1.1,
        "dead_mass": mass * 1.05,
    }
    spring = Mortality(
        natural_mortality=mortality,
        duration=0.25,
        pulse_at=0.4,
        harvest_limit=0.8,
        gears=[
            gear(
                "line", 4, tac_share=[0.3, 0.2], known_catch=[60, np.nan], known_as="dead_numbers"
            ),
            gear("pirates", 2, fixed_catch=varied(25)),
        ],
        measures=[watch("line", natural=0.4, legal=0.5, illegal=1), watch("survey", form="mean")],
    )
    summer = Mortality(
        natural_mortality=mortality,
        duration=0.45,
        fishing="continuous",
        f_limit=3,
        gears=[
            gear("trawl", 2, NORTH, tac_share=[0.3, 0.4], **discards),
            gear("line", 5, tac_share=0.1, limit=2),
            gear("sport", 3, rate=varied(0.03)),
            gear("pirates", 2, known_catch=[5, 9, np.nan], known_as="landed_numbers"),
        ],
        measures=[
            Spawn(
                output=by_fish(2 * SPAWNING * FEMALE * NORTH),
                when=Moment(natural=0.3, legal=0.3, illegal=0.3),
            ),
            watch("young", form="mean"),
        ],
    )
    winter = Mortality(
        natural_mortality=mortality,
        duration=0.3,
        pulse_at=0.5,
        cap="hard",
        harvest_limit=0.7,
        gears=[
            gear("trawl", 3, 1 - NORTH, tac_share=0.2, fixed_catch=15, **discards),
            gear("line", 4, NORTH, tac_share=0.1, limit=0.5),
        ],
        measures=[watch("survey", natural=0.6, legal=0.6, illegal=0.6, form="compound")],
    )
    flows = [
        Flow(source=GROUPS[source], target=GROUPS[target], share=varied(share * logistic(3)))
        for source, target, share in [(0, 2, 0.3), (2, 0, 0.1), (1, 3, 0.2), (0, 1, 0.05)]
    ]
    shared = {"r0": varied(900), "unfished": varied(0.3 * K_SP, 1), "steepness": varied(0.8)}
    shared |= {"sigma": varied(0.5, 1)}
    shapes = [varied(1.3) if curve in ("ricker_power", "survival") else 1 for curve in curves]
    recruitment = [
        Recruitment(
            **shared,
            curve=curves[0],
            shape=shapes[0],
            offset=0.1,
            autocorrelation=varied(0.6),
            last_deviation=random.normal(0, 0.3, draws),
        ),
        Recruitment(
            **shared,
            curve=curves[1],
            shape=shapes[1],
            lag=2,
            past_output=varied(0.3 * K_SP, 2),
            multiplier=[1, 0.5, 1],
        ),
    ]

    def index(name, **more):
        settings = {"catchability": varied(0.02), "sd": varied(0.2), "last_abundance": 4000}
        return Index(name=name, **settings, **more)

    return Population(
        first_year=FIRST_YEAR,
        ages=AGES,
        groups=GROUPS,
        numbers=by_fish(200 * unfished() * (AGES > 0))[:, 0],
        uncertainty=by_fish(0.4 * (AGES < 4))[:, 0],
        recruitment=recruitment,
        fleets=[
            Fleet(name="line", depredation=varied(1.3)),
            Fleet(name="trawl"),
            Fleet(name="sport"),
            Fleet(name="pirates", legal=False, depredation=1.1),
        ],
        steps=[
            Spawn(output=by_fish(2 * SPAWNING * FEMALE * (1 - NORTH)), stock=1),
            Recruit(shares=NEWBORN * (1 - NORTH) / 2, stock=1),
            spring,
            Move(flows=flows),
            summer,
            Recruit(shares=NEWBORN * NORTH * 0.3),
            watch("survey"),
            Age(),
            Recruit(shares=by_fish(NEWBORN * NORTH * 0.2)),
            winter,
        ],
        tac_limits=tac_limits,
        indices=[
            index("line", fleet="line", is_main=True),
            index("survey"),
            index("young", unit="numbers"),
        ],
        mean_length_sd=0.03,
        tags=Tags(
            releases=varied(250),  # few enough for exact Poisson quantiles
            loss=varied(0.05),
            reporting=varied(0.9),
            at_large=varied(np.broadcast_to(8 * logistic(4), (len(GROUPS), len(AGES))), 2),
            release_years=(None, FIRST_YEAR - 1),
        ),
    )
