"""What a rule decides: a TAC, an effort or an F, in total or by fleet."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from procedures.errors import AdviceError, nearest
from procedures.observations import Floats, lowest

BY_FLEET = "_by_fleet"
_SERIES = {"tac": "tac", "effort": "effort", "f": "f_set"}
_NOUNS = {"tac": "TAC", "effort": "effort", "f_set": "F"}


@dataclass(frozen=True, kw_only=True, eq=False)
class Control:
    """What a rule may return in place of an array of TACs. Give one of the three.

    Each is an array with a value for each replicate, or a dict of such arrays by fleet.

    Args:
        tac: The catch limit, in the stock's unit of mass.
        effort: The fleets' rate of fishing, where 1 is that of the last fitted year.
        f: The true mean F over the study's `fbar_ages`. No manager could set it, so results mark
            the rule as a reference.

    Example:
        return mse.Control(tac={"trawl": 0.7 * total, "longline": 0.3 * total})
    """

    tac: ArrayLike | Mapping[str, ArrayLike] | None = None
    effort: ArrayLike | Mapping[str, ArrayLike] | None = None
    f: ArrayLike | Mapping[str, ArrayLike] | None = None

    def __post_init__(self) -> None:
        if sum(getattr(self, name) is not None for name in _SERIES) != 1:
            raise AdviceError("a Control takes exactly one of tac, effort and f")


def given_in(control: Control) -> tuple[str, Any]:
    """Its one argument, and the value of that."""
    return next((name, value) for name, value in vars(control).items() if value is not None)


class Decision(NamedTuple):
    """A checked control, as the engine carries it."""

    series: str  # that records it, such as "tac" or "effort_by_fleet"
    value: Floats  # (replicate,) or (replicate, fleet)
    left_out: tuple[str, ...] = ()  # fleets that the rule did not name, which have 0

    @property
    def noun(self) -> str:
        return noun_of(self.series)

    def as_answer(self, fleets: Sequence[str]) -> Floats | Control:
        """In the form in which a rule gives it."""
        if self.series == "tac":
            return self.value
        argument = next(a for a, s in _SERIES.items() if s == self.series.removesuffix(BY_FLEET))
        given: Any = self.value
        if self.value.ndim == 2:
            pairs = zip(fleets, self.value.T, strict=True)
            given = {fleet: values for fleet, values in pairs if fleet not in self.left_out}
        return Control(**{argument: given})


def noun_of(series: str) -> str:
    return _NOUNS[series.removesuffix(BY_FLEET)]


def in_words(series: str) -> str:
    noun = noun_of(series)
    one = f"a {noun}" if noun == "TAC" else f"an {noun}"
    return f"{one} for each fleet" if series.endswith(BY_FLEET) else one


def checked(answer: Any, replicates: int, fleets: Sequence[str]) -> Decision:
    if not isinstance(answer, Control):
        if isinstance(answer, dict):
            raise AdviceError("the rule returned a dict. For TACs by fleet, use Control(tac=...).")
        return Decision("tac", _usable(answer, replicates, "tac"))
    argument, given = given_in(answer)
    series = _SERIES[argument]
    if not isinstance(given, Mapping):
        return Decision(series, _usable(given, replicates, series))
    value = np.zeros((replicates, len(fleets)))
    for fleet, own in given.items():
        if fleet not in fleets:
            hint = nearest(str(fleet), fleets) if fleets else "These OMs have no fleets."
            raise AdviceError(f"there is no legal fleet {fleet!r}. {hint}")
        try:
            value[:, fleets.index(fleet)] = _usable(own, replicates, series)
        except AdviceError as error:
            raise AdviceError(f"for the fleet {fleet}, {error}") from None
    return Decision(series + BY_FLEET, value, tuple(f for f in fleets if f not in given))


def _usable(advice: ArrayLike, replicates: int, series: str) -> Floats:
    if isinstance(advice, np.ma.MaskedArray):
        advice = np.ma.filled(advice.astype(float), np.nan)
    values, noun = np.asarray(advice), _NOUNS[series]
    if values.dtype.kind not in "fiu":
        raise AdviceError(f"the rule must return numbers, not {advice!r:.60}")
    if values.shape != (replicates,):
        if not values.ndim and replicates == 1:
            return _usable(values.reshape(1), replicates, series)
        # One number for many replicates may be a constant, but may as well be a mean over them.
        raise AdviceError(
            f"the rule returned shape {values.shape}, but must give one {noun} for each replicate, "
            f"shape ({replicates},). For a constant, use np.full(len(data.tac), value). "
            "For a function of one replicate, give its procedure per_replicate = true."
        )
    if not (lowest(values) >= 0 and values[values.argmax()] < np.inf):
        bad = values[~((values >= 0) & (values < np.inf))][0]
        kind = f"an infinite {noun}" if np.isinf(bad) else f"a negative {noun}"
        raise AdviceError(
            f"the rule returned {'NaN' if np.isnan(bad) else kind}; {in_words(series)} must be "
            "finite and 0 or more"
        )
    return values.astype(float, copy=False)
