"""A Casal2 fit as an assessment: its unfished state, its recruits, and what it printed of them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from operating_models.importing.assessment import (
    Assessment,
    Default,
    Figure,
    plain_index,
    spread_of,
)
from operating_models.importing.casal2 import observations
from operating_models.importing.casal2.config import ConfigBlock, Configuration
from operating_models.importing.casal2.output import read_output, read_samples
from operating_models.importing.casal2.parameters import MULTIPLIERS, Casal2Parameters
from operating_models.importing.casal2.partition import MORTALITY, RECRUITMENT, Partition, unit_of
from operating_models.importing.casal2.samples import real_samples
from operating_models.importing.casal2.year import spawning_of, steps_of
from operating_models.importing.settings import Choices, Draws, refuse_idle
from operating_models.population.description import Fleet, Population, Recruitment, Spawn
from operating_models.population.per_recruit import unfished_per_recruit
from operating_models.support.arrays import Floats, Integers
from operating_models.support.errors import InputError, listed, located, spans

USUAL_DRAWS = 1000
FEMALE = re.compile(r"female|(?<![a-z])f(em)?(?![a-z])", re.IGNORECASE)
USUAL_SIGMA, MIN_YEAR_CLASSES = 0.6, 5


def read(
    path: Path, output: Path, samples: Path | None, draws: Draws, choices: Choices
) -> Assessment:
    config, (version, runs) = Configuration(path), read_output(output)
    if samples and len(runs) > 1:
        raise InputError(f"{output}: with MCMC samples, give the output of the one best fit")
    if len(runs) > 1:
        runs = [runs[n] for n in _thinned(len(runs), draws, choices)]
    elif not samples:
        refuse_idle("draws.keep", draws.keep, "there is one set of parameters")
    p, source = Casal2Parameters(config, runs), f"Casal2 {version}".strip()
    fit = _with_their_figures(_assessment(partition := Partition(p), source), partition)
    if not samples:
        return fit
    with located(samples):
        p.take_samples(_kept_samples(samples, config, draws, choices))
        posterior = _assessment(partition := Partition(p), source)
        p.require_samples_used(partition.used)
    note = "The replay is of the best fit. Casal2 printed nothing to hold its MCMC samples to."
    return replace(fit, posterior=posterior, notes=[*fit.notes, note])


def _thinned(count: int, draws: Draws, choices: Choices) -> Integers:
    usual = min(count, USUAL_DRAWS)
    keep = choices.pick("draws.keep", draws.keep, usual, f"evenly spaced among {count:,}")
    if keep > count:
        raise InputError(f"draws.keep: there are only {count:,} draws")
    return np.linspace(0, count - 1, keep).round().astype(int)


def _kept_samples(
    path: Path, config: Configuration, draws: Draws, choices: Choices
) -> dict[str, Floats]:
    names, rows = read_samples(path)
    chains = [block for block in config.of_kind("mcmc") if block.is_true("active", True)]
    usual, reason = 0, "rows"
    if draws.burn_in is None:
        if len(chains) != 1 or "burn_in" not in chains[0]:
            raise InputError("no one @mcmc block has a burn_in. Set draws.burn_in, in rows.")
        every = max(chains[0].whole("keep", 1), 1)
        usual, length = (chains[0].whole(key) // every + 1 for key in ("burn_in", "length"))
        reason = "rows: the start, and burn_in / keep of @mcmc"
        if abs(len(rows) - length) > 1:
            raise InputError(
                f"it has {len(rows):,} rows, but @mcmc makes {length:,}. If the chain was cut "
                "short or trimmed on purpose, set draws.burn_in to the rows to drop."
            )
    burn_in = choices.pick("draws.burn_in", draws.burn_in, usual, reason)
    if burn_in >= len(rows):
        raise InputError(f"all its {len(rows):,} rows are burn-in")
    table = np.array(
        [rows[burn_in + n].numbers() for n in _thinned(len(rows) - burn_in, draws, choices)]
    )
    return dict(zip(names, table.T, strict=True))


def _assessment(partition: Partition, source: str) -> Assessment:
    p, stocks = partition.p, partition.of_type(RECRUITMENT)
    indices, notes = observations.indices(partition)
    tags, recaptures = observations.tags(partition)
    samples, not_kept = real_samples(p.config)
    multipliers = [_multipliers(p, block) for block in stocks]
    population = Population(
        first_year=int(p.years[0]),
        ages=partition.ages,
        groups=partition.groups,
        numbers=0,
        recruitment=tuple(Recruitment(r0=1, unfished=1, steepness=1) for _ in stocks),
        fleets=(),
        steps=tuple(steps_of(partition, indices)),
        indices=tuple(
            plain_index(i.block.label, observations.UNITS[i.block.type], i.fleet) for i in indices
        ),
        tags=tags,
    )
    p.require_variation_used(partition.used)
    if not population.gears:
        raise InputError(f"{p.config.path}: the model has no fishery")
    numbers, r0, b0 = _unfished(population, partition)
    curves = (
        Recruitment(
            r0=r0[:, n, None],
            unfished=b0[:, n, None],
            steepness=p.vector(block, "steepness", 1, default=1.0),
            lag=p.lag(block),
            past_output=np.repeat(b0[:, n, None], max(p.lag(block), 1), axis=1),
            multiplier=np.pad(multipliers[n], ((0, 0), (0, 1)), constant_values=1),
        )
        for n, block in enumerate(stocks)
    )
    population = replace(
        population.with_rows(lambda name, rows: rows[:, 1:] if rows.shape[1] > 1 else rows),
        numbers=numbers,
        recruitment=tuple(curves),
        fleets=tuple(Fleet(name=gear.fleet) for gear in population.gears),
    )
    is_estimated = np.any(
        [(p.vector(b, MULTIPLIERS, len(p.years)) != 1).any(axis=0) for b in stocks], axis=0
    )
    sigma, autocorrelation, correlation = _variation(multipliers, is_estimated)
    several = "Depletion and MSY are those of the stocks together, so judge each stock too."
    unfitted = listed(p.unfitted(partition.used))
    starting = f"The output lacks the fitted {unfitted}, so starting values stand in."
    tagged = "Tagged fish stay among the others. Releases are taken to be like the landings."
    return Assessment(
        source=source,
        population=population,
        last_year=int(p.years[-1]),
        k_sp=b0.sum(axis=1),
        landings=np.array([gear.known_catch[0] for gear in population.gears]),
        stocks=[block.word("ssb") for block in stocks] if len(stocks) > 1 else [""],
        surveys={each.block.label: each.survey for each in indices},
        recaptures=recaptures,
        samples=samples,
        sigma=sigma,
        autocorrelation=autocorrelation,
        correlation=correlation,
        unseen=len(p.years) - 1 - int(np.flatnonzero(is_estimated).max(initial=-1)),
        mass_unit=unit_of(p.config.only("model"), "base_weight_units")[0],
        females_only=_is_of_females(population),
        notes=[*notes, *not_kept, *([tagged] if tags else []), *_left_unread(partition)],
        warnings=([several] if len(stocks) > 1 else []) + ([starting] if unfitted else []),
    )


def _is_of_females(population: Population) -> bool:
    """Casal2 knows no sexes, so only the names of the categories that spawn can tell."""
    outputs = (step.output for step in population.in_order() if isinstance(step, Spawn))
    spawns = sum(output.sum(axis=(0, 1, 3)) for output in outputs) * np.ones(len(population.groups))
    is_female = np.array([bool(FEMALE.search(group)) for group in population.groups])
    return not is_female.all() and not spawns[~is_female].any()


def _left_unread(partition: Partition) -> Iterator[str]:
    p = partition.p
    yield from p.config.notes
    for block in partition.of_type(MORTALITY):
        years = {int(line.numbers()[0]) for line in block.tables.get("catches", [])[1:]}
        if outside := years - set(p.years):
            yield f"The catches of {spans(outside)} lie outside the fit. See later_catch."
    for block in p.config.of_kind("time_varying"):
        if (block.numbers("years") > p.years[-1]).any():
            yield f"@time_varying {block.label} is not read after {p.years[-1]}."
    if any(b.word("tag_loss_type", "").lower() == "double" for b in partition.of_type("tag_loss")):
        yield "Fish carry two tags, but the OM has one's rate of loss. See projection.tag_loss."


def _unfished(population: Population, partition: Partition) -> tuple[Floats, Floats, Floats]:
    """Numbers (draw, group, age), and R0 and B0 (draw, stock). The fit set one of those two."""
    p, stocks = partition.p, partition.of_type(RECRUITMENT)
    numbers, spawning = unfished_per_recruit(population, p.draws, year=0)
    per_recruit, r0 = np.diagonal(spawning, axis1=1, axis2=2), np.zeros((p.draws, len(stocks)))
    for n, block in enumerate(stocks):
        if not (np.isfinite(per_recruit[:, n]) & (per_recruit[:, n] > 0)).all():
            raise block.error("its recruits give no spawning biomass. Check growth and maturity.")
        given = p.vector(block, _scale_of(block), 1)[:, 0]
        r0[:, n] = given / per_recruit[:, n] if _scale_of(block) == "b0" else given
    return np.einsum("ds,dsga->dga", r0, numbers), r0, r0 * per_recruit


def _scale_of(recruitment: ConfigBlock) -> str:
    return "r0" if "r0" in recruitment and "b0" not in recruitment else "b0"


def _multipliers(p: Casal2Parameters, block: ConfigBlock) -> Floats:
    """(draw, year) by the year of entry. Those of the standardised years have a mean of 1."""
    values, years = p.vector(block, MULTIPLIERS, len(p.years)).copy(), np.zeros(0)
    for key, shift in (("standardise_ycs_years", p.lag(block)), ("standardise_years", 0)):
        printed = p.printed(block, key)
        years = np.append(
            years, (block.numbers(key, []) if printed is None else printed[0]) + shift
        )
    if (standardised := np.isin(p.years, years)).any():
        values[:, standardised] /= values[:, standardised].mean(axis=1, keepdims=True)
    return values


def _variation(multipliers: list[Floats], is_estimated: np.ndarray) -> list[Default]:
    """Sigma, autocorrelation and the correlation with the first stock, as medians over draws."""
    if (count := int(is_estimated.sum())) < MIN_YEAR_CLASSES:
        reason = f"assumed, as the fit estimated {count or 'no'} year classes"
        return [Default(value, reason) for value in (USUAL_SIGMA, 0.0, 0.0)]
    logs = np.log(np.maximum(np.broadcast_arrays(*multipliers), 1e-3))[..., is_estimated]
    sigma, persistence = spread_of(logs)
    scores = (logs - logs.mean(axis=2, keepdims=True)) / np.maximum(sigma[..., None], 1e-9)
    shared = (scores[1:] * scores[0]).sum(axis=2) / (count - 1)
    reason = f"that of the {count} estimated year classes"

    def usual(by_stock: Floats, low: float, high: float, remark: str = "") -> Default:
        values = np.clip(np.median(by_stock, axis=1), low, high).round(2).tolist()
        return Default(values[0] if len(values) == 1 else tuple(values), reason + remark)

    return [
        usual(sigma, 0, 3),
        usual(persistence, 0, 0.9, ", from 0 to 0.9"),
        usual(shared, -0.99, 0.99, ", with the first stock's"),
    ]


def _with_their_figures(fit: Assessment, partition: Partition) -> Assessment:
    p, stocks = partition.p, partition.of_type(RECRUITMENT)
    figures = []
    for block, name, curve in zip(stocks, fit.stocks, fit.population.recruitment, strict=True):
        key, ours = ("r0", curve.r0) if _scale_of(block) == "b0" else ("b0", curve.unfished)
        if (theirs := p.printed(block, key)) is None or (theirs <= 0).any():
            raise InputError(f"{p.reports(block)[0].place}: this report has no {key}")
        pairs = zip(np.resize(ours, p.draws), theirs[:, 0], strict=True)
        figures += [Figure(f"{key} {name}".strip(), *pair) for pair in pairs]
    totals = {
        "recruitment": [_by_year(p, block, "recruits", p.years) for block in stocks],
        "catch": [
            _by_year(p, block, f"actual_catch[{fleet}]", p.printed(block, "year"))
            for block in partition.of_type(MORTALITY)
            for line in block.tables.get("catches", ())[:1]
            for fleet in line.words[1:]
        ],
    }
    return replace(
        fit,
        spawning=np.stack([_their_spawning(partition, block) for block in stocks], axis=-1),
        theirs={name: np.sum(parts, axis=0) for name, parts in totals.items()},
        figures=figures,
        suspects=list(_suspects(partition, fit)),
    )


def _by_year(
    p: Casal2Parameters, block: ConfigBlock, key: str, years: Floats | Integers | None
) -> Floats:
    """(run, year) a line of a report that has a value for each of `years`."""
    table, values = np.full((p.draws, len(p.years)), np.nan), p.printed(block, key)
    if values is not None and years is not None:
        years = np.atleast_2d(years)[0]
        if values.shape[1] != len(years):
            raise InputError(f"{p.reports(block)[0].place}: `{key}` needs {len(years)} values")
        inside = np.isin(years, p.years)
        table[:, (years[inside] - p.years[0]).astype(int)] = values[:, inside]
    return table


def _their_spawning(partition: Partition, recruitment: ConfigBlock) -> Floats:
    """From its own report, or else from that of recruitment, which stops short by its lag."""
    p, block = partition.p, spawning_of(partition, recruitment)
    table = _by_year(p, recruitment, "recruit_event_ssb", p.years - p.lag(recruitment))
    for row, report in zip(table, p.reports(block), strict=False):
        printed = report.pairs()
        row[:] = [
            printed.get(year, known) for year, known in zip(p.years.tolist(), row, strict=True)
        ]
    if np.isnan(table).all():
        raise block.error("the output has no report of it. Add one, and run Casal2 again.")
    return table


def _suspects(partition: Partition, fit: Assessment) -> Iterator[str]:
    p = partition.p
    yield "a configuration that has changed since this output was printed"
    if not any(kind == "estimate_value" for kind, _ in p.runs[0]):
        yield "the lack of an estimate_value report, which leaves parameters at starting values"
    for block in p.config.of_kind("parameter_transformation"):
        yield f"the {block.type} transformation {block.label}, if no report gives its parameters"
    if fit.population.tags:
        yield "tagging, as the deaths and slower growth of tagged fish are left out"
    for block in p.config.of_kind("time_varying"):
        yield f"@time_varying {block.label}"
    if any(block.type == "data" for block in p.config.of_kind("age_length")):
        yield "lengths from a table, if Casal2 interpolates them between time steps"
