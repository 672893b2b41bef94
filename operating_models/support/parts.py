"""Frozen records of arrays whose annotations name their dimensions, and checks on them.

The kernel does not check bounds, so a wrong shape that reached it could crash Python.
"""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Annotated, Any, ClassVar, Literal, Self, get_args, get_origin

import numpy as np

from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError, located, require_known
from operating_models.support.settings_file import as_whole

Limits = Mapping[str, tuple[float, float]]
POSITIVE, SHARE, ANY = (1e-300, math.inf), (0, 1), (-math.inf, math.inf)

# Leading dimensions may be left out, and any may have a size of 1. The last year holds for ever.
ByYear = Annotated[Any, ("draw", "year")]
ByAge = Annotated[Any, ("draw", "year", "age")]
ByFish = Annotated[Any, ("draw", "year", "group", "age")]


def arrays_of(record: Any) -> dict[str, tuple[str, ...]]:
    """The dimensions of each array of a dataclass."""
    kind: Any = type(record)
    return _arrays_of(kind)


@functools.cache
def _arrays_of(kind: type) -> dict[str, tuple[str, ...]]:
    annotated = (field for field in fields(kind) if get_origin(field.type) is Annotated)
    notes = {field.name: get_args(field.type)[1] for field in annotated}
    return {name: note for name, note in notes.items() if isinstance(note, tuple)}


@dataclass(frozen=True, kw_only=True, eq=False)
class Part:
    """Its arrays are padded to all their dimensions. They are 0 or more, unless `limits` say."""

    limits: ClassVar[Limits] = {}
    may_be_unset: ClassVar[tuple[str, ...]] = ()  # NaN in these means "not in this year"

    def __post_init__(self) -> None:
        for name, dimensions in arrays_of(self).items():
            if (given := getattr(self, name)) is not None:
                array = np.array(given, dtype=float, ndmin=len(dimensions))
                if len(array) > 1 and dimensions[0] == "draw" and (array == array[0]).all():
                    array = array[:1]
                object.__setattr__(self, name, array)
        for field in fields(self):
            if field.type is int and (whole := as_whole(getattr(self, field.name))) is not None:
                object.__setattr__(self, field.name, whole)
        for name, value in vars(self).items():
            if isinstance(value, list):
                object.__setattr__(self, name, tuple(value))

    def parts(self) -> Iterator[tuple[str, "Part"]]:
        """Those that it holds, each with its place."""
        for field in fields(self):
            value = getattr(self, field.name)
            if isinstance(value, Part):
                yield field.name, value
            elif isinstance(value, tuple):
                yield from (
                    (f"{field.name}.{n}", v) for n, v in enumerate(value) if isinstance(v, Part)
                )

    def with_rows(self, change: Callable[[str, Floats], Floats]) -> Self:
        """With `change(name, rows)` in place of each array by year, here and in all its parts."""

        def changed(name: str, value: Any) -> Any:
            if isinstance(value, Part):
                return value.with_rows(change)
            if isinstance(value, tuple):
                return tuple(changed(name, each) for each in value)
            is_by_year = value is not None and "year" in arrays_of(self).get(name, ())
            return change(name, value) if is_by_year else value

        own = {field.name: changed(field.name, getattr(self, field.name)) for field in fields(self)}
        return replace(self, **own)

    @property
    def years(self) -> int:
        """The most rows of any of its arrays. After so many years, nothing changes."""
        arrays = (getattr(self, n) for n, dims in arrays_of(self).items() if "year" in dims)
        own = [array.shape[1] for array in arrays if array is not None]
        return max([1, *own, *(part.years for _, part in self.parts())])

    @property
    def bytes(self) -> int:
        arrays = (getattr(self, name) for name in arrays_of(self))
        own = sum(array.nbytes for array in arrays if array is not None)
        return own + sum(part.bytes for _, part in self.parts())

    def require_sound_arrays(self, sizes: Mapping[str, int], may_be_nan: bool) -> None:
        for name, dimensions in arrays_of(self).items():
            if (values := getattr(self, name)) is None:
                continue
            fits = (
                n > 0 and n in (1, sizes.get(d, n))
                for d, n in zip(dimensions, values.shape, strict=False)
            )
            if values.ndim != len(dimensions) or not all(fits):
                raise InputError(f"{name} must be by {', '.join(dimensions)} (got {values.shape})")
            if name in self.may_be_unset:
                if (np.isnan(values) != np.isnan(values[0])).any():
                    raise InputError(f"{name} must be set in the same years in every draw")
                values = values[~np.isnan(values)]
            require_within(name, values, *self.limits.get(name, (0, math.inf)), may_be_nan)
        for field in fields(self):
            value = getattr(self, field.name)
            if get_origin(field.type) is Literal:
                require_known(value, get_args(field.type), field.name)
            elif field.type in (int, float):
                if field.type is int and not isinstance(value, int | np.integer):
                    raise InputError(f"{field.name} must be a whole number")
                require_within(
                    field.name, value, *self.limits.get(field.name, (0, math.inf)), False
                )
        for place, part in self.parts():
            with located(place):
                part.require_sound_arrays(sizes, may_be_nan)


def of_draws(record: Any, draws: Sequence[int]) -> Any:
    """A dataclass, and all that it holds, with only these rows of each array by draw."""
    if isinstance(record, tuple):
        return tuple(of_draws(each, draws) for each in record)
    if not is_dataclass(record) or isinstance(record, type):
        return record
    own = {field.name: of_draws(getattr(record, field.name), draws) for field in fields(record)}
    for name, dimensions in arrays_of(record).items():
        if dimensions[0] == "draw" and own[name] is not None and len(own[name]) > 1:
            own[name] = own[name][list(draws)]
    return replace(record, **own)


def in_year(rows: Floats, year: int) -> Floats:
    """One year of an array by draw and year, counting from 0. -1 is the last."""
    return rows[:, min(year, rows.shape[1] - 1)]


def for_years(rows: Floats, years: int) -> Floats:
    return rows[:, np.minimum(np.arange(years), rows.shape[1] - 1)]


def require_within(name: str, values: Any, lower: float, upper: float, may_be_nan: bool) -> None:
    array = np.asarray(values)
    if array.dtype.kind not in "fiu":
        raise InputError(f"{name} must hold numbers")
    finite = array[np.isfinite(array)]
    rounding = 1e-12 * np.abs(finite).max(initial=0) * (lower == 0)
    outside = finite[(finite < lower - rounding) | (finite > upper * (1 + 1e-12))]
    if outside.size or (finite.size < array.size and not may_be_nan):
        example = outside[0] if outside.size else array[~np.isfinite(array)][0]
        raise InputError(f"{name} cannot be {example:g}")


def until_steady(rows: np.ndarray, axis: int = 1) -> np.ndarray:
    """Without the repeats of the last year, which holds anyway. The years lie along `axis`."""
    by_year = np.moveaxis(rows, axis, 0)
    changes = (by_year != by_year[-1:]).any(axis=tuple(range(1, rows.ndim)))
    return np.moveaxis(by_year[: np.flatnonzero(changes).max(initial=-1) + 2], 0, axis)
