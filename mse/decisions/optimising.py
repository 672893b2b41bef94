"""A search that is asked for in Python, without a study file."""

from collections.abc import Iterable, Mapping
from typing import Any

from mse.decisions.candidates import Bounds, with_start
from mse.decisions.searching import Found, SearchSettings, search_plan
from mse.engine.plan import ProcedureLike, make_plan, require_stock
from mse.engine.runner import open_workers
from mse.performance.definitions import standard_statistics
from mse.performance.measures import Objective
from mse.performance.replicate_values import tried
from mse.performance.statistic import Statistic
from operating_models.stock.stock import Stock
from operating_models.support.errors import InputError, located
from operating_models.support.progress import ProgressLike, watching
from operating_models.support.settings_file import validate

SEARCHED = "searched"


def search(
    stock: Stock,
    procedure: ProcedureLike,
    parameters: Mapping[str, Bounds],
    objectives: Iterable[Mapping[str, Any]] = (),
    *,
    maximise: str | Mapping[str, Any] | None = None,
    minimise: str | Mapping[str, Any] | None = None,
    others: Mapping[str, ProcedureLike] | None = None,
    statistics: Iterable[Statistic] = (),
    operating_models: Iterable[str] | None = None,
    replicates: int = 100,
    seed: int = 1,
    final_year: int | None = None,
    limit: float | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: ProgressLike = None,
    **settings: Any,
) -> list[Found]:
    """Search several parameters for the best value of one measure that meets the objectives.

    The best candidate is checked on seeds that the search never saw. It need not be the global
    optimum, and if nothing met the objectives it is the one that came nearest.

    Args:
        stock: The stock, from `mse.load_stock`.
        procedure: A function of the observations, a `Procedure`, or a mapping like a study file's
            table. A parameter that is searched needs no value.
        parameters: Each parameter to search, with its `(lower, upper)`.
        objectives: The constraints, as mappings like a study file's `[[objectives]]`.
        maximise: The name of a statistic whose pooled median is to be highest, or a mapping with
            `statistic` and any of `om`, `quantile` and `mean`. Give either this or `minimise`.
        minimise: Like `maximise`, for a measure that is to be lowest.
        others: By name, the procedures that objectives are `relative_to`.
        statistics: Statistics of your own, which measures and objectives can then name.
        operating_models: The names of the OMs. By default, every reference and robustness OM.
        replicates: The number of simulations of each candidate under each OM.
        seed: The seed of the random numbers, which all candidates share.
        final_year: The last year of the projection. By default, the stock's.
        limit: The depletion that statistics of risk take as the limit. By default, the stock's own
            limit, or else 0.2.
        jobs: The number of threads. By default, one for each core, up to eight.
        scheduler: The address of a Dask scheduler, whose workers then do the simulations.
        progress: True or False for a bar or none, or a function of the work done and the total.
            By default, a bar appears only in a notebook.
        **settings: The other keys of a study's `[search]` table: `front`, `generations`,
            `population`, `refinements`, `margin` and `confirmations`.

    Returns:
        A list, as from `Study.search`, with one result or one for each level of a `front`. Each
        has `parameters`, `procedure`, `goal`, `confirmed` and the table `checks`.

    Example:
        (best,) = mse.search(
            mse.load_stock("pei"),
            {"rule": "cpue_target", "max_change": 0.15},
            {"t": (0.5, 1.2), "lambda": (0.05, 2)},
            [{"statistic": "final_depletion", "quantile": 0.05, "at_least": 0.2}],
            maximise="mean_tac_20",
        )
    """
    goals = {"maximise": maximise, "minimise": minimise}
    measures = {k: {"statistic": v} if isinstance(v, str) else v for k, v in goals.items()}
    table = validate(
        SearchSettings, {"procedure": SEARCHED, "parameters": parameters, **measures, **settings}
    )
    with located("objectives"):
        checked = [validate(Objective, each) for each in objectives]
    for name in others or ():
        if name == SEARCHED or all(each.relative_to != name for each in checked):
            raise InputError(f"others: no objective is relative_to another procedure '{name}'")
    require_stock(stock)
    plan = make_plan(
        stock,
        {SEARCHED: with_start(procedure, table.parameters, stock.fishery), **(others or {})},
        operating_models=operating_models,
        replicates=replicates,
        seed=seed,
        final_year=final_year,
    )
    known = standard_statistics(plan.fishery, plan.final_year, limit)
    for statistic in statistics:
        with located(f"statistic '{statistic.name}'"):
            known[statistic.name] = tried(statistic, plan)
    with open_workers(jobs, scheduler) as workers, watching(progress, "Searching") as advance:
        return search_plan(plan, table, checked, known, workers, advance)
