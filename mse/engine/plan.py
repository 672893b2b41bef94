"""A checked request for a simulation."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mse.engine.declared import declared_caveats, further_variables, kept_unasked, require_simulable
from mse.engine.rule_units import require_fitting_units, unit_caveats
from operating_models.implementation_error import BALANCING, REPORTING, implementation_settings
from operating_models.interface import OperatingModel
from operating_models.population.tallies import NEEDS_MEAN_F
from operating_models.stock.fishery import Fishery
from operating_models.stock.names import check_name
from operating_models.stock.stock import Stock
from operating_models.support.arrays import Integers
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import (
    InputError,
    listed,
    located,
    notify,
    require_known,
    spans,
)
from operating_models.support.settings_file import as_whole
from operating_models.trials import NOISE_SETTINGS
from operating_models.variables import (
    ALWAYS_AVAILABLE,
    BY_RELEASE,
    ESTIMATES,
    KINDS,
    USUAL,
    further_dimensions,
    variables_among,
)
from procedures import Procedure, Rule, SettingError
from procedures.observations import Calendar

MAX_REPLICATES = 1_000_000
MAX_TRAJECTORIES = 20_000_000  # OMs times replicates: what a pooled statistic holds in memory
MAX_YEARS = 1000
MAX_PROCEDURES = 200
MAX_RELEASES = 200  # years of release that can be followed apart
MAX_SEED = 2**63 - 1

ProcedureLike = Procedure | Rule | Mapping[str, Any]


@dataclass(frozen=True)
class Plan(Shown):
    stock: Stock
    models: tuple[OperatingModel, ...]
    procedures: Mapping[str, Procedure]
    replicates: int
    seed: int
    final_year: int
    variables: tuple[str, ...]
    deterministic: bool = False

    @cached_property
    def fishery(self) -> Fishery:
        return self.stock.fishery.under(self.models)

    @cached_property
    def years(self) -> Integers:
        return np.arange(self.fishery.first_year, self.final_year + 1)

    @property
    def shape(self) -> tuple[int, int, int, int]:
        return len(self.procedures), len(self.models), self.replicates, len(self.years)

    def further_sizes(self, variable: str) -> tuple[int, ...]:
        """Of its dimensions after the year."""
        return tuple(len(self.fishery.labels(each)) for each in further_dimensions(variable))

    @cached_property
    def values_a_year(self) -> int:
        """That are kept of one replicate."""
        return sum(math.prod(self.further_sizes(name)) for name in self.variables)

    @property
    def bytes(self) -> int:
        return 8 * self.values_a_year * math.prod(self.shape)

    def could_keep(self) -> set[str]:
        """Every variable that some OM simulates if it is asked to."""
        return _usual(self.models, self.fishery).union(
            *(further_variables(model, self.fishery) for model in self.models)
        )

    def caveats(self) -> list[str]:
        """Those of the stock and the OMs, and then those of the procedures."""
        affected: dict[str, list[str]] = {}
        for name, procedure in self.procedures.items():
            if words := " ".join(procedure_caveats(procedure, self.fishery, self.models)):
                affected.setdefault(words, []).append(name)
        of_rules = (f"{listed(names)}: {words}" for words, names in affected.items())
        declared = declared_caveats(self.fishery, self.models, self.replicates, self.deterministic)
        return [*self.stock.caveats_of(self.models), *declared, *of_rules]

    def describe_size(self) -> str:
        names = "procedures", "OMs", "replicates", "years", "variables"
        counts = *self.shape, self.values_a_year
        product = " × ".join(f"{count:,} {name}" for count, name in zip(counts, names, strict=True))
        return f"{self.bytes / 1e9:,.2f} GB ({product})"

    def _headline(self) -> str:
        sizes = map(counted, self.shape, ("procedure", "OM", "replicate", "year"))
        return f"Plan: {' × '.join(sizes)}"

    def _card(self) -> Card:
        facts = {
            "Stock": self.stock.title or self.stock.name,
            "OMs": listed((model.name for model in self.models), 12),
            "Years": spans(self.years),
            "Replicates": "1, with no noise"
            if self.deterministic
            else f"{self.replicates:,}, with seed {self.seed}",
        }
        rows = [
            (name, each.rule_name, ", ".join(map(_setting_in_words, each.settings.items())))
            for name, each in self.procedures.items()
        ]
        return Card(facts, ("Procedure", "Rule", "Settings"), rows)


def procedure_caveats(
    procedure: Procedure, fishery: Fishery, models: Sequence[OperatingModel]
) -> list[str]:
    return list(filter(None, [procedure.difference, *unit_caveats(procedure, fishery, models)]))


def _setting_in_words(setting: tuple[str, Any]) -> str:
    name, value = setting
    return f"{name}={value:g}" if isinstance(value, float) else f"{name}={value!r}"


def calendar_of(fishery: Fishery, has_real_lengths: bool = True) -> Calendar:
    samples = fishery.samples.items()
    return Calendar(
        fishery.data_from,
        fishery.first_decision,
        fishery.mean_length_base,
        fishery.index_series,
        has_real_lengths,
        fleets=fishery.labels("fleet"),
        ages=fishery.labels("age"),
        bins={name: design.bins or () for name, design in samples},
        means_above=frozenset(name for name, design in samples if design.mean_above is not None),
        of_lengths=frozenset(name for name, design in samples if design.by == "length"),
    )


def made_by_the_loop(fishery: Fishery, models: Sequence[OperatingModel]) -> set[str]:
    """The variables that a study's declarations add to those of its OMs."""
    made = set(ESTIMATES if fishery.assessment else ())
    return made | (
        {"reported_catch"} if implementation_settings(fishery, models) & REPORTING else set()
    )


def as_procedure(given: ProcedureLike, **defaults: Any) -> Procedure:
    """A procedure from a function, or from a mapping like a study file's table."""
    try:
        if isinstance(given, Mapping):
            if "rule" not in given:
                raise InputError("rule: this setting is required")
            given = Procedure(given["rule"], **{k: v for k, v in given.items() if k != "rule"})
        procedure = given if isinstance(given, Procedure) else Procedure(given)
        return procedure.with_defaults(**{k: v for k, v in defaults.items() if v is not None})
    except SettingError as error:
        raise InputError(str(error)) from error


def whole_number(name: str, value: Any, lowest: int, highest: int) -> int:
    whole = as_whole(value)
    if whole is None or not lowest <= whole <= highest:
        raise InputError(
            f"{name}: must be a whole number from {lowest} to {highest} (got {value!r})"
        )
    return whole


def require_stock(stock: object) -> None:
    if not isinstance(stock, Stock):
        raise InputError(f"stock: must come from mse.load_stock (got {stock!r})")


def make_plan(
    stock: Stock,
    procedures: Mapping[str, ProcedureLike],
    *,
    operating_models: Iterable[str] | None = None,
    replicates: int = 100,
    seed: int = 1,
    final_year: int | None = None,
    variables: Iterable[str] | None = None,
    deterministic: bool = False,
    data_lag: int | None = None,
    tac_interval: int | None = None,
    allow_unconverged: bool = False,
) -> Plan:
    require_stock(stock)
    if not isinstance(procedures, Mapping) or not 1 <= len(procedures) <= MAX_PROCEDURES:
        raise InputError(f"procedures: give 1 to {MAX_PROCEDURES} of them, by name")
    checked = {}
    for name, given in procedures.items():
        with located(f"procedures.{name}"):
            checked[check_name(name)] = as_procedure(
                given, data_lag=data_lag, tac_interval=tac_interval
            )
    with located("operating_models"):
        models = usable_models(stock.select(operating_models), allow_unconverged)

    with located("the stock's reference_points"):
        stock._require_fitting_points()
    fishery = stock.fishery.under(models)
    require_simulable(fishery, models)
    for name, procedure in checked.items():
        with located(f"procedures.{name}"):
            require_fitting_units(procedure, fishery, models)
    final_year = fishery.final_year if final_year is None else final_year
    latest = fishery.first_year + MAX_YEARS
    final_year = whole_number("final_year", final_year, fishery.summary_from, latest)
    with located("variables"):
        kept = _variables(variables, models, range(fishery.first_year, final_year + 1), fishery)
    plan = Plan(
        stock=stock,
        models=models,
        procedures=checked,
        replicates=1 if deterministic else whole_number("replicates", replicates, 1, 10**15),
        seed=whole_number("seed", seed, 0, MAX_SEED),
        final_year=final_year,
        variables=kept,
        deterministic=deterministic,
    )
    if plan.replicates > MAX_REPLICATES or plan.replicates * len(models) > MAX_TRAJECTORIES:
        raise InputError(
            f"replicates: the limit is {MAX_REPLICATES:,}, and {MAX_TRAJECTORIES:,} over all OMs. "
            f"This run would take {plan.describe_size()}."
        )
    for model in (model for model in models if not model.tac_counts_landings):
        if balancing := sorted(implementation_settings(fishery, [model]) & BALANCING):
            raise InputError(f"{balancing[0]}: the TAC of {model.name} does not count landings")
    if deterministic and (replicates not in (1, 100) or seed != 1):
        notify("replicates and seed have no effect on a deterministic run.")
    for name, value in {"data_lag": data_lag, "tac_interval": tac_interval}.items():
        if value is not None and all(getattr(p, name) != value for p in checked.values()):
            notify(f"{name} has no effect, as every procedure has its own.")
    for sentence in _idle_settings(plan):
        notify(f"{sentence}.")
    return plan


def _idle_settings(plan: Plan) -> Iterator[str]:
    for name, procedure in plan.procedures.items():
        yield from (f"procedures.{name}: {sentence}" for sentence in procedure.idle_settings())
    if (base := plan.fishery.mean_length_base[0]) > max(
        plan.final_year - 1, plan.fishery.first_year
    ):
        yield f"mean_length_base starts in {base}, too late for any rule to see relative lengths"
    if plan.deterministic:
        tables = {
            name: getattr(plan.fishery, name)
            for name in ("implementation", "assessment", "process_error")
        }
        for table, given in tables.items():
            for name in (name for name, value in given or () if name.endswith("sd") and value):
                yield f"{table}.{name} has no effect without noise"
    for name, design in plan.fishery.samples.items():
        if late := [year for year in design.years or () if year > plan.final_year]:
            yield f"samples.{name}.years: {spans(late)} is after the final year"
    for model in plan.models:
        for trial in model.trials[-1:]:
            if trial.latest_start > plan.final_year:
                yield f"trials.{model.name}: {trial.latest_start} is after the final year"
            if plan.deterministic and (noise := sorted(NOISE_SETTINGS & trial.changes.keys())):
                yield f"trials.{model.name}: {', '.join(noise)} has no effect without noise"


def usable_models(
    models: list[OperatingModel], allow_unconverged: bool
) -> tuple[OperatingModel, ...]:
    if not models:
        raise InputError("name at least one")
    for model in models:
        if not (model.converged or allow_unconverged):
            faults = "; ".join(model.provenance.get("convergence", {}).get("faults", ()))
            raise InputError(
                f"the fit of {model.name} did not converge ({faults}). Leave it out, or set "
                "allow_unconverged to use it all the same."
            )
    weights = [model.weight for model in models if model.role == "reference"]
    if weights and not any(weights):
        raise InputError("every reference OM has a weight of 0")
    return tuple(models)


def _usual(models: Sequence[OperatingModel], fishery: Fishery) -> set[str]:
    usual = made_by_the_loop(fishery, models) | kept_unasked(models, fishery) | ALWAYS_AVAILABLE
    return usual.union(*(model.variables for model in models))


def _variables(
    names: Iterable[str] | None, models: Sequence[OperatingModel], years: range, fishery: Fishery
) -> tuple[str, ...]:
    usual = _usual(models, fishery)
    if names is None:
        return variables_among(usual)
    wanted = {names} if isinstance(names, str) else set(names)
    if not wanted:
        raise InputError("keep at least one")
    if USUAL in wanted:
        wanted = wanted - {USUAL} | usual
    further, on_request = set(), set()
    if wanted - usual:
        further = {name for model in models for name in further_variables(model, fishery)}
        on_request = {name for model in models for name in model.variables_on_request(years)}
    kinds = [name for name, kind in KINDS.items() if not kind.by]
    for name in wanted - usual - further:
        require_known(name, [*kinds, BY_RELEASE, USUAL, *usual, *further, *on_request], "variable")
        if not (on_request and (name == BY_RELEASE or name in on_request)):
            hint = " without fbar_ages" if name in NEEDS_MEAN_F and not fishery.fbar_ages else ""
            raise InputError(f"none of these operating models simulates {name}{hint}")
    if len(on_request := on_request - {"tag_releases"}) > MAX_RELEASES:
        raise InputError(f"recaptures can be followed for at most {MAX_RELEASES} years of release")
    return variables_among(wanted | on_request if BY_RELEASE in wanted else wanted)
