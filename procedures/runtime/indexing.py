"""One replicate's series, which note it if a rule takes them for another shape than they have.

A rule may catch the error that follows, or get a wrong number and no error at all.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.exceptions import AxisError
from numpy.typing import NDArray

Floats = NDArray[np.float64]
_WITH_AN_AXIS = "all any argmax argmin cumprod cumsum max mean min prod std sum take var"
# NumPy has no errors of its own for these, so they can be known only by their words.
_SIGNS = ("too many indices", "invalid index to scalar", "tuple index out of range")


def is_for_lack_of_a_row(error: BaseException | None) -> bool:
    if isinstance(error, AxisError):
        return True
    return isinstance(error, IndexError) and any(sign in str(error) for sign in _SIGNS)


class Form:
    """How one call is shown its series: as (year,) if `by_year`, and otherwise as (1, year)."""

    def __init__(self, by_year: bool) -> None:
        self.by_year, self.misread = by_year, False

    def show(self, row: Floats) -> Floats:
        shown: _Watched = row[0].view(_ByYear) if self.by_year else row.view(_Row)
        shown.form = self
        return shown


class _Watched(np.ndarray):
    form: Form | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """A mean must be a plain number, as it is for a plain array."""
        return super().__array_wrap__(array, context) if array.ndim else array[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


class _Row(_Watched):
    def __getitem__(self, key: Any) -> Any:
        # This is the whole row, where the rule means its last few years.
        if self.form and isinstance(key, slice) and (key.start or 0) < -1:
            self.form.misread = True
        return np.asarray(self)[key]


def _noting(method: Callable[..., Any]) -> Any:
    def noted(self: Any, *arguments: Any, **keywords: Any) -> Any:
        try:
            return method(self, *arguments, **keywords)
        except IndexError as error:
            if self.form and is_for_lack_of_a_row(error):
                self.form.misread = True
            raise

    return noted


class _Shape(tuple[int, ...]):
    form: Form | None = None
    __getitem__ = _noting(tuple.__getitem__)


class _ByYear(_Watched):
    _index = _noting(np.ndarray.__getitem__)
    __array_function__ = _noting(np.ndarray.__array_function__)

    def __getitem__(self, key: Any) -> Any:
        # What was picked by year needs no more watching, and a plain array is quicker.
        return np.asarray(self)[key] if isinstance(key, int | slice) else self._index(key)

    def __array_finalize__(self, source: Any) -> None:
        self.form = getattr(source, "form", None)

    @property
    def shape(self) -> Any:
        shape = _Shape(super().shape)
        shape.form = self.form
        return shape

    @shape.setter
    def shape(self, shape: Any) -> None:
        vars(np.ndarray)["shape"].__set__(self, shape)


for _name in _WITH_AN_AXIS.split():
    setattr(_ByYear, _name, _noting(getattr(np.ndarray, _name)))
