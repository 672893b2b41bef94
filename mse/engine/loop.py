"""The closed loop: advise, implement, advance, observe."""

import traceback
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from mse.engine.failures import RuleFailure
from mse.engine.rule_checks import require_repeatable, sample_decision
from mse.engine.watching import tell_watcher
from operating_models.inputs.arrays import Floats, Integers
from operating_models.interface import OBSERVED, RECAPTURES_PREFIX, Advance
from operating_models.stock import Fishery
from procedures import AdviceError, Observations, Procedure
from procedures.logbook import Logbook
from procedures.observations import lowest
from procedures.per_replicate import HINT, is_one_replicate_error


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
    agreed_tac, to_check = fishery.real("tac"), []
    reported: dict[str, dict[int, float]] = {}
    for step, year in enumerate(years.tolist()):
        tell_watcher()
        if year in agreed_tac:
            tac = np.full(replicates, agreed_tac[year])
        else:
            data = logbook.seen_for(year, procedure.data_lag)
            tac = advise(procedure, data, logbook)
            if check:
                to_check.append(sample_decision(data, tac))
        catch = implement(tac, year, fishery)
        outcome = {**advance(step, catch), "tac": tac}
        if not step:
            reported = {n: _known(n, fishery, years) for n in outcome if n.startswith(OBSERVED)}
        observe(outcome, catch, year, reported, fishery)
        logbook.add(year, outcome)
        yield outcome
    require_repeatable(procedure, to_check, replicates)


def advise(procedure: Procedure, data: Observations, logbook: Logbook) -> Floats:
    try:
        tac = procedure(data)
        logbook.remember(data)
        return tac
    except (Exception, SystemExit) as error:
        raise RuleFailure(data.year, _explain(error)) from error


def implement(tac: Floats, year: int, fishery: Fishery) -> Floats:
    """The legal catch that the fishery sets out to land."""
    if year in fishery.real("catch"):
        return np.full(len(tac), fishery.real("catch")[year])
    return tac * fishery.catch_fraction[year] if year in fishery.catch_fraction else tac


def observe(
    outcome: dict[str, Floats],
    fished_for: Floats,
    year: int,
    reported: Mapping[str, Mapping[int, float]],
    fishery: Fishery,
) -> None:
    """Blank what is not reported, and put real data in place of simulated."""
    any_closed = lowest(fished_for) == 0
    for name, known in reported.items():
        if year in known:
            outcome[name] = np.full(len(fished_for), known[year])
        elif any_closed and fishery.needs_fishing(name):
            outcome[name] = np.where(fished_for > 0, outcome[name], np.nan)


def _known(name: str, fishery: Fishery, years: Integers) -> dict[int, float]:
    """The years in which an observation is not simulated: its real value, or NaN for a gap."""
    series = "tag_recaptures" if name.startswith(RECAPTURES_PREFIX) else name
    settled = fishery.gaps(series, years.tolist()) | fishery.real(series).keys()
    return {year: fishery.real(name).get(year, np.nan) for year in settled}


def _explain(error: BaseException) -> str:
    if isinstance(error, AdviceError):
        return str(error)
    ours = Path(__file__).parents[2]
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f
        for f in frames
        if Path(f.filename).parent not in (ours / "mse/engine", ours / "procedures")
    ]
    place = f" ({Path(own[0].filename).name}, line {own[0].lineno})" if own else ""
    hint = f". {HINT}" if is_one_replicate_error(error) else ""
    return f"{type(error).__name__}: {error}{place}{hint}"
