"""`mse condition`."""

import contextlib
from pathlib import Path

import pandas as pd
import typer

from mse.cli.console import progress_stages, say, show_caveats, warn
from mse.cli.estimates import show_estimates, write_report
from mse.studies.folder import Folder
from operating_models.conditioning import build
from operating_models.conditioning.build import joined, still_current
from operating_models.stock.stock import Stock
from operating_models.storage.folder import MANIFEST, bundled_stocks, load_stock, save_stock
from operating_models.support.errors import InputError, listed, notify
from operating_models.support.files import as_spreadsheet_text, write_csv


def condition(stock: str, out: Path | None, oms: list[str] | None, with_report: bool) -> None:
    if out is None:
        beside = Path(stock) if Path(stock).is_dir() else Path(stock).parent
        out = Path(f"{stock}-conditioned") if stock in bundled_stocks() else beside / "conditioned"
    checked = build.prepare(stock, oms)
    with Folder.locked(out, "condition") as folder, progress_stages() as stages:
        earlier = _earlier_stock(out)
        kept = still_current(earlier, checked) if earlier else []
        result = checked.fit(stages("Fitting"))
        whole, estimates = result.stock, result.estimates().drop(columns="cv")
        if earlier and kept:
            whole = joined(whole, earlier, kept, checked.file.path)
            estimates = pd.concat([*_earlier_estimates(out, kept), estimates])
        lost = (
            [name for name in earlier.operating_models if name not in whole.operating_models]
            if earlier
            else []
        )
        if lost:
            notify(f"The earlier fit of {listed(lost)} no longer matches the stock file or data.")

        def is_lost(name: str) -> bool:
            return bool(
                lost or (oms and not earlier) or (kept and name.startswith(("report", "figures")))
            )

        with folder.staging(archive=is_lost) as stage:
            save_stock(whole, stage)
            write_csv(stage / "estimates.csv", estimates)
            if with_report:
                write_report(result, stage, kept)
    _summarise(result)
    if kept:
        say(f"Kept from the earlier fit: {listed(kept)}")
    say(f"Written to {out}")
    for name, faults in result.faults().items():
        warn(f"error: {name} did not converge: {'; '.join(faults)}. Studies will refuse it.")
    if result.faults():
        raise typer.Exit(1)


def _earlier_stock(out: Path) -> Stock | None:
    with contextlib.suppress(InputError):
        return load_stock(out.resolve()) if (out / MANIFEST).exists() else None
    return None


def _earlier_estimates(out: Path, oms: list[str]) -> list[pd.DataFrame]:
    try:
        table = pd.read_csv(
            out / "estimates.csv", converters={"om": str}, float_precision="round_trip"
        )
        rows = table["om"].isin([as_spreadsheet_text(name) for name in oms])
        return [table.loc[rows, ["om", "quantity", "estimate", "lower", "upper"]]]
    except (OSError, ValueError, KeyError):
        notify(f"estimates.csv could not be read, so the new one lacks {listed(oms)}.")
        return []


def _summarise(result: build.Conditioning) -> None:
    show_estimates(result)
    if any(fit.model.provenance.get("anchored") for fit in result.fits.values()):
        say("Anchors stand in for data, so the intervals do not measure real uncertainty.")
    if any("viable_trajectories" in fit.convergence for fit in result.fits.values()):
        say("CMSY+ gives the 75th percentile of r and the 25th of K, not their medians.")
    show_caveats(result.caveats())
