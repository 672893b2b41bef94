"""The standard statistics. Their years come from the stock."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from mse.engine.plan import calendar_of
from mse.performance.by_part import by_area_and_fleet, by_stock
from mse.performance.statistic import (
    DEFAULT_LIMIT,
    Statistic,
    aav,
    chances_below,
    ever_below,
    lowest_between,
    mean_between,
    value_in,
    yearly_below,
)
from mse.performance.summaries import OverYears
from mse.performance.trajectories import RATIOS, Trajectories, series_label, target_symbol
from operating_models.stock.fishery import Fishery
from operating_models.support.errors import located
from operating_models.support.settings_file import validate
from operating_models.targets import ReferencePoint

LARGE_CUT = 0.2
EARLY_YEARS = 5


def limit_of(fishery: Fishery, depletion: float | None = None) -> ReferencePoint:
    """A depletion that a study or a call gives comes before the stock's own limit."""
    if depletion is None:
        return fishery.limit or ReferencePoint(share_of_k=DEFAULT_LIMIT)
    with located("limit"):
        return validate(ReferencePoint, {"share_of_k": float(depletion)})


def standard_statistics(
    fishery: Fishery, final_year: int, limit: float | None = None, large_cut: float = LARGE_CUT
) -> dict[str, Statistic]:
    first = fishery.summary_from
    lengths = {length for length in fishery.horizons if first + length - 1 <= final_year}
    ends = [
        first + length - 1 for length in sorted({*lengths, final_year - first + 1}, reverse=True)
    ]
    every = (
        *_biomass(fishery, ends),
        *_catches(fishery, ends),
        *_cpue(fishery, ends),
        *_risks(fishery, final_year, limit_of(fishery, limit)),
    )
    later = (
        *_target(fishery, ends),
        *_kobe(fishery, ends),
        *_decisions(fishery, final_year, large_cut),
        *_ices_risks(fishery, final_year, limit_of(fishery, limit)),
        *_mean_f(fishery, final_year),
        *by_stock(fishery, final_year, limit_of(fishery, limit)),
        *by_area_and_fleet(fishery, final_year),
    )
    return {s.name: s for s in every} | {s.name: replace(s, gives_way=True) for s in later}


def _against(fishery: Fishery, series: str) -> tuple[str, str]:
    """The symbol of the level that a series is a ratio to, and that level in words."""
    last = fishery.first_year - 1
    if series == "b_over_target" and fishery.target:
        return target_symbol(fishery), _in_words("target", fishery.target, fishery)
    return {
        "depletion": ("K", "its unfished level"),
        "b_over_last": (f"B{last}", f"its level in {last}"),
        "b_over_bmsy": (fishery.of_msy("B_MSY"), f"the level that gives {fishery.msy_in_words}"),
    }[series]


def _in_words(role: str, point: ReferencePoint, fishery: Fishery) -> str:
    amount = point.amount(fishery.spawning_in)
    if point.share_of_k:
        amount = f"{point.share_of_k * 100:g}% of its unfished level"
    if point in (fishery.target, fishery.limit):
        return f"the {role} {point.name or ''}".strip() + f" ({amount})"
    return amount


def _status(fishery: Fishery, name: str, series: str, year: int) -> Statistic:
    symbol, words = _against(fishery, series)
    sentence = f"{fishery.spawning_name} in {year} divided by {words}."
    formula, label = partial(value_in, series, year, 1.0), f"B{year} / {symbol}"
    return Statistic(name, formula, label, sentence, (series,), "higher", ratio=True)


def _biomass(fishery: Fishery, ends: list[int]) -> Iterator[Statistic]:
    status = partial(_status, fishery)
    yield status("final_depletion", "depletion", ends[0])
    yield status(f"final_over_{fishery.first_year - 1}", "b_over_last", ends[0])
    yield status("final_over_bmsy", "b_over_bmsy", ends[0])
    for year in ends:
        yield status(f"b{year}_over_bmsy", "b_over_bmsy", year)
    for year in ends:
        yield status(f"depletion_{year}", "depletion", year)


def _target(fishery: Fishery, ends: list[int]) -> Iterator[Statistic]:
    if not fishery.target:
        return
    series = "b_over_target"
    yield _status(fishery, "final_over_target", series, ends[0])
    for year in ends:
        yield _status(fishery, f"b{year}_over_target", series, year)
    yield from chances_below(fishery, ends[0], "target", series, 1.0, *_against(fishery, series))


def _catches(fishery: Fishery, ends: list[int]) -> Iterator[Statistic]:
    first, unit = fishery.summary_from, fishery.mass_unit
    for series, noun, words in (
        ("tac", "TAC", "catch limit"),
        ("catch", "catch", "legal landings"),
        ("removals", "removals", "mass taken from the stock, with depredation and illegal catch,"),
    ):
        for last in ends:
            yield Statistic(
                f"mean_{series}_{last - first + 1}",
                partial(mean_between, series, first, last),
                f"Mean {noun} {first}–{last} ({unit})",
                f"The average yearly {words} from {first} to {last}.",
                (series,),
                "higher",
            )
    for last in ends:
        yield Statistic(
            f"aav_{last - first + 1}",
            partial(aav, "catch", first, last),
            f"AAV {first}–{last}",
            f"The average change in landings from one year to the next, {first} to {last}, "
            "as a share of the earlier year's.",
            ("catch",),
            "lower",
            ratio=True,
        )
    for year in ends:
        yield Statistic(
            f"removals_{year}",
            partial(value_in, "removals", year, 1.0),
            f"Removals {year} ({unit})",
            f"The mass taken from the stock in {year}, with depredation and illegal catch.",
            ("removals",),
            "higher",
        )


def _cpue(fishery: Fishery, ends: list[int]) -> Iterator[Statistic]:
    real, (since, until) = fishery.real("cpue"), fishery.recent_years
    if fitted := [year for year in real if year < fishery.first_year]:
        for year in ends:
            yield Statistic(
                f"cpue_{year}_over_{max(fitted)}",
                partial(value_in, "cpue", year, real[max(fitted)]),
                f"CPUE {year} / {max(fitted)}",
                f"The catch rate in {year} divided by the one observed in {max(fitted)}.",
                ("cpue",),
                "higher",
                ratio=True,
            )
    if recent := [value for year, value in real.items() if since <= year <= until]:
        level, period = sum(recent) / len(recent), f"{since}–{until}"
        yield Statistic(
            "final_cpue_over_recent",
            partial(value_in, "cpue", ends[0], level),
            f"CPUE {ends[0]} / {period}",
            f"The catch rate in {ends[0]} divided by its observed average in {period}.",
            ("cpue",),
            "higher",
            ratio=True,
        )
        yield Statistic(
            "p_final_cpue_below_recent",
            partial(ever_below, "cpue", ends[0], ends[0], level),
            f"P(CPUE {ends[0]} < {period})",
            f"The chance that the catch rate in {ends[0]} is below its average in {period}.",
            ("cpue",),
            "lower",
            probability=True,
        )


def _risks(fishery: Fishery, last: int, limit: ReferencePoint) -> Iterator[Statistic]:
    first = fishery.summary_from
    period, spawning = f"from {first} to {last}", fishery.spawning_name.lower()
    for series, label, words in (
        ("depletion", "Lowest B / K", f"{spawning}, as a share of its unfished level,"),
        ("tac", f"Lowest TAC ({fishery.mass_unit})", "catch limit"),
    ):
        formula = partial(lowest_between, series, first, last)
        sentence = f"The lowest {words} in any year {period}."
        ratio = series in RATIOS
        yield Statistic(
            f"lowest_{series}", formula, label, sentence, (series,), "higher", ratio=ratio
        )
    named = limit.symbol(fishery.spawning_in), _in_words("limit", limit, fishery)
    yield from chances_below(fishery, last, "limit", limit.series, limit.value, *named)
    series = "b_over_bmsy"
    yield from chances_below(fishery, last, "bmsy", series, 1.0, *_against(fishery, series))


def _kobe(fishery: Fishery, ends: list[int]) -> Iterator[Statistic]:
    first, last = fishery.summary_from, ends[0]
    pressure, green = ("f_over_fmsy",), ("kobe_green",)
    for name, since, when in (("final", last, str(last)), ("mean", first, f"{first}–{last}")):
        yield Statistic(
            f"{name}_f_over_fmsy",
            partial(mean_between, "f_over_fmsy", since, last),
            f"{fishery.of_msy('F / F_MSY')} {when}",
            f"The harvest rate in {when} divided by the one that gives {fishery.msy_in_words}.",
            pressure,
            "lower",
            ratio=True,
        )
    b_msy, f_msy = fishery.of_msy("B_MSY"), fishery.of_msy("F_MSY")
    words = f"the stock is at or above {b_msy} and fished at no more than {f_msy}"
    for year in ends:
        formula, label = partial(value_in, "kobe_green", year, 1.0), f"P(Kobe green, {year})"
        sentence = f"The chance that {words} in {year}."
        yield Statistic(f"p_green_in_{year}", formula, label, sentence, green, "higher", True)
    for end in ends:
        formula, label = (
            partial(mean_between, "kobe_green", first, end),
            f"P(Kobe green, {first}–{end})",
        )
        sentence = f"The share of the years from {first} to {end} in which {words}."
        name = f"p_green_over_{end - first + 1}"
        yield Statistic(name, formula, label, sentence, green, "higher", True)


def _ever_cut(first: int, last: int, share: float, run: Trajectories) -> ArrayLike:
    tac = run.between("tac", first - 1, last)
    new, allowed = tac[:, 1:], tac[:, :-1] * (1 - share)
    # A rule that gives whole tonnes may round a cut of exactly this size down.
    is_rounded = (new == np.round(allowed)) & (new > 0.98 * allowed)
    return ((new < allowed * (1 - 1e-9)) & ~is_rounded).any(axis=1)


def _decisions(fishery: Fishery, last: int, large_cut: float) -> Iterator[Statistic]:
    first, needs = calendar_of(fishery).first_decision, ("tac",)
    if first > last:
        return
    closure, cut = partial(ever_below, "tac", first, last, 1e-300), f"{large_cut * 100:g}%"
    for name, formula, label, words in (
        ("closure", closure, "P(closure)", "is 0"),
        (
            "large_cut",
            partial(_ever_cut, first, last, large_cut),
            f"P(cut over {cut})",
            f"falls by more than {cut} in one step",
        ),
    ):
        sentence = f"The chance that the catch limit {words} at least once from {first} to {last}."
        yield Statistic(f"p_{name}", formula, label, sentence, needs, "lower", True)
    for year in range(first, min(first + EARLY_YEARS, last + 1)):
        label, sentence = f"TAC {year} ({fishery.mass_unit})", f"The catch limit in {year}."
        formula = partial(value_in, "tac", year, 1.0)
        yield Statistic(f"tac_{year}", formula, label, sentence, needs, "higher")


def _ices_risks(fishery: Fishery, last: int, limit: ReferencePoint) -> Iterator[Statistic]:
    """Prob1 to Prob3 of ICES's guidelines for MSE, where the limit is a stated biomass."""
    if limit.series != "spawning_biomass":
        return
    first, symbol = fishery.summary_from, limit.symbol(fishery.spawning_in)
    below = f"{fishery.spawning_name.lower()} is below {_in_words('limit', limit, fishery)}"
    risks: list[tuple[Callable[..., ArrayLike], OverYears | None, str]] = [
        (yearly_below, "all", f"The average over the years of the chance that {below}"),
        (ever_below, None, f"The chance that {below} at least once"),
        (yearly_below, "highest", f"The largest of the yearly chances that {below}"),
    ]
    for number, (event, over_years, words) in enumerate(risks, 1):
        yield Statistic(
            f"ices_risk_{number}",
            partial(event, limit.series, first, last, limit.value),
            f"ICES risk {number}, B < {symbol}",
            f"{words}, from {first} to {last}.",
            (limit.series,),
            "lower",
            probability=True,
            over_years=over_years,
        )


def _mean_f(fishery: Fishery, last: int) -> Iterator[Statistic]:
    if not fishery.fbar_ages:
        return
    first, ages = fishery.summary_from, "ages {} to {}".format(*fishery.fbar_ages)
    at_msy = f", divided by the one that gives {fishery.msy_in_words}"
    for name, since, when in (("final", last, str(last)), ("mean", first, f"{first}–{last}")):
        for series, more in (("f_bar", ""), ("f_bar_over_fmsy", at_msy)):
            yield Statistic(
                f"{name}_{series}",
                partial(mean_between, series, since, last),
                f"{series_label(series, fishery)}, {when}",
                f"The mean fishing mortality of {ages} in {when}{more}.",
                (series,),
                "lower",
                ratio=bool(more),
            )
