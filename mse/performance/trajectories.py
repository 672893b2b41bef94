"""What a statistic's formula sees: some replicates of one procedure."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mse.cube.results import dimensions_of, fishery_of
from mse.engine.plan import whole_number
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.support.errors import require_known
from operating_models.variables import (
    STANDARD,
    from_source,
    further_dimensions,
    is_variable,
    kind_of,
    member_of,
    one_part,
    variables_among,
    whole_of,
)

REFERENCES = ("k_sp", "b_msy", "harvest_rate_msy", "last_biomass", "f_bar_msy", "last_catch")
# Each derived series, with the stored variables that can give it.
DERIVED = {
    "spawning_biomass": [{"depletion"}],
    "depletion": [{"spawning_biomass"}],
    "b_over_bmsy": [{"spawning_biomass"}, {"depletion"}],
    "b_over_target": [{"spawning_biomass"}, {"depletion"}],
    "b_over_last": [{"spawning_biomass"}, {"depletion"}],
    "f_over_fmsy": [{"removals", "exploitable_biomass"}],
    "f_bar_over_fmsy": [{"f_bar"}],
    "kobe_green": [
        {"removals", "exploitable_biomass", b} for b in ("spawning_biomass", "depletion")
    ],
}
SERIES = tuple(dict.fromkeys([*STANDARD, *DERIVED]))
RATIOS: tuple[str, ...] = (
    "depletion",
    "b_over_bmsy",
    "b_over_target",
    "b_over_last",
    "f_over_fmsy",
    "kobe_green",
)
RATIOS += ("f_bar_over_fmsy", "depletion_by_stock", "effort", "effort_by_fleet")
# The reference point by which spawning biomass is divided to give each of these.
SCALES = {
    "depletion": "k_sp",
    "b_over_bmsy": "b_msy",
    "b_over_target": "b_target",
    "b_over_last": "last_biomass",
}


def sources(series: str, stored: Any) -> set[str] | None:
    """The variables among `stored` that give `series`, if any do."""
    options = [{whole_of(series)}, *DERIVED.get(series, [])]
    return next((each for each in options if all(name in stored for name in each)), None)


def parts_of(variable: str, fishery: Fishery) -> list[str]:
    """A series for each of its fleets, stocks, areas, ages or bins, or else itself alone."""
    if dimensions := further_dimensions(variable):
        return [one_part(variable, member) for member in fishery.labels(dimensions[0])]
    return [variable]


def further_series(results: xr.Dataset) -> list[str]:
    """Those that are plotted besides the usual ones: mean F, an effort, and each true part."""
    fishery = fishery_of(results)
    names = ["depletion_by_stock", "spawning_biomass_by_area", "f_bar", "catch_by_fleet"]
    names += ["tac_by_fleet", "effort", "effort_by_fleet"]
    return [part for name in names if name in results for part in parts_of(name, fishery)]


def _position_of(series: str, results: xr.Dataset) -> int | None:
    """Along its further dimension. None if the cube has been cut to other members."""
    variable = whole_of(series)
    members = results.variables[further_dimensions(variable)[0]].values.tolist()
    parts = [one_part(variable, member) for member in members]
    return parts.index(series) if series in parts else None


def target_symbol(fishery: Fishery) -> str:
    return (fishery.target.distinct_name or "target") if fishery.target else fishery.of_msy("B_MSY")


def target_output(fishery: Fishery, k_sp: Floats, b_msy: Floats) -> Floats:
    """The stated target as spawning output, or else B_MSY."""
    return fishery.target.as_depletion(k_sp) * k_sp if fishery.target else b_msy


def series_label(series: str, fishery: Fishery) -> str:
    derived = {
        "spawning_biomass": fishery.spawning_label,
        "depletion": "Depletion, B / K",
        "b_over_bmsy": fishery.of_msy("B / B_MSY"),
        "b_over_target": f"B / {target_symbol(fishery)}",
        "b_over_last": f"B / B{fishery.first_year - 1}",
        "f_over_fmsy": fishery.of_msy("F / F_MSY"),
        "f_bar_over_fmsy": fishery.of_msy("Mean F / F_MSY"),
        "kobe_green": "In the green quadrant of the Kobe plot",
    }
    if series in derived:
        return derived[series]
    variable, member = whole_of(series), member_of(series)
    kind, unit = kind_of(variable), fishery.unit_of(variable)
    if not (kind.label or member):
        return kind.long_name
    label = (kind.label or kind.long_name).replace("Spawning biomass", fishery.spawning_name)
    if variable == "f_bar" and fishery.fbar_ages:
        return "{}, ages {}–{}".format(label, *fishery.fbar_ages)
    return label + (f", {member}" if member else "") + ("" if unit == "1" else f" ({unit})")


def kobe_quadrant(status: Floats, pressure: Floats) -> Floats:
    """0 is green. Overfishing adds 1, and being overfished 2."""
    rounding = 1e-6  # so that a stock that rests exactly at MSY is green
    quadrant = 2 * (status < 1 - rounding) + (pressure > 1 + rounding)
    return np.where(np.isnan(status + pressure), np.nan, quadrant)


def fitted(results: xr.Dataset, series: str) -> Floats:
    """(OM, history year), NaN where the series has no history."""
    if f"history_{series}" in results:
        return results[f"history_{series}"].to_numpy()
    whole = f"history_{whole_of(series)}"
    if whole in results and (position := _position_of(series, results)) is not None:
        return results[whole].to_numpy()[..., position]
    if series == "f_bar_over_fmsy":
        return fitted(results, "f_bar") / results["f_bar_msy"].to_numpy()[:, None]
    if series == "b_over_target":
        levels = (results[name].to_numpy() for name in ("k_sp", "b_msy"))
        target = target_output(fishery_of(results), *levels)
        return fitted(results, "spawning_biomass") / target[:, None]
    if series in SCALES:
        return (results["history_spawning_biomass"] / results[SCALES[series]]).to_numpy()
    if series == "f_over_fmsy":
        rate = fitted(results, "removals") / fitted(results, "exploitable_biomass")
        return rate / results["harvest_rate_msy"].to_numpy()[:, None]
    return np.full(results["history_depletion"].shape, np.nan)


def has_real_past(series: str) -> bool:
    """Mean length takes the fit's, because an anchored OM's lengths have a level of their own."""
    is_data = from_source([series], "record", "sample") and not kind_of(series).stands_for
    return bool(is_data) and series != "mean_length"


class Trajectories:
    """Any variable of the cube as an attribute, (replicate, year), with `years` for labels.

    Also `b_over_bmsy`, `b_over_target`, `b_over_last` (the last fitted year), `f_over_fmsy` and
    `kobe_green`, and the reference points `k_sp`, `b_msy`, `b_target`, `harvest_rate_msy` and
    `last_biomass` as (replicate,). Where no target is stated, it is B_MSY. With `fbar_ages` there
    are also `f_bar_over_fmsy` and `f_bar_msy`. A variable by fleet, stock, area, age or bin has
    that as a third axis, and `between` and `at` take one part, as "catch_by_fleet[trawl]".
    """

    def __init__(
        self,
        results: xr.Dataset,
        fishery: Fishery,
        procedure: int,
        oms: Any,
        replicates: slice,
        block: Mapping[str, Floats] | None = None,
    ) -> None:
        """A piece of a cube. Variables are read from it only as they are used.

        `block` has that piece's variables (OM, replicate, year), where the cube has none.
        """
        self._block = block
        self._results, self._oms, self._where = results, oms, (procedure, oms, replicates)
        self._loaded: dict[str, Floats] = {}
        self.series_read: set[str] = set()
        self.series_lacking: list[str] = []  # kept here, because a formula may catch the error
        self.years, self.fishery = results.variables["year"].values, fishery
        self._stored = variables_among(block or results.variables)
        sizes = results.sizes
        self._shape = len(np.arange(sizes["om"])[oms]), len(range(sizes["replicate"])[replicates])

    def __getattr__(self, name: str) -> Floats:
        if name.startswith("_"):
            raise AttributeError(name)
        self.series_read.add(name)
        if name in self._loaded:
            return self._loaded[name]
        if name in REFERENCES and name in self._results.variables:
            values: Floats = np.broadcast_to(self._reference(name), self._shape).ravel()
        elif name == "b_target":
            values = target_output(self.fishery, self.k_sp, self.b_msy)
        elif name in self._stored:
            piece = self._block[name] if self._block else self._read(name)
            # Year by year, as the loop lays them out, and as statistics read them fastest.
            by_year = np.ascontiguousarray(np.moveaxis(piece, 2, 0))
            values = by_year.reshape(len(self.years), -1, *piece.shape[3:]).swapaxes(0, 1)
        elif member_of(name) and whole_of(name) in self._stored:
            values = self._part(name)
        elif sources(name, self._stored):
            values = self._derive(name)
        else:
            if name in DERIVED or is_variable(whole_of(name)):
                self.series_lacking.append(name)
            raise AttributeError(f"the results hold no '{name}'")
        values.flags.writeable = False
        self._loaded[name] = values
        return values

    def __len__(self) -> int:
        return self._shape[0] * self._shape[1]

    def _read(self, name: str) -> Floats:
        return self._results.variables[name].transpose(*dimensions_of(name))[self._where].values

    def _part(self, series: str) -> Floats:
        require_known(series, parts_of(whole_of(series), self.fishery), "series")
        whole, position = getattr(self, whole_of(series)), _position_of(series, self._results)
        return np.full(whole.shape[:2], np.nan) if position is None else whole[..., position]

    def _reference(self, name: str) -> Floats:
        """(OM, replicate), or (OM, 1) where there are no draws."""
        variables = self._results.variables
        if f"replicate_{name}" in variables:
            return variables[f"replicate_{name}"][self._where[1:]].values
        return variables[name].values[self._oms, None]

    def _derive(self, name: str) -> Floats:
        if name == "spawning_biomass":
            return self.depletion * self.k_sp[:, None]
        if name == "kobe_green":
            quadrant = kobe_quadrant(self.b_over_bmsy, self.f_over_fmsy)
            return np.where(np.isnan(quadrant), np.nan, quadrant == 0)
        if name == "f_bar_over_fmsy":
            return self.f_bar / self.f_bar_msy[:, None]
        if name == "f_over_fmsy":
            # A stock that has been fished to nothing is not being fished lightly.
            exploitable = self.exploitable_biomass
            nothing = 1e-13 * exploitable.max(axis=1, keepdims=True) + 1e-300
            rate = np.where(exploitable < nothing, 1, self.removals / np.fmax(exploitable, nothing))
            return rate / self.harvest_rate_msy[:, None]
        return self.spawning_biomass / getattr(self, SCALES[name])[:, None]

    def between(self, series: str, first: int, last: int) -> Floats:
        """(replicate, year) from `first` to `last`. The past is real data, or else the fit."""
        start, values = self.years[0], getattr(self, series)
        first, last = (whole_number("year", year, -9999, 99_999) for year in (first, last))
        if not first <= last <= self.years[-1]:
            raise IndexError(f"{first} to {last}: give years in order, up to {self.years[-1]}")
        if values.ndim > 2:
            raise IndexError(f"name one part of {series}, as {parts_of(series, self.fishery)[0]}")
        future = values[:, max(first - start, 0) : max(last + 1 - start, 0)]
        past = [self._past(series, year) for year in range(first, min(last + 1, start))]
        return np.vstack([*past, future.T]).T if past else future

    def at(self, series: str, year: int) -> Floats:
        return self.between(series, year, year)[:, 0]

    def knows(self, series: str, year: int) -> bool:
        """Whether `between` can reach back to `year`."""
        try:
            self.at(series, year)
        except LookupError:
            return False
        return True

    def _past(self, series: str, year: int) -> Floats:
        if series in ("tac", "catch") and {series, "tac"} <= set(self.fishery.assumed):
            if year == self.years[0] - 1:
                return self.last_catch
            raise LookupError(f"the cube lacks each replicate's own {series} in {year}")
        if has_real_past(series):
            return np.full(len(self), self.fishery.real(series).get(year, np.nan))
        if year == self.years[0] - 1 and series in ("spawning_biomass", *SCALES):
            return self.last_biomass / (getattr(self, SCALES[series]) if series in SCALES else 1)
        years = self._results["history_year"].to_numpy().tolist()
        if year not in years:
            raise LookupError(f"the fitted history of {series} starts in {years[0]}, after {year}")
        if "replicate_k_sp" in self._results and whole_of(series) not in (
            "removals",
            "catch_by_fleet",
        ):
            raise LookupError(
                f"an OM is a sample of draws, and the cube has only the median of {series} in "
                f"{year}, not each replicate's own"
            )
        by_om = fitted(self._results, series)[self._oms, years.index(year)]
        return np.repeat(by_om, self._shape[1])
