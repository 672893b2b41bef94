"""The three models. Each gives the log of the yearly index, with its covariance."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM
from statsmodels.regression.linear_model import OLS
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMParams, VCSpec

from operating_models.standardisation.sets import Design, Sets, Term, indicators
from operating_models.support.arrays import Floats
from operating_models.support.errors import InputError

CONFOUNDED = (
    "the years cannot be compared, because some share no vessel, area or other level with the "
    "rest. Leave that factor or those years out."
)


class FittedIndex(NamedTuple):
    log_index: Floats  # (year,)
    covariance: Floats  # (year, year)
    residuals: Floats  # (set,) in standard deviations
    terms: Sequence[Term]
    notes: list[str]


def _main_effects(sets: Sets) -> list[Term]:
    return [(name,) for name in ("year", *sets.factors, *sets.covariates)]


def _average_set_each_year(sets: Sets, design: Design) -> Floats:
    """(year, coefficient) the rows that predict the average set, had it been made in each year."""
    full = np.tile(indicators(sets.frame, design.terms).mean(axis=0), (len(sets.years), 1))
    full[:, : len(sets.years)] = np.eye(len(sets.years))
    rows, estimable = design.rows(full)
    if not estimable.all():
        raise InputError(CONFOUNDED)
    return rows


def _back_transformed(log_values: Floats, variance: float, offset: float) -> Floats:
    return np.exp(log_values + variance / 2) - offset


def _logs(index: Floats) -> Floats:
    if not (index > 0).all():
        raise InputError("the offset is as large as some year's CPUE. Give a smaller one.")
    return np.log(index)


def lognormal(
    sets: Sets, interactions: Sequence[Term], offset: float, area_sizes: Mapping[str, float]
) -> FittedIndex:
    """Predict every year, month and area for the median vessel; then average over the cells."""
    design = Design(sets.frame, [*_main_effects(sets), *interactions])
    fit = OLS(np.log(sets.frame["cpue"].to_numpy() + offset), design.matrix, hasconst=True).fit(
        method="qr"
    )
    varied = [
        name for name in sets.factors if name in {"month", "area", *itertools.chain(*interactions)}
    ]
    cells = _cells(sets, varied, _median_levels(sets, varied))
    rows, estimable = design.rows(indicators(cells, design.terms))
    estimable = estimable.reshape(len(sets.years), -1)
    if not estimable.any(axis=1).all():
        raise InputError(CONFOUNDED)
    weights = cells["area"].map(area_sizes).to_numpy(float) if area_sizes else np.ones(len(cells))
    weights = weights[: estimable.shape[1]] * estimable.any(axis=0)

    # Small steps along the errors' directions give the delta method's covariance.
    steps = 1e-4 * np.linalg.cholesky(fit.cov_params())
    coefficients = fit.params[:, None] + np.column_stack([np.zeros(len(steps)), steps])
    predicted = _filled((rows @ coefficients).reshape(*estimable.shape, -1), estimable, sets.years)
    index = np.einsum(
        "c,ycd->yd", weights / weights.sum(), _back_transformed(predicted, fit.scale, offset)
    )
    log_index = _logs(index)
    slopes = (log_index[:, 1:] - log_index[:, :1]) / 1e-4
    notes = []
    if empty := int((~estimable)[:, weights > 0].sum()):
        notes.append(
            f"{empty:,} of {estimable.size:,} cells had no sets to go by, and were interpolated."
        )
    return FittedIndex(
        log_index[:, 0], slopes @ slopes.T, fit.resid / np.sqrt(fit.scale), design.terms, notes
    )


def _median_levels(sets: Sets, varied: Sequence[str]) -> dict[str, Any]:
    """For each other factor, the level whose effect is the median one."""
    terms = _main_effects(sets)
    every = indicators(sets.frame, terms)
    response = np.log(sets.frame["cpue"].to_numpy() + 0.1 * sets.frame["cpue"].mean())
    effects = np.linalg.lstsq((every.T @ every).toarray(), every.T @ response, rcond=1e-11)[0]
    levels, first = {}, len(sets.years)
    for name in sets.factors:
        own = effects[first : (first := first + len(sets.levels(name)))]
        if name not in varied:
            levels[name] = sets.levels(name)[np.argsort(own)[(len(own) - 1) // 2]]
    return levels


def _cells(sets: Sets, varied: Sequence[str], held: Mapping[str, Any]) -> pd.DataFrame:
    levels: dict[str, list[Any]] = {
        "year": sets.years,
        **{name: sets.levels(name) for name in varied},
    }
    if math.prod(map(len, levels.values())) > 50_000:
        raise InputError("the interactions make more than the limit of 50,000 cells")
    cells = pd.MultiIndex.from_product(levels.values(), names=list(levels)).to_frame(index=False)
    cells = cells.assign(**held, **dict.fromkeys(sets.covariates, 0.0))
    return cells.astype(sets.frame.dtypes.drop("cpue"))


def _filled(predicted: Floats, known: np.ndarray, years: Sequence[int]) -> Floats:
    """(year, cell, ...) with each unknown cell at its year's level, plus its own departure from
    that level, interpolated over the years in which it is known.
    """
    if known.all():
        return predicted
    share = known / np.maximum(known.sum(axis=0), 1)  # of each cell's mean, by year
    # The least-squares year levels of an additive table of years and cells.
    normal = np.diag(known.sum(axis=1)) - known @ share.T
    centred = predicted - np.einsum("yc,ycd->cd", share, predicted)
    if np.linalg.matrix_rank(normal) < len(years) - 1:
        raise InputError(CONFOUNDED)
    levels = np.linalg.pinv(normal, hermitian=True, rcond=1e-10) @ np.einsum(
        "yc,ycd->yd", known, centred
    )
    filled = np.zeros_like(predicted)
    for cell in np.flatnonzero(known.any(axis=0)):
        have = known[:, cell]
        blend = np.transpose(
            [np.interp(years, np.compress(have, years), unit) for unit in np.eye(have.sum())]
        )
        filled[:, cell] = levels + blend @ (predicted[have, cell] - levels[have])
    return filled


def mixed(sets: Sets, interactions: Sequence[Term], offset: float) -> FittedIndex:
    """Interactions with year are random effects, and the index is the year effect."""
    random = [term for term in interactions if "year" in term]
    if not random:
        raise InputError("the GLMM needs an interaction with year, such as year:area")
    frame = sets.frame.sort_values("year", kind="stable")
    design = Design(
        frame, [*_main_effects(sets), *(term for term in interactions if term not in random)]
    )
    rows = _average_set_each_year(sets, design)
    by_year = [part for _, part in frame.groupby("year", observed=True)]
    matrices = [[_within_year(part, term) for part in by_year] for term in random]
    names = [[list(map(str, range(matrix.shape[1]))) for matrix in each] for each in matrices]
    components = VCSpec([":".join(term) for term in random], names, matrices)
    response = np.log(frame["cpue"].to_numpy() + offset)
    model = MixedLM(response, design.matrix, frame["year"].cat.codes.to_numpy(), exog_vc=components)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about variances near 0, which are a fair answer
        # Gradient methods can overshoot onto a plateau of large variances and stop there.
        start = MixedLMParams.from_components(
            cov_re=np.zeros((0, 0)), vcomp=np.full(len(random), 0.1)
        )
        fit = model.fit(start, reml=True, method="nm", maxiter=500, xtol=1e-3, ftol=1e-3)
    if not fit.converged:
        raise InputError("the GLMM did not converge. Try fewer interactions.")
    count = design.matrix.shape[1]
    log_mean = rows @ fit.fe_params
    covariance = rows @ np.asarray(fit.cov_params())[:count, :count] @ rows.T
    index = _back_transformed(log_mean, fit.scale + fit.vcomp.sum(), offset)
    slopes = (index + offset) / index
    spreads = ", ".join(
        f"{name} {variance**0.5:.3f}"
        for name, variance in zip(components.names, fit.vcomp, strict=True)
    )
    effects = [
        np.hstack([each[n] for each in matrices]) @ np.asarray(fit.random_effects[n])
        for n in range(len(by_year))
    ]
    residuals = response - design.matrix @ fit.fe_params - np.concatenate(effects)
    return FittedIndex(
        _logs(index),
        covariance * np.outer(slopes, slopes),
        pd.Series(residuals / np.sqrt(fit.scale), frame.index).sort_index().to_numpy(),
        [*design.terms, *random],
        [f"Standard deviations of the random effects: {spreads}."],
    )


def _within_year(part: pd.DataFrame, term: Term) -> Floats:
    columns = indicators(part, [tuple(name for name in term if name != "year")]).toarray()
    return columns[:, columns.any(axis=0)]


def log_link(sets: Sets, threshold: float) -> FittedIndex:
    """Normal errors about an exponential mean. Terms enter while each adds `threshold` to R²."""
    cpue = sets.frame["cpue"].to_numpy()
    family, total = families.Gaussian(families.links.Log()), ((cpue - cpue.mean()) ** 2).sum()

    def fitted(terms: list[Term], means: Floats) -> tuple[float, Any, Design]:
        design = Design(sets.frame, terms)
        x = design.matrix
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the log link does not suit catches of 0
            model = GLM(cpue, x, family, hasconst=True)
            fit = _fisher_scoring(model, np.linalg.solve(x.T @ x, x.T @ np.log(means)))
        return 1 - ((cpue - fit.mu) ** 2).sum() / total, fit, design

    yearly = sets.frame.groupby("year", observed=True)["cpue"].transform("mean").to_numpy()
    r_squared, fit, design = fitted([("year",)], yearly)
    waiting, steps = _main_effects(sets)[1:], [f"year {r_squared:.1%}"]
    while waiting:
        best = max(
            (fitted([*design.terms, term], fit.mu) for term in waiting), key=lambda each: each[0]
        )
        if best[0] - r_squared < threshold - 1e-9:  # a gain of 0 may be rounded to either side
            break
        r_squared, fit, design = best
        waiting.remove(design.terms[-1])
        steps.append(f"{design.terms[-1][0]} {r_squared:.1%}")
    rows, residuals = _average_set_each_year(sets, design), cpue - fit.mu
    # Catch rates vary more where they are high, so the errors are the sandwich kind.
    slopes = design.matrix * fit.mu[:, None]
    influence = np.linalg.solve(slopes.T @ slopes, rows.T).T @ slopes.T * residuals
    notes = [f"R² as terms entered: {', '.join(steps)}."]
    return FittedIndex(
        rows @ fit.params, influence @ influence.T, residuals / residuals.std(), design.terms, notes
    )


def _fisher_scoring(model: Any, start: np.ndarray) -> Any:
    """Newton's method on the expected information: far quicker than the default on many sets."""
    model.hessian = lambda parameters, **_: GLM.hessian(model, parameters, observed=False)
    fit = model.fit(start, method="newton", max_start_irls=0, maxiter=100, tol=1e-7, disp=False)
    if not np.isfinite(fit.params).all() or not fit.mle_retvals["converged"]:
        raise InputError("the log-link GLM did not converge. Does some level have no catch at all?")
    return fit
