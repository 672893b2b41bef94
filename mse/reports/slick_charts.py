"""The six charts of a Slick file. Their arrays run: replicate, OM, procedure, indicator, year."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mse.cube.results import fishery_of, has_f_msy, labels, study_of
from mse.performance.custom import statistics_of
from mse.performance.definitions import limit_of
from mse.performance.headline import headline_statistics
from mse.performance.replicate_values import by_replicate
from mse.performance.statistic import Statistic
from mse.performance.table import groups_with_results, pool_weights
from mse.performance.trajectories import (
    DERIVED,
    Trajectories,
    fitted,
    has_real_past,
    parts_of,
    series_label,
    sources,
)
from mse.reports.rds import EmptyArray, Object, Text
from operating_models.support.arrays import Floats
from operating_models.support.errors import require_known
from operating_models.variables import variables_among

PACKAGE = "Slick"
KOBE = ("b_over_bmsy", "f_over_fmsy")  # across, then up
SERIES = ("depletion", *KOBE, "spawning_biomass", "tac", "catch", "cpue")
RISKS = ("p_ever_below_limit", "p_final_below_bmsy", "p_closure", "p_large_cut")
FEWEST_SPOKES = 3
QUILT_COLOURS = "#56B4E9", "#FFFFFF"  # of the highest value and the lowest
NO_NUMBERS = np.empty(0)


class Indicator(NamedTuple):
    code: str
    label: str
    description: str


def positions(chosen: Sequence[str], among: Sequence[str]) -> Floats:
    """As R counts them."""
    return np.array([among.index(name) + 1.0 for name in chosen])


def _chart(
    name: str,
    indicators: Sequence[Indicator],
    values: Callable[[], Floats],
    first: Sequence[str] = (),
    **slots: object,
) -> Object:
    """A chart with no indicators is unused. It opens with those in `first`, if there are any."""
    codes = [each.code for each in indicators]
    texts = zip(*(indicators or [Indicator("", "", "")]), strict=True)
    first = [code for code in first if code in codes]
    presets = {"Headline": positions(first, codes), "All": positions(codes, codes)} if first else {}
    common: dict[str, object] = {
        **dict(zip(("Code", "Label", "Description"), map(Text, texts), strict=True)),
        "Value": values() if indicators else EmptyArray(),
        "Preset": presets,
        "Misc": [],
    }
    return Object(name, PACKAGE, common | slots)


def _described(statistic: Statistic) -> Indicator:
    label = statistic.label or statistic.name
    return Indicator(statistic.name, label, statistic.description or label)


class Charts:
    """What the charts show. Nothing is read from the cube until one is asked for."""

    def __init__(self, results: xr.Dataset, series: Sequence[str] | None) -> None:
        self.results, self.fishery = results, fishery_of(results)
        self.known, self.headline = statistics_of(results), list(headline_statistics(results))
        held = [
            part
            for name in dict.fromkeys([*variables_among(results), *DERIVED])
            if sources(name, results)
            for part in (parts_of(name, self.fishery) if name in results else [name])
        ]
        if not has_f_msy(results):
            held = [name for name in held if name not in ("f_over_fmsy", "kobe_green")]
        series = [
            p for n in series or () for p in (parts_of(n, self.fishery) if n in results else [n])
        ]
        for name in series:
            require_known(name, held, "variable")
        stated = ["b_over_target"] if self.fishery.target else []
        usual = [name for name in (*SERIES, *stated) if name in held] or held
        self.series = list(dict.fromkeys(series or usual))
        self.kobe_series = KOBE if set(KOBE) <= set(held) else ()
        self.numbers = [s for s in self.known.values() if not (s.probability or s.over_years)]
        self.years, history_years = results["year"].to_numpy(), results["history_year"].to_numpy()
        self.is_shown = history_years >= min(self.fishery.data_from, history_years[-1])
        self.past_years = history_years[self.is_shown]

    @property
    def values_per_replicate(self) -> int:
        each = len(self.numbers) + len(self.kobe_series) * len(self.years)
        each += len(self.series) * (len(self.past_years) + len(self.years))
        return each * self.results.sizes["om"] * self.results.sizes["procedure"]

    def by_replicate(self, replicates: int) -> dict[str, Object]:
        sample = self.results.isel(replicate=slice(replicates))
        charts = self._boxplot(sample), self._kobe(sample), self._timeseries(sample)
        return {chart.name: chart for chart in charts}

    def by_om(self, table: pd.DataFrame) -> dict[str, Object]:
        """`table` is `statistics(results)`."""
        keys = [labels(self.results, "om"), labels(self.results, "procedure"), list(self.known)]
        medians = table.set_index(["om", "procedure", "statistic"])["median"]
        values = medians.reindex(pd.MultiIndex.from_product(keys)).to_numpy(float)
        values = values.reshape([len(each) for each in keys])
        every = [_described(statistic) for statistic in self.known.values()]
        first = [*self.headline, "p_final_below_limit"]
        look = {"Color": Text(QUILT_COLOURS), "MinValue": NO_NUMBERS, "MaxValue": NO_NUMBERS}
        scores = self._scores(dict(zip(self.known, np.moveaxis(values, -1, 0), strict=True)))
        charts = (
            _chart("Quilt", every, lambda: values, first, **look),
            _chart("Spider", list(scores), lambda: np.stack(list(scores.values()), axis=-1)),
            _chart("Tradeoff", every, lambda: values),
        )
        return {chart.name: chart for chart in charts}

    def _scores(self, medians: Mapping[str, Floats]) -> dict[Indicator, Floats]:
        """Each (OM, procedure) from 0 to 1, with higher the better, since Spider averages them."""
        scores = {}
        for name in (each for each in self.headline if each.startswith("mean_")):
            _, label, sentence = _described(self.known[name])
            best = np.fmax.reduce(medians[name], axis=1, keepdims=True)
            sentence += " Its median is divided by the highest of any procedure under the same OM."
            indicator = Indicator(f"relative_{name}", f"{label} / highest", sentence)
            scores[indicator] = medians[name] / np.where(best > 0, best, 1)
        risks = [name.replace("bmsy", "target") for name in RISKS] if self.fishery.target else RISKS
        for name in (each for each in risks if each in self.known):
            _, label, sentence = _described(self.known[name])
            if self.known[name].probability and self.known[name].better == "lower":
                indicator = Indicator(f"not_{name}", f"1 − {label}", f"1 less this: {sentence}")
                scores[indicator] = 1 - medians[name]
        return scores if len(scores) >= FEWEST_SPOKES else {}

    def _boxplot(self, sample: xr.Dataset) -> Object:
        found = [by_replicate(sample, p, self.numbers) for p in range(sample.sizes["procedure"])]
        # A function of the user's may turn out to give events, which have no box.
        kept = [n for n, own in enumerate(found[0]) if own.ndim == 2 and own.dtype != bool]

        def values() -> Floats:
            stacked = np.array([[own[n] for n in kept] for own in found], dtype=float)
            for procedure, own in enumerate(stacked):
                ran = groups_with_results(sample, procedure, pool_weights(sample))[:-1]
                own[:, ~ran] = np.nan
            return stacked.transpose(3, 2, 0, 1)  # from (procedure, indicator, OM, replicate)

        indicators = [_described(self.numbers[n]) for n in kept]
        return _chart("Boxplot", indicators, values, self.headline, Defaults=["overall", "boxplot"])

    def _kobe(self, sample: xr.Dataset) -> Object:
        is_used = bool(self.kobe_series)
        return _chart(
            "Kobe",
            self._named(self.kobe_series),
            lambda: self._future(sample, KOBE),
            Time=self.years.astype(float) if is_used else NO_NUMBERS,
            TimeLab="Year",
            Target=np.ones(2),
            Limit=None,
            Defaults=["overall"],
            TimeTerminal=NO_NUMBERS,
        )

    def _timeseries(self, sample: xr.Dataset) -> Object:
        def values() -> Floats:
            future = self._future(sample, self.series)
            past = np.stack([self._past(name) for name in self.series], axis=1)[None, :, None]
            past = np.broadcast_to(past, (*future.shape[:-1], len(self.past_years)))
            return np.concatenate([past, future], axis=-1)

        limit = limit_of(self.fishery, study_of(sample).get("limit"))
        limits, targets = {limit.series: limit.value}, dict.fromkeys((*KOBE, "b_over_target"), 1.0)
        if target := self.fishery.target:
            targets[target.series] = target.value
        return _chart(
            "Timeseries",
            self._named(self.series),
            values,
            Time=np.append(self.past_years, self.years).astype(float),
            TimeNow=self.past_years[-1:].astype(float),
            TimeLab="Year",
            Target=np.array([targets.get(name, np.nan) for name in self.series]),
            Limit=np.array([limits.get(name, np.nan) for name in self.series]),
            RefPoints=[],
        )

    def _named(self, series: Sequence[str]) -> list[Indicator]:
        indicators = []
        for name in series:
            label = series_label(name, self.fishery)
            past = "real data" if has_real_past(name) else "the OM's fit"
            ratio = " This is a ratio of harvest rates." if name == "f_over_fmsy" else ""
            indicators.append(Indicator(name, label, f"{label}.{ratio} Any past is {past}."))
        return indicators

    def _future(self, sample: xr.Dataset, series: Sequence[str]) -> Floats:
        shape = len(series), sample.sizes["om"], sample.sizes["replicate"], len(self.years)
        values = np.empty((sample.sizes["procedure"], *shape))
        for procedure, own in enumerate(values):
            run = Trajectories(sample, self.fishery, procedure, slice(None), slice(None))
            own[:] = np.reshape([getattr(run, name) for name in series], shape)
        return values.transpose(3, 2, 0, 1, 4)

    def _past(self, series: str) -> Floats:
        """(OM, year)."""
        if not has_real_past(series):
            return fitted(self.results, series)[:, self.is_shown]
        real = [self.fishery.real(series).get(year, np.nan) for year in self.past_years]
        return np.tile(real, (self.results.sizes["om"], 1))
