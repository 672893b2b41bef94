"""Which samples of ages or lengths are taken, and the real ones that a stock already has."""

import re
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from operating_models.support.errors import InputError
from operating_models.support.settings_file import NonNegative, Settings, Span

MAX_BINS, MAX_SIZE, MAX_SAMPLES = 200, 10_000, 20


def as_sample_name(label: str) -> str:
    """For the real samples of a fit, whose labels may be anything."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", label)
    return (name if name[:1].isalpha() else f"s{name}")[:40]


def check_sample_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", str(name)):
        raise InputError(
            f"name a sample with a letter, and up to 39 letters, digits or _: {name!r}"
        )
    return name


class SampleDesign(Settings):
    """Ages or lengths from one fleet's landings, or from the fish that an index follows. With
    `size` they are counts. With `index` and `sd` they are that index by bin. With `mean_above` and
    `sd` they are one mean length a year. A year in which the fleet lands nothing has none."""

    fleet: str | None = None
    """The legal fleet whose landings are sampled. Give this or `index`."""
    index: str | None = None
    """The index, such as a survey, whose fish are sampled. It is sampled in the years when it has a
    value, unless `every` or `years` is given."""
    by: Literal["age", "length"]
    """What is measured."""
    size: Annotated[int, Field(ge=1, le=MAX_SIZE)] | None = None
    """The number of fish in each year's sample, which is multinomial."""
    effective_size: Annotated[float, Field(gt=1)] | None = None
    """Makes the counts Dirichlet-multinomial, with proportions as uncertain as those of this many
    independent fish. It must be below `size`. By default there is no overdispersion."""
    sd: Annotated[float, Field(ge=0, le=3)] | None = None
    """In place of `size`, the log-scale error of each bin of an index, or of a mean length. Errors
    are independent, and their median is 1."""
    mean_above: NonNegative | None = None
    """Gives the mean length of the fish that are longer than this, in place of counts."""
    bins: Annotated[tuple[float, ...], Field(min_length=1, max_length=MAX_BINS)] | None = None
    """The ages, or the lower edges of the length classes, as a list or as in
    `{ first = 30, last = 150, width = 5 }`. The last is a plus group. The first takes all smaller
    fish too, except in an index by age. By default, those of the real samples, or else the ages of
    the stock."""
    ageing_cv: Annotated[float, Field(ge=0, le=1)] = 0.0
    """The age that is read is normal about the true one with this CV, and is then rounded."""
    length_cv: Annotated[float, Field(ge=0, le=1)] | None = None
    """Length at age is normal about the gear's mean with this CV. Samples of lengths need it."""
    every: Annotated[int, Field(ge=1, le=100)] | None = None
    """A sample is taken every so many years, starting with the first projected one. By default,
    every year."""
    years: tuple[int, ...] | None = None
    """In place of `every`, the only projected years that have a sample."""
    data: str | None = None
    """A file of real samples, with `year` and a column for each bin. By default, those of this name
    that the stock was fitted to, if any."""
    simulate_past: Span | None = None
    """Those of these fitted years that have no real sample get one that is simulated from the OM's
    fitted past, and a caveat says so. By default they have none."""

    @field_validator("bins", mode="before")
    @classmethod
    def _spelt_out(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        ends = {"width": 1} | given
        is_sound = ends.keys() == {"first", "last", "width"}
        if not (is_sound and all(isinstance(x, int | float) for x in ends.values())):
            raise ValueError("give a list, or the numbers first, last and width")
        count = (ends["last"] - ends["first"]) / ends["width"] if ends["width"] > 0 else 0
        if not (1 <= count < MAX_BINS and np.isclose(count, round(count))):
            raise ValueError(f"from first to last must be 1 to {MAX_BINS - 1} whole widths")
        return np.linspace(ends["first"], ends["last"], round(count) + 1).round(9).tolist()

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        is_mean, bins = self.mean_above is not None, self.bins or ()
        for is_wrong, cause in (
            ((self.fleet is None) == (self.index is None), "give either `fleet` or `index`"),
            ((self.size is None) == (self.sd is None), "give either `size` or `sd`"),
            (self.every and self.years is not None, "give `every` or `years`, not both"),
            (is_mean and (self.by == "age" or self.size), 'mean_above needs by = "length" and sd'),
            (is_mean and bins not in ((), (self.mean_above,)), "bins: a mean length has none"),
            (self.fleet and not (self.size or is_mean), "sd: a fleet's sample needs `size`"),
            ((self.effective_size or 0) >= (self.size or 1), "effective_size must be below size"),
            (self.by == "length" and self.ageing_cv, "ageing_cv: this sample is of lengths"),
            (self.by == "age" and self.length_cv is not None, "length_cv: this sample is of ages"),
            (self.by == "length" and self.length_cv is None, "a sample of lengths needs length_cv"),
            ((np.diff(bins) <= 0).any(), "bins: each must be above the one before"),
            (self.by == "age" and any(age % 1 for age in bins), "bins: ages are whole numbers"),
        ):
            if is_wrong:
                raise ValueError(cause)
        return self

    @property
    def concentration(self) -> float:
        """The sum of the Dirichlet's parameters, from Var = N p (1 - p) (N + a) / (1 + a)."""
        if not (self.size and self.effective_size):
            return np.inf
        return self.size * (self.effective_size - 1) / (self.size - self.effective_size)

    def is_due(self, year: int, first_year: int) -> bool:
        if year < first_year:
            first, last = self.simulate_past or (0, -1)
            return first <= year <= last
        if self.years is not None:
            return year in self.years
        return (year - first_year) % (self.every or 1) == 0


class RealSample(Settings):
    by: Literal["age", "length"]
    bins: tuple[float, ...]
    by_year: dict[int, tuple[float, ...]]  # counts, or an index by bin
    # Where a fit says so:
    fleet: str | None = None  # "" for a survey that is no fleet
    is_index: bool | None = None  # by bin, and not counts
