"""`mse import`."""

import math
from pathlib import Path

import pandas as pd

from mse.cli.console import say, show_caveats, show_table
from mse.cli.estimates import show_estimates, write_report
from mse.studies.folder import Folder
from operating_models.importing.build import imported
from operating_models.storage.conditioned import Conditioned
from operating_models.storage.folder import save_stock
from operating_models.support.files import write_csv

MAX_DETAILED = 3  # OMs whose replays and choices are printed, and not only in the report


def import_stock(
    paths: list[Path], out: Path, accept_mismatch: bool, as_draws: bool, with_report: bool
) -> None:
    result = imported(paths, accept_mismatch, as_draws)
    with Folder.locked(out, "condition") as folder:
        # Fits can take hours, so those that an import would replace are set aside.
        is_fitted = (out / "stock.json").exists() and not (out / "replay.csv").exists()
        with folder.staging(archive=lambda name: is_fitted) as stage:
            save_stock(result.stock, stage)
            write_csv(stage / "estimates.csv", result.estimates().drop(columns="cv"))
            write_csv(stage / "replay.csv", result.table("replay"))
            if with_report:
                write_report(result, stage)
    printed: set[str] = set()
    for n, (name, fit) in enumerate(result.fits.items()):
        if n < MAX_DETAILED or fit.convergence["mismatch"]:
            _show_replay(name, fit)
        remarks = [f"# {note}" for note in fit.notes] + fit.model.provenance["choices"]
        if new := [each for each in remarks if each not in printed]:
            title = "Other choices" if printed else "Choices"
            say(f"{title} for {name}. To change one, copy it into an import file (.toml).")
            say("".join(f"  {each}\n" for each in new))
            printed.update(new)
    show_estimates(result)
    show_caveats(result.caveats())
    say(f"Written to {out}")


def _show_replay(name: str, fit: Conditioned) -> None:
    if not len(fit.tables["replay"]):
        return
    rows = [
        (
            f"{row.quantity} ({row.fishing})" if row.fishing else row.quantity,
            "" if pd.isna(row.year) else str(row.year),
            f"{row.ours:.6g}",
            f"{row.theirs:.6g}",
            f"{row.error:+.4%}",
            _verdict(row.error, row.tolerance),
        )
        for row in fit.tables["replay_errors"].itertuples()
    ]
    header = ["Quantity", "Year", "Ours", "Theirs", "Error", "Within tolerance"]
    show_table(f"Replay of {name}, {fit.convergence['source']}: the largest errors", header, rows)


def _verdict(error: float, tolerance: float) -> str:
    if math.isinf(tolerance):
        return "rounding; see below"
    return "yes" if abs(error) <= tolerance else "NO"
