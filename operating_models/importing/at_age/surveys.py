"""Indices of a catch-at-age assessment, and what each of them follows."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from operating_models.importing.assessment import Survey
from operating_models.importing.at_age.matrices import Matrices
from operating_models.importing.at_age.settings import SurveySettings
from operating_models.importing.series import read_survey
from operating_models.importing.settings import Choices, key, refuse_idle
from operating_models.population.description import Moment, Observe
from operating_models.sample_design import RealSample
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, notify, spans
from operating_models.support.files import beside
from operating_models.support.tables import DecimalMark
from operating_models.support.tables.by_age import lowestoft_at, read_by_age
from operating_models.support.tables.lowestoft import ByAge


def survey_of(
    name: str,
    given: SurveySettings,
    tables: Matrices,
    folder: Path,
    decimal: DecimalMark | None,
    choices: Choices,
) -> tuple[Survey, Observe]:
    setting, path = f"indices.{key(name)}", beside(folder, given.file or "")
    data = read_by_age(path, decimal) if given.by_age else lowestoft_at(path, decimal)
    usual = (data.month, "the file's") if data and data.month else (7.0, "mid-year; assumed")
    share = (choices.pick(f"{setting}.month", given.month, *usual) - 1) / 12
    unit = choices.pick(f"{setting}.unit", given.unit, "numbers" if data else "mass", "assumed")
    worth = tables.stock_mass if unit == "mass" else np.ones_like(tables.stock_mass)
    known = np.intersect1d(data.ages, tables.ages) if data else tables.ages
    first, last = given.ages or (known.min(initial=999), known.max(initial=0))
    if first not in known or last not in known:
        raise InputError(
            f"{setting}.ages: the index and the tables share the ages {spans(known) or 'none'}"
        )
    is_seen = (tables.ages >= first) & (tables.ages <= last)
    if data:
        for idle in ("column", "se_column", "selectivity"):
            refuse_idle(f"{setting}.{idle}", getattr(given, idle), "the index is given by age")
        alive = tables.numbers * np.exp(-(tables.m + tables.f) * share)
        survey, selectivity = _calibrated(name, data, tables, alive, is_seen, worth)
    else:
        form = choices.pick(f"{setting}.selectivity", given.selectivity, "fishery", "assumed")
        survey = replace(read_survey(folder, name, given, decimal), needs_fishing=form == "fishery")
        if not isinstance(form, str) and len(form) != len(tables.ages):
            raise InputError(
                f"{setting}.selectivity: give one value for each of the {len(tables.ages)} ages"
            )
        named = {"fishery": selectivity_of(tables.f), "maturity": tables.maturity}
        selectivity = (named[form] if isinstance(form, str) else np.array([form])) * is_seen
    if not selectivity.any() or not survey.observed.keys() & set(tables.years):
        raise InputError(
            f"{setting}: it must select some fish, and have a value in the tables' years"
        )
    return survey, Observe(
        index=name,
        selectivity=selectivity[:, None],
        worth=worth[:, None] if unit == "mass" else 1.0,
        when=Moment(natural=share, legal=share, illegal=share),
    )


def selectivity_of(f: Floats) -> Floats:
    """F over its highest value. A year without fishing takes the latest pattern, or the first."""
    fished = np.flatnonzero(f.any(axis=1))
    if not len(fished):
        return f
    latest = fished[np.maximum(np.searchsorted(fished, np.arange(len(f)), side="right") - 1, 0)]
    return f[latest] / f[latest].max(axis=1, keepdims=True)


def _calibrated(
    name: str, data: ByAge, tables: Matrices, alive: Floats, is_seen: np.ndarray, worth: Floats
) -> tuple[Survey, Floats]:
    """The index is the sum over ages. Each age's catchability is its mean ratio to the stock."""
    if beyond := np.setdiff1d(data.ages, tables.ages).tolist():
        notify(f"{data.source}: the ages {spans(beyond)} are beyond the tables', and are not used.")
    ages = tables.ages[is_seen]
    values = data.values[:, np.isin(data.ages, ages)]
    is_whole = ~np.isnan(values).any(axis=1) & (np.nansum(values, axis=1) > 0)
    if not is_whole.all():
        notify(f"{data.source}: {name} counts as missing in {spans(data.years[~is_whole])}.")
    years, values = data.years[is_whole], values[is_whole]
    counted_as = np.minimum(tables.ages, data.ages[-1]) if data.has_plus_group else tables.ages
    holds = counted_as[:, None] == ages  # (the tables' age, the survey's)
    rows = np.clip(years - tables.years[0], 0, len(tables.years) - 1)
    fish = np.maximum(alive[rows], 1e-100)
    stock, selectivity = fish @ holds, np.zeros(len(is_seen))
    if (shared := np.isin(years, tables.years)).any():
        catchability = (values[shared] / stock[shared]).mean(axis=0)
        selectivity = holds @ catchability / catchability.max()
    mean_worth = (fish * worth[rows]) @ holds / stock
    rows_at_age = dict(zip(years.tolist(), map(tuple, (values * mean_worth).tolist()), strict=True))
    by_age = RealSample(by="age", bins=tuple(ages.tolist()), by_year=rows_at_age, is_index=True)
    totals = dict(zip(years.tolist(), (values * mean_worth).sum(axis=1).tolist(), strict=True))
    return Survey(totals, by_age=by_age), selectivity[None]
