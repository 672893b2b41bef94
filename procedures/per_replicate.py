"""Running a function that was written for one replicate, once for each."""

from collections.abc import Callable
from typing import Any

import numpy as np

from procedures.errors import AdviceError
from procedures.memory import EACH
from procedures.observations import Floats, Observations

HINT = (
    "A rule sees all replicates at once, as (replicate, year). In place of `if` write "
    "np.where(condition, a, b), and use np.minimum, np.maximum and np.exp for min, max and "
    "math.exp. Or, to run a function for one replicate unchanged, give its procedure "
    "per_replicate = true."
)
# NumPy has no errors of its own for these, so they can be known only by their words.
_SIGNS = ("truth value of an array", "converted to Python scalars", "can be converted to a Python")


def is_one_replicate_error(error: BaseException) -> bool:
    return isinstance(error, ValueError | TypeError) and any(s in str(error) for s in _SIGNS)


def each_alone(rule: Callable[[Observations], Any], data: Observations) -> Floats:
    """`rule` may index by year, as in `cpue[-1]`, or keep the row, as in `cpue[:, -1]`."""
    tacs, by_year = np.empty(len(data.tac)), True
    memories = np.array([{} for _ in tacs])
    for replicate in range(len(tacs)):
        if by_year:
            try:
                answer = rule(alone := data.only(replicate, by_year=True, recorded=True))
                by_year = np.size(answer) == 1
            except IndexError:
                by_year = False
        if not by_year:
            answer = rule(alone := data.only(replicate, recorded=True))
        if np.size(answer) != 1 or np.asarray(answer).dtype.kind not in "fiu":
            raise AdviceError(f"the rule must return one number, not {answer!r:.60}")
        tacs[replicate] = np.nan if np.ma.is_masked(answer) else np.ravel(answer)[0]
        if alone.used_memory:
            data.memory.setdefault(EACH, memories)[replicate] = alone.memory
    return tacs
