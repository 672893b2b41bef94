"""Exceptional circumstances: real observations outside the range that was simulated."""

import json
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from mse.cube.differences import unequal_settings
from mse.cube.layout import with_all_dimensions
from mse.cube.results import failures_of, fishery_of, labels, study_of, to_json
from mse.engine import loop
from mse.engine.failures import RuleFailure
from mse.engine.plan import calendar_of
from mse.engine.random_numbers import Streams
from mse.performance.envelopes import members, projected
from mse.performance.summaries import Sample
from operating_models.implementation_error import REPORTING
from operating_models.stock.names import POOLED
from operating_models.stock.stock import Stock
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, listed, located, require_known
from operating_models.variables import ESTIMATES, SAMPLE_PREFIX, SAMPLES
from procedures import Procedure
from procedures.errors import SeriesNeeded
from procedures.logbook import Logbook
from procedures.observations import mean_of_present
from procedures.runtime.interrupts import heeding_interrupts

COMPARED = (*SAMPLES, "catch", *ESTIMATES)
MIN_REPLICATES = 100
REPLAYED = 500  # trajectories, over all OMs


class Comparison(NamedTuple):
    series: str  # mean length is relative to its base period
    year: int
    observed: float
    lower: float
    upper: float

    @property
    def outside(self) -> bool:
        return not self.lower * (1 - 1e-9) <= self.observed <= self.upper * (1 + 1e-9)


def compare_with_simulations(
    results: xr.Dataset,
    name: str | None,
    procedure: Procedure,
    records: Mapping[str, Mapping[int, float]],
    envelope: float,
) -> tuple[list[Comparison], list[str]]:
    """Each observation beside the pooled envelope, and notes on what could not be compared."""
    if not 0 < envelope < 1:
        raise InputError(f"envelope: must lie between 0 and 1 (got {envelope})")
    results = with_all_dimensions(results)
    name = name or labels(results, "procedure")[0]
    with located(results.encoding.get("source", "results")), heeding_interrupts():
        results = _as_reported(results)
        procedure = _as_tested(results, name, procedure)
        notes = [] if procedure.is_built_in else _require_same_tacs(results, name, procedure)
    if results["weight"].any():
        oms, weights = members(results, POOLED)
    else:
        oms, weights = np.arange(results.sizes["om"]), np.ones(results.sizes["om"])
    fishery, years = fishery_of(results), results["year"].to_numpy().tolist()
    comparisons = []
    for series in dict.fromkeys([*COMPARED, *fishery.index_series.values()]):
        real = {y: v for y, v in records.get(series, {}).items() if y >= years[0]}
        real = {y: v for y, v in real.items() if y not in fishery.real(series)}
        if real and series not in results:
            notes.append(f"The results hold no {series}, so it was not compared.")
        if not real or series not in results:
            continue
        simulated = projected(results, series, name, oms)
        if series == "mean_length":
            base = range(
                fishery.mean_length_base[0], min(fishery.mean_length_base[1], max(real)) + 1
            )
            if not any(year in real for year in base):
                notes.append("mean_length has no value in its base period, so it was not compared.")
                continue
            level = np.mean([real[year] for year in base if year in real])
            real = {year: float(value / level) for year, value in real.items()}
            in_base = simulated[..., [year in base and year in real for year in years]]
            levels = mean_of_present(in_base.reshape(-1, in_base.shape[-1]))
            simulated = simulated / levels.reshape(*simulated.shape[:2], 1)
        for year, value in real.items():
            bounds = np.full(2, np.nan)
            if year in years:
                sample = Sample(simulated[..., years.index(year)], weights)
                bounds = sample.quantiles([(1 - envelope) / 2, (1 + envelope) / 2])
            if np.isnan(bounds).any():
                notes.append(f"No {series} was simulated for {year}, so it was not compared.")
            else:
                comparisons.append(Comparison(series, year, value, *bounds.tolist()))
    if samples := [name for name in records if name.startswith(SAMPLE_PREFIX)]:
        notes.append(f"Samples are not compared with the simulations: {listed(samples)}.")
    if results.sizes["replicate"] < MIN_REPLICATES:
        notes.append(f"Envelopes from fewer than {MIN_REPLICATES} replicates are too narrow.")
    return comparisons, notes


def _as_reported(results: xr.Dataset) -> xr.Dataset:
    """The cube with the catch that the manager saw, or with none if that was not kept."""
    if "reported_catch" in results:
        return results.assign(catch=results["reported_catch"])
    tables = [dict(fishery_of(results).implementation or {}), *study_of(results)["trials"].values()]
    is_misreported = any(table.get(name) for table in tables for name in REPORTING)
    return results.drop_vars("catch", errors="ignore") if is_misreported else results


def refitted_since(results: xr.Dataset, stock: Stock) -> list[str]:
    """The envelope of an earlier fit may be just what was agreed on, so this is only a note."""
    then = json.loads(results.attrs["data_fingerprints"])
    now = {n: m.provenance.get("data_fingerprint") for n, m in stock.operating_models.items()}
    shared = then.keys() & now.keys()
    if shared and all(then[name] == now[name] for name in shared):
        return []
    return ["The results are of other OMs than the stock's present ones, and so is the envelope."]


def _as_tested(results: xr.Dataset, name: str, procedure: Procedure) -> Procedure:
    """The settings must agree, though a tuned value may differ in digits that the solver left."""
    require_known(name, labels(results, "procedure"), "procedure")
    if any(failure.procedure == name for failure in failures_of(results)):
        raise InputError(f"{name} failed in this run, so there is no envelope to compare with")
    require_known(name, study_of(results)["procedures"], "procedure")
    tested = dict(study_of(results)["procedures"][name])
    tested["rule"] = tested["rule"].rpartition(":")[2]
    now = {"rule": procedure.rule_name, **json.loads(to_json(procedure.all_settings()))}
    timing = {"data_lag": 1, "tac_interval": 1, "per_replicate": False}
    tested, now = timing | tested, timing | now
    for change in unequal_settings(tested, now):
        key, then, given = change
        if (
            isinstance(then, float)
            and isinstance(given, float)
            and math.isclose(then, given, rel_tol=1e-5)
        ):
            procedure = procedure.with_settings(**{key: then})
        else:
            raise InputError(f"{name} was tested {change.with_then_and_now()}")
    return procedure


def _require_same_tacs(results: xr.Dataset, name: str, procedure: Procedure) -> list[str]:
    """A name says little about a function, so see that it still sets the TACs that it did."""
    unchecked = "The results hold no {}, so it was not checked that they tested this very code."
    if "tac" not in results:
        return [unchecked.format("tac")]
    fishery, years = fishery_of(results), results["year"].to_numpy().tolist()
    if "tac" in fishery.assumed:
        return [unchecked.format("replicate's own past")]
    some = results.sel(procedure=name).isel(replicate=slice(-(-REPLAYED // results.sizes["om"])))
    past = {
        series: some[series].transpose("year", "om", "replicate").to_numpy().reshape(len(years), -1)
        for series in fishery.observable | {"tag_releases"}
        if series in some
    }
    seed, deterministic = int(results.attrs["seed"]), study_of(results)["deterministic"]
    streams = [Streams(seed, n, 1, deterministic) for n in some["replicate"].to_numpy().tolist()]

    @lru_cache(8)
    def random(stream: str, count: int) -> Floats:
        return np.tile(np.hstack([each.draw(stream, count) for each in streams]), some.sizes["om"])

    logbook = Logbook(
        calendar_of(fishery),
        {*past, *fishery.ended},
        fishery.records,
        simulated_from=years[0],
        final_year=years[-1],
        replicates=past["tac"].shape[1],
        random=random,
    )
    for step, year in enumerate(years):
        if year not in fishery.real("tac"):
            try:
                data = logbook.seen_for(year, procedure.data_lag)
                control, tac, _ = loop.decide(procedure, data, logbook)
            except SeriesNeeded as need:
                return [unchecked.format(need.series)]
            except RuleFailure as failure:
                raise InputError(
                    f"the rule's code has changed since {name} was tested: on the simulated "
                    f"data it now fails for {year}: {failure.cause}"
                ) from None
            if control != "tac":
                return [unchecked.format("single TAC")]
            if not np.allclose(tac, past["tac"][step], rtol=1e-6, atol=0):
                raise InputError(
                    f"the rule's code has changed since {name} was tested: on the simulated "
                    f"data it now sets other TACs for {year}. Run it again."
                )
        logbook.add(year, {series: values[step] for series, values in past.items()})
    return []
