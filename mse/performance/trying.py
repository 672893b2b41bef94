"""Trying a user's statistic on two replicates, to find faults early and to learn its kind."""

from dataclasses import replace

import numpy as np

from mse.cube.results import build_cube
from mse.engine.blocks import Block, run_block
from mse.engine.failures import Incidents
from mse.engine.plan import Plan
from mse.performance.definitions import Statistic
from mse.performance.summaries import EVENT
from mse.performance.table import by_replicate, name_the_years
from operating_models.support.errors import InputError
from procedures import Observations, Procedure


def _uneven(data: Observations) -> np.ndarray:
    return data.tac[:, -1] * np.linspace(0.95, 1.05, len(data.tac))


def tried(statistic: Statistic, plan: Plan) -> Statistic:
    most_draws = max(plan.models, key=lambda model: len(model.k_sp))
    small = replace(plan, models=(most_draws,), procedures={"": Procedure(_uneven)}, replicates=2)
    block = Block(range(1), range(1), range(1, 3))  # past the first, where rules are checked
    cube = build_cube(small, run_block(small, block).values, Incidents())
    values = by_replicate(cube, 0, [statistic])[0]
    alone = [by_replicate(cube.isel(replicate=[n]), 0, [statistic])[0][0, 0] for n in range(2)]
    if not np.allclose(alone, values[0], equal_nan=True):
        raise InputError("its value for one replicate depends on the others. Use axis=1.")
    if values.ndim == 3:
        name_the_years(statistic)
        return replace(statistic, probability=True, over_years=statistic.year_reported)
    return replace(statistic, probability=statistic.probability or values.dtype in (bool, EVENT))
