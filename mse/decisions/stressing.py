"""Stress tests: the smallest trial of each kind at which a procedure fails an objective."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator

from mse.decisions.breaking_points import Probe, Scope
from mse.decisions.stress_axes import KINDS, Path, paths, usual_value
from mse.decisions.stress_table import row_of
from mse.engine.plan import Plan, ProcedureLike, make_plan
from mse.engine.workers import Threads
from mse.performance.definitions import standard_statistics
from mse.performance.measures import Measure, Objective, narrowed
from mse.performance.objectives import stand_in
from mse.performance.statistic import Statistic
from operating_models.interface import OperatingModel
from operating_models.stock.names import EACH, POOLED
from operating_models.stock.stock import Stock
from operating_models.support.errors import InputError, listed, located, notify, require_known
from operating_models.support.progress import Progress, ProgressLike, no_progress, watching
from operating_models.support.settings_file import Settings, validate
from operating_models.trials import NOISE_SETTINGS, Trial

Names = Annotated[list[str], Field(min_length=1)]


class StressSettings(Settings):
    """What a stress test tries, on which OMs, and by which objectives it judges."""

    settings: Names | None = None
    """The kinds of trial to try. By default, every kind that the OMs can simulate."""
    operating_models: Names | None = None
    """The OMs to stress, among which `pooled` is the whole pool. By default, all but the trials,
    and the pool."""
    objectives: Names | None = None
    """The names of the objectives that count. By default, all of them."""
    ranges: dict[str, tuple[float, float]] = {}
    """The `[lower, upper]` to try for any kind of trial, in place of its usual range. It must
    include the OM's own value."""
    from_year: int | None = None
    """The year in which the stress starts. By default, the first whose catch is not known."""
    to_year: int | None = None
    """The last year of the stress. By default, the final year."""

    @model_validator(mode="after")
    def _sound(self) -> Self:
        for name in (*(self.settings or ()), *self.ranges):
            require_known(name, KINDS, "kind of stress")
        for name, ends in self.ranges.items():
            if ends[0] >= ends[1]:
                raise ValueError(f"ranges.{name}: give [lower, upper], the smaller first")
            with located("ranges"):
                for end in ends:
                    validate(Trial, {name: end})
        return self


def stress(
    stock: Stock,
    procedures: Mapping[str, ProcedureLike],
    objectives: Iterable[Mapping[str, Any]] = (),
    *,
    settings: Sequence[str] | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
    from_year: int | None = None,
    to_year: int | None = None,
    operating_models: Iterable[str] | None = None,
    replicates: int = 500,
    seed: int = 1,
    final_year: int | None = None,
    limit: float | None = None,
    jobs: int | None = None,
    progress: ProgressLike = None,
) -> pd.DataFrame:
    """The smallest departure of each kind at which each procedure first fails an objective.

    Args:
        stock: The stock, from `mse.load_stock`.
        procedures: The procedures by name. Each is a function of the observations, a `Procedure`,
            or a mapping like a study file's table.
        objectives: Mappings like a study file's `[[objectives]]`. By default, the median final
            biomass must be at least the stock's target, or else B_MSY.
        settings: The kinds of trial to try. By default, every kind that the OMs can simulate.
        ranges: The `(lower, upper)` to try for any kind, in place of its usual range.
        from_year: The year in which the stress starts. By default, the first of unknown catch.
        to_year: The last year of the stress. By default, the final year.
        operating_models: The names of the OMs. By default, every reference and robustness OM.
        replicates: The number of simulations at each size of the stress.
        seed: The seed of the random numbers.
        final_year: The last year of the projection. By default, the stock's.
        limit: The depletion that statistics of risk take as the limit. By default, the stock's own
            limit, or else 0.2.
        jobs: The number of threads. By default, one for each core, up to eight.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        A table with a row for each procedure, OM, setting and direction. It gives the `status`,
        the value that the procedure `breaks_at`, and its interval from `lower` to `upper`.

    Example:
        rules = {"steady": mse.Procedure("constant_catch", catch=600)}
        stock = mse.load_stock("pei")
        mse.stress(stock, rules, settings=["depredation"], operating_models=["OM01"])
    """
    options: dict[str, Any] = {"replicates": replicates, "seed": seed, "final_year": final_year}
    plan = make_plan(stock, procedures, operating_models=operating_models, **options)
    asked = {"settings": [settings] if isinstance(settings, str) else settings}
    table = validate(
        StressSettings,
        {**asked, "ranges": ranges or {}, "from_year": from_year, "to_year": to_year},
    )
    with located("objectives"):
        checked = [validate(Objective, each) for each in objectives]
    known = standard_statistics(plan.fishery, plan.final_year, limit)
    with watching(progress, "Stressing") as advance:
        return stress_plan(plan, table, checked, known, jobs, advance)


def stress_plan(
    plan: Plan,
    table: StressSettings,
    objectives: Sequence[Objective],
    known: Mapping[str, Statistic],
    jobs: int | None = None,
    progress: Progress = no_progress,
) -> pd.DataFrame:
    probes = plan_probes(plan, table, objectives, known)
    progress(0, len(probes))
    found = list(zip(probes, Threads(jobs).map(Probe.breaks, probes, progress), strict=True))
    return pd.DataFrame(
        row_of(name, probe, breaks[name]) for name in plan.procedures for probe, breaks in found
    )


def plan_probes(
    plan: Plan,
    table: StressSettings,
    objectives: Sequence[Objective],
    known: Mapping[str, Statistic],
) -> list[Probe]:
    """Check everything, and give a probe for each OM, kind and direction."""
    first, last = plan.fishery.summary_from, plan.final_year
    if not first <= (table.from_year or first) <= min(table.to_year or last, last):
        raise InputError(f"from_year and to_year: give years in order, from {first} to {last}")
    if idle := table.ranges.keys() - set(table.settings or KINDS):
        notify(f"ranges: {listed(sorted(idle))} is not stressed, so its range has no effect.")
    probes, left_out = [], dict[str, None]()
    for scope in _scopes(plan, table, _chosen(objectives, table, plan, known), known):
        for setting in dict.fromkeys(table.settings or KINDS):
            own = paths(setting, scope.plan.models, plan.fishery, table.ranges)
            _require_usual_in_range(setting, scope, table)
            if obstacle := _obstacle(setting, scope, own):
                if table.settings:
                    raise InputError(f"{setting} cannot be stressed: {obstacle}")
                left_out[setting] = None
            else:
                probes += [Probe(_timed(scope, setting, table), path) for path in own]
    if not probes:
        raise InputError("these operating models cannot simulate any kind of stress")
    if left_out:
        notify(f"Not stressed where it cannot be simulated: {', '.join(left_out)}.")
    return probes


def _chosen(
    objectives: Sequence[Objective],
    table: StressSettings,
    plan: Plan,
    known: Mapping[str, Statistic],
) -> Sequence[Objective]:
    for name in table.objectives or ():
        require_known(name, [each.name for each in objectives if each.name], "objective")
    chosen = [each for each in objectives if not table.objectives or each.name in table.objectives]
    if not chosen:
        chosen = [stand_in(plan.fishery)]
        notify(f"No objectives are stated, so this one stands in: {chosen[0].sentence(known)}.")
    for each in chosen:
        each.check(plan, known)
    return chosen


def _scopes(
    plan: Plan,
    table: StressSettings,
    objectives: Sequence[Objective],
    known: Mapping[str, Statistic],
) -> Iterator[Scope]:
    """An objective on the pool is judged with all of the pool's OMs under the stress."""
    groups: dict[str, tuple[OperatingModel, ...]] = {m.name: (m,) for m in plan.models}
    pool = tuple(model for model in plan.models if model.role == "reference" and model.weight)
    pool_name = pool[0].name if len(pool) == 1 else POOLED
    groups |= {pool_name: pool} if pool else {}
    named = {each.om for each in objectives}
    usual = [n for n, (m, *_) in groups.items() if n in {*named, pool_name} or not m.trials]
    usual = usual if any(name != POOLED for name in usual) else list(groups)
    if not table.operating_models and EACH in named and (trials := groups.keys() - set(usual)):
        notify(f"Trials are stressed only if they are named: {listed(sorted(trials), 3)}.")
    years = {"from_year": table.from_year or plan.fishery.summary_from, "to_year": table.to_year}
    judged = set()
    for name in dict.fromkeys(table.operating_models or usual):
        require_known(name, groups, "operating model")
        applies = {
            name,
            *([EACH] if name != POOLED else []),
            *([POOLED] if name == pool_name else []),
        }
        if own := [each for each in objectives if each.om in applies]:
            measures: list[Measure] = [
                each.model_copy(update={"om": m.name}) for each in own for m in groups[name]
            ]
            measures.append(Measure(om=groups[name][0].name))  # depletion, to see any collapse
            judged |= set(map(id, own))
            yield Scope(name, narrowed(plan, measures, known), own, known, years)
        elif table.operating_models:
            raise InputError(f'no objective is judged on {name}. Give one om = "each".')
    if others := [each for each in objectives if id(each) not in judged]:
        names = listed([each.name or each.sentence(known) for each in others])
        notify(f"These objectives are on OMs that are not stressed, and do not count: {names}.")


def _require_usual_in_range(setting: str, scope: Scope, table: StressSettings) -> None:
    lower, upper = table.ranges.get(setting, (-np.inf, np.inf))
    for model in scope.plan.models:
        if not lower <= (usual := usual_value(setting, model, scope.plan.fishery)) <= upper:
            raise InputError(
                f"ranges.{setting}: a stress starts from {model.name}'s own {usual:.3g}, so the "
                "range must include that"
            )


def _timed(scope: Scope, setting: str, table: StressSettings) -> Scope:
    """A shift within the base period of mean length would move the base too, and so be hidden."""
    plan = scope.plan
    after_base = plan.fishery.mean_length_base[1] + 1
    has_lengths = any("mean_length" in model.variables for model in plan.models)
    is_in_reach = plan.fishery.summary_from < after_base <= (table.to_year or plan.final_year)
    if setting == "selectivity_shift" and has_lengths and is_in_reach and not table.from_year:
        return replace(scope, years={**scope.years, "from_year": after_base})
    return scope


def _obstacle(setting: str, scope: Scope, own: Sequence[Path]) -> str:
    """Why the scope cannot be stressed in this way, if it cannot."""
    plan = scope.plan
    if plan.deterministic and setting in NOISE_SETTINGS:
        return "a deterministic run has no noise"
    for model in plan.models:
        for trial in (each for each in model.trials if setting in each.changes):
            if trial.to_year or (trial.from_year or 0) > plan.fishery.summary_from:
                return f"{model.name} already has it in some years, which a stress would replace"
        value = usual_value(setting, model, plan.fishery) + (own[0].reach if own else 0)
        try:
            model.with_trial(
                f"The stress of {model.name}", validate(Trial, {setting: round(value, 14)})
            )
        except InputError as error:
            return str(error)
    return "" if own else "its range goes nowhere from the value that the OM has"
