"""Next season's TAC from real data, by the same procedure that was tested."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import xarray as xr

from mse.cube.layout import with_all_dimensions
from mse.cube.results import fishery_of
from mse.decisions.adviser import Adviser
from mse.decisions.exceptional import Comparison, compare_with_simulations, refitted_since
from mse.decisions.records import AdviceData, BySeries, read_numbers, read_records, read_samples
from mse.engine.controls import Fleets
from mse.engine.plan import MAX_SEED, ProcedureLike, as_procedure, procedure_caveats, whole_number
from mse.engine.rule_units import output_taken_for_mass, require_fitting_units
from operating_models.interface import OperatingModel
from operating_models.population.age_structured import structure_of
from operating_models.stock.fishery import Fishery
from operating_models.stock.stock import Stock
from operating_models.support.arrays import Floats
from operating_models.support.display import Card, Shown, counted
from operating_models.support.errors import InputError, located, spans
from operating_models.support.tables import DecimalMark, split_source
from procedures.control import noun_of
from procedures.interface import BEFORE_LIMITS
from procedures.runtime.interrupts import heeding_interrupts


@dataclass(frozen=True)
class Advice(Shown):
    """A TAC from real data, with the rule's working and all that a meeting should be told."""

    year: int
    tac: float
    last_tac: float
    working: dict[str, float]
    warnings: list[str]
    comparisons: list[Comparison]  # with the simulations, if results were given
    control: str = "tac"  # or "tac_by_fleet", "effort" or "effort_by_fleet"
    effort: float | None = None  # where one is set for all the fleets, and `tac` is then NaN
    by_fleet: dict[str, float] = field(default_factory=dict)  # each one's TAC or effort

    @property
    def exceptional(self) -> list[Comparison]:
        return [comparison for comparison in self.comparisons if comparison.outside]

    def _headline(self) -> str:
        flags = [counted(len(self.warnings), "warning")] if self.warnings else []
        flags += ["EXCEPTIONAL CIRCUMSTANCES"] if self.exceptional else []
        what = f"a TAC of {self.tac:,.6g}"
        if noun_of(self.control) == "effort":
            what = (
                "an effort for each fleet" if self.by_fleet else f"an effort of {self.effort:.6g}"
            )
        return "; ".join([f"Advice for {self.year}: {what}", *flags])

    def _card(self) -> Card:
        outside = [
            f"{each.series} in {each.year} is {each.observed:.4g}, outside the simulated range of "
            f"{each.lower:.4g} to {each.upper:.4g}."
            for each in self.exceptional
        ]
        working = {label: f"{value:,.6g}" for label, value in self.working.items()}
        working |= {f"For {fleet}": f"{value:,.6g}" for fleet, value in self.by_fleet.items()}
        last = {} if np.isnan(self.last_tac) else {"Last TAC": f"{self.last_tac:,.6g}"}
        return Card(last | working, notes=outside + self.warnings)


def advise(
    stock: Stock,
    procedure: ProcedureLike,
    data: str | Path | Sequence[str | Path],
    *,
    results: xr.Dataset | None = None,
    name: str | None = None,
    envelope: float = 0.95,
    decimal: DecimalMark | None = None,
    seed: int = 1,
    samples: Mapping[str, str | Path] | None = None,
    numbers: str | Path | None = None,
) -> Advice:
    """The TAC for the year after the last in `data`.

    The rule sees what it would have in simulation: the files, and else the stock's real data.

    Args:
        stock: The stock, from `mse.load_stock`.
        procedure: A function of the observations, a `Procedure`, or a mapping like a study file's
            table.
        data: A file of real data by year, or several with different columns.
        results: Results in which the procedure was tested. Observations that lie outside its
            simulations are then flagged as exceptional.
        name: The procedure's name in `results`.
        envelope: The central share of the simulations that counts as expected.
        decimal: The files' decimal mark, "." or ",". By default it is worked out from them.
        seed: A rule that draws random numbers gets those of the first replicate of this seed.
        samples: By the name of a sample, a file of it with `year` and a column for each bin.
        numbers: A file of an assessment's numbers at age, in fish, as each year starts.

    Returns:
        An `Advice`, with the `year`, the `tac`, the rule's `working`, any `warnings` and the
        `exceptional` observations. A rule's `effort`, and what it sets `by_fleet`, are there too.

    Example:
        rule = mse.Procedure("cpue_target", t=0.768, max_change=0.15)
        advice = mse.advise(mse.load_stock("pei"), rule, "latest.csv")
    """
    checked = as_procedure(procedure)
    if checked.is_reference:
        raise InputError(f"{checked.rule_name} is a reference for simulations, and gives no advice")
    models = list(stock.operating_models.values())
    require_fitting_units(checked, stock.fishery, models)
    files = [data] if isinstance(data, str | Path) else data
    if not files:
        raise InputError("data: give at least one file")
    if results is None and envelope != 0.95:
        raise InputError("envelope: there are no results to take it from")
    fishery = stock.fishery.under(models)
    further = {**read_samples(samples or {}, fishery, decimal)}
    if numbers:
        further |= read_numbers(numbers, fishery, decimal)
        with located(numbers):
            _require_in_fish(further["numbers_estimate"], models[0])
    with located(" and ".join(str(split_source(file)[0]) for file in files)), heeding_interrupts():
        records = read_records(files, fishery, decimal, further, *_by_fleet(fishery, models[0]))
        year, tacs = records.year, records.whole["tac"]
        has_effort = records.given.keys() & {"effort", "effort_by_fleet"}
        if year - 1 not in tacs and not has_effort:
            raise InputError(f"there is no tac for {year - 1}, the last year with data")
        adviser = Adviser(checked, records, whole_number("seed", seed, 0, MAX_SEED), models)
        answer = adviser.answer()
        asked = answer.working.get(BEFORE_LIMITS, answer.tac)
        cause = output_taken_for_mass(asked, stock.fishery, models)
        if cause and "biomass_estimate" in answer.read:
            raise InputError(f"no advice for {year}: {cause}")
        warnings = [*adviser.warnings(answer), *_biomass_in_doubt(records, stock)]
        warnings += procedure_caveats(checked, stock.fishery, models)
    comparisons: list[Comparison] = []
    if results is not None:
        if "mean_length" in adviser.used:
            _require_same_base(results, stock)
        comparisons, notes = compare_with_simulations(
            results, name, checked, records.given, envelope
        )
        warnings += notes + refitted_since(results, stock)
    control, (value,), _ = answer.decision
    return Advice(
        year,
        answer.tac if noun_of(control) == "TAC" else np.nan,
        tacs.get(year - 1, np.nan),
        answer.working,
        warnings,
        comparisons,
        control,
        float(value) if control == "effort" else None,
        dict(zip(fishery.labels("fleet"), value.tolist(), strict=True)) if value.ndim else {},
    )


def _by_fleet(fishery: Fishery, model: OperatingModel) -> tuple[BySeries, list[str]]:
    """The TACs and efforts from which rules start under an OM, and its fleets with no share."""
    if not structure_of(model):
        return {}, []
    fleets, tacs = Fleets(fishery, [model], 1, 1), fishery.real("tac")
    starts = {
        "effort_by_fleet": dict.fromkeys(fishery.records["effort"], fleets.first_efforts()[0])
    }
    if "tac" not in fishery.assumed:
        shared = fleets.shares_of(np.array(list(tacs.values())), 0)
        starts["tac_by_fleet"] = dict(zip(tacs, shared, strict=True))
    (shares,) = fleets.shares_of(np.full(1, 1e15), 0)
    return starts, [f for f, own in zip(fishery.labels("fleet"), shares, strict=True) if not own]


def _require_in_fish(survivors: Mapping[int, Floats], model: OperatingModel) -> None:
    if structure := structure_of(model):
        ours = np.median(structure.population.numbers.sum(axis=(1, 2)))
        if not 0.01 < (ratio := np.median([row.sum() for row in survivors.values()]) / ours) < 100:
            raise InputError(
                f"it has {ratio:.2g} times as many fish as {model.name}. Give them in single fish, "
                "and not in thousands."
            )


def _require_same_base(results: xr.Dataset, stock: Stock) -> None:
    then = fishery_of(with_all_dimensions(results)).mean_length_base
    if then != (now := stock.fishery.mean_length_base):
        raise InputError(
            f"the results tested mean_length_base = {list(then)}, but it is now {list(now)}"
        )


def _biomass_in_doubt(records: AdviceData, stock: Stock) -> Iterator[str]:
    unfished = [float(np.median(model.k_sp)) for model in stock.operating_models.values()]
    estimates = records.given.get("biomass_estimate", {})
    if years := [
        y for y, b in estimates.items() if not min(unfished) / 200 < b < 5 * max(unfished)
    ]:
        yield (
            f"biomass_estimate for {spans(years)} is far from the OMs' unfished level of about "
            f"{np.median(unfished):,.0f}. Is it in their unit?"
        )
