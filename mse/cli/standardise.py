"""`mse standardise`."""

from pathlib import Path
from typing import Any

import mse
from mse.cli.console import progress_stages, say, show_table
from mse.plots import style
from mse.plots.assessments import standardisation_figure
from mse.studies.folder import Folder
from operating_models.support.files import write_csv


def standardise(sets: str, method: str, out: Path, **options: Any) -> None:
    with progress_stages() as stages:
        stages("Fitting")
        result = mse.standardise(sets, method, **options)
    with Folder.locked(out, "standardise") as folder, folder.staging() as stage:
        write_csv(stage / "index.csv", result.index)
        style.save(standardisation_figure(result), stage / "standardisation")
    rows = [
        (str(row.year), f"{row.cpue:.4g}", f"{row.se:.3f}", f"{row.nominal:.4g}", f"{row.sets:,}")
        for row in result.index.itertuples()
    ]
    title = f"{result.method}: {' + '.join(result.terms)}"
    show_table(title, ["Year", "Standardised", "SE of log", "Nominal", "Sets"], rows)
    for note in result.notes:
        say(f"Note: {note}")
    say(f"Written to {out}")
