"""`mse stress`."""

import itertools
from pathlib import Path

import pandas as pd

from mse.cli.console import progress_stages, say, show_caveats, show_table
from mse.cli.decide import print_json
from mse.decisions.stress_axes import three_digits
from mse.decisions.stress_table import ALREADY, COLLAPSES, NEVER, as_rows, describe_break
from mse.plots import style
from mse.plots.decisions import stress_figure
from mse.studies.folder import Folder
from mse.studies.study import Study
from operating_models.support.errors import located
from operating_models.support.files import write_csv


def stress(
    study: Study, out: Path, settings: list[str], oms: list[str], as_json: bool, jobs: int | None
) -> None:
    unit = study.stock.fishery.mass_unit
    with located(study.path):  # refuse bad input before making any folder
        study.check_stress(settings or None, oms or None)
    with Folder.locked(out, "stress") as folder:
        with progress_stages() as stages:
            progress = stages("Stressing")
            table = study.stress(settings or None, oms or None, jobs=jobs, progress=progress)
        with folder.staging() as stage:
            write_csv(stage / "stress.csv", table)
            with style.off_screen():
                style.save(stress_figure(table, unit), stage / "stress")
    if as_json:
        print_json(as_rows(table))
        return
    for (procedure, om), own in table.groupby(["procedure", "om"], sort=False):
        _show(f"{procedure}, {om}", own, unit)
    show_caveats(study.plan.caveats())
    say(f"Written to {out}")


def _show(title: str, table: pd.DataFrame, unit: str) -> None:
    rows = as_rows(table)
    if (table["status"] == ALREADY).all():
        outcome = describe_break(rows[0], unit)
        say(f"{title}, without any stress: {outcome} ({rows[0]['objective']})\n")
        return
    is_clear = [
        row["status"] == NEVER and not row["interval"] and COLLAPSES not in row["note"]
        for row in rows
    ]
    cells = [
        (row["setting"], describe_break(row, unit), row["objective"])
        for row, clear in zip(rows, is_clear, strict=True)
        if not clear
    ]
    if cells:
        show_table(title, ["Setting", "Outcome (95% interval)", "Objective"], cells)
    tried = [
        f"{row['setting']} {row['direction']} to {three_digits(row['tried_to'])}"
        for row in itertools.compress(rows, is_clear)
    ]
    if tried:
        say(f"{title} never fails with {', '.join(tried)}.\n")
