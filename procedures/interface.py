"""A management procedure: a rule, its parameters, its limits and its timing."""

import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from procedures.control import Control, Decision, checked, in_words
from procedures.errors import AdviceError, MissingSetting, SettingError, nearest
from procedures.limits import LAPSES, LIMIT_RANGES, Limits
from procedures.observations import Floats, Observations
from procedures.parameters import Range, public_name, range_of, signature_of
from procedures.per_replicate import each_alone
from procedures.rules import (
    REFERENCE_RULES,
    RULES,
    SWITCHED_BY,
    difference_of,
    require_consistent,
    timing_of,
)

Rule = Callable[..., ArrayLike | Control]
BEFORE_LIMITS = "The rule's TAC"  # its label in the working
SHARED_RANGES = {
    **LIMIT_RANGES,
    "data_lag": Range(1, 20, whole=True),
    "tac_interval": Range(1, 100, whole=True),
}
SHARED = (*SHARED_RANGES, "per_replicate")
# Rules were free to use these names before they became limits, so a rule's own parameter wins.
YIELDING = frozenset(n for n in LIMIT_RANGES if n.endswith("_mass") or n.startswith("lapse_"))
YIELDING |= {"min_change"}


class Procedure:
    """A rule with its settings. Called with observations, it gives a checked TAC (replicate,).

    If the rule returns a `Control` of any other kind, so does the procedure.

    Args:
        rule: The name of a built-in rule, a function, or another procedure to start from. A
            function takes the observations and then its own parameters, and returns one finite TAC
            of 0 or more for each replicate, or a `Control`.
        **settings: The rule's parameters, any limits such as `max_change`, and `data_lag`,
            `tac_interval` and `per_replicate`. Write `lambda_` for `lambda`.

    Example:
        >>> cmp40 = mse.Procedure("cpue_target", t=0.768, lambda_=1.0, max_change=0.15)
        >>> gentler = cmp40.with_settings(max_change=0.1)
    """

    rule: Rule
    settings: dict[str, Any]
    data_lag: int
    """The TAC for year y uses data up to y − `data_lag`, so 1 means that last year's are in. By
    default, the study's, or else 1 unless the rule has a timing of its own."""
    tac_interval: int
    """The years from one decision to the next, in between which the TAC stays as it is. By default,
    the study's, or else 1 unless the rule has a timing of its own."""
    per_replicate: bool
    """Call your own function once for each replicate, so that it may use `if`. That is much slower.
    Its memory is then one replicate's own, and may hold anything."""

    def __init__(self, rule: Rule | str, /, **settings: Any) -> None:
        if isinstance(rule, str):
            if rule not in RULES:
                raise SettingError(f"unknown rule '{rule}'. {nearest(rule, RULES)}")
            rule = RULES[rule]
        given = {public_name(name): value for name, value in settings.items()}
        for name in settings:
            if name != public_name(name) and public_name(name) in settings:
                raise SettingError(f"{name}: it is also given as {public_name(name)}")
        if isinstance(wrapped := rule, Procedure):
            rule, given = wrapped.rule, {**wrapped.settings, **given}
        self.rule = rule
        self._signature, self._takes_any = signature_of(rule)
        self._shared = {n for n in SHARED if not (n in YIELDING and self._is_the_rules(n))}
        self.settings = {name: self._checked(name, value) for name, value in given.items()}
        for name, parameter in self._signature.items():
            if name not in self.settings and parameter.default is parameter.empty:
                raise MissingSetting(name, range_of(parameter))
        limits = self._shared & LIMIT_RANGES.keys() & self.settings.keys()
        self.limits = Limits(**{name: self.settings[name] for name in limits})
        self._timing = timing_of(self.rule_name, self.settings) if self.is_built_in else {}
        if self.is_built_in:
            require_consistent(self.rule_name, self.settings)
        self.data_lag = (self._timing | self.settings).get("data_lag", 1)
        self.tac_interval = (self._timing | self.settings).get("tac_interval", 1)
        self.per_replicate = self.settings.get("per_replicate", False)
        self._arguments = {
            self._signature[name].name if name in self._signature else name: value
            for name, value in self.settings.items()
            if name not in self._shared
        }

    def __call__(self, data: Observations) -> Floats | Control:
        return self._decide(data).as_answer(data.fleets)

    def _decide(self, data: Observations) -> Decision:
        if (data.year - data.first_decision) % self.tac_interval:
            held = Decision(data._control or "tac", data._last(data._control or "tac"))
            often = f"The {held.noun} is set only every {self.tac_interval} years, so it stays at"
            data.note(often, held.value if held.value.ndim == 1 else held.value.sum(axis=1))
            return held
        answer: Any
        try:
            if self.per_replicate:
                answer = each_alone(partial(self.rule, **self._arguments), data)
            else:
                answer = self.rule(data, **self._arguments)
        finally:
            data.raise_any_fault()
        last = data._last("tac")
        decision = checked(answer, len(last), data._calendar.fleets)
        if decision.series != "tac":
            return self._within_limits(decision, data)
        data.note(BEFORE_LIMITS, decision.value)
        return Decision("tac", self.limits.apply(decision.value, last, data))

    def _within_limits(self, decision: Decision, data: Observations) -> Decision:
        """Each fleet's is limited on its own."""
        if unfit := self.limits.unfit_for(decision.series):
            raise AdviceError(f"{unfit[0]} cannot limit {in_words(decision.series)}")
        names = [f" for {fleet}" for fleet in data.fleets] if decision.value.ndim == 2 else [""]
        value = decision.value.reshape(len(decision.value), -1).copy()
        last = data._last(decision.series).reshape(value.shape) if self.limits.given else None
        for n, whose in enumerate(names):
            data.note(f"The rule's {decision.noun}{whose}", value[:, n])
            if last is not None:
                if np.isnan(last[:, n]).any():
                    raise AdviceError(f"its limits need last year's {decision.noun}{whose}")
                value[:, n] = self.limits.apply(value[:, n], last[:, n], data, whose)
        return decision._replace(value=value.reshape(decision.value.shape))

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self.settings.items())
        return f"Procedure({self.rule_name}{settings})"

    @property
    def rule_name(self) -> str:
        return getattr(self.rule, "__name__", type(self.rule).__name__)

    @property
    def is_built_in(self) -> bool:
        return RULES.get(self.rule_name) is self.rule

    @property
    def is_reference(self) -> bool:
        """Whether it is a yardstick that no manager could follow."""
        return self.is_built_in and self.rule_name in REFERENCE_RULES

    @property
    def difference(self) -> str:
        """How a built-in rule that bears others' name differs from theirs, if it does."""
        return difference_of(self.rule_name, self.settings) if self.is_built_in else ""

    def _is_the_rules(self, name: str) -> bool:
        return name in self._signature or self._takes_any

    def with_settings(self, **changes: Any) -> "Procedure":
        """A copy of this procedure with some settings changed.

        Args:
            **changes: The settings to replace or add.
        """
        return Procedure(self, **changes)

    def with_defaults(self, **defaults: Any) -> "Procedure":
        added = defaults.keys() - self.settings.keys()
        return Procedure(self.rule, **{**defaults, **self.settings}) if added else self

    def all_settings(self) -> dict[str, Any]:
        """The settings with the rule's defaults filled in."""
        defaults = {name: parameter.default for name, parameter in self._signature.items()}
        own = {n: v for n, v in defaults.items() if n not in self._shared}
        if self.is_built_in:  # a study file has no way to write None
            own = {name: value for name, value in own.items() if value is not None}
        return own | self._timing | self.settings

    def idle_settings(self) -> list[str]:
        """A sentence for each setting that others leave with nothing to do."""
        given, idle = self.all_settings(), []
        for unit in ("", "_mass"):
            both, rise, fall = (f"max_{kind}{unit}" for kind in ("change", "increase", "decrease"))
            if {both, rise, fall} <= given.keys() & self._shared:
                idle.append(f"{both} has no effect, as {rise} and {fall} override it")
        for name in sorted(YIELDING & given.keys() - self._shared - self._signature.keys()):
            idle.append(f"{name} goes to the rule, which takes any setting, and is not a limit")
        if self.is_built_in:
            for name, gain in SWITCHED_BY.items():
                changed = name in self._signature and given[name] != self._signature[name].default
                if changed and given.get(gain) == 0:
                    idle.append(f"{name} has no effect while {gain} is 0")
        if self.is_reference and self.data_lag != 1 and not LAPSES.keys() & given.keys():
            idle.append("data_lag has no effect on a reference rule, which reads no data")
        return idle

    def range_of(self, name: str) -> Range | None:
        """The values that the setting `name` may take, if that is declared."""
        if name in self._shared:
            if name in self._signature:
                raise SettingError(f"{name}: this setting wraps every rule. Rename the rule's own.")
            return SHARED_RANGES.get(name)
        if name in self._signature:
            return range_of(self._signature[name])
        if not self._takes_any:
            valid = [*self._signature, *SHARED]
            raise SettingError(f"unknown setting '{name}'. {nearest(name, valid)}")
        return None

    def _checked(self, name: str, value: Any) -> Any:
        is_optional = name in self._signature and self._signature[name].default is None
        if value is None and is_optional and self.is_built_in:
            return None
        if allowed := self.range_of(name):
            return allowed.check(name, value)
        if name == "per_replicate" and (self.is_built_in or not isinstance(value, bool)):
            raise SettingError("per_replicate: give true or false, and only for your own function")
        default = self._signature[name].default if name in self._signature else None
        if self.is_built_in and name in self._signature:  # the others have ranges
            return get_args(self._signature[name].annotation)[1].check(name, value)
        if isinstance(value, str) and isinstance(default, numbers.Real):
            raise SettingError(f"{name}: must be a number (got {value!r})")
        return value
