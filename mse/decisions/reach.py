"""Saying why no value of a parameter put a measure on its target."""

from collections.abc import Iterator
from dataclasses import dataclass

from mse.decisions.candidates import Bounds
from mse.decisions.solver import Solver
from mse.performance.definitions import Statistic
from procedures.parameters import Range

# The solver tries values that are a million million times too large or small. What the measure does
# there says nothing of use, so an end that is this many times its first value is left out.
FAR = 1000


@dataclass(frozen=True)
class Attempt:
    solver: Solver  # after it has looked everywhere
    parameter: str
    measure: str
    target: float
    bounds: Bounds | None
    widest: Range  # what the rule allows
    statistic: Statistic

    def explain(self) -> str:
        return " ".join([self._outcome(), *self._advice()])

    def _outcome(self) -> str:
        low, high = self.solver.reachable()
        span = " from {:g} to {:g}".format(*self.bounds) if self.bounds else ""
        start = (
            f"the target of {self.target:g} is out of reach: no value of {self.parameter}{span} "
            f"gives it as the {self.measure}."
        )
        if low == high:
            return f"{start} That is {self._shown(low)} for every {self.parameter} that worked."
        if low < self.target < high:
            return (
                f"{start} That passes the target only where the rule fails or the measure has no "
                "value."
            )
        return f"{start} The reachable range {self._range(low, high)}."

    def _range(self, low: float, high: float) -> str:
        tried, usable = self.solver.tried, set(self.solver.usable)
        usual = next(abs(tried[value]) for value in tried if value in usable and tried[value])
        if self.target < low and high > FAR * usual:
            return f"starts at {self._shown(low, usual)}"
        if self.target > high and low < -FAR * usual:
            return f"ends at {self._shown(high, usual)}"
        return f"is {self._shown(low, usual)} to {self._shown(high, usual)}"

    def _shown(self, end: float, usual: float = 0.0) -> str:
        """Rounded, but never as far as the target."""
        choices = ["0"] if abs(end) < usual / FAR**2 else []
        choices += [f"{float(f'{end:.{digits}g}'):.15g}" for digits in (4, 6, 9)]
        side = end - self.target
        return next((c for c in choices if (float(c) - self.target) * side > 0), repr(end))

    def _advice(self) -> Iterator[str]:
        (low, high), share = self.solver.reachable(), self.target / 100
        if not self.statistic.has_unit and 1 < self.target <= 100 and low <= share <= high:
            yield f"If you mean {self.target:g}%, write {share:g}."
        elif self.bounds and low < high and not low < self.target < high:
            gaps = {
                value: abs(self.solver.tried[value] - self.target) for value in self.solver.usable
            }
            nearest = [value for value, gap in gaps.items() if gap == min(gaps.values())]
            movable = set(self.bounds) - {self.widest.lower, self.widest.upper}
            if len(nearest) == 1 and nearest[0] in movable:
                yield f"It came nearest at the bound of {nearest[0]:g}, so wider bounds may help."
