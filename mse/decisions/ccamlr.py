"""The CCAMLR decision rule: the largest constant catch that meets two conditions."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from mse.cube.evaluation import evaluate_plan
from mse.engine.plan import calendar_of, make_plan, whole_number
from mse.performance.summaries import Sample
from operating_models.stock.stock import Stock
from operating_models.support.arrays import Floats
from operating_models.support.display import Card, Shown, number
from operating_models.support.errors import InputError
from operating_models.support.progress import ProgressLike, Steps, watching
from procedures import Procedure

USUAL_TRIES = 30  # for the progress bar
DIFFERENCE = (
    "This is CCAMLR's rule on our own projections. Its reference is each draw's K, where CCAMLR "
    "takes the median of simulated unfished biomass, and its uncertainty is only what the OM has."
)


@dataclass(frozen=True)
class CatchLimit(Shown):
    """A catch of 0 means that its condition fails even with no fishing."""

    om: str
    limit: float
    binding: str  # "depletion", "escapement", or "both" when each fails with no fishing
    depletion_catch: float
    escapement_catch: float
    risk: float  # at the limit: the share of replicates that ever fall below the threshold
    final_depletion: float  # at the limit: the median

    def _headline(self) -> str:
        return f"CCAMLR catch limit under {self.om}: {number(self.limit)}"

    def _card(self) -> Card:
        facts = {
            "Condition that binds": self.binding,
            "Catch allowed by depletion": number(self.depletion_catch),
            "Catch allowed by escapement": number(self.escapement_catch),
            "Risk at the limit": number(self.risk),
            "Median final depletion at the limit": number(self.final_depletion),
        }
        closed = "A catch of 0 means that the condition fails even with no fishing."
        return Card(facts, notes=[*([closed] if self.limit == 0 else []), DIFFERENCE])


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
    progress: ProgressLike = None,
) -> CatchLimit:
    """The CCAMLR catch limit: the lower of two constant catches.

    At the catch for depletion, `risk` of the replicates ever fall below `threshold` times K. At
    the catch for escapement, the median spawning biomass afterwards is `escapement` times K.

    Args:
        stock: The stock, from `mse.load_stock`.
        om: The name of the OM.
        years: For how long each catch is taken, from the first year with no agreed TAC.
        threshold: The depletion below which the stock should not fall.
        risk: The chance of falling below it that is accepted.
        escapement: The median depletion to be left in the year after the last catch.
        replicates: The number of simulations of each catch.
        seed: The seed of the random numbers.
        allow_unconverged: Use an OM even if its fit did not converge.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.

    Returns:
        A `CatchLimit`, with the `limit` in the stock's unit of mass, the `binding` condition and
        the catch that each condition allows.

    Example:
        mse.ccamlr_limit(mse.load_stock("pei"), "OM01").limit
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
        steps.take()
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

    with watching(progress, "Solving") as advance:
        steps = Steps(advance, USUAL_TRIES)
        catches = {
            "depletion": largest_catch(0, risk, threshold),
            "escapement": largest_catch(1, 0.5, escapement),
        }
        limit = min(catches.values())
        if np.isinf(limit):
            raise InputError(
                f"no catch breaks either condition under {om}: too few spawners are fished"
            )
        lowest, final = lowest_and_final(limit)
        steps.finish()
    binding = [name for name, catch in catches.items() if catch == limit]
    return CatchLimit(
        om=om,
        limit=limit,
        binding=binding[0] if len(binding) == 1 else "both",
        depletion_catch=catches["depletion"],
        escapement_catch=catches["escapement"],
        risk=float((lowest < threshold).mean()),
        final_depletion=float(np.median(final)),
    )
