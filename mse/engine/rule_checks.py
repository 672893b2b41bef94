"""Checks that a user's rule is a function of one replicate's data and memory, and no more.

Real advice has one replicate, and rebuilds only that memory, so any other rule would advise
differently from how it was tested. The checks come after the decisions, and so cannot alter them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.engine.failures import RuleFailure
from operating_models.inputs.arrays import Floats
from procedures import Observations, Procedure
from procedures.memory import Memory, first_difference, rows_of, to_keep

SAMPLED = 30  # replicates, in most years. In the others it is one alone, as in real life.
REMEDY = (
    "Summarise along years (axis=1), take any random numbers from data.random, and keep nothing "
    "between calls but in data.memory."
)


class Decision(NamedTuple):
    """A few replicates' data, and the TACs that they got in the company of all the others."""

    data: Observations
    tac: Floats
    memory: Memory  # as the decision left it


def sample_decision(data: Observations, tac: Floats) -> Decision:
    """Extremes and closed fisheries are the likeliest to take a rule's rarer branches."""
    count = len(tac)
    unusual = np.array([tac.argmax(), tac.argmin(), data.tac[:, -1].argmin(), count - 1])
    if data.year % 4 == 0 or count < 8:
        chosen = np.array([unusual[data.year // 4 % 3 if count >= 8 else data.year % 4]])
    else:
        stride = max(count // SAMPLED, 3)
        chosen = np.append(unusual, np.arange(data.year % stride, count, stride))
    memory = to_keep(data.memory, count) if data.used_memory else {}
    return Decision(data.some(chosen), tac[chosen], rows_of(memory, chosen))


def require_repeatable(
    procedure: Procedure, decisions: Sequence[Decision], replicates: int
) -> None:
    """Ask again for each decision, apart and latest first, so that no memory can be right."""
    failure = None
    for position, (data, tac, memory) in reversed(list(enumerate(decisions))):
        if replicates == 1 and position:  # a memory of one replicate would fit, so spoil it
            _ask(procedure, decisions[position - 1].data.some([0, 0]))
        again = _ask(procedure, data)
        differs = ~(np.abs(again - tac) <= 1e-6 * tac)
        if differs.any():
            failure = RuleFailure(
                data.year,
                "the rule's TAC for one replicate depends on the other replicates or on hidden "
                f"state: {tac[differs][0]:g} in the loop, but {_in_words(again[differs][0])} when "
                f"asked again without them. {REMEDY}",
            )
        elif data.used_memory and (key := first_difference(memory, data.memory)):
            cause = f"one replicate's memory[{key!r}] depends on the others or on hidden state"
            failure = RuleFailure(data.year, f"{cause}. {REMEDY}")
    if failure:
        raise failure


def require_no_memory(procedure: Procedure, data: Observations, tac: float) -> None:
    """Show the rule some other pasts, and then the same data again."""
    for factor in (0.1, 10.0):
        for year in range(min(data.first_decision, data.year - 1), data.year):
            _ask(procedure, data.imagined(year, factor))
        if (again := _ask(procedure, data.some([0]))[0]) != tac:
            raise RuleFailure(
                data.year,
                f"the rule has hidden state: the same data gave {tac:g} and then "
                f"{_in_words(again)}. {REMEDY}",
            )


def _ask(procedure: Procedure, data: Observations) -> Floats:
    try:
        with np.errstate(all="ignore"):
            return procedure(data)
    except (Exception, SystemExit):
        data.raise_any_fault()
        return np.full(len(data.tac), np.nan)


def _in_words(tac: float) -> str:
    return "an error" if np.isnan(tac) else f"{tac:g}"
