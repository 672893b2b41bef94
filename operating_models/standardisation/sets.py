"""Reading the sets, and the design matrices of their terms."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError
from operating_models.support.tables import DecimalMark, Table, read_table

USUAL_FACTORS = ("vessel", "month", "area", "region", "gear")
MAX_CELLS = 120_000_000  # sets times coefficients
Term = tuple[str, ...]  # one column, or an interaction of factors


@dataclass(frozen=True)
class Sets:
    frame: pd.DataFrame  # year and the factors as categories, the covariates, and cpue
    factors: tuple[str, ...]  # other than year
    covariates: tuple[str, ...]  # centred and scaled
    notes: tuple[str, ...]

    @property
    def years(self) -> list[int]:
        return self.frame["year"].cat.categories.tolist()

    def levels(self, factor: str) -> list[str]:
        return self.frame[factor].cat.categories.tolist()


def read_sets(
    path: str | Path,
    catch: str,
    effort: str,
    factors: Sequence[str] | None,
    covariates: Sequence[str],
    decimal: DecimalMark | None,
) -> Sets:
    table = read_table(path, ["year", catch, effort, *(factors or ())], decimal)
    factors = [name for name in USUAL_FACTORS if name in table] if factors is None else factors
    factors = [name for name in dict.fromkeys(factors) if name != "year"]
    if clash := {"year", "cpue", *factors} & set(covariates) or {"cpue"} & set(factors):
        raise InputError(f"'{clash.pop()}' cannot be used in that way")
    columns = {
        "year": table.years(unique=False),
        "cpue": table.numbers(catch, minimum=0) / table.numbers(effort, positive=True),
        **{name: _labels(table, name) for name in factors},
        **{name: table.numbers(name) for name in covariates},
    }
    frame, notes = pd.DataFrame(columns).dropna(ignore_index=True), []
    if len(frame) < len(table):
        notes.append(
            f"{len(table) - len(frame):,} of {len(table):,} sets have a gap, and were left out."
        )
    if unused := table.other_columns(["year", catch, effort, *factors, *covariates]):
        notes.append(f"These columns were not used: {', '.join(unused)}.")
    totals = frame.groupby("year")["cpue"].sum()
    if len(totals) < 2:
        raise InputError("an index needs complete sets in two years or more")
    if not totals.all():
        raise InputError(f"nothing was caught in {totals.idxmin()}, so it can have no index")
    for name in covariates:
        frame[name] = (frame[name] - frame[name].mean()) / (frame[name].std() or 1.0)
    frame = frame.astype(dict.fromkeys(["year", *factors], "category"))
    return Sets(frame, tuple(factors), tuple(dict.fromkeys(covariates)), tuple(notes))


def label_key(text: str) -> str:
    """'North' and 'north' are one area, and 01, 1 and 1.0 are one month."""
    whole = text.removesuffix(".0").removesuffix(",0")
    return str(int(whole)) if whole.isdecimal() else " ".join(text.casefold().split())


def _labels(table: Table, name: str) -> pd.Series:
    texts = pd.Series(table.text(name))
    return texts.map({text: label_key(text) or None for text in texts.unique()})


def indicators(frame: pd.DataFrame, terms: Sequence[Term]) -> sparse.csc_array:
    """A column for every level of every term, so some are redundant."""
    blocks, rows = [], np.arange(len(frame))
    for term in terms:
        if isinstance(frame[term[0]].dtype, pd.CategoricalDtype):
            sizes = [len(frame[name].cat.categories) for name in term]
            codes = np.ravel_multi_index([frame[name].cat.codes for name in term], sizes)
            shape = len(frame), int(np.prod(sizes))
            blocks.append(sparse.csc_array((np.ones(len(frame)), (rows, codes)), shape))
        else:
            blocks.append(sparse.csc_array(frame[list(term)].to_numpy()))
    return sparse.hstack(blocks, format="csc")


class Design:
    """The independent columns of some terms, and which predictions they can make."""

    def __init__(self, frame: pd.DataFrame, terms: Sequence[Term]) -> None:
        self.terms, every = terms, indicators(frame, terms)
        if every.shape[1] > 5000 or every.shape[0] * every.shape[1] > MAX_CELLS:
            raise InputError(
                f"{every.shape[0]:,} sets with {every.shape[1]:,} coefficients is above the "
                f"limit of 5,000 coefficients or {MAX_CELLS:,} in all. Use fewer terms or levels."
            )
        cross = (every.T @ every).toarray()
        values, vectors = linalg.eigh(cross)
        known = values > 1e-11 * values[-1]
        self._unknown = vectors[:, ~known]
        pivots = linalg.qr(vectors[:, known].T, mode="r", pivoting=True)[1]
        self._columns = np.sort(pivots[: known.sum()])
        self.matrix: Floats = every[:, self._columns].toarray()
        if len(self.matrix) <= self.matrix.shape[1]:
            raise InputError("there are too few sets for so many coefficients")

    def rows(self, full: sparse.csc_array | Floats) -> tuple[Floats, np.ndarray]:
        """From rows of `indicators`: rows of the design, and whether the data determine each."""
        estimable = np.abs(full @ self._unknown).max(axis=1, initial=0) < 1e-6
        return sparse.csc_array(full)[:, self._columns].toarray(), estimable
