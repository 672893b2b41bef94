"""`mse tune`, `mse search`, `mse ccamlr` and `mse advise`."""

import json
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import typer

import mse
from mse.cli.console import OUTPUT, progress_stages, say, show_caveats, show_table, warn
from mse.decisions.ccamlr import DIFFERENCE
from mse.decisions.searching import Found
from mse.decisions.tuning import Tuning, Unreachable
from mse.performance.headline import write_number, write_tac
from mse.performance.measures import Measure
from mse.studies.folder import Folder
from mse.studies.study import Study
from operating_models.stock.fishery import Fishery
from operating_models.stock.names import POOLED
from operating_models.stock.stock import Stock
from operating_models.support.errors import InputError, located
from operating_models.support.files import write_csv, writing
from operating_models.support.settings_file import validate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from mse.decisions.advice import Advice


def print_json(value: Any) -> None:
    """Strict JSON: what is not a finite number becomes null."""
    strict = json.loads(json.dumps(value), parse_constant=lambda _: None)
    with writing(OUTPUT):
        typer.echo(json.dumps(strict, indent=1))


def tune(
    study: Study,
    name: str,
    parameter: str,
    targets: list[float],
    measure: dict[str, Any],
    as_json: bool,
    **options: Any,
) -> None:
    """A target that is out of reach does not cost the others their answers."""
    tunings, errors = [], []
    with located(study.path):
        checked = validate(Measure, measure)
        for target in targets:
            try:
                tunings.append(study.tune_to(name, parameter, target, checked, **options))
            except Unreachable as error:
                errors.append(str(error))
        if as_json and tunings:
            shown = [{k: v for k, v in vars(each).items() if k != "procedure"} for each in tunings]
            print_json(shown if len(targets) > 1 else shown[0])
        elif tunings:
            for tuning in tunings:
                show_tuning(name, tuning)
            models = [m for m in study.plan.models if m.role == "reference"]
            used = tuple(models) if checked.om == POOLED else (study.stock[checked.om],)
            tuned = {name: tunings[0].procedure}
            show_caveats(replace(study.plan, models=used, procedures=tuned).caveats())
        if errors:
            raise InputError("\n".join(errors))


def show_tuning(name: str, tuning: Tuning) -> None:
    say(
        f"{name}: {tuning.parameter} = {tuning.value:.6g} "
        "(95% Monte Carlo interval {:.4g} to {:.4g}".format(*tuning.interval)
        + f", from {tuning.replicates:,} replicates)\n"
        f"  Target: {tuning.measure} = {tuning.target:g}{'' if tuning.on_target else ', MISSED'}\n"
        f"  On {tuning.fresh_replicates:,} fresh replicates: {tuning.achieved:.4g} "
        "({:.4g} to {:.4g})".format(*tuning.achieved_interval)
    )


def search(study: Study, out: Path, jobs: int | None, scheduler: str | None) -> None:
    with Folder.locked(out, "search") as folder:
        with progress_stages() as stages:
            found = study.search(jobs=jobs, scheduler=scheduler, progress=stages("Searching"))
        summary = pd.DataFrame([_search_row(each) for each in found])
        checks = [each.checks.assign(level=each.level) for each in found]
        with folder.staging() as stage:
            write_csv(stage / "search.csv", summary)
            write_csv(stage / "search_checks.csv", pd.concat(checks).dropna(axis=1, how="all"))
            if study.file.search and study.file.search.front:
                from mse.plots import style
                from mse.plots.decisions import front_plot

                style.save(cast("Figure", front_plot(found).figure), stage / "front")
    for each in found:
        _show_found(each)
    show_caveats(study.plan.caveats())
    say(f"Written to {out}")
    if not any(each.confirmed for each in found):
        warn(
            "error: nothing met every objective on fresh seeds. Widen the bounds, or search longer."
        )
        raise typer.Exit(1)


def _search_row(found: Found) -> dict[str, Any]:
    front = {} if found.level is None else {"level": found.level, "risk": found.risk}
    before = {**front, "goal": found.goal, "confirmed": found.confirmed}
    after = {"candidates": found.candidates, "failed_candidates": found.failed}
    taken = before | after
    parameters = {f"parameters.{k}" if k in taken else k: v for k, v in found.parameters.items()}
    return before | parameters | after


def _show_found(found: Found) -> None:
    rows = []
    fresh = found.checks.query("fresh")
    for _, checks in fresh.groupby(fresh.groupby("seed").cumcount()):
        bound = checks["bound"].mean()
        verdict = "" if math.isnan(bound) else "yes" if checks["met"].all() else "NO"
        values = ", ".join(f"{value:.4g}" for value in checks["value"])
        if (left_out := checks["left_out"].max()) > 0:
            values += f" [without up to {left_out:,.0f} replicates]"
        rows.append((checks["measure"].iloc[0], values, verdict and f"{bound:.4g}", verdict))
    title = "Best found" if found.level is None else f"Best found at level {found.level:g}"
    show_table(title, ["Measure", "On fresh seeds", "Bound", "Met"], rows)
    say("\n".join(f"{name} = {value:g}" for name, value in found.parameters.items()) + "\n")


def ccamlr(stock: Stock, oms: list[str], as_json: bool, **options: Any) -> None:
    with progress_stages() as stages:
        progress, limits = stages("Solving"), []
        for om in oms:
            limits.append(mse.ccamlr_limit(stock, om, **options))
            progress(len(limits), len(oms))
    if as_json:
        print_json([asdict(limit) for limit in limits])
        return
    header = ["OM", "Limit", "Binds", "Depletion catch", "Escapement catch", "Risk", "Final B / K"]
    rows = []
    for each in limits:
        masses = each.limit, each.depletion_catch, each.escapement_catch
        limit, *catches = (write_number(mass, has_unit=True) for mass in masses)
        shares = map(write_number, (each.risk, each.final_depletion))
        rows.append([each.om, limit, each.binding, *catches, *shares])
    show_table(f"CCAMLR constant catch ({stock.fishery.mass_unit})", header, rows)
    if any(limit.limit == 0 for limit in limits):
        say("A catch of 0 means that the condition fails even with no fishing.")
    show_caveats([DIFFERENCE, *stock.caveats_of(stock.select(oms))])


def advise(
    study: Study,
    name: str,
    data: list[str],
    results: Path | None,
    as_json: bool,
    samples: list[str],
    **options: Any,
) -> None:
    options["samples"] = dict(each.partition("=")[::2] for each in samples)
    if len(options["samples"]) < len(samples) or not all(options["samples"].values()):
        raise InputError("--sample: write NAME=FILE, once for each sample")
    procedure = study.procedure(name)
    cube = mse.open_results(results) if results else None
    if cube is not None:
        tested = json.loads(cube.attrs.get("user_code", "{}"))
        if not procedure.is_built_in and any(
            study.sources.get(f, t) != t for f, t in tested.items()
        ):
            raise InputError(f"{results}: the rule's code has changed since this run tested it")
    options["seed"] = study.plan.seed
    advice = mse.advise(study.stock, procedure, data, results=cube, name=name, **options)
    if as_json:
        flagged = [comparison._asdict() for comparison in advice.exceptional]
        shown = {key: value for key, value in asdict(advice).items() if key != "comparisons"}
        print_json({**shown, "procedure": name, "exceptional": None if cube is None else flagged})
        return
    last = {} if math.isnan(advice.last_tac) else {f"TAC in {advice.year - 1}": advice.last_tac}
    steps = last | advice.working
    show_table(
        f"{name}: {procedure}", ["Step", "Value"], [(k, f"{v:.5g}") for k, v in steps.items()]
    )
    _show_decision(advice, study.stock.fishery)
    for warning in advice.warnings:
        say(f"Note: {warning}")
    if advice.exceptional:
        rows = [(c.series, str(c.year), *(f"{x:.4g}" for x in c[2:])) for c in advice.exceptional]
        expected = len(advice.comparisons) * (1 - options["envelope"])
        title = (
            f"\nExceptional circumstances: {len(rows)} of {len(advice.comparisons)} observations "
            f"are outside the simulated {options['envelope']:.0%} envelope "
            f"(chance alone gives {expected:.1f})"
        )
        show_table(title, ["Series", "Year", "Observed", "Lower", "Upper"], rows)
    elif cube is not None:
        say(f"All {len(advice.comparisons)} new observations are inside the simulated envelope.")


def _show_decision(advice: "Advice", fishery: Fishery) -> None:
    if advice.control.startswith("tac"):
        say(f"TAC for {advice.year}: {write_tac(advice.tac)} {fishery.mass_unit}")
        for fleet, tac in advice.by_fleet.items():
            say(f"  {fleet}: {write_tac(tac)} {fishery.mass_unit}")
        return
    whole = "" if advice.effort is None else f" {advice.effort:.4g}"
    say(f"Effort for {advice.year}, where that of {fishery.first_year - 1} is 1:{whole}")
    for fleet, effort in advice.by_fleet.items():
        say(f"  {fleet}: {effort:.4g}")
