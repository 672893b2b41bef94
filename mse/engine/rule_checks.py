"""Checks that a user's rule is a function of one replicate's data, and of nothing else.

Real advice has one replicate and no earlier calls, so any other rule would advise differently from
how it was tested. The checks come after the decisions that they check, and so cannot alter them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mse.engine.failures import RuleFailure
from operating_models.inputs.arrays import Floats
from procedures import Observations, Procedure

REMEDY = (
    "Summarise along years (axis=1), use no random numbers, and keep nothing between calls: work "
    "out afresh from the data whatever the rule needs to remember."
)


class Decision(NamedTuple):
    """One replicate's data, and the TAC that it got in the company of the others."""

    data: Observations
    tac: float


def sample_decision(data: Observations, tac: Floats) -> Decision:
    """The extremes are the likeliest to show a dependence on the other replicates."""
    replicate = int((tac.argmax, tac.argmin, lambda: len(tac) - 1)[data.year % 3]())
    return Decision(data.only(replicate), float(tac[replicate]))


def require_repeatable(
    procedure: Procedure, decisions: Sequence[Decision], replicates: int
) -> None:
    """Ask again for each decision, alone and latest first, so that no memory can be right."""
    failure = None
    for position, (data, tac) in reversed(list(enumerate(decisions))):
        if replicates == 1 and position:  # a memory of one replicate would fit, so spoil it
            _ask(procedure, decisions[position - 1].data.repeated(2))
        again = _ask(procedure, data)
        if isinstance(again, str) or abs(again - tac) > 1e-6 * tac:
            failure = RuleFailure(
                data.year,
                "the rule's TAC for one replicate depends on the other replicates or on hidden "
                f"state: {tac:g} in the loop, but {again} when asked again alone. {REMEDY}",
            )
    if failure:
        raise failure


def require_no_memory(procedure: Procedure, data: Observations, tac: float) -> None:
    """Show the rule some other pasts, and then the same data again."""
    for factor in (0.1, 10.0):
        for year in range(min(data.first_decision, data.year - 1), data.year):
            _ask(procedure, data.imagined(year, factor))
        if (again := _ask(procedure, data)) != tac:
            raise RuleFailure(
                data.year,
                f"the rule has hidden state: the same data gave {tac:g} and then {again}. {REMEDY}",
            )


def _ask(procedure: Procedure, data: Observations) -> float | str:
    try:
        with np.errstate(all="ignore"):
            return float(procedure(data)[0])
    except (Exception, SystemExit) as error:
        return f"an error ({type(error).__name__})"
