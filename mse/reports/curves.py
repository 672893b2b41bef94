"""Each procedure's change of TAC against an indicator, ready for the page."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.results import fishery_of, labels, study_of
from mse.engine.plan import calendar_of
from mse.performance.trajectories import Trajectories
from mse.reports.rule_words import series_in_words
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.support.errors import spans
from operating_models.variables import BY_RELEASE
from procedures.observations import REAL_LENGTH, mean_of_present

MOST_DECISIONS, MEAN_OF = 400, 3
CHANGE = "Change in TAC (%)"


def curves_of(results: xr.Dataset, name: str, response: Mapping[str, Any]) -> dict[str, Any]:
    """The curves that the run stored, or else some of the simulated decisions."""
    fishery = fishery_of(results)
    if not (curves := response.get("curves")):
        return _simulated(results, name, fishery)
    moving = [curve for curve in curves if np.ptp(curve["tac"]) > 0]
    last, unit = response["last_tac"], fishery.mass_unit
    note = (
        f"Its own answer for {response['year']} if the indicator had one made-up value in all the "
        f"years named, with its limits and a last TAC of {last:,.7g} {unit}. Other data are held "
        f"at their real values, or else at those of {response['om']} with no noise. A rule that "
        "reads a trend answers the real data differently, and later years may differ."
    )
    if not moving:
        note += " Here the indicator does not move the TAC."
    plots = [_plot(curve, last, fishery) for curve in moving or curves[:1]]
    return {"plots": plots, "note": note, "simulated": False}


def _plot(curve: Mapping[str, Any], last: float, fishery: Fishery) -> dict[str, Any]:
    x, tac = np.array(curve["x"]), np.array(curve["tac"])
    words = series_in_words(curve["indicator"], fishery)
    units = {"biomass_estimate": fishery.spawning_in, REAL_LENGTH: fishery.length_unit}
    unit = f" ({units[curve['indicator']]})" if curve["indicator"] in units else ""
    label = f"{words[0].upper()}{words[1:]}{unit}, {spans(curve['years'])}"
    if curve["indicator"] == BY_RELEASE:
        label = "Multiple of all past tag recaptures"
    return {
        "across": label,
        "up": CHANGE if last else f"TAC ({fishery.mass_unit})",
        "recent": curve["recent"],
        "points": _rounded(x, 100 * (tac / last - 1) if last else tac, tac),
    }


def _simulated(results: xr.Dataset, name: str, fishery: Fishery) -> dict[str, Any]:
    table = study_of(results)["procedures"].get(name, {})
    lag, first = table.get("data_lag", 1), calendar_of(fishery).first_decision
    years = range(first, int(results["year"][-1]) + 1, table.get("tac_interval", 1))
    nothing = {"plots": [], "note": "These results hold no plot of its response to an indicator."}
    if not years or "tac" not in results or "cpue" not in results:
        return nothing
    oms, procedure = np.arange(results.sizes["om"]), labels(results, "procedure").index(name)
    replicates = slice(max(MOST_DECISIONS // (len(years) * len(oms)), 1))
    run = Trajectories(results, fishery, procedure, oms, replicates)
    seen = [mean_of_present(run.between("cpue", y - lag - MEAN_OF + 1, y - lag)) for y in years]
    tac, last = (np.array([run.at("tac", year - back) for year in years]) for back in (0, 1))
    change = 100 * (tac / np.where(last > 0, last, np.nan) - 1)
    if not (points := _rounded(np.ravel(seen), change.ravel(), tac.ravel())):
        return nothing
    plot = {"across": f"Mean CPUE of the last {MEAN_OF} years seen", "up": CHANGE, "points": points}
    note = (
        "Some of its simulated decisions, from every OM and year, with nothing held fixed. These "
        "results hold no curve of the rule, which may read other things than this mean."
    )
    return {"plots": [plot], "note": note, "simulated": True}


def _rounded(*columns: Floats) -> list[list[float]]:
    """Rows of indicator, change and TAC, without those that have a gap."""
    rows = np.column_stack(columns)
    return [[float(f"{x:.6g}") for x in row] for row in rows[np.isfinite(rows).all(axis=1)]]
