"""A study's settings with a meeting's changes. The page shows and saves the very same settings."""

from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from typing import Any

import tomli_w

from mse.studies.study import Study
from mse.studies.study_file import FORMAT_VERSION
from mse.workbench.changes import TRIAL_SETTINGS, ChangedProcedure, Changes
from mse.workbench.controls import Dial
from operating_models.stock.names import POOLED
from operating_models.storage.folder import bundled_stocks
from operating_models.support.errors import InputError, located, require_known
from operating_models.support.files import beside

Table = dict[str, Any]
_OF_TUNING = ("tuning_target", "tuning_om")


def pinned(study: Study, given: Mapping[str, Any]) -> Table:
    """The settings with each tuned value written in, so that new weights cannot move it."""
    procedures = {}
    for name, table in study.file.procedures.items():
        procedures[name] = own = table.model_dump(exclude_unset=True, exclude={"tune"})
        if (tuning := study.tunings.get(name)) and table.tune:
            own[tuning.parameter] = tuning.value
            verb = "was tuned" if tuning.on_target else "could not be tuned"
            own["description"] = (
                f"{table.description} In {study.path.name}, {tuning.parameter} {verb} so that the "
                f"{tuning.measure} is {tuning.target:g}."
            ).strip()
            if "tuning_target" not in own:
                own |= table.tune.as_tuning_target(tuning.target)
    return {**given, "procedures": procedures}


def revised(
    settings: Table, study: Study, dials: Mapping[str, Mapping[str, Dial]], changes: Changes
) -> Table:
    """`settings` are those of `study`, and `dials` the numbers in them that may change."""
    settings, oms = deepcopy(settings), [model.name for model in study.plan.models]
    procedures = settings["procedures"]
    for name in changes.weights:
        require_known(name, oms, "operating model")
    if changes.weights:
        settings["weights"] = settings.get("weights", {}) | changes.weights
        for table in (own for own in procedures.values() if own.get("tuning_om") == POOLED):
            _unmark(table)  # it was tuned to another pool
    for variant in changes.procedures:
        require_known(variant.base, dials, "procedure")
        if variant.name in procedures:
            raise InputError(f"there is already a procedure named '{variant.name}'")
        with located(variant.name):
            procedures[variant.name] = _varied(procedures[variant.base], dials, variant)
    for trial in changes.trials:
        require_known(trial.base, oms, "operating model")
        require_known(trial.setting, TRIAL_SETTINGS, "kind of trial")
        if trial.name in settings.setdefault("trials", {}):
            raise InputError(f"there is already a trial named '{trial.name}'")
        where = trial.model_dump(include={"base", "from_year", "to_year"}, exclude_none=True)
        settings["trials"][trial.name] = where | {trial.setting: trial.value}
    if changes.limit is not None:
        settings["limit"] = changes.limit
        settings.get("reference_points", {}).pop("limit", None)
    for number, bound in changes.bounds.items():
        if not 1 <= number <= len(study.file.objectives):
            raise InputError(f"there is no objective {number}")
        objective = settings["objectives"][number - 1]
        objective["at_least" if "at_least" in objective else "at_most"] = bound
    if changes.bounds or changes.limit is not None:
        settings.pop("objectives_agreed", None)  # what was agreed was something else
    return settings


def _unmark(table: Table) -> None:
    for key in _OF_TUNING:
        table.pop(key, None)


def _varied(
    original: Table, dials: Mapping[str, Mapping[str, Dial]], variant: ChangedProcedure
) -> Table:
    table, own, words = dict(original), dials[variant.base], []
    for key, value in variant.settings.items():
        require_known(key, own, "numeric setting")
        if value is None:
            table.pop(key, None)
            words.append(f"{key} unset")
        elif isinstance(value, list) != isinstance(own[key].value, list):
            raise InputError(f"{key}: must be {'one number' if value else 'a list of numbers'}")
        elif isinstance(value, list):
            table[key] = value
            words.append(f"{key} = {value}")
        elif abs(value) > 1e15:
            raise InputError(f"{key}: this is too large")
        else:
            # JavaScript writes 1.0 as 1, and a rule may treat the two differently.
            table[key] = value if own[key].whole else float(value)
            words.append(f"{key} = {value:.6g}")
    if not words:
        return table | {"description": f"A copy of {variant.base}."}
    _unmark(table)
    table["description"] = f"{variant.base} with {', '.join(words)}."
    if tuned := variant.tuned:
        table |= tuned.measure.as_tuning_target(tuned.target)
    return table


def stamp(changes: Changes, study: Study) -> str:
    """All that was changed, for the page's headings and exports. `study` has the changes."""
    parts = [
        *(f"weight of {om} = {weight:g}" for om, weight in changes.weights.items()),
        *([f"limit = {changes.limit:g}"] if changes.limit is not None else []),
        *(f"bound of objective {number} = {bound:g}" for number, bound in changes.bounds.items()),
        *(f"added trial {trial.name}" for trial in changes.trials),
        *(
            f"{each.name}: {study.file.procedures[each.name].description.rstrip('.')}"
            for each in changes.procedures
        ),
    ]
    return f"Changed from the study: {'; '.join(parts)}." if parts else ""


def as_toml(given: Table, source: Path) -> str:
    """With whole paths, because a browser saves the file in another folder than `source`."""
    settings, folder = deepcopy(given), source.parent
    if settings["stock"] not in bundled_stocks():
        settings["stock"] = beside(folder, settings["stock"]).resolve().as_posix()
    for tables, key in (("procedures", "rule"), ("statistics", "function"), ("models", "model")):
        for table in settings.get(tables, {}).values():
            file, _, name = table.get(key, "").rpartition(":")
            if file:
                table[key] = f"{beside(folder, file).resolve().as_posix()}:{name}"
    for table in settings.get("samples", {}).values():
        if "data" in table:
            table["data"] = beside(folder, table["data"]).resolve().as_posix()
    heading = f"# Saved from the live page of {source.name!r}.\n"
    if settings != given:
        heading += "# Its paths are those of the machine that saved it. Change them on another.\n"
    return heading + tomli_w.dumps({"format_version": FORMAT_VERSION} | settings)
