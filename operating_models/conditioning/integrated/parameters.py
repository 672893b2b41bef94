"""Which parameters are estimated, on what scale, within what bounds and under what priors."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from pydantic import BaseModel

from operating_models.conditioning import STATIC
from operating_models.conditioning.integrated.model import Assessment
from operating_models.conditioning.integrated.population import DEVIATIONS, Values
from operating_models.conditioning.integrated.quantity import Parameter
from operating_models.inputs.arrays import Array, Floats
from operating_models.inputs.errors import InputError


class Domain(NamedTuple):
    lower: float
    upper: float
    log_scale: bool


_POSITIVE = Domain(1e-300, math.inf, True)
_DOMAINS = {
    "natural_mortality": Domain(1e-3, 5.0, True),
    "steepness": Domain(0.201, 1.0, False),
    "length_cv": Domain(1e-3, 1.0, True),
    "delta": Domain(1e-3, 100.0, True),
    "left": Domain(1e-2, 1000.0, True),
    "right": Domain(1e-2, 1000.0, True),
    "reporting_rate": Domain(1e-6, 1.0, False),
    **dict.fromkeys(("k_sp", "linf", "k", "mass_c", "mass_d", "catchability"), _POSITIVE),
    **dict.fromkeys(
        ("omega", "width", "loss_rate", "additional_variance"), Domain(0.0, math.inf, False)
    ),
}
_ANY = Domain(-math.inf, math.inf, False)
MAX_DEVIATION = 10.0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Parameters:
    """The vector x holds the estimated scalars, some as logs, then the recruitment deviations."""

    names: tuple[str, ...] = field(metadata=STATIC)  # the estimated scalars
    fixed: dict[str, Array]
    start: Array
    lower: Array
    upper: Array
    log_scale: Array  # (scalar,)
    lognormal: Array  # (scalar,) whether the prior is on the log of the value
    prior_centre: Array
    prior_precision: Array

    def natural(self, x: Array) -> Array:
        scalars = x[: len(self.names)]
        return jnp.where(self.log_scale, jnp.exp(jnp.where(self.log_scale, scalars, 0)), scalars)

    def values(self, x: Array) -> Values:
        estimated = dict(zip(self.names, self.natural(x), strict=True))
        return {**self.fixed, **estimated, DEVIATIONS: x[len(self.names) :]}

    def penalties(self, x: Array) -> dict[str, Array]:
        natural, count = self.natural(x), len(self.names)
        scalars = jnp.where(self.lognormal, jnp.log(jnp.where(self.lognormal, natural, 1)), natural)
        distance = jnp.concatenate([scalars, x[count:]]) - self.prior_centre
        terms = self.prior_precision * distance**2 / 2
        return {"priors": terms[:count].sum(), "recruitment": terms[count:].sum()}

    def log_jacobian(self, x: Array) -> Array:
        """What turns the priors into a density over x, where their scale is not that of x."""
        change = self.log_scale.astype(float) - self.lognormal
        change = change * (self.prior_precision[: len(self.names)] > 0)
        return change @ jnp.log(jnp.where(change != 0, self.natural(x), 1.0))


class Reference(NamedTuple):
    """An earlier fit that an anchored OM leans on."""

    shifts: Mapping[str, float]  # its estimates less its starting values
    deviations: Floats


def declared_parameters(settings: object, path: str = "") -> Iterator[tuple[str, Parameter]]:
    if isinstance(settings, Parameter):
        yield path, settings
    elif isinstance(settings, BaseModel | dict):
        for key, value in dict(settings).items():
            yield from declared_parameters(value, f"{path}.{key}" if path else str(key))


def build_parameters(assessment: Assessment, reference: Reference | None = None) -> Parameters:
    settings, population = assessment.settings, assessment.model.population
    anchored = settings.anchors.enabled
    declared = {"biology.k_sp": Parameter(start=3 * population.removals.sum())}
    declared.update(declared_parameters(settings))
    names, fixed, rows = [], {}, []
    for name, parameter in declared.items():
        domain = _domain(name, parameter)
        if not parameter.estimate or (anchored and parameter.anchor_sd == 0):
            fixed[name] = parameter.start
            continue
        start, centre, sd = parameter.start, parameter.centre or 0.0, parameter.sd or math.inf
        lognormal = parameter.prior == "lognormal"
        if reference:
            start = min(max(start + reference.shifts.get(name, 0), domain.lower), domain.upper)
        if anchored and parameter.anchor_sd:
            centre, sd, lognormal = start, parameter.anchor_sd, False
        lower = max(domain.lower, 1e-12) if lognormal else domain.lower
        scale = math.log if domain.log_scale else float
        names.append(name)
        scaled = scale(start), scale(lower), scale(domain.upper)
        prior = math.log(centre) if lognormal else centre, sd**-2
        rows.append((*scaled, *prior, domain.log_scale, lognormal))

    means, sd = _deviation_prior(assessment, reference)
    rows += [(mean, -MAX_DEVIATION, MAX_DEVIATION, mean, sd**-2, False, False) for mean in means]
    if not rows:
        raise InputError("nothing is estimated. Give at least biology.k_sp a `start`.")
    first, lowest, highest, centres, precision, log_scale, on_logs = np.array(rows).T
    flags = log_scale[: len(names)] > 0, on_logs[: len(names)] > 0
    return Parameters(tuple(names), fixed, first, lowest, highest, *flags, centres, precision)


def _domain(name: str, parameter: Parameter) -> Domain:
    domain = _DOMAINS.get(name.rsplit(".", 1)[1], _ANY)
    lower = domain.lower if parameter.lower is None else max(parameter.lower, domain.lower)
    upper = domain.upper if parameter.upper is None else min(parameter.upper, domain.upper)
    if not lower <= parameter.start <= upper or lower == upper:
        shown = 0 if lower == _POSITIVE.lower else lower
        raise InputError(
            f"{name}: must lie between {shown:g} and {upper:g} (got {parameter.start:g})"
        )
    return Domain(lower, upper, domain.log_scale)


def _deviation_prior(assessment: Assessment, reference: Reference | None) -> tuple[Floats, float]:
    anchors, population = assessment.settings.anchors, assessment.model.population
    years = population.years[population.deviation_years].tolist()
    if reference:
        if len(reference.deviations) != len(years):
            raise InputError("anchors.lean_on: both OMs must estimate the same recruitment.years")
        return reference.deviations, anchors.lean_sd
    peaks = anchors.recruitment_peaks if anchors.enabled else {}
    if outside := peaks.keys() - set(years):
        raise InputError(f"anchors.recruitment_peaks: {min(outside)} is not in recruitment.years")
    return np.array([peaks.get(year, 0.0) for year in years]), assessment.settings.recruitment.sigma
