"""The closed loop: advise, implement, advance, observe."""

import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from operating_models.arrays import Floats, Integers
from operating_models.interface import Advance
from operating_models.stock import Fishery
from procedures import AdviceError, Observations, Procedure
from procedures.observations import Logbook, lowest

FROM_FISHING = ("cpue", "mean_length")  # a closed fishery yields neither


class RuleFailure(Exception):
    """A rule raised an error or gave unusable advice."""

    def __init__(self, year: int, cause: str) -> None:
        super().__init__(year, cause)
        self.year, self.cause = year, cause


def closed_loop(
    procedure: Procedure,
    advance: Advance,
    logbook: Logbook,
    fishery: Fishery,
    years: Integers,
    replicates: int,
    check: bool,
) -> Iterator[Mapping[str, Floats]]:
    """Yield each year's variables (replicate,), which stay valid only until the next year's."""
    agreed_tac = fishery.real("tac")
    for step, year in enumerate(years.tolist()):
        if year in agreed_tac:
            tac = np.full(replicates, agreed_tac[year])
        else:
            tac = advise(procedure, logbook.seen_for(year, procedure.data_lag), check)
        catch = implement(tac, year, fishery)
        outcome = {**advance(step, catch), "tac": tac}
        observe(outcome, catch, year, fishery)
        logbook.add(year, outcome)
        yield outcome


def advise(procedure: Procedure, data: Observations, check: bool = False) -> Floats:
    try:
        tac = procedure(data)
        if check:
            require_independent_replicates(procedure, data, tac)
    except (Exception, SystemExit) as error:
        raise RuleFailure(data.year, _explain(error)) from error
    return tac


def implement(tac: Floats, year: int, fishery: Fishery) -> Floats:
    """The legal catch that the fishery sets out to land."""
    if year in fishery.real("catch"):
        return np.full(len(tac), fishery.real("catch")[year])
    return tac * fishery.catch_fraction[year] if year in fishery.catch_fraction else tac


def observe(outcome: dict[str, Floats], fished_for: Floats, year: int, fishery: Fishery) -> None:
    """Blank what a closed fishery cannot report, and put real data in place of simulated."""
    if lowest(fished_for) == 0:
        for name in FROM_FISHING:
            if name in outcome and (name != "cpue" or fishery.index_needs_fishing):
                outcome[name] = np.where(fished_for > 0, outcome[name], np.nan)
    for name in ("cpue", "tag_recaptures"):
        if name in outcome and year in fishery.real(name):
            outcome[name] = np.full(len(outcome[name]), fishery.real(name)[year])


def require_independent_replicates(procedure: Procedure, data: Observations, tac: Floats) -> None:
    """Real advice has one replicate, so a replicate must get the same TAC alone as in company."""
    probe = int((tac.argmax, tac.argmin, lambda: len(tac) - 1)[data.year % 3]())
    together = tac[probe]
    try:
        alone: float | str = procedure(data.only(probe))[0]
    except Exception as error:
        alone = f"an error ({error})"
    if isinstance(alone, str) or abs(alone - together) > 1e-6 * together:
        raise AdviceError(
            f"the rule's TAC for one replicate depends on the other replicates: {together:g} among "
            f"them, but {alone} alone. Summarise along years (axis=1), and use no random numbers "
            "or memory between calls."
        )


def _explain(error: BaseException) -> str:
    if isinstance(error, AdviceError):
        return str(error)
    ours = Path(__file__).parents[1]
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if Path(f.filename).parent not in (ours / "mse", ours / "procedures")]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
