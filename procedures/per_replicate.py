"""Running a function that was written for one replicate, once for each."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from procedures.control import Control, given_in
from procedures.errors import AdviceError, explain
from procedures.observations import Observations
from procedures.runtime.indexing import Form, is_for_lack_of_a_row
from procedures.runtime.memory import EACH

HINT = (
    "A rule sees all replicates at once, as (replicate, year). In place of `if` write "
    "np.where(condition, a, b), and use np.minimum, np.maximum and np.exp for min, max and "
    "math.exp. Or, to run a function for one replicate unchanged, give its procedure "
    "per_replicate = true."
)
MIXED = (
    "the rule keeps the row, as in cpue[:, -1], but also indexes by year, as in cpue[-3:], which "
    "then gives every year. Write it in one of these ways."
)
# NumPy has no errors of its own for these, so they can be known only by their words.
_SIGNS = ("truth value of an array", "converted to Python scalars", "can be converted to a Python")


def is_one_replicate_error(error: BaseException) -> bool:
    return isinstance(error, ValueError | TypeError) and any(s in str(error) for s in _SIGNS)


class _Call(NamedTuple):
    data: Observations
    answer: Any
    error: Exception | None
    misread: bool  # the rule took its series for the other form, whether or not it failed

    @property
    def wants_rows(self) -> bool:
        if self.error:
            return self.misread or is_for_lack_of_a_row(self.error)
        return self.misread or any(np.size(each) != 1 for each in _numbers(self.answer).values())


def each_alone(rule: Callable[[Observations], Any], data: Observations) -> Control:
    """`rule` may index by year, as in `cpue[-1]`, or keep the row, as in `cpue[:, -1]`.

    Only a call that shows itself to be of the second kind is made again.
    """
    answers, by_year, replicates = [], True, range(len(data.tac))
    memories = np.array([{} for _ in replicates])
    for replicate in replicates:
        call = _call(rule, data, replicate, by_year)
        first = None
        if by_year and call.wants_rows:
            first, by_year = call, False
            call = _call(rule, data, replicate, by_year)
        if call.data.used_memory:  # even if it failed, which may be for lack of a memory
            data.memory.setdefault(EACH, memories)[replicate] = call.data.memory
        if first and not first.misread and (call.error or call.misread):
            _report_both(first, call)
        if call.error:
            raise call.error
        if call.misread:
            raise AdviceError(MIXED)
        answers.append({key: _one_number(each) for key, each in _numbers(call.answer).items()})
        data.take_notes(replicate, call.data)
    return _together(answers)


def _numbers(answer: Any) -> dict[tuple[str, str | None], Any]:
    """By kind of control and fleet."""
    argument, given = given_in(answer) if isinstance(answer, Control) else ("", answer)
    if argument and isinstance(given, Mapping):
        return {(argument, fleet): each for fleet, each in given.items()}
    return {(argument or "tac", None): given}


def _one_number(answer: Any) -> float:
    if np.size(answer) != 1 or np.asarray(answer).dtype.kind not in "fiu":
        raise AdviceError(f"the rule must return one number, not {answer!r:.60}")
    return np.nan if np.ma.is_masked(answer) else float(np.ravel(answer)[0])


def _together(answers: Sequence[Mapping[tuple[str, str | None], float]]) -> Control:
    if not answers[0] or any(each.keys() != answers[0].keys() for each in answers):
        raise AdviceError("the rule must give every replicate the same kind of control and fleets")
    values: Any = {key[1]: np.array([each[key] for each in answers]) for key in answers[0]}
    return Control(**{next(iter(answers[0]))[0]: values.get(None, values)})


def _call(
    rule: Callable[[Observations], Any], data: Observations, replicate: int, by_year: bool
) -> _Call:
    alone = data.only(replicate, form := Form(by_year))
    try:
        return _Call(alone, rule(alone), None, form.misread)
    except Exception as error:
        return _Call(alone, None, error, form.misread)
    finally:
        data.raise_any_fault()


def _report_both(by_year: _Call, by_row: _Call) -> None:
    """The rule's form is in doubt, so either failure may be the one that matters."""
    first = explain(by_year.error) if by_year.error else f"it returned {by_year.answer!r:.60}"
    second = explain(by_row.error) if by_row.error else MIXED
    if first != second:
        raise AdviceError(
            f"the rule gave no TAC with series of shape (year,): {first}. Nor did it with "
            f"(1, year): {second}"
        )
