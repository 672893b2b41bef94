"""Next season's TAC from real data, by the same procedure that was tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from mse import loop
from mse.exceptional import Comparison, compare_with_simulations
from mse.plan import ProcedureLike, as_procedure, calendar_of
from operating_models.arrays import Floats
from operating_models.errors import InputError, located, suggest
from operating_models.stock import Fishery, Stock
from operating_models.tables import DecimalMark, read_table
from procedures import Procedure
from procedures.observations import SERIES, Logbook, SeriesNeeded

Records = Mapping[str, Mapping[int, float]]
RESCALED = 0.05  # a shift in past CPUE beyond which it is worth a warning


@dataclass(frozen=True)
class Advice:
    year: int
    tac: float
    last_tac: float
    working: dict[str, float]
    warnings: list[str]
    comparisons: list[Comparison]  # with the simulations, if results were given

    @property
    def exceptional(self) -> list[Comparison]:
        return [comparison for comparison in self.comparisons if comparison.outside]


def advise(
    stock: Stock,
    procedure: ProcedureLike,
    data: str | Path | Sequence[str | Path],
    *,
    results: xr.Dataset | None = None,
    name: str | None = None,
    envelope: float = 0.95,
    decimal: DecimalMark | None = None,
) -> Advice:
    """The TAC for the year after the last in `data`: a file, or several with different columns.

    Given `results` in which the procedure was tested under `name`, observations outside the
    central `envelope` of its simulations are flagged as exceptional.
    """
    checked, fishery = as_procedure(procedure), stock.fishery
    files = [data] if isinstance(data, str | Path) else data
    with located(" and ".join(str(file).partition("#")[0] for file in files)):
        records, others = _read(files, decimal)
        year = max(max(series, default=0) for series in records.values()) + 1
        if year - 1 not in records["tac"]:
            raise InputError(f"there is no tac for {year - 1}, the last year with data")
        tac, working, used, fell_back = _apply(checked, fishery, records, others, year)
    warnings = _warnings(fishery, records, used, year, checked)
    if fell_back:
        warnings.append(
            "The rule could not do its usual work, and fell back as it does in simulation."
        )
    comparisons: list[Comparison] = []
    if results is not None:
        comparisons, notes = compare_with_simulations(results, name, checked, records, envelope)
        warnings += notes
    return Advice(year, tac, records["tac"][year - 1], working, warnings, comparisons)


def _read(files: Sequence[str | Path], decimal: DecimalMark | None) -> tuple[Records, list[str]]:
    """Each series, and the names of the files' other columns."""
    tables = [read_table(file, ["year", *SERIES], decimal) for file in files]
    records = {}
    for name in SERIES:
        holders = [table for table in tables if name in table]
        if len(holders) > 1:
            raise InputError(f"more than one file has a column '{name}'")
        if holders or name in ("cpue", "tac"):
            positive = name in ("cpue", "mean_length")
            records[name] = (holders or tables)[0].series(name, minimum=0, positive=positive)
    if not any(records.values()):
        raise InputError("there are no values")
    return records, [name for table in tables for name in table.other_columns(["year", *SERIES])]


def _apply(
    procedure: Procedure, fishery: Fishery, records: Records, others: list[str], year: int
) -> tuple[float, dict[str, float], list[str], bool]:
    """The TAC, the working, the series that the rule read, and whether it fell back."""
    first = min(min(series) for series in records.values() if series)
    # Earlier years are gaps, so that the arrays are as long as they were in the simulations.
    calendar = replace(
        calendar_of(fishery), data_from=min(first, fishery.data_from), records_from=first
    )
    used: list[str] = []
    while True:
        working: dict[str, Floats] = {}
        logbook = Logbook(
            calendar, ["tac", *used], records, simulated_from=year, final_year=year, replicates=1
        )
        try:
            with np.errstate(invalid="ignore"):
                tac = loop.advise(procedure, logbook.seen_for(year, procedure.data_lag, working))
            break
        except SeriesNeeded as need:
            if need.series not in records:
                hint = (
                    suggest(need.series, others).replace("Choose from", "It has") if others else ""
                )
                raise InputError(f"the rule needs a column '{need.series}'. {hint}") from None
            used.append(need.series)
        except loop.RuleFailure as failure:
            cause = failure.cause
            if "NaN" in cause:
                gaps = _gaps(records, used, year)
                cause = f"too few years, or a gap that the rule cannot bridge{gaps}"
            raise InputError(f"no advice for {year}: {cause}") from None

    base = fishery.mean_length_base
    if "mean_length" in used and (first > base[0] or not _within(records["mean_length"], *base)):
        raise InputError(f"the rule needs mean_length for its base period, {base[0]} to {base[1]}")
    steps = {label: float(values.ravel()[0]) for label, values in working.items() if values.size}
    for label, value in steps.items():
        if np.isnan(value):
            raise InputError(
                f"no advice for {year}: a gap that the rule cannot bridge leaves '{label}' without "
                "a value. Simulations leave such a term out, but in real life that is for "
                "people to decide."
            )
    return float(tac[0]), steps, used, bool(logbook.fallbacks.any())


def _within(series: Mapping[int, float], first: int, last: int) -> list[int]:
    return [year for year in series if first <= year <= last]


def _gaps(records: Records, used: list[str], year: int) -> str:
    recent = range(year - 1, year - 11, -1)
    latest = {name: next((y for y in recent if y not in records[name]), None) for name in used}
    return "".join(f"; {name} has no value for {gap}" for name, gap in latest.items() if gap)


def _warnings(
    fishery: Fishery, records: Records, used: list[str], year: int, procedure: Procedure
) -> list[str]:
    warnings = []
    last = year - procedure.data_lag
    for name in used:
        since = max(min(records[name], default=last), last - 9)
        if gaps := [str(y) for y in range(since, last + 1) if y not in records[name]]:
            warnings.append(f"{name} has no value for {', '.join(gaps)}; the rule did without.")
    shared = records["cpue"].keys() & fishery.real("cpue").keys()
    if "cpue" in used and shared:
        ratio = sum(records["cpue"][y] for y in shared) / sum(
            fishery.real("cpue")[y] for y in shared
        )
        if abs(ratio - 1) > RESCALED:
            warnings.append(
                f"Past CPUE in this file is {ratio:.2f} times what the OMs were fitted to. If the "
                "index was standardised again, rescale it: a target holds only on the old scale."
            )
    if year in fishery.real("tac"):
        agreed = fishery.real("tac")[year]
        warnings.append(f"The simulations used an agreed TAC of {agreed:g} for {year}.")
    return warnings
