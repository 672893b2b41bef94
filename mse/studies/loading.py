"""From a study file to a checked and tuned `Study`."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mse.decisions.candidates import with_start
from mse.engine.plan import MAX_REPLICATES, Plan, as_procedure, make_plan, whole_number
from mse.performance.definitions import limit_of, standard_statistics
from mse.performance.replicate_values import available, tried
from mse.performance.statistic import Statistic
from mse.studies.study import Study
from mse.studies.study_file import FORMAT_VERSION, ModelTable, ProcedureTable, StudyFile
from mse.studies.user_code import UserCode
from operating_models.interface import OperatingModel
from operating_models.stock.fishery import Fishery
from operating_models.stock.stock import Stock
from operating_models.storage.folder import bundled_stocks, check_format, load_stock
from operating_models.support.errors import (
    InputError,
    Notice,
    listed,
    located,
    notify,
    require_known,
)
from operating_models.support.files import beside
from operating_models.support.settings_file import as_whole, read_toml, validate
from operating_models.trials import Trial
from operating_models.variables import variables_among, whole_of
from procedures import Procedure

if TYPE_CHECKING:
    from mse.decisions.tuning import Tuning

_OF_THE_BASE = {"stock", "models", "tac", "implementation", "assessment", "mean_length_base"}
_OF_THE_BASE |= {"samples", "fbar_ages", "process_error", "draws"}
_SAME_IN_PLAN = {
    "replicates",
    "seed",
    "final_year",
    "variables",
    "deterministic",
    "data_lag",
    "tac_interval",
    "allow_unconverged",
}


def load_study(study: str | Path | Mapping[str, Any], **overrides: Any) -> Study:
    """Read and check a study, and tune the procedures that ask for it.

    Args:
        study: A study file, or a mapping like one.
        **overrides: Keys that replace the study's, such as `replicates`. They apply after tuning,
            so they never change a procedure.

    Returns:
        The study, ready to evaluate.

    Example:
        >>> study = mse.load_study("runs/reference_set.toml", replicates=500)
        >>> results = study.evaluate()
    """
    return Loader(study).load(**overrides)


class Loader:
    """Makes a study and versions of it. The stock and the user's code are read only once."""

    def __init__(self, study: str | Path | Mapping[str, Any]) -> None:
        self.path = Path("study") if isinstance(study, Mapping) else Path(study)
        with located(self.path):
            self.given = dict(study) if isinstance(study, Mapping) else read_toml(self.path)
            if (version := as_whole(self.given.get("format_version"))) is not None:
                check_format(version, FORMAT_VERSION)
        self._code = UserCode(self.path.parent)
        self._stocks: dict[str, tuple[object, Any]] = {}

    def load(self, **overrides: Any) -> Study:
        with located(self.path):
            loaded = as_written = self.checked(self.given)
            if overrides := {key: value for key, value in overrides.items() if value is not None}:
                loaded = self._assembled(self.given | overrides)
            tunings = _tunings(as_written)
        procedures = {
            name: procedure.with_settings(**{tunings[name].parameter: tunings[name].value})
            if name in tunings
            else procedure
            for name, procedure in loaded.procedures.items()
        }
        return replace(loaded, plan=replace(loaded.plan, procedures=procedures), tunings=tunings)

    def checked(self, given: Mapping[str, Any]) -> Study:
        """The study that `given` would be in the file's place, before any tuning."""
        _check(study := self._assembled(given))
        return study

    def _assembled(self, given: Mapping[str, Any]) -> Study:
        file = validate(StudyFile, given)
        # Which OMs a [tac] table must fit depends on which are run.
        keys = _OF_THE_BASE | ({"operating_models", "trials"} if file.tac else set())
        base, added = self._kept("base", file, keys, lambda: _base_stock(file, self._code))
        keys |= {"trials", "weights"}
        stock = self._kept("whole", file, keys, lambda: _with_trials(base, file))
        if points := file.reference_points:
            with located("reference_points"):
                stock = stock.with_target_and_limit(**points.stated)
        added = added + [n for n in stock.operating_models if n not in base.operating_models]
        return _assemble(self.path, file, self._code, stock, added)

    def _kept(self, stage: str, file: StudyFile, keys: set[str], make: Callable[[], Any]) -> Any:
        """What `make` gave last time, if these keys of the file are as they were."""
        # As text, because the order of the trials counts too.
        settings, last = repr([getattr(file, key) for key in sorted(keys)]), self._stocks.get(stage)
        if last is None or last[0] != settings:
            last = self._stocks[stage] = settings, make()
        return last[1]


def _assemble(path: Path, file: StudyFile, code: UserCode, stock: Stock, added: list[str]) -> Study:
    file, procedures = _one_procedure_per_target(file), {}
    for name, table in file.procedures.items():
        with located(f"procedures.{name}"):
            procedures[name] = _procedure(table, code, stock.fishery)
    oms = file.operating_models
    if oms is not None:
        oms = oms + [name for name in added if name not in oms]
    plan = make_plan(
        stock, procedures, operating_models=oms, **file.model_dump(include=_SAME_IN_PLAN)
    )
    if file.variables is None and (further := _further_needs(file, plan)):
        plan = replace(plan, variables=variables_among({*plan.variables, *further}))
    if absent := file.weights.keys() - {model.name for model in plan.models}:
        notify(f"weights: {listed(sorted(absent))} is not in the run, so its weight has no effect.")
    return Study(path, file, plan, _statistics(file, plan, code), code.sources)


def _further_needs(file: StudyFile, plan: Plan) -> set[str]:
    """Variables that are not kept by default, but that the study's measures read."""
    series = [each.variable for each in file.statistics.values() if each.variable]
    if by_part := [each.statistic for each in file.objectives if "[" in each.statistic]:
        known = standard_statistics(plan.fishery, plan.final_year)
        series += [need for name in by_part if name in known for need in known[name].needs]
    needed = set(map(whole_of, series)) - set(plan.variables)
    return needed and needed & plan.could_keep()


def _one_procedure_per_target(file: StudyFile) -> StudyFile:
    procedures: dict[str, ProcedureTable] = {}
    for name, table in file.procedures.items():
        versions = [(name, table)]
        if table.tune and isinstance(table.tune.target, list):
            tunes = [table.tune.model_copy(update={"target": each}) for each in table.tune.target]
            versions = [
                (f"{name}@{t.target:g}", table.model_copy(update={"tune": t})) for t in tunes
            ]
        for label, version in versions:
            if procedures.setdefault(label, version) is not version:
                raise InputError(f"procedures: two would be named '{label}'")
    return file.model_copy(update={"procedures": procedures})


def _base_stock(file: StudyFile, code: UserCode) -> tuple[Stock, list[str]]:
    """The stock before its trials, and the names of the OMs that the study adds to it."""
    with located("stock"):
        stock = load_stock(
            file.stock if file.stock in bundled_stocks() else beside(code.folder, file.stock)
        )
    own = set(stock.operating_models)
    for name, table in file.models.items():
        with located(f"models.{name}"):
            stock = stock.with_model(_own_model(name, table, code))
    with located("tac"):
        stock = _with_tac(stock, file)
    if file.implementation:
        stock = stock.with_implementation(**file.implementation.model_dump())
    if file.assessment:
        stock = stock.with_assessment(**file.assessment.model_dump())
    if file.mean_length_base:
        stock = stock.with_mean_length_base(*file.mean_length_base)
    for name, design in file.samples.items():
        with located(f"samples.{name}"):
            data = {"data": beside(code.folder, design.data)} if design.data else {}
            stock = stock.with_sample(name, **design.model_dump() | data)
    if file.fbar_ages:
        stock = stock.with_fbar_ages(*file.fbar_ages)
    if file.process_error:
        stock = stock.with_process_error(**file.process_error.model_dump())
    if file.draws:
        stock = stock.with_draws_in_turn(file.draws == "in_turn")
        if all(len(model.k_sp) == 1 for model in stock.operating_models.values()):
            notify("draws has no effect, as every operating model has one draw.")
    return stock, [name for name in stock.operating_models if name not in own]


def _with_trials(stock: Stock, file: StudyFile) -> Stock:
    for name, trial in file.trials.items():
        bases = trial.base
        names = {name: bases} if isinstance(bases, str) else {f"{name}@{b}": b for b in bases}
        with located(f"trials.{name}"):
            if not bases:
                raise InputError("base: name at least one operating model")
            validate(Trial, trial.model_extra)
            for om, base in names.items():
                stock = stock.with_trial(
                    om, base, trial.description, trial.weight, **trial.model_extra or {}
                )
    with located("weights"):
        return stock.with_weights(file.weights)


def _with_tac(stock: Stock, file: StudyFile) -> Stock:
    """An OM that cannot share its TAC in this way is left out, if the study does not run it."""
    if not file.tac:
        return stock
    bases = [[t.base] if isinstance(t.base, str) else t.base for t in file.trials.values()]
    run = file.operating_models
    needed = set(file.models).union(
        [m.name for m in stock.select()] if run is None else run, *bases
    )
    models: dict[str, OperatingModel] = {}
    for name in stock.operating_models:
        try:
            models |= stock.with_tac([name], **file.tac.model_dump()).operating_models
        except InputError:
            if name in needed:
                raise
    return replace(stock, operating_models=models)


def _own_model(name: str, table: ModelTable, code: UserCode) -> OperatingModel:
    make = code.load(table.model)
    try:
        model = make(name=name, **table.model_extra or {})
    except Exception as error:
        raise InputError(f"{table.model} failed: {type(error).__name__}: {error}") from error
    if not isinstance(model, OperatingModel):
        raise InputError(f"{table.model} must give an OperatingModel")
    return replace(
        model,
        name=name,
        **table.model_dump(include=table.model_fields_set & {"role", "description"}),
    )


def _procedure(table: ProcedureTable, code: UserCode, fishery: Fishery) -> Procedure:
    with located("rule"):
        rule = code.load(table.rule) if ":" in table.rule or ".py" in table.rule else table.rule
    given = {"rule": rule, **(table.model_extra or {})}
    if table.tune is None:
        procedure = as_procedure(given)
    else:
        procedure = with_start(given, {table.tune.parameter: table.tune.bounds}, fishery)
    for key in table.model_fields_set & ProcedureTable.model_fields.keys():
        if key in procedure.all_settings():
            raise InputError(f"{key}: this key is the study's. Rename the rule's own parameter.")
    return procedure


def _statistics(file: StudyFile, plan: Plan, code: UserCode) -> dict[str, Statistic]:
    known = standard_statistics(plan.fishery, plan.final_year, file.own_limit, file.large_cut)
    for name, custom in file.statistics.items():
        with located(f"statistics.{name}"):
            if name in known and not known.pop(name).gives_way:
                raise InputError("a standard statistic already has this name")
            if custom.years and custom.years[1] > plan.final_year:
                continue  # an error in the file, which `_check` finds, but not after an override
            known[name] = custom.define(name, plan.fishery, plan.final_year)
            if custom.probability and not known[name].probability:
                raise InputError("probability: say of what, with `below` or `above`")
            if custom.function:
                known[name] = tried(replace(known[name], formula=code.load(custom.function)), plan)
    return known


def _check(study: Study) -> None:
    file, plan, known = study.file, study.plan, study.statistics
    file.check_named_oms(plan.stock.operating_models)
    with located("focus"):
        for name in file.focus or ():
            require_known(name, [model.name for model in plan.models], "operating model")
    if file.mean_length_base and file.mean_length_base[0] >= plan.final_year:
        raise InputError("mean_length_base: it must start before the final year")
    if file.mean_length_base and not any("mean_length" in m.variables for m in plan.models):
        raise InputError("mean_length_base: none of these operating models simulates mean length")
    for model in plan.models:
        for trial in model.trials:
            if trial.latest_start > plan.final_year:
                raise InputError(f"trials.{model.name}: this comes after the final year")
    _check_limit_below_target(file, plan)
    kept = {statistic.name for statistic in available(plan, known)}
    for name, custom in file.statistics.items():
        with located(f"statistics.{name}"):
            custom.define(name, plan.fishery, plan.final_year)
            if name not in kept:
                raise InputError(f"{custom.variable} is not among the variables that are kept")
    for number, objective in enumerate(file.objectives, 1):
        with located(f"objective {number}"):
            objective.check(plan, known)
            if objective.statistic not in kept:
                raise InputError(f"{objective.statistic} needs a variable that is not kept")
    if file.stress:
        with warnings.catch_warnings(action="ignore", category=Notice):  # they come when it runs
            study.check_stress()
    if file.search:
        with located("search"):
            require_known(file.search.procedure, plan.procedures, "procedure")


def _check_limit_below_target(file: StudyFile, plan: Plan) -> None:
    if not (target := plan.fishery.target):
        return
    limit = limit_of(plan.fishery, file.own_limit)
    k_sp = np.concatenate([model.k_sp for model in plan.models])
    if (limit.as_depletion(k_sp) < target.as_depletion(k_sp)).any():
        return
    unit = plan.fishery.spawning_in
    cause = f"of {limit.amount(unit)} is not below the target of {target.amount(unit)}"
    if file.own_limit:
        raise InputError(f"limit: the limit {cause}")
    notify(f"The limit {cause}. State one in [reference_points].")


def _tunings(study: Study) -> dict[str, "Tuning"]:
    tunings = {}
    for name, table in study.file.procedures.items():
        if (tune := table.tune) and isinstance(tune.target, float):
            with located(f"procedures.{name}.tune"):
                replicates = whole_number("replicates", tune.replicates, 1, MAX_REPLICATES)
                plan = replace(study.plan, replicates=1 if study.plan.deterministic else replicates)
                tunings[name] = replace(study, plan=plan).tune_to(
                    name, tune.parameter, tune.target, tune, tune.bounds
                )
    return tunings
