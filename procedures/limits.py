"""Limits that wrap any rule."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from procedures.errors import SettingError
from procedures.estimators.indicators import latest
from procedures.observations import Floats, Observations, lowest
from procedures.parameters import Range

LAPSES = {"lapse_below_cpue": "cpue", "lapse_below_depletion": "depletion_estimate"}


def _setting(allowed: Range, default: float | None = None) -> Any:
    return field(default=default, metadata={"range": allowed})


@dataclass(frozen=True)
class Limits:
    """Limits wrap any rule, and none applies unless it is set. They act in this order: smoothing,
    the smallest change, the largest change, reopening, and then the floor and the ceiling. If a
    rule has a parameter named `min_change`, or like one of the `_mass` or `lapse_` limits, the
    value goes to the rule. Limits that are shares also apply to an effort, and to each fleet's own
    TAC or effort. Those that are masses need one TAC, and an F takes no limits."""

    smoothing_years: int = _setting(Range(0, 100, whole=True), 0)
    """In the k-th of the first n years, n being this setting, only k / (n + 1) of the advised
    change is made."""
    max_change: float | None = _setting(Range(0, 1))
    """The largest rise or fall, as a share of last year's TAC. A rise from a TAC of 0 is limited
    only in mass."""
    max_increase: float | None = _setting(Range(0))
    """The largest rise, as a share of last year's TAC. By default, `max_change`."""
    max_decrease: float | None = _setting(Range(0, 1))
    """The largest fall, as a share of last year's TAC. By default, `max_change`."""
    max_change_mass: float | None = _setting(Range(0, unit_of="tac"))
    """The largest rise or fall, in the stock's unit of mass. Where a share and a mass are both set,
    the tighter holds."""
    max_increase_mass: float | None = _setting(Range(0, unit_of="tac"))
    """The largest rise, as a mass. By default, `max_change_mass`."""
    max_decrease_mass: float | None = _setting(Range(0, unit_of="tac"))
    """The largest fall, as a mass. By default, `max_change_mass`."""
    min_change: float | None = _setting(Range(0, 1))
    """A change smaller than this share of last year's TAC is not made."""
    min_change_mass: float | None = _setting(Range(0, unit_of="tac"))
    """A change smaller than this mass is not made."""
    lapse_below_cpue: float | None = _setting(Range(0, unit_of="cpue"))
    """While the latest CPUE is below this, none of the limits on change can soften a cut. Initial
    smoothing still does."""
    lapse_below_depletion: float | None = _setting(Range(0, 1))
    """The same, while the latest estimate of depletion is below this. It needs `[assessment]`."""
    reopen_tac: float | None = _setting(Range(0, open=True, unit_of="tac"))
    """After `reopen_after` years at 0, a TAC that would stay 0 becomes this. Without it or
    `min_tac`, a rule that multiplies the last TAC never reopens."""
    reopen_after: int = _setting(Range(1, 100, whole=True), 1)
    """The years at 0 after which the fishery reopens. It needs `reopen_tac`."""
    min_tac: float | None = _setting(Range(0, unit_of="tac"))
    """A floor on the TAC, which wins over the limits on change."""
    max_tac: float | None = _setting(Range(0, unit_of="tac"))
    """A ceiling on the TAC, which wins over the limits on change."""

    def __post_init__(self) -> None:
        if self.max_tac is not None and (self.min_tac or 0) > self.max_tac:
            raise SettingError("min_tac is above max_tac")
        if self.reopen_after != 1 and self.reopen_tac is None:
            raise SettingError("reopen_after: this does nothing without a reopen_tac")
        lapses = [name for name in LAPSES if getattr(self, name) is not None]
        if lapses and not self._limits_change:
            raise SettingError(f"{lapses[0]}: there is no limit on change that could lapse")

    @cached_property
    def _limits_change(self) -> bool:
        names = (name for name in LIMIT_RANGES if any(k in name for k in ("change", "crease")))
        return any(getattr(self, name) is not None for name in names)

    @cached_property
    def given(self) -> list[str]:
        return [each.name for each in fields(self) if getattr(self, each.name) != each.default]

    def unfit_for(self, series: str) -> list[str]:
        """Of a control other than one TAC."""
        if series.startswith("f_set"):
            return self.given
        return [name for name in self.given if LIMIT_RANGES[name].unit_of == "tac"]

    def apply(self, advice: Floats, last: Floats, data: Observations, whose: str = "") -> Floats:
        tac = advice
        year_of_use = max(data.year - data.first_decision + 1, 1)
        if year_of_use <= self.smoothing_years:
            tac = last + (tac - last) * year_of_use / (self.smoothing_years + 1)
            data.note(f"After initial smoothing{whose}", tac)
        if self._limits_change:
            tac = self._unless_lapsed(self._changed_within_limits(tac, last), tac, data)
            data.note(f"After the limits on change{whose}", tac)
        if self.reopen_tac is not None:
            long_closed = (data.tac[:, -self.reopen_after :] == 0).all(axis=1)
            tac = np.where(long_closed & (tac == 0), self.reopen_tac, tac)
            data.note("After any reopening", tac)
        if self.min_tac is not None or self.max_tac is not None:
            tac = np.clip(tac, self.min_tac, self.max_tac)
            data.note("After the floor and ceiling", tac)
        return tac

    def _changed_within_limits(self, tac: Floats, last: Floats) -> Floats:
        if self.min_change or self.min_change_mass:
            least = np.maximum(last * (self.min_change or 0), self.min_change_mass or 0)
            tac = np.where(np.abs(tac - last) < least, last, tac)
        if (fall := _either(self.max_decrease, self.max_change)) is not None:
            tac = np.maximum(tac, last * (1 - fall))
        if (rise := _either(self.max_increase, self.max_change)) is not None:
            # No percentage of nothing could reopen a fishery, so from 0 the rise is free.
            capped = np.minimum(tac, last * (1 + rise))
            tac = capped if lowest(last) > 0 else np.where(last > 0, capped, tac)
        if (fall := _either(self.max_decrease_mass, self.max_change_mass)) is not None:
            tac = np.maximum(tac, last - fall)
        if (rise := _either(self.max_increase_mass, self.max_change_mass)) is not None:
            tac = np.minimum(tac, last + rise)
        return tac

    def _unless_lapsed(self, limited: Floats, free: Floats, data: Observations) -> Floats:
        """At a low stock, no limit may hold the TAC above what the rule asks for."""
        for name, series in LAPSES.items():
            if (threshold := getattr(self, name)) is not None:
                is_low = latest(data, series) < threshold
                limited = np.where(is_low, np.minimum(limited, free), limited)
        return limited


def _either(own: float | None, shared: float | None) -> float | None:
    return shared if own is None else own


LIMIT_RANGES: dict[str, Range] = {each.name: each.metadata["range"] for each in fields(Limits)}
