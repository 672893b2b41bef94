"""Checks that a user's rule is a function of one replicate's data and memory, and no more.

Real advice has one replicate, and rebuilds only that memory, so any other rule would advise
differently from how it was tested. The checks come after the decisions, and so cannot alter them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mse.engine.failures import RuleFailure
from operating_models.support.arrays import Floats
from operating_models.support.display import counted
from procedures import Observations, Procedure
from procedures.control import Decision
from procedures.errors import explain
from procedures.runtime.indexing import Form
from procedures.runtime.memory import Memory, first_difference, rows_of, to_keep

SAMPLED = 30  # replicates, in most years. In the others it is one alone, as in real life.
REMEDY = (
    "Summarise along years (axis=1), take any random numbers from data.random, and keep nothing "
    "between calls but in data.memory."
)


class Sampled(NamedTuple):
    """A few replicates' data, and the TACs that they got in the company of all the others.

    Here a TAC stands for any control, as (replicate, fleet or 1).
    """

    data: Observations
    tac: Floats
    memory: Memory  # as the decision left it
    all_data: Observations
    all_tacs: Floats


class _Reply(NamedTuple):
    tac: Floats  # NaN after an error
    error: str = ""

    def differs_from(self, tac: Floats) -> NDArray[np.bool_]:
        return ~(np.abs(self.tac - tac) <= 1e-6 * tac)


def _by_row(decision: Decision) -> Floats:
    return decision.value.reshape(len(decision.value), -1)


def sample_decision(data: Observations, decision: Decision) -> Sampled:
    """Extremes and closed fisheries are the likeliest to take a rule's rarer branches."""
    tac = _by_row(decision)
    count, total = len(tac), tac.sum(axis=1)
    unusual = np.array([total.argmax(), total.argmin(), data.tac[:, -1].argmin(), count - 1])
    if data.year % 4 == 0 or count < 8:
        chosen = np.array([unusual[data.year // 4 % 3 if count >= 8 else data.year % 4]])
    else:
        stride = max(count // SAMPLED, 3)
        chosen = np.append(unusual, np.arange(data.year % stride, count, stride))
    memory = to_keep(data.memory, count) if data.used_memory else {}
    return Sampled(data.some(chosen), tac[chosen], rows_of(memory, chosen), data, tac.copy())


def require_repeatable(procedure: Procedure, decisions: Sequence[Sampled], replicates: int) -> None:
    """Ask again for each decision, apart and latest first, so that no memory can be right."""
    failure, only_an_error = None, False
    for position, (data, tac, memory, *_) in reversed(list(enumerate(decisions))):
        if replicates == 1:
            _require_rows(procedure, data)
            if position:  # a memory of one replicate would fit, so spoil it
                _ask(procedure, decisions[position - 1].data.some([0, 0]))
        again = _ask(procedure, data)
        if again.error:
            cause = f"the rule failed when asked again for {counted(len(tac), 'replicate')} alone"
            failure, only_an_error = RuleFailure(data.year, f"{cause}: {again.error}"), True
        elif (differs := again.differs_from(tac)).any():
            cause = (
                "the rule's TAC for one replicate depends on the other replicates or on hidden "
                f"state: {tac[differs][0]:g} in the loop, but {again.tac[differs][0]:g} when "
                "asked again without them"
            )
            failure, only_an_error = RuleFailure(data.year, f"{cause}. {REMEDY}"), False
        elif data.used_memory and (key := first_difference(memory, data.memory)):
            cause = f"one replicate's memory[{key!r}] depends on the others or on hidden state"
            failure, only_an_error = RuleFailure(data.year, f"{cause}. {REMEDY}"), False
    if failure and only_an_error and _has_hidden_state(procedure, decisions):
        cause = f"{failure.cause}. It has hidden state, as the same data gave two answers. {REMEDY}"
        raise RuleFailure(failure.year, cause)
    if failure:
        raise failure


def _has_hidden_state(procedure: Procedure, decisions: Sequence[Sampled]) -> bool:
    """Whether it now answers otherwise even in the company of all the replicates."""
    for *_, data, tacs in reversed(decisions):
        if _ask(procedure, data.some(np.arange(len(tacs)))).differs_from(tacs).any():
            return True
    return False


def require_fit_for_advice(procedure: Procedure, data: Observations, decision: Decision) -> None:
    """Show the rule some other pasts, and then the same data again."""
    tac = _by_row(decision)
    for factor in (0.1, 10.0):
        for year in range(min(data.first_decision, data.year - 1), data.year):
            _ask(procedure, data.imagined(year, factor))
        if (again := _ask(procedure, data.some([0]))).error or (again.tac != tac).any():
            then = f"an error ({again.error})" if again.error else f"{again.tac.sum():g}"
            raise RuleFailure(
                data.year,
                f"the rule has hidden state: the same data gave {tac.sum():g} and then {then}. "
                + REMEDY,
            )
    _require_rows(procedure, data)


def _require_rows(procedure: Procedure, data: Observations) -> None:
    """With one replicate, a rule that takes rows for years still gives a TAC of the right shape."""
    if procedure.per_replicate:
        return
    _ask(procedure, data.only(0, form := Form(by_year=False)))
    if form.misread:
        raise RuleFailure(
            data.year,
            "the rule slices a series as in cpue[-3:], which picks replicates and not years. "
            "Write cpue[:, -3:], or give its procedure per_replicate = true.",
        )


def _ask(procedure: Procedure, data: Observations) -> _Reply:
    try:
        with np.errstate(all="ignore"):
            return _Reply(_by_row(procedure._decide(data)))
    except (Exception, SystemExit) as error:
        data.raise_any_fault()  # which is not the rule's
        return _Reply(np.full((len(data.tac), 1), np.nan), explain(error))
