"""What a statistic is, and the formulas from which the standard ones are made."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from mse.performance.summaries import OverYears
from mse.performance.trajectories import Trajectories
from operating_models.stock.fishery import Fishery
from operating_models.support.arrays import Floats
from operating_models.support.display import Card, Shown
from operating_models.support.errors import require_known
from procedures.observations import mean_of_present

DEFAULT_LIMIT = 0.2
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


def value_in(series: str, year: int, scale: float, run: Trajectories) -> Floats:
    return run.at(series, year) / scale


def mean_between(series: str, first: int, last: int, run: Trajectories) -> Floats:
    return mean_over_years(run.between(series, first, last))


def lowest_between(series: str, first: int, last: int, run: Trajectories) -> Floats:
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


def ever_below(series: str, first: int, last: int, limit: float, run: Trajectories) -> Floats:
    return is_below(lowest_between(series, first, last, run), limit)


def yearly_below(series: str, first: int, last: int, limit: float, run: Trajectories) -> ArrayLike:
    values = run.between(series, first, last)
    is_part = "[" in series  # which an OM, or a cube that was cut, may lack
    return (np.ma.masked_invalid(values) if is_part and np.isnan(values).any() else values) < limit


def chances_below(
    fishery: Fishery, last: int, name: str, series: str, level: float, symbol: str, words: str
) -> Iterator[Statistic]:
    first = fishery.summary_from
    period = f"from {first} to {last}"
    for kind, event, since, when, phrase in (
        ("ever", ever_below, first, "ever", f"at least once {period}"),
        ("any_year", yearly_below, first, "worst year", f"in the worst year {period}"),
        ("final", ever_below, last, str(last), f"in {last}"),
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
