"""From an assessment to an operating model: prove its past, then describe its future."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from operating_models.importing import indices
from operating_models.importing.assessment import Assessment
from operating_models.importing.future import (
    RELEASE_YEARS,
    fitted_past,
    future_of,
    jumps,
    with_split,
)
from operating_models.importing.replay import replay, require_exact, summary
from operating_models.importing.settings import Choices, ImportSettings, refuse_idle
from operating_models.interface import History
from operating_models.population.age_structured import AgeStructured, AssessedMsy
from operating_models.population.checks import require_sound
from operating_models.population.description import FittedPast, Population
from operating_models.population.reference_points import Equilibria
from operating_models.population.tracing import Trace, Tracer
from operating_models.sample_design import RealSample, as_sample_name
from operating_models.stock.management import Records, Series, by_series
from operating_models.storage.conditioned import Conditioned, Estimate, fingerprint, from_draws
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, spans
from operating_models.support.parts import Part, arrays_of, for_years

SHORT = 0.02  # of a year's catch
NOTABLE = 0.05  # a difference in a reference point that a reader should hear of


@dataclass(frozen=True)
class Imported:
    assessment: Assessment
    model: AgeStructured
    by_draw: pd.DataFrame  # every estimate
    records: Records
    choices: Choices
    tables: Mapping[str, pd.DataFrame]
    notes: list[str]
    warnings: list[str]
    miss: str  # how the replay missed its tolerance, if that was accepted

    def conditioned(self) -> Conditioned:
        source, draws = self.assessment.source, self.by_draw
        estimates = from_draws(draws)
        if len(draws) == 1:
            estimates = [Estimate(each.quantity, each.estimate) for each in estimates]
        provenance = {
            "imported_from": source,
            "is_assumed": not len(self.tables["replay"]),
            "choices": list(map(str, self.choices.values())),
            "data_fingerprint": fingerprint([self.model.history.spawning_biomass[0]], source),
            "warnings": self.warnings,
        }
        choices = pd.DataFrame(self.choices.values())
        return Conditioned(
            replace(self.model, provenance=provenance),
            estimates,
            {"faults": [], "source": source, "draws": len(draws), "mismatch": self.miss},
            {**self.tables, "choices": choices},
            self.notes,
            self.warnings,
        )


def import_one(assessment: Assessment, settings: ImportSettings, choices: Choices) -> Imported:
    def prepared(each: Assessment) -> Assessment:
        return indices.with_stand_in(with_split(each, settings.tac, choices))

    assessment = prepared(assessment)
    proof = replay(assessment)
    require_exact(proof, settings.accept_mismatch)
    history, notes = proof.history, [*assessment.notes, *proof.notes]
    if samples := [as_sample_name(name) for name in _samples(assessment)]:
        notes.append(f"A study's samples of these names have a real past: {', '.join(samples)}.")
    if assessment.posterior:
        assessment = prepared(assessment.posterior)
        history = Tracer(assessment.population, assessment.draws).run(len(assessment.years))
    offered = indices.offer(assessment, history, proof.unmatched, settings, choices)
    simulated = [
        each for each in offered.values() if each.sampling.years != () or each.index.is_main
    ]
    future = indices.observing(
        future_of(assessment, history, settings, choices), [each.index for each in simulated]
    )
    require_sound(future, assessment.draws)
    series = {name: np.median(values, axis=0) for name, values in history.totals.items()}
    series |= {each.index.variable: each.fitted for each in simulated}
    del series["spawning_biomass"], series["catch"]
    model = AgeStructured(
        name="imported",
        description=assessment.source,
        population=future,
        past=fitted_past(
            assessment, future, indices.observing(assessment.population, future.indices)
        ),
        draws_in_turn=bool(assessment.simulated_from),
        k_sp=assessment.k_sp,
        b_msy=np.nan * assessment.k_sp,
        msy_counts_tac=assessment.msy_counts_tac,
        history=History(assessment.years, history.totals["spawning_biomass"], series),
    )
    model, points, doubts = _with_reference_points(model, assessment, settings, choices)
    missed = f"The import does not reproduce the assessment: {proof.miss}"
    warnings = [
        *([missed] if proof.miss else []),
        *assessment.warnings,
        *proof.warnings,
        *doubts,
        *jumps(assessment, future),
        *indices.doubts(offered),
        *_doubts_about_catches(assessment, history, future, settings),
        *_doubts_about_tags(assessment, series),
    ]
    tables = _tables(assessment, future, offered, series)
    tables |= {"replay": proof.rows, "replay_errors": summary(proof.rows)}
    return Imported(
        assessment,
        model,
        _estimates(assessment, history, future, points, offered),
        _records(assessment, offered, settings),
        choices,
        tables,
        [*notes, *indices.left_out(proof.unmatched)],
        warnings,
        proof.miss,
    )


def _with_reference_points(
    model: AgeStructured, assessment: Assessment, settings: ImportSettings, choices: Choices
) -> tuple[AgeStructured, dict[str, Floats], list[str]]:
    """Also gives MSY and B_MSY by draw, and any reasons for doubt."""
    (msy, peak), given = model.own_msy(), settings.projection.reference_points
    model = replace(model, b_msy=peak.spawning_biomass, harvest_rate_msy=peak.overall_rate)
    points, doubts = {"msy": msy, "b_msy": model.b_msy}, list[str]()
    setting, benchmark = "projection.reference_points", assessment.benchmark
    if benchmark is None:
        refuse_idle(
            setting, given if given == "assessment" else None, "the assessment defines none"
        )
        if model.msy_counts_tac and model.population.has_discards:
            counted = "landings" if model.tac_counts_landings else "all the catch that dies"
            doubts.append(f"MSY and B_MSY are those of {counted}, which is what the TAC counts.")
    elif choices.pick(setting, given, "assessment", "its own MSY and B_MSY") == "assessment":
        model = model.with_assessed_msy(benchmark.assessed)
        doubts += [*benchmark.caveats, *model.provenance.get("warnings", ())]
        if model.population.has_discards and model.tac_counts_landings:
            doubts.append("The assessment's MSY includes dead discards, but the TAC does not.")
        theirs = {"msy": benchmark.assessed.msy, "b_msy": benchmark.assessed.b_msy}
        ratios = [float(points[name][0] / theirs[name][0]) for name in points]
        if max(abs(ratio - 1) for ratio in ratios) > NOTABLE and not benchmark.assessed.is_proxy:
            doubts.append(
                "MSY and B_MSY are the assessment's. With the future's own fleets and biology, the "
                f"largest yield and the stock that gives it would be {ratios[0]:.2f} and "
                f'{ratios[1]:.2f} times those. To use these, set {setting} = "projection".'
            )
        points = theirs | {f"{name}_projected": values for name, values in points.items()}
    unfished = Equilibria(model.population).unfished_output() / assessment.k_sp[0]
    if abs(unfished - 1) > NOTABLE:
        doubts.append(
            f"Left unfished, the stock would settle at a depletion of {unfished:.2f}, not 1, as "
            "its future biology, recruitment or bycatch is not that of the unfished state."
        )
    return model, points, doubts


def _estimates(
    assessment: Assessment,
    history: Trace,
    future: Population,
    points: Mapping[str, Floats],
    offered: Mapping[str, indices.Offered],
) -> pd.DataFrame:
    k_sp, spawning = assessment.k_sp, history.totals["spawning_biomass"]
    r0 = [(c.r0 * c.multiplier[:, -1:])[:, 0] for c in assessment.population.recruitment]
    found = {"k_sp": k_sp, "r0": sum(r0), **points, "msyl": points["b_msy"] / k_sp}
    found["final_depletion"] = spawning[:, -1] / k_sp
    if len(r0) > 1:
        for n, stock in enumerate(assessment.stocks):
            own = future.recruitment[n].unfished[:, 0]
            found |= {f"k_sp_{stock}": own, f"r0_{stock}": r0[n]}
            found[f"final_depletion_{stock}"] = history.spawning[:, -1, n] / own
    for index in future.indices:
        found[f"q_{index.name}"] = offered[index.name].catchability
        found[f"sigma_{index.name}"] = index.sd[:, 0]
    found |= assessment.by_draw
    for name, series in (
        ("spawning_biomass", spawning),
        ("depletion", spawning / k_sp[:, None]),
        ("recruitment", history.totals["recruitment"]),
    ):
        found |= {f"{name}_{year}": series[:, n] for n, year in enumerate(assessment.years)}
    return pd.DataFrame({name: np.broadcast_to(each, k_sp.shape) for name, each in found.items()})


def _records(
    assessment: Assessment, offered: Mapping[str, indices.Offered], settings: ImportSettings
) -> Records:
    last, later = assessment.last_year, settings.later_catch
    if sorted(later) != list(range(last + 1, last + 1 + len(later))):
        raise InputError(f"later_catch: give every year from {last + 1} on, without a gap")
    is_legal = [gear.fleet not in settings.tac.outside for gear in assessment.population.gears]
    landed = assessment.landings[is_legal].sum(axis=0).tolist()
    catch = dict(zip(assessment.years.tolist(), landed, strict=True)) | assessment.real_catch
    main = next(name for name, each in offered.items() if each.index.is_main)
    observed: dict[str, Series] = {
        "catch": dict(sorted((catch | later).items())),
        **by_series({name: each.observed for name, each in offered.items()}, main),
    }
    if assessment.recaptures:
        observed["tag_recaptures"] = assessment.recaptures
    if tags := assessment.population.tags:
        released = for_years(tags.releases, len(assessment.years))[0].tolist()
        years = assessment.years.tolist()
        observed["tag_releases"] = {y: n for y, n in zip(years, released, strict=True) if n}
    samplings = {name: each.sampling for name, each in offered.items()}
    return Records(last, observed, samplings, _samples(assessment))


def _samples(assessment: Assessment) -> dict[str, RealSample]:
    by_age = {name: each.by_age for name, each in assessment.surveys.items() if each.by_age}
    first = assessment.years[0]  # rules see nothing from before the first catch
    return {
        name: own.model_copy(
            update={"by_year": {y: v for y, v in own.by_year.items() if y >= first}}
        )
        for name, own in {**assessment.samples, **by_age}.items()
        if max(own.by_year, default=0) >= first
    }


def _doubts_about_catches(
    assessment: Assessment, history: Trace, future: Population, settings: ImportSettings
) -> Iterator[str]:
    wanted, taken = assessment.landings.sum(axis=0), history.totals["catch"]
    if later := [catch for _, catch in sorted(settings.later_catch.items())]:
        gears = [
            replace(g, known_catch=g.tac_share[0, 0] * np.array(later)) if g.tac_share.any() else g
            for g in future.gears
        ]
        since = Tracer(future.with_gears(gears), assessment.draws).run(len(later)).totals["catch"]
        wanted, taken = np.append(wanted, later), np.hstack([taken, since])
    is_short = taken < (1 - SHORT) * wanted
    if assessment.simulated_from:  # each draw has catches of its own
        is_short[:, : len(assessment.years)] = False
    if is_short.any():
        years = spans((assessment.years[0] + np.flatnonzero(is_short.any(axis=0))).tolist())
        draws = (
            f" in {is_short.any(axis=1).mean():.0%} of the draws" if assessment.draws > 1 else ""
        )
        yield f"The stock is too small to yield the whole real catch of {years}{draws}."


def _doubts_about_tags(assessment: Assessment, series: Mapping[str, Floats]) -> Iterator[str]:
    years = sorted(assessment.recaptures)[-RELEASE_YEARS:]
    real = sum(assessment.recaptures[year] for year in years)
    ours = sum(series["tag_recaptures"][year - assessment.years[0]] for year in years)
    if real and abs(ours / real - 1) > 0.25:
        yield (
            f"The OM expects {ours / real:.2f} times the recent real recaptures, as it scans the "
            "whole catch for tags of every age. A rule that follows their trend will see a step. "
            "To remove it, set projection.tag_reporting."
        )


def _tables(
    assessment: Assessment,
    future: Population,
    offered: Mapping[str, indices.Offered],
    series: Mapping[str, Floats],
) -> dict[str, pd.DataFrame]:
    fits = [(name, *row) for name, each in offered.items() for row in each.rows]
    tags = [
        (year, count, series["tag_recaptures"][year - assessment.years[0]])
        for year, count in sorted(assessment.recaptures.items())
    ]
    curves = {}  # of each fleet's largest gear, for the group that it selects most
    for gear in sorted(future.gears, key=lambda gear: gear.tac_share.max()):
        by_group = np.broadcast_to(np.median(gear.selectivity[:, -1], axis=0), future.shape)
        curves[gear.fleet] = by_group[by_group.sum(axis=1).argmax()]
    selectivity = [
        (fleet.name, *pair)
        for fleet in future.fleets
        for pair in zip(future.ages, curves.get(fleet.name, ()), strict=False)
    ]
    return {
        **assessment.tables,
        "indices": pd.DataFrame(fits, columns=["index", "year", "observed", "fitted", "residual"]),
        "tags": pd.DataFrame(tags, columns=["year", "observed", "fitted"]),
        "selectivity": pd.DataFrame(selectivity, columns=["curve", "age", "selectivity"]),
    }


def as_one_model(fits: Sequence[Imported]) -> Imported:
    """Several imported fits of one model, as the draws of one OM."""
    first, models = fits[0], [fit.model for fit in fits]
    if any(not np.array_equal(m.history.years, first.model.history.years) for m in models):
        raise InputError("draws of one OM must cover the same years")
    with located("these fits cannot be the draws of one OM"):
        population = _stacked([model.population for model in models], [len(m.k_sp) for m in models])
    real = (
        fit.records.observed["cpue"] for fit in fits if indices.STAND_IN not in fit.records.indices
    )
    if any(each != first.records.observed["cpue"] for each in real):
        raise InputError("draws of one OM must have the same data for the main index")
    history = History(
        first.model.history.years,
        np.vstack([model.history.spawning_biomass for model in models]),
        {
            name: np.median([model.history.series[name] for model in models], axis=0)
            for name in first.model.history.series
        },
    )
    by_draw: dict[str, Any] = {
        name: np.concatenate([getattr(model, name) for model in models])
        for name in ("k_sp", "b_msy", "harvest_rate_msy")
    }
    by_draw["assessed_msy"], by_draw["past"] = _assessed_msy(models), _past(models)
    rows = [fit.tables["replay"].assign(draw=n) for n, fit in enumerate(fits)]
    replay = pd.concat(rows, ignore_index=True)
    note = (
        f"There are {len(fits)} fits. Choices, index data and their fits are shown for the first."
    )
    return replace(
        first,
        model=replace(first.model, population=population, history=history, **by_draw),
        by_draw=pd.concat([fit.by_draw for fit in fits], ignore_index=True, join="inner"),
        tables={**first.tables, "replay": replay, "replay_errors": summary(replay)},
        notes=list(dict.fromkeys([note, *(each for fit in fits for each in fit.notes)])),
        warnings=list(dict.fromkeys(each for fit in fits for each in fit.warnings)),
        miss=next((fit.miss for fit in fits if fit.miss), ""),
    )


def _past(models: Sequence[AgeStructured]) -> FittedPast | None:
    """The draws do without the fits' own numbers, which the replay has shown that they reach."""
    pasts = [replace(model.past, restarts=None) for model in models if model.past]
    if len(pasts) < len(models):
        return None
    try:
        return _stacked(pasts, [len(model.k_sp) for model in models]).unless_too_large()
    except InputError:
        return None


def _assessed_msy(models: Sequence[AgeStructured]) -> AssessedMsy | None:
    every = [model.assessed_msy for model in models if model.assessed_msy]
    if not every:
        return None
    if len(every) < len(models):
        raise InputError(
            "only some of these fits have an MSY of their own. To work it out for all, set "
            'projection.reference_points = "projection".'
        )
    is_proxy = any(each.is_proxy for each in every)
    return _stacked([replace(each, is_proxy=is_proxy) for each in every], [1] * len(every))


def _stacked(values: Sequence[Any], draws: Sequence[int], name: str = "structure") -> Any:
    first = values[0]
    if any(type(each) is not type(first) for each in values):
        raise InputError(f"they differ in their {name}")
    if isinstance(first, Part):
        own = {}
        for field in fields(first):
            members = [getattr(each, field.name) for each in values]
            dimensions = arrays_of(first).get(field.name, ())
            if "draw" not in dimensions:
                own[field.name] = _stacked(members, draws, field.name)
            elif all(member is not None for member in members):
                own[field.name] = _joined(members, draws, "year" in dimensions, field.name)
            else:  # such as a last deviation that only some know
                own[field.name] = None
        return replace(first, **own)
    if isinstance(first, tuple) and len({len(each) for each in values}) == 1:
        return tuple(_stacked(members, draws, name) for members in zip(*values, strict=True))
    if isinstance(first, tuple) or not all(np.array_equal(each, first) for each in values):
        raise InputError(f"they differ in their {name}")
    return first


def _joined(arrays: list[Any], draws: Sequence[int], by_year: bool, name: str) -> Any:
    if by_year:
        arrays = [for_years(each, max(array.shape[1] for array in arrays)) for each in arrays]
    try:
        shape = np.broadcast_shapes(*(each.shape[1:] for each in arrays))
    except ValueError:
        raise InputError(f"they differ in the shape of their {name}") from None
    return np.concatenate(
        [np.broadcast_to(a, (n, *shape)) for a, n in zip(arrays, draws, strict=True)]
    )
