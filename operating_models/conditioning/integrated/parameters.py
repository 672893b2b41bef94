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
from operating_models.conditioning.integrated.biology import (
    DEVIATIONS,
    RATES,
    START_NUMBERS,
    Values,
)
from operating_models.conditioning.integrated.model import PreparedModel
from operating_models.conditioning.integrated.stock_settings import Parameter
from operating_models.support.arrays import Array, Floats
from operating_models.support.errors import InputError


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
    "cv": Domain(1e-3, 10.0, True),
    "f": Domain(1e-5, 5.0, True),
    "depletion": Domain(0.005, 1.0, True),
    "natural_mortality_scale": Domain(0.01, 100.0, True),
    "reporting_rate": Domain(1e-6, 1.0, False),
    **dict.fromkeys(("k_sp", "linf", "k", "mass_c", "mass_d", "catchability"), _POSITIVE),
    **dict.fromkeys(
        ("omega", "width", "loss_rate", "first_year_mortality", "additional_variance"),
        Domain(0.0, math.inf, False),
    ),
}
_ANY = Domain(-math.inf, math.inf, False)
_RICKER_STEEPNESS = Domain(0.201, 10.0, True)
_FREE_SELECTIVITY = Parameter(start=0.5, prior="lognormal", centre=0.5, sd=5)  # all but flat
_FREE_DOMAIN = Domain(1e-9, 1e3, True)
MAX_DEVIATION = 10.0
MAX_PARAMETERS = 3000
LOG_RATES = -25.0, 3.0


class ParameterVector(NamedTuple):
    """A vector of parameters with a normal prior."""

    name: str
    source: str  # under which its penalty is reported
    labels: tuple[str, ...]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class EstimatedParameters:
    """The vector x holds the estimated scalars, some as logs, and then the blocks."""

    names: tuple[str, ...] = field(metadata=STATIC)  # the estimated scalars
    blocks: tuple[ParameterVector, ...] = field(metadata=STATIC)
    fixed: dict[str, Array]
    start: Array
    lower: Array
    upper: Array
    log_scale: Array  # (scalar,)
    lognormal: Array  # (scalar,) whether the prior is on the log of the value
    prior_centre: Array
    prior_precision: Array
    beta: Array  # (4, scalar) each prior's ends, and its exponents less 1, which are 0 if not beta

    @property
    def labels(self) -> list[str]:
        return [*self.names, *(label for block in self.blocks for label in block.labels)]

    def place_of(self, name: str) -> slice:
        """Of a block in x. It is empty if there is no such block."""
        first = len(self.names)
        for block in self.blocks:
            if block.name == name:
                return slice(first, first + len(block.labels))
            first += len(block.labels)
        return slice(0, 0)

    def natural(self, x: Array) -> Array:
        scalars = x[: len(self.names)]
        return jnp.where(self.log_scale, jnp.exp(jnp.where(self.log_scale, scalars, 0)), scalars)

    def values(self, x: Array) -> Values:
        estimated = dict(zip(self.names, self.natural(x), strict=True))
        blocks = {block.name: x[self.place_of(block.name)] for block in self.blocks}
        return self.fixed | estimated | blocks

    def penalties(self, x: Array) -> dict[str, Array]:
        natural, count = self.natural(x), len(self.names)
        scalars = jnp.where(self.lognormal, jnp.log(jnp.where(self.lognormal, natural, 1)), natural)
        distance = jnp.concatenate([scalars, x[count:]]) - self.prior_centre
        terms = self.prior_precision * distance**2 / 2
        low, high, *exponents = self.beta
        share = jnp.where(high > low, (natural - low) / jnp.where(high > low, high - low, 1), 0.5)
        beta = -exponents[0] @ jnp.log(share) - exponents[1] @ jnp.log1p(-share)
        parts = {"priors": terms[:count].sum() + beta}
        for block in self.blocks:
            penalty = terms[self.place_of(block.name)].sum()
            parts[block.source] = parts.get(block.source, 0) + penalty
        return parts

    def log_jacobian(self, x: Array) -> Array:
        """What turns the priors into a density over x, where their scale is not that of x."""
        change = self.log_scale.astype(float) - self.lognormal
        change = change * (
            (self.prior_precision[: len(self.names)] > 0) | (self.beta[1] > self.beta[0])
        )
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


def build_parameters(
    assessment: PreparedModel, reference: Reference | None = None
) -> EstimatedParameters:
    settings, population = assessment.settings, assessment.population
    anchored = settings.anchors.enabled
    declared = {"biology.k_sp": Parameter(start=3 * population.removals.sum())}
    declared.update(declared_parameters(settings))
    for curve, own in settings.selectivity.items():
        for age in own.free_ages(population.ages):
            declared.setdefault(f"selectivity.{curve}.age.{age}", _FREE_SELECTIVITY)
    names, fixed, rows, betas = [], {}, [], []
    for name, parameter in declared.items():
        domain = _domain(name, parameter, settings.recruitment.curve)
        if not parameter.estimate or (anchored and parameter.anchor_sd == 0):
            fixed[name] = parameter.start
            continue
        start, centre, sd = parameter.start, parameter.centre or 0.0, parameter.sd or math.inf
        lognormal = parameter.prior == "lognormal"
        if reference:
            start = min(max(start + reference.shifts.get(name, 0), domain.lower), domain.upper)
        beta = 0.0, 0.0, 0.0, 0.0
        if anchored and parameter.anchor_sd:
            centre, sd, lognormal = start, parameter.anchor_sd, False
        elif parameter.prior == "beta":
            beta, sd = _beta(name, parameter), math.inf
            inset = 1e-4 * (beta[1] - beta[0])  # its density may be 0 at either end
            domain = domain._replace(
                lower=max(domain.lower, beta[0] + inset), upper=beta[1] - inset
            )
            start = min(max(start, domain.lower), domain.upper)
        betas.append(beta)
        lower = max(domain.lower, 1e-12) if lognormal else domain.lower
        scale = math.log if domain.log_scale else float
        names.append(name)
        scaled = scale(start), scale(lower), scale(domain.upper)
        prior = math.log(centre) if lognormal else centre, sd**-2
        rows.append((*scaled, *prior, domain.log_scale, lognormal))

    blocks = []
    for block, means, sd in _blocks(assessment, reference):
        bounds = LOG_RATES if block.name == RATES else (-MAX_DEVIATION, MAX_DEVIATION)
        rows += [(mean, *bounds, mean, sd**-2, False, False) for mean in means]
        blocks.append(block)
    if len(rows) > MAX_PARAMETERS:
        raise InputError(f"it has {len(rows):,} parameters, over the limit of {MAX_PARAMETERS:,}")
    if not rows:
        raise InputError("nothing is estimated. Give at least biology.k_sp a `start`.")
    first, lowest, highest, centres, precision, log_scale, on_logs = np.array(rows).T
    flags = log_scale[: len(names)] > 0, on_logs[: len(names)] > 0
    priors = centres, precision, np.reshape(betas, (-1, 4)).T
    return EstimatedParameters(
        tuple(names), tuple(blocks), fixed, first, lowest, highest, *flags, *priors
    )


def _blocks(
    assessment: PreparedModel, reference: Reference | None
) -> Iterator[tuple[ParameterVector, Floats, float]]:
    """Each with the centre and sd of its prior."""
    settings, population = assessment.settings, assessment.population
    labels = tuple(f"deviation_{year}" for year in population.years[population.deviation_years])
    centres, sigma = _deviation_prior(assessment, reference)
    yield ParameterVector(DEVIATIONS, "recruitment", labels), centres, sigma
    if sd := settings.start.numbers_sd:
        labels = tuple(f"{START_NUMBERS}.age.{age:g}" for age in population.ages[1:])
        yield ParameterVector(START_NUMBERS, "start", labels), np.zeros(len(labels)), sd
    for curve, own in settings.selectivity.items():
        if own.deviations:
            name = f"selectivity.{curve}.deviations"
            years, ages = population.tables[f"{name}.years"], population.tables[f"{name}.ages"]
            count = years.shape[1] * len(ages)
            labels = tuple(f"{name}.{n}" for n in range(count))
            yield ParameterVector(name, "selectivity", labels), np.zeros(count), own.deviations.sd
    if population.fished_cells is not None:
        cells = (divmod(cell, len(assessment.fleets)) for cell in population.fished_cells)
        labels = tuple(
            f"fleets.{assessment.fleets[f]}.rate_{population.years[y]}" for y, f in cells
        )
        # Any prior on so many rates would add up to a strong one on the size of the stock.
        yield ParameterVector(RATES, "priors", labels), np.full(len(labels), -2.0), math.inf


def _beta(name: str, parameter: Parameter) -> tuple[float, float, float, float]:
    """Between the parameter's bounds, with the given mean and sd."""
    usual = {"steepness": (0.2, 1.0), "reporting_rate": (0.0, 1.0), "depletion": (0.0, 1.0)}
    low, high = usual.get(name.rsplit(".", 1)[1], (None, None))
    low = low if parameter.lower is None else parameter.lower
    high = high if parameter.upper is None else parameter.upper
    if low is None or high is None:
        raise InputError(f"{name}: a beta prior needs `lower` and `upper`")
    mean, sd = ((parameter.centre or 0) - low) / (high - low), (parameter.sd or 0) / (high - low)
    size = mean * (1 - mean) / sd**2 - 1
    if not 0 < mean < 1 or min(mean, 1 - mean) * size < 1 - 1e-9:
        raise InputError(
            f"{name}: this beta prior has no peak between {low:g} and {high:g}. Give a `centre` "
            "further inside, or a smaller `sd`."
        )
    return low, high, mean * size - 1, (1 - mean) * size - 1


def _domain(name: str, parameter: Parameter, recruitment_curve: str) -> Domain:
    key = name.rsplit(".", 1)[1]
    domain = _FREE_DOMAIN if key.isdigit() else _DOMAINS.get(key, _ANY)
    if key.isdigit() and not parameter.estimate:
        domain = domain._replace(lower=0.0)
    if name == "biology.steepness" and recruitment_curve == "ricker":
        domain = _RICKER_STEEPNESS
    lower = domain.lower if parameter.lower is None else max(parameter.lower, domain.lower)
    upper = domain.upper if parameter.upper is None else min(parameter.upper, domain.upper)
    if not lower <= parameter.start <= upper or lower == upper:
        shown = 0 if lower == _POSITIVE.lower else lower
        raise InputError(
            f"{name}: must lie between {shown:g} and {upper:g} (got {parameter.start:g})"
        )
    return Domain(lower, upper, domain.log_scale)


def _deviation_prior(
    assessment: PreparedModel, reference: Reference | None
) -> tuple[Floats, float]:
    anchors, population = assessment.settings.anchors, assessment.population
    years = population.years[population.deviation_years].tolist()
    if reference:
        if len(reference.deviations) != len(years):
            raise InputError("anchors.lean_on: both OMs must estimate the same recruitment.years")
        return reference.deviations, anchors.lean_sd
    peaks = anchors.recruitment_peaks if anchors.enabled else {}
    if outside := peaks.keys() - set(years):
        raise InputError(f"anchors.recruitment_peaks: {min(outside)} is not in recruitment.years")
    return np.array([peaks.get(year, 0.0) for year in years]), assessment.settings.recruitment.sigma
