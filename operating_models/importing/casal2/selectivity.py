"""Casal2's selectivities, which also give maturity, migration and M at age. None is rescaled."""

from collections.abc import Callable
from statistics import NormalDist

import numpy as np

from operating_models.importing.casal2.config import ConfigBlock
from operating_models.importing.casal2.growth import Growth
from operating_models.importing.casal2.parameters import Casal2Parameters
from operating_models.population.biology import maturity_ogive
from operating_models.population.selectivity import double_normal
from operating_models.support.arrays import Floats

MAX_INTERVALS = 200
Number = Callable[[str], Floats]


def _logistic(x: Floats, of: Number) -> Floats:
    return maturity_ogive(x, of("a50"), of("a50") + of("ato95"))


def _double_normal(x: Floats, of: Number) -> Floats:
    return double_normal(x, of("mu"), of("sigma_l"), of("sigma_r"))


def _double_exponential(x: Floats, of: Number) -> Floats:
    x0, y0 = of("x0"), of("y0")
    end_x, end_y = (np.where(x <= x0, of(f"{axis}1"), of(f"{axis}2")) for axis in "xy")
    return y0 * (end_y / y0) ** ((x - x0) / (end_x - x0))


def _logistic_producing(x: Floats, of: Number) -> Floats:
    """The yearly rate that leaves a logistic share of each age."""
    now, before = _logistic(x, of), _logistic(x - 1, of)
    rate = np.where(before < 1 - 1e-12, (now - before) / np.maximum(1 - before, 1e-12), 1)
    return np.select([x < of("l"), x >= of("h"), x == of("l")], [0, 1, now], rate)


FORMS = {
    "logistic": _logistic,
    "double_normal": _double_normal,
    "double_exponential": _double_exponential,
    "logistic_producing": _logistic_producing,
}


def selectivity_at_age(
    p: Casal2Parameters, block: ConfigBlock, ages: Floats, growth: Growth
) -> Floats:
    """(draw, year, age)"""
    by_length = block.is_true("length_based", False)
    if block.type == "constant":
        if any(p.vector(block, key, default=0).any() for key in ("a", "b")):
            raise block.unsupported("a constant with `a` or `b`", "`c` alone")
        return p.number(block, "c") * np.ones(len(ages))
    if block.type == "all_values_bounded" and not by_length:
        low, high = block.whole("l"), block.whole("h")
        if not 0 <= high - low < 1000:
            raise block.error("`h` must lie from 0 to 999 above `l`", "h")
        values = p.vector(block, "v", high - low + 1)
        return (values[:, np.clip(ages - low, 0, high - low).astype(int)] * (ages >= low))[:, None]
    if block.type not in FORMS:
        return _as_printed(p, block, ages, by_length)
    if p.vector(block, "beta", default=0).any():
        raise block.unsupported("`beta`", "curves without it", "beta")
    points = _typical_lengths(block, growth) if by_length else [ages]
    values = sum(FORMS[block.type](x, lambda key: p.number(block, key)) for x in points)  # type: ignore[assignment]
    return p.number(block, "alpha", 1.0) * values / len(points)


def _typical_lengths(block: ConfigBlock, growth: Growth) -> list[Floats]:
    """Evenly spaced quantiles of length at each age."""
    if not 1 <= (count := block.whole("intervals", 5)) <= MAX_INTERVALS:
        raise block.error(f"`intervals` must be from 1 to {MAX_INTERVALS}", "intervals")
    quantiles = [NormalDist().inv_cdf((n + 0.5) / count) for n in range(count)]
    if growth.is_lognormal:
        sd = np.sqrt(np.log1p(growth.cv**2))
        return [growth.length * np.exp(sd * z - sd**2 / 2) for z in quantiles]
    return [growth.length * (1 + growth.cv * z) for z in quantiles]


def _as_printed(p: Casal2Parameters, block: ConfigBlock, ages: Floats, by_length: bool) -> Floats:
    """Any other type will do, if it never changes and the output lists it at every age."""
    listed = [] if by_length or p.varies(block) else [each.pairs() for each in p.reports(block)]
    if not listed or any(list(each) != ages.tolist() for each in listed):
        supported = ", ".join(["constant", "all_values_bounded", *FORMS])
        others = "and any fixed curve by age that the output lists"
        raise block.unsupported(f"type {block.type}", f"{supported}, {others}")
    return np.array([list(each.values()) for each in listed])[:, None]
