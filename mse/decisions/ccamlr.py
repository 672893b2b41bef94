"""The CCAMLR decision rule: the largest constant catch that meets two conditions."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from mse.cube.evaluation import evaluate_plan
from mse.engine.plan import calendar_of, make_plan, whole_number
from mse.performance.summaries import Sample
from operating_models.inputs.arrays import Floats
from operating_models.inputs.errors import InputError
from operating_models.stock import Stock
from procedures import Procedure


@dataclass(frozen=True)
class CatchLimit:
    """A catch of 0 means that its condition fails even with no fishing."""

    om: str
    limit: float
    binding: str  # "depletion", "escapement", or "both" when each fails with no fishing
    depletion_catch: float
    escapement_catch: float
    risk: float  # at the limit: the share of replicates that ever fall below the threshold
    final_depletion: float  # at the limit: the median


def ccamlr_limit(
    stock: Stock,
    om: str,
    *,
    years: int = 35,
    threshold: float = 0.2,
    risk: float = 0.1,
    escapement: float = 0.5,
    replicates: int = 1000,
    seed: int = 1,
    allow_unconverged: bool = False,
) -> CatchLimit:
    """The lower of two catches, each taken for `years` from the first year with no agreed TAC.

    Depletion: `risk` of the replicates ever fall below `threshold` times K.
    Escapement: the median spawning biomass in the year after is `escapement` times K.
    """
    if not all(0 < share < 1 for share in (threshold, risk, escapement)):
        raise InputError("threshold, risk and escapement must lie between 0 and 1")
    first = calendar_of(stock.fishery).first_decision
    plan = make_plan(
        stock,
        {"constant": Procedure("constant_catch", catch=0)},
        operating_models=[om],
        replicates=replicates,
        seed=seed,
        final_year=first + whole_number("years", years, 1, 500),
        variables=["depletion"],
        allow_unconverged=allow_unconverged,
    )

    @cache
    def lowest_and_final(catch: float) -> tuple[Floats, Floats]:
        trial = replace(plan, procedures={"constant": Procedure("constant_catch", catch=catch)})
        depletion = evaluate_plan(trial)["depletion"].to_numpy()[0, ..., plan.years >= first]
        return depletion.min(axis=0), depletion[-1]

    def largest_catch(part: int, quantile: float, level: float) -> float:
        def margin(catch: float) -> float:
            return float(Sample(lowest_and_final(catch)[part]).quantiles(quantile)) - level

        if margin(0.0) <= 0:
            return 0.0
        model = plan.models[0]
        masses = model.history.series.get("exploitable_biomass", model.k_sp)
        too_much = 10 * float(np.max(masses if stock.fishery.spawning_unit else model.k_sp))
        return (
            np.inf
            if margin(too_much) > 0
            else brentq(margin, 0.0, too_much, xtol=1e-15 * too_much, rtol=1e-6)
        )

    catches = {
        "depletion": largest_catch(0, risk, threshold),
        "escapement": largest_catch(1, 0.5, escapement),
    }
    limit = min(catches.values())
    if np.isinf(limit):
        raise InputError(
            f"no catch breaks either condition under {om}: too few spawners are fished"
        )
    binding = [name for name, catch in catches.items() if catch == limit]
    lowest, final = lowest_and_final(limit)
    return CatchLimit(
        om=om,
        limit=limit,
        binding=binding[0] if len(binding) == 1 else "both",
        depletion_catch=catches["depletion"],
        escapement_catch=catches["escapement"],
        risk=float((lowest < threshold).mean()),
        final_depletion=float(np.median(final)),
    )
