"""The closed loop: each year, decide, implement, observe and estimate."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from mse.engine.failures import RuleFailure
from mse.engine.rule_checks import require_repeatable, sample_decision
from mse.engine.stages import Stages, Year
from operating_models.support.arrays import Floats
from procedures import Observations, Procedure
from procedures.control import Decision
from procedures.errors import explain
from procedures.logbook import Logbook
from procedures.per_replicate import HINT, is_one_replicate_error

_watcher: ContextVar[Callable[[], None] | None] = ContextVar("watcher", default=None)


def closed_loop(
    procedure: Procedure,
    stages: Stages,
    logbook: Logbook,
    check: bool,
    working: dict[str, Floats] | None = None,
) -> Iterator[Year]:
    """Yield each year's variables. The first decision finds the past observed and estimated."""
    agreed_tac, to_check = stages.fishery.real("tac"), []
    for year in stages.years.tolist():
        tell_watcher()
        if year in agreed_tac:
            control = Decision("tac", np.full(logbook.replicates, agreed_tac[year]))
        else:
            data = logbook.seen_for(year, procedure.data_lag, working)
            control = decide(procedure, data, logbook)
            if check:
                to_check.append(sample_decision(data, control))
        outcome = stages.implement(year, control, logbook)
        stages.observe(year, outcome, logbook)
        outcome |= stages.estimate(year, logbook)
        yield outcome
    require_repeatable(procedure, to_check, logbook.replicates)


def decide(procedure: Procedure, data: Observations, logbook: Logbook) -> Decision:
    try:
        control = procedure._decide(data)
        logbook.is_steered_by(control.series)
        logbook.remember(data)
        return control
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
