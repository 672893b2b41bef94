"""The closed loop: each year, ask the rule for a TAC and project the stock under it."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from mse.engine.failures import RuleFailure
from mse.engine.projection import TrueStock
from mse.engine.rule_checks import require_repeatable, sample_decision
from operating_models.support.arrays import Floats
from procedures import Observations, Procedure
from procedures.errors import explain
from procedures.logbook import Logbook
from procedures.per_replicate import HINT, is_one_replicate_error

_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


def closed_loop(
    procedure: Procedure,
    projection: TrueStock,
    logbook: Logbook,
    replicates: int,
    check: bool,
    working: dict[str, Floats] | None = None,
) -> Iterator[Mapping[str, Floats]]:
    """Yield each year's variables (replicate,), which stay valid only until the next year's."""
    agreed_tac, to_check = projection.fishery.real("tac"), []
    for year in projection.years.tolist():
        tell_watcher()
        if year in agreed_tac:
            tac = np.full(replicates, agreed_tac[year])
        else:
            data = logbook.seen_for(year, procedure.data_lag, working)
            tac = advise(procedure, data, logbook)
            if check:
                to_check.append(sample_decision(data, tac))
        outcome = projection.next_year(year, tac)
        logbook.add(year, outcome)
        yield outcome
    require_repeatable(procedure, to_check, replicates)


def advise(procedure: Procedure, data: Observations, logbook: Logbook) -> Floats:
    try:
        tac = procedure(data)
        logbook.remember(data)
        return tac
    except (Exception, SystemExit) as error:
        data.raise_any_fault()  # which is not the rule's
        hint = f". {HINT}" if is_one_replicate_error(error) else ""
        raise RuleFailure(data.year, explain(error) + hint) from error


@contextmanager
def watched_by(watcher: Callable[[], None]) -> Iterator[None]:
    """Call `watcher` before each year that this thread simulates. It may raise an error to stop."""
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def tell_watcher() -> None:
    if watcher := _watcher.get():
        watcher()
