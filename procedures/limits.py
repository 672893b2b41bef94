"""Limits that wrap any rule."""

from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from procedures.errors import SettingError
from procedures.observations import Floats, Observations, lowest
from procedures.parameters import Range


def _setting(allowed: Range, default: float | None = None) -> Any:
    return field(default=default, metadata={"range": allowed})


@dataclass(frozen=True)
class Limits:
    """Applied in this order: smoothing, limits on change, reopening, floor and ceiling."""

    smoothing_years: int = _setting(Range(0, 100, whole=True), 0)
    max_change: float | None = _setting(Range(0, 1))
    max_increase: float | None = _setting(Range(0))  # these two override max_change
    max_decrease: float | None = _setting(Range(0, 1))
    reopen_tac: float | None = _setting(Range(0, open=True, unit_of="tac"))
    reopen_after: int = _setting(Range(1, 100, whole=True), 1)
    min_tac: float | None = _setting(Range(0, unit_of="tac"))
    max_tac: float | None = _setting(Range(0, unit_of="tac"))

    def __post_init__(self) -> None:
        if self.max_tac is not None and (self.min_tac or 0) > self.max_tac:
            raise SettingError("min_tac is above max_tac")
        if self.reopen_after != 1 and self.reopen_tac is None:
            raise SettingError("reopen_after: this does nothing without a reopen_tac")

    def apply(self, advice: Floats, data: Observations) -> Floats:
        tac, last = advice, data.tac[:, -1]
        year_of_use = max(data.year - data.first_decision + 1, 1)
        if year_of_use <= self.smoothing_years:
            tac = last + (tac - last) * year_of_use / (self.smoothing_years + 1)
            data.note("After initial smoothing", tac)
        rise = self.max_change if self.max_increase is None else self.max_increase
        fall = self.max_change if self.max_decrease is None else self.max_decrease
        if fall is not None:
            tac = np.maximum(tac, last * (1 - fall))
        if rise is not None:
            # No percentage of nothing could reopen a fishery, so from 0 the rise is free.
            capped = np.minimum(tac, last * (1 + rise))
            tac = capped if lowest(last) > 0 else np.where(last > 0, capped, tac)
        if rise is not None or fall is not None:
            data.note("After the limits on change", tac)
        if self.reopen_tac is not None:
            long_closed = (data.tac[:, -self.reopen_after :] == 0).all(axis=1)
            tac = np.where(long_closed & (tac == 0), self.reopen_tac, tac)
            data.note("After any reopening", tac)
        if self.min_tac is not None or self.max_tac is not None:
            tac = np.clip(tac, self.min_tac, self.max_tac)
            data.note("After the floor and ceiling", tac)
        return tac


LIMIT_RANGES: dict[str, Range] = {each.name: each.metadata["range"] for each in fields(Limits)}
