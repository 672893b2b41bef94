"""The standard statistics. Their years come from the stock."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mse.engine.plan import calendar_of
from mse.performance.summaries import OverYears
from mse.performance.trajectories import RATIOS, Trajectories, target_symbol
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.support.display import Card, Shown
from operating_models.support.errors import located, require_known
from operating_models.support.settings_file import validate
from operating_models.targets import ReferencePoint
from procedures.observations import mean_of_present

DEFAULT_LIMIT = 0.2
LARGE_CUT = 0.2
EARLY_YEARS = 5
Better = Literal["higher", "lower", "neither"]
YEARS_IN_WORDS = {
    "all": "over all years",
    "lowest": "in the year when it is lowest",
    "highest": "in the year when it is highest",
}
_WORST_YEAR: dict[str, OverYears] = {"higher": "lowest", "lower": "highest", "neither": "all"}


@dataclass(frozen=True)
class Statistic(Shown):
    """A number for each replicate, by which procedures are compared.

    Args:
        name: Its name in tables, measures and objectives.
        formula: A function that takes the trajectories and gives a number for each replicate.
        label: Its short name in figures and reports. By default, `name`.
        description: A sentence that says what it means.
        needs: The series that it reads, so that a tuning can leave out the rest. By default, any.
        better: "higher", "lower" or "neither".
        probability: The formula gives true or false, and the share of replicates is reported. It
            may then give an array by replicate and year.
        over_years: For a yearly event, whether to report its share over "all" years, or that of the
            year in which it is "lowest" or "highest". The default is the worst year where `better`
            says which that is, and otherwise all years.
        ratio: It has no unit, so two decimals say enough.
        gives_way: A user's own statistic of the same name replaces it.

    Example:
        peak = mse.Statistic("peak_tac", lambda run: run.tac.max(axis=1), better="higher")
        mse.statistics(results, [peak])
    """

    name: str
    formula: Callable[[Trajectories], ArrayLike]
    label: str = ""
    description: str = ""
    needs: tuple[str, ...] = ()
    better: Better = "neither"
    probability: bool = False
    over_years: OverYears | None = None
    ratio: bool = False
    gives_way: bool = False  # to a user's own statistic, whose name may be older than this one

    def __post_init__(self) -> None:
        require_known(self.better, get_args(Better), "value of better")
        require_known(self.year_reported, YEARS_IN_WORDS, "value of over_years")

    @property
    def year_reported(self) -> OverYears:
        return self.over_years or _WORST_YEAR[self.better]

    @property
    def has_unit(self) -> bool:
        return not (self.ratio or self.probability)

    def _headline(self) -> str:
        return f"Statistic {self.name}"

    def _card(self) -> Card:
        return Card({"Label": self.label, "Meaning": self.description, "Better": self.better})


def relative_changes(values: Floats) -> Floats:
    """Year-on-year changes. Staying closed counts as 0, and reopening, like closing, as 1."""
    before, after = values[:, :-1], values[:, 1:]
    return np.abs(after - before) / np.where(before > 0, before, np.where(after > 0, after, 1.0))


def mean_over_years(values: Floats) -> Floats:
    """Summed in order, so that the last digit does not depend on how the array is laid out."""
    total = values[:, 0].astype(float)
    for year in values.T[1:]:
        total += year
    return total / values.shape[1]


def _at(series: str, year: int, scale: float, run: Trajectories) -> Floats:
    return run.at(series, year) / scale


def _mean(series: str, first: int, last: int, run: Trajectories) -> Floats:
    return mean_over_years(run.between(series, first, last))


def _lowest(series: str, first: int, last: int, run: Trajectories) -> Floats:
    return run.between(series, first, last).min(axis=1)


def aav(series: str, first: int, last: int, run: Trajectories) -> Floats:
    """The mean change into each year from `first` to `last`, from the latest value before it."""
    values = run.between(series, first - run.knows(series, first - 1), last)
    if not np.isnan(values).any():
        has_change = values.shape[1] > 1
        return mean_over_years(relative_changes(values)) if has_change else np.nan * values[:, 0]
    carried = carried_forward(values)
    unknown = np.isnan(carried[:, :-1] + values[:, 1:])
    return mean_of_present(np.where(unknown, np.nan, relative_changes(carried)))


def carried_forward(values: Floats) -> Floats:
    """Each gap filled with the latest value before it."""
    years = np.where(np.isnan(values), 0, np.arange(values.shape[1]))
    return np.take_along_axis(values, np.maximum.accumulate(years, axis=1), axis=1)


def is_below(values: Floats, limit: float) -> Floats:
    return np.where(np.isnan(values), np.nan, values < limit)


def _ever_below(series: str, first: int, last: int, limit: float, run: Trajectories) -> Floats:
    return is_below(_lowest(series, first, last, run), limit)


def _yearly_below(series: str, first: int, last: int, limit: float, run: Trajectories) -> ArrayLike:
    return run.between(series, first, last) < limit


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
        *(replace(each, gives_way=True) for each in _target(fishery, ends)),
        *(replace(each, gives_way=True) for each in _kobe(fishery, ends)),
        *(replace(each, gives_way=True) for each in _decisions(fishery, final_year, large_cut)),
    )
    return {statistic.name: statistic for statistic in every}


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
    formula, label = partial(_at, series, year, 1.0), f"B{year} / {symbol}"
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
    yield from _chances_below(fishery, ends[0], "target", series, 1.0, *_against(fishery, series))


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
                partial(_mean, series, first, last),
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
            partial(_at, "removals", year, 1.0),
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
                partial(_at, "cpue", year, real[max(fitted)]),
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
            partial(_at, "cpue", ends[0], level),
            f"CPUE {ends[0]} / {period}",
            f"The catch rate in {ends[0]} divided by its observed average in {period}.",
            ("cpue",),
            "higher",
            ratio=True,
        )
        yield Statistic(
            "p_final_cpue_below_recent",
            partial(_ever_below, "cpue", ends[0], ends[0], level),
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
        formula = partial(_lowest, series, first, last)
        sentence = f"The lowest {words} in any year {period}."
        ratio = series in RATIOS
        yield Statistic(
            f"lowest_{series}", formula, label, sentence, (series,), "higher", ratio=ratio
        )
    named = limit.symbol(fishery.spawning_in), _in_words("limit", limit, fishery)
    yield from _chances_below(fishery, last, "limit", limit.series, limit.value, *named)
    series = "b_over_bmsy"
    yield from _chances_below(fishery, last, "bmsy", series, 1.0, *_against(fishery, series))


def _chances_below(
    fishery: Fishery, last: int, name: str, series: str, level: float, symbol: str, words: str
) -> Iterator[Statistic]:
    first = fishery.summary_from
    period = f"from {first} to {last}"
    for kind, event, since, when, phrase in (
        ("ever", _ever_below, first, "ever", f"at least once {period}"),
        ("any_year", _yearly_below, first, "worst year", f"in the worst year {period}"),
        ("final", _ever_below, last, str(last), f"in {last}"),
    ):
        yield Statistic(
            f"p_{kind}_below_{name}",
            partial(event, series, since, last, level),
            f"P(B < {symbol}, {when})",
            f"The chance that {fishery.spawning_name.lower()} is below {words} {phrase}.",
            (series,),
            "lower",
            probability=True,
        )


def _kobe(fishery: Fishery, ends: list[int]) -> Iterator[Statistic]:
    first, last = fishery.summary_from, ends[0]
    pressure, green = ("f_over_fmsy",), ("kobe_green",)
    for name, since, when in (("final", last, str(last)), ("mean", first, f"{first}–{last}")):
        yield Statistic(
            f"{name}_f_over_fmsy",
            partial(_mean, "f_over_fmsy", since, last),
            f"{fishery.of_msy('F / F_MSY')} {when}",
            f"The harvest rate in {when} divided by the one that gives {fishery.msy_in_words}.",
            pressure,
            "lower",
            ratio=True,
        )
    b_msy, f_msy = fishery.of_msy("B_MSY"), fishery.of_msy("F_MSY")
    words = f"the stock is at or above {b_msy} and fished at no more than {f_msy}"
    for year in ends:
        formula, label = partial(_at, "kobe_green", year, 1.0), f"P(Kobe green, {year})"
        sentence = f"The chance that {words} in {year}."
        yield Statistic(f"p_green_in_{year}", formula, label, sentence, green, "higher", True)
    for end in ends:
        formula, label = partial(_mean, "kobe_green", first, end), f"P(Kobe green, {first}–{end})"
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
    closure, cut = partial(_ever_below, "tac", first, last, 1e-300), f"{large_cut * 100:g}%"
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
        formula = partial(_at, "tac", year, 1.0)
        yield Statistic(f"tac_{year}", formula, label, sentence, needs, "higher")
