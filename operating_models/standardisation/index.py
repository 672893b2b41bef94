"""Standardising CPUE."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from operating_models.standardisation.sets import Sets, Term, label_key, read_sets
from operating_models.support.display import Card, Shown, counted, number
from operating_models.support.errors import InputError, located, require_known
from operating_models.support.tables import DecimalMark, read_table

METHODS = {
    "lognormal": "Lognormal GLM",
    "glmm": "GLMM with random year interactions",
    "loglink": "Log-link GLM with forward selection",
}
USUAL_INTERACTIONS = ("year:area", "year:month", "month:area")


@dataclass(frozen=True)
class Standardised(Shown):
    """A yearly index, and the model that it came from."""

    index: pd.DataFrame  # year, cpue, se (of its log, against the series' mean), nominal, sets
    residuals: pd.DataFrame  # year and standardised residual, for each set
    method: str
    terms: list[str]
    notes: list[str]

    def _headline(self) -> str:
        years, sets = counted(len(self.index), "year"), counted(len(self.residuals), "set")
        return f"Standardised index: {years}, from {sets}"

    def _card(self) -> Card:
        rows = [
            (str(row.year), *map(number, (row.cpue, row.se, row.nominal)), f"{row.sets:,}")
            for row in self.index.itertuples()
        ]
        facts = {"Method": self.method, "Terms": ", ".join(self.terms)}
        return Card(facts, ("Year", "CPUE", "SE of log", "Nominal", "Sets"), rows, self.notes)


def standardise(
    sets: str | Path,
    method: str = "lognormal",
    *,
    catch: str = "catch",
    effort: str = "effort",
    factors: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
    interactions: Sequence[str] | None = None,
    areas: str | Path | None = None,
    offset: float | None = None,
    threshold: float | None = None,
    decimal: DecimalMark | None = None,
) -> Standardised:
    """Make a yearly index of CPUE from a file with a row for each set. This needs the `fit` extra.

    Args:
        sets: The file, with columns for the year, the catch and the effort.
        method: "lognormal" for a GLM, "glmm" for random interactions with year, or "loglink" for a
            log-link GLM with forward selection.
        catch: The name of the column of catch.
        effort: The name of the column of effort.
        factors: The columns to use as factors. By default, any of `vessel`, `month`, `area`,
            `region` and `gear`.
        covariates: Numeric columns, each of which enters as a straight line.
        interactions: Terms such as "year:area", or `["none"]`. By default, those among year, month
            and area. "loglink" takes none.
        areas: For "lognormal", a file with the columns `area` and `size`. By default, areas count
            equally.
        offset: What is added to CPUE before taking logs. By default it is 0, or 10% of mean CPUE if
            some set caught nothing. "loglink" takes none.
        threshold: For "loglink", the rise in R² that lets a term in. By default, 0.005.
        decimal: The files' decimal mark, "." or ",". By default it is worked out from them.

    Returns:
        A `Standardised`, whose table `index` has `year`, `cpue`, `se`, `nominal` and `sets`.

    Example:
        mse.standardise("sets.csv", covariates=["depth"]).index
    """
    try:
        from operating_models.standardisation import methods
    except ImportError:
        raise InputError(
            'this needs statsmodels. From the clone, run: pip install ".[fit]"'
        ) from None
    require_known(method, METHODS, "method")
    for name, value, suits in (
        ("areas", areas, method == "lognormal"),
        ("interactions", interactions, method != "loglink"),
        ("offset", offset, method != "loglink"),
        ("threshold", threshold, method == "loglink"),
    ):
        if value is not None and not suits:
            raise InputError(f"{name}: the method '{method}' does not use this")
    if not 0 <= (offset or 0) < np.inf or not 0 <= (threshold or 0) < 1:
        raise InputError("the offset must be 0 or more, and the threshold from 0 to 1")

    with located(str(sets).partition("#")[0]):
        data = read_sets(sets, catch, effort, factors, covariates, decimal)
        notes, cpue = list(data.notes), data.frame["cpue"]
        if method == "loglink":
            fitted = methods.log_link(data, 0.005 if threshold is None else threshold)
        else:
            if offset is None:
                offset = 0.0 if cpue.all() else 0.1 * cpue.mean()
            if offset:
                notes.append(f"{offset:.4g} was added to CPUE before taking logs.")
            elif not cpue.all():
                raise InputError("some sets caught nothing, so the offset must be above 0")
            terms = _interactions(data, interactions)
            if method == "glmm":
                fitted = methods.mixed(data, terms, offset)
            else:
                sizes = _area_sizes(data, areas, decimal) if areas else {}
                fitted = methods.lognormal(data, terms, offset, sizes)

    centring = np.eye(len(data.years)) - 1 / len(data.years)
    by_year = cpue.groupby(data.frame["year"], observed=True)
    columns = {
        "year": data.years,
        "cpue": np.exp(fitted.log_index),
        "se": np.sqrt(np.diag(centring @ fitted.covariance @ centring)),
        "nominal": by_year.mean().to_numpy(),
        "sets": by_year.size().to_numpy(),
    }
    residuals = pd.DataFrame({"year": data.frame["year"].astype(int), "residual": fitted.residuals})
    names = [":".join(term) for term in fitted.terms]
    return Standardised(
        pd.DataFrame(columns), residuals, METHODS[method], names, notes + fitted.notes
    )


def _interactions(sets: Sets, given: Sequence[str] | None) -> list[Term]:
    factors = ["year", *sets.factors]
    if given is None:
        given = [each for each in USUAL_INTERACTIONS if set(each.split(":")) <= set(factors)]
    terms = [tuple(each.split(":")) for each in dict.fromkeys(given) if each != "none"]
    for term in terms:
        if len(set(term)) != len(term) or len(term) < 2:
            raise InputError(
                f"an interaction joins different factors, as in year:area (got {term[0]})"
            )
        for name in term:
            require_known(name, factors, "factor")
    return terms


def _area_sizes(sets: Sets, path: str | Path, decimal: DecimalMark | None) -> dict[str, float]:
    require_known("area", sets.factors, "factor")
    table = read_table(path, ["area", "size"], decimal)
    names = [label_key(name) for name in table.text("area")]
    table.require_unique([f"area {name}" for name in names])
    sizes = dict(zip(names, table.numbers("size", gaps=False, positive=True).tolist(), strict=True))
    if unlisted := [name for name in sets.levels("area") if name not in sizes]:
        raise InputError(f"{table.path}: no size for area '{unlisted[0]}'")
    return sizes
