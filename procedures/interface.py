"""A management procedure: a rule, its parameters, its limits and its timing."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from procedures.errors import AdviceError, SettingError, nearest
from procedures.limits import LIMIT_RANGES, Limits
from procedures.observations import Floats, Observations, lowest
from procedures.parameters import Range, public_name, range_of, signature_of
from procedures.rules import RULES

Rule = Callable[..., ArrayLike]
SHARED_RANGES = {
    **LIMIT_RANGES,
    "data_lag": Range(1, 20, whole=True),
    "tac_interval": Range(1, 100, whole=True),
}


class Procedure:
    """A rule with its settings. Called with observations, it gives a checked TAC (replicate,).

    `rule` is a function or the name of a built-in one. `settings` are the rule's parameters, any
    `Limits`, `data_lag` (1 means last year's data are in) and `tac_interval` (years per decision).
    """

    rule: Rule
    settings: dict[str, Any]

    def __init__(self, rule: Rule | str, /, **settings: Any) -> None:
        if isinstance(rule, str):
            if rule not in RULES:
                raise SettingError(f"unknown rule '{rule}'. {nearest(rule, RULES)}")
            rule = RULES[rule]
        if isinstance(wrapped := rule, Procedure):
            rule, settings = wrapped.rule, {**wrapped.settings, **settings}
        self.rule = rule
        self._signature, self._takes_any = signature_of(rule)
        given = {public_name(name): value for name, value in settings.items()}
        self.settings = {name: self._checked(name, value) for name, value in given.items()}
        for name, parameter in self._signature.items():
            if name not in self.settings and parameter.default is parameter.empty:
                raise SettingError(f"{name}: this rule needs a value for it")
        self.limits = Limits(**{n: v for n, v in self.settings.items() if n in LIMIT_RANGES})
        self.data_lag: int = self.settings.get("data_lag", 1)
        self.tac_interval: int = self.settings.get("tac_interval", 1)
        self._arguments = {
            self._signature[name].name if name in self._signature else name: value
            for name, value in self.settings.items()
            if name not in SHARED_RANGES
        }

    def __call__(self, data: Observations) -> Floats:
        last = data.tac[:, -1]
        if (data.year - data.first_decision) % self.tac_interval:
            data.note(f"The TAC is set only every {self.tac_interval} years, so it stays at", last)
            return last
        advice = _usable(self.rule(data, **self._arguments), len(last))
        data.note("The rule's TAC", advice)
        return self.limits.apply(advice, data)

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self.settings.items())
        return f"Procedure({self.rule_name}{settings})"

    @property
    def rule_name(self) -> str:
        return getattr(self.rule, "__name__", type(self.rule).__name__)

    @property
    def is_built_in(self) -> bool:
        return RULES.get(self.rule_name) is self.rule

    def with_settings(self, **changes: Any) -> "Procedure":
        return Procedure(self.rule, **{**self.settings, **changes})

    def with_defaults(self, **defaults: Any) -> "Procedure":
        added = defaults.keys() - self.settings.keys()
        return Procedure(self.rule, **{**defaults, **self.settings}) if added else self

    def all_settings(self) -> dict[str, Any]:
        """The settings with the rule's defaults filled in."""
        defaults = {name: parameter.default for name, parameter in self._signature.items()}
        return {n: v for n, v in defaults.items() if n not in SHARED_RANGES} | self.settings

    def range_of(self, name: str) -> Range | None:
        """The values that the setting `name` may take, if that is declared."""
        if name in SHARED_RANGES:
            if name in self._signature:
                raise SettingError(f"{name}: this setting wraps every rule. Rename the rule's own.")
            return SHARED_RANGES[name]
        if name in self._signature:
            return range_of(self._signature[name])
        if not self._takes_any:
            valid = [*self._signature, *SHARED_RANGES]
            raise SettingError(f"unknown setting '{name}'. {nearest(name, valid)}")
        return None

    def _checked(self, name: str, value: Any) -> Any:
        if allowed := self.range_of(name):
            return allowed.check(name, value)
        default = self._signature[name].default if name in self._signature else None
        if isinstance(value, str) and isinstance(default, numbers.Real):
            raise SettingError(f"{name}: must be a number (got {value!r})")
        return value


def _usable(advice: ArrayLike, replicates: int) -> Floats:
    if isinstance(advice, np.ma.MaskedArray):
        advice = np.ma.filled(advice.astype(float), np.nan)
    tac = np.asarray(advice)
    if tac.dtype.kind not in "fiu":
        raise AdviceError(f"the rule must return numbers, not {advice!r:.60}")
    if tac.shape != (replicates,):
        raise AdviceError(
            f"the rule returned shape {tac.shape}, but must give one TAC for each replicate, shape "
            f"({replicates},). For a constant, use np.full(len(data.tac), value)."
        )
    if not (lowest(tac) >= 0 and tac[tac.argmax()] < np.inf):
        bad = tac[~((tac >= 0) & (tac < np.inf))][0]
        kind = "NaN" if np.isnan(bad) else "an infinite TAC" if np.isinf(bad) else "a negative TAC"
        raise AdviceError(f"the rule returned {kind}; a TAC must be finite and 0 or more")
    return tac.astype(float, copy=False)
