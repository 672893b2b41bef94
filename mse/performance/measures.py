"""A measure is one number for a procedure, such as the pooled 5% point of final depletion.
An objective is a bound on a measure."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
import xarray as xr
from pydantic import Field, model_validator

from mse.cube.results import failures_of, labels
from mse.cube.summary import summary_array, summary_of
from mse.engine.failures import Failure
from mse.engine.plan import Plan
from mse.engine.runner import run_plan
from mse.engine.workers import Threads
from mse.performance.replicate_values import Gathered, by_replicate
from mse.performance.statistic import YEARS_IN_WORDS, Statistic
from mse.performance.summaries import MonteCarloEstimate, Sample
from mse.performance.table import groups_with_results, pool_weights, sample_at
from mse.performance.trajectories import parts_of, sources
from operating_models.stock.names import EACH, POOLED
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, notify, require_known
from operating_models.support.settings_file import Settings
from operating_models.variables import ALWAYS_AVAILABLE, kind_of, variables_among

Scores = tuple[Floats, list[Failure]]  # the first is what `measure_results` gives


class Measure(Settings):
    """A measure is one number for a procedure: the median of a statistic, unless `quantile` or
    `mean` is given. For a probability, it is the probability itself."""

    statistic: str = "final_depletion"
    """The name of any statistic, the study's own included. `mse list` shows the standard ones."""
    om: str = POOLED
    """One OM, or `pooled` for the weighted pool of the study's reference OMs."""
    quantile: Annotated[float, Field(gt=0, lt=1)] | None = None
    """The quantile to take over the replicates, such as 0.05. A probability has none. By default,
    the median."""
    mean: bool = False
    """Take the mean over the replicates. Give this or `quantile`, not both."""

    @model_validator(mode="after")
    def _one_summary(self) -> Self:
        if self.mean and self.quantile:
            raise ValueError("give `quantile` or `mean`, not both")
        return self

    @property
    def key(self) -> str:
        return repr((self.statistic, self.om, self.quantile, self.mean))

    def as_tuning_target(self, target: float) -> dict[str, float | str]:
        """The keys that mark a procedure as tuned, if this is a median final depletion."""
        is_median = not self.mean and self.quantile in (None, 0.5)
        if self.statistic == "final_depletion" and is_median and 0 <= target <= 1:
            return {"tuning_target": target, "tuning_om": self.om}
        return {}

    def check(self, plan: Plan, known: Mapping[str, Statistic]) -> None:
        require_known(self.statistic, known, "statistic")
        if self.quantile and known[self.statistic].probability:
            raise InputError(f"{self.statistic} is a probability, and has no quantiles")
        names = [model.name for model in plan.models]
        if self.om == POOLED and all(model.role != "reference" for model in plan.models):
            raise InputError(f"there is no reference OM to pool. Name one of: {', '.join(names)}.")
        require_known(self.om, [*names, POOLED], "operating model")

    def of(self, sample: Sample, statistic: Statistic) -> MonteCarloEstimate:
        if self.mean or statistic.probability or sample.is_event:
            return sample.mean()
        return sample.quantile(self.quantile or 0.5)

    def summary(self, statistic: Statistic) -> str:
        if statistic.probability:
            return ""
        if self.quantile in (None, 0.5):
            return "mean " if self.mean else "median "
        return f"{100 * (self.quantile or 0):g}% point of "

    def describe(self, known: Mapping[str, Statistic]) -> str:
        where = ", pooled" if self.om == POOLED else f" under {self.om}"
        statistic = known[self.statistic]
        years = f" {YEARS_IN_WORDS[statistic.over_years]}" if statistic.over_years else ""
        return f"{self.summary(statistic)}{self.statistic}{years}{where}"


class Objective(Measure):
    """An objective is a bound on a measure. Its `om` may also be `each`, and it must then be met in
    every OM."""

    name: str = ""
    """The objective's name in tables and reports. By default, a sentence that states it."""
    at_least: float | None = None
    """The floor for the measure. Give either this or `at_most`."""
    at_most: float | None = None
    """The ceiling for the measure. Give either this or `at_least`."""
    relative_to: str | None = None
    """The name of a procedure. The bound is then a multiple of that procedure's figure."""

    @model_validator(mode="after")
    def _one_bound(self) -> Self:
        if (self.at_least is None) == (self.at_most is None):
            raise ValueError("give either `at_least` or `at_most`")
        return self

    @property
    def bound(self) -> float:
        return (self.at_most if self.at_least is None else self.at_least) or 0.0

    @property
    def sign(self) -> int:
        """Times (value - bound), this is positive where the objective is met."""
        return -1 if self.at_least is None else 1

    def bound_from(self, theirs: Floats) -> MonteCarloEstimate:
        """A relative bound, given the other procedure's row from `measure_results`."""
        value, error, left_out = theirs
        return MonteCarloEstimate(
            self.bound * value if left_out == 0 else np.nan, abs(self.bound) * error
        )

    def by_om(self, oms: Iterable[str]) -> list[Self]:
        return [self.model_copy(update={"om": om}) for om in oms] if self.om == EACH else [self]

    def check(self, plan: Plan, known: Mapping[str, Statistic]) -> None:
        if self.relative_to:
            require_known(self.relative_to, plan.procedures, "procedure")
        for each in self.by_om(model.name for model in plan.models):
            Measure.check(each, plan, known)
        if known[self.statistic].probability and not self.relative_to and not 0 <= self.bound <= 1:
            notify(
                f"{self.statistic} is a probability from 0 to 1, so a bound of {self.bound:g} "
                "cannot tell procedures apart. Write 5% as 0.05."
            )

    def sentence(self, known: Mapping[str, Statistic]) -> str:
        statistic = known[self.statistic]
        where = {POOLED: "pooled", EACH: "in each OM"}.get(self.om, f"in {self.om}")
        bound = f"{self.bound:g}"
        if self.relative_to:
            bound = (
                f"{self.relative_to}’s" if self.bound == 1 else f"{bound} × {self.relative_to}’s"
            )
        side = "at least" if self.sign > 0 else "at most"
        summary = self.summary(statistic).replace(
            "mean ", "average "
        )  # a label may start with Mean
        text = f"{summary}{statistic.label or statistic.name} {side} {bound}, {where}"
        return text[0].upper() + text[1:]


def measure_results(
    results: xr.Dataset,
    measures: Sequence[Measure],
    known: Mapping[str, Statistic],
) -> Floats:
    """(procedure, measure, 3): each value, its Monte Carlo error, and the number of replicates
    that it leaves out. All are NaN where a rule failed."""
    if (summary := summary_of(results)) and all(m.key in summary.measures for m in measures):
        stored = summary_array(results, "summary_measures")
        return stored[:, [summary.measures.index(measure.key) for measure in measures]]
    pool = pool_weights(results)
    groups = {name: position for position, name in enumerate([*labels(results, "om"), POOLED])}
    statistics = {measure.statistic: known[measure.statistic] for measure in measures}
    found = np.full((results.sizes["procedure"], len(measures), 3), np.nan)
    for procedure in range(len(found)):
        every = by_replicate(results, procedure, list(statistics.values()))
        values = dict(zip(statistics, every, strict=True))
        has_results = groups_with_results(results, procedure, pool)
        for position, measure in enumerate(measures):
            if measure.om in groups and has_results[groups[measure.om]]:
                statistic, own = known[measure.statistic], values[measure.statistic]
                sample = sample_at(groups[measure.om], statistic, own, pool)
                left_out = own.shape[1] - sample.replicates
                found[procedure, position] = *measure.of(sample, statistic), left_out
    return found


def narrowed(plan: Plan, measures: Sequence[Measure], known: Mapping[str, Statistic]) -> Plan:
    """The plan with only the OMs and variables that the measures need."""
    oms = {measure.om for measure in measures}
    models = [m for m in plan.models if m.name in oms or (POOLED in oms and m.role == "reference")]
    available = ALWAYS_AVAILABLE.union(*(model.variables for model in models))
    kept = (name for name in plan.variables if kind_of(name).is_optional)
    fishery = plan.fishery.under(models)
    available |= {name for name in kept if parts_of(name, fishery)}
    smaller, needed = replace(plan, models=tuple(models)), set[str]()
    for statistic in (known[measure.statistic] for measure in measures):
        for series in statistic.needs or available:
            variables = sources(series, available) or sources(series, smaller.could_keep())
            if variables is None:
                raise InputError(
                    f"{statistic.name} needs {series}, which these OMs do not simulate"
                )
            needed |= variables
    return replace(smaller, variables=variables_among(needed))


class Measurer(Gathered):
    """A sink that keeps only what some measures need."""

    def __init__(
        self, plan: Plan, measures: Sequence[Measure], known: Mapping[str, Statistic]
    ) -> None:
        self.measures, self.known = measures, {m.statistic: known[m.statistic] for m in measures}
        super().__init__(plan, self.known)

    def scores(self, failures: Sequence[Failure]) -> Scores:
        """A procedure that fails anywhere is all NaN."""
        results = self.results(failures)
        found = measure_results(results, self.measures, self.known)
        failed = {failure.procedure for failure in failures}
        found[[name in failed for name in self.plan.procedures]] = np.nan
        return found, failures_of(results)


def measure_plan(
    plan: Plan, measures: Sequence[Measure], known: Mapping[str, Statistic], jobs: int | None = None
) -> Scores:
    """Simulate the plan, and measure each of its procedures."""
    measurer = Measurer(narrowed(plan, measures, known), measures, known)
    return measurer.scores(run_plan(measurer.plan, [measurer.add], Threads(jobs)).failures)
