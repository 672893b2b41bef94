"""`mse condition`."""

from pathlib import Path

import typer

from mse.cli.console import progress_stages, say, show_table, warn
from mse.folder import Folder
from mse.performance.headline import write_number
from mse.reports.conditioning import write_conditioning_report
from operating_models.conditioning import build
from operating_models.files import write_csv
from operating_models.storage import bundled_stocks, save_stock

MAX_COMPARED = 35  # OMs in one figure: the number of line styles
SHOWN = {"k_sp": "K", "final_depletion": "Final depletion", "msy": "MSY", "b_msy": "B_MSY"}


def condition(stock: str, out: Path | None, oms: list[str] | None, with_report: bool) -> None:
    if out is None:
        beside = Path(stock) if Path(stock).is_dir() else Path(stock).parent
        out = Path(f"{stock}-conditioned") if stock in bundled_stocks() else beside / "conditioned"
    checked = build.prepare(stock, oms)
    with Folder.locked(out, "condition") as folder, progress_stages() as stages:
        result = checked.fit(stages("Fitting"))
        with folder.staging() as stage:
            save_stock(result.stock, stage)
            write_csv(stage / "estimates.csv", result.estimates().drop(columns="cv"))
            if with_report:
                write_conditioning_report(result, stage / "report.html")
                _draw_comparison(result, stage / "figures")
    rows = []
    for name, fit in result.fits.items():
        values = {estimate.quantity: estimate.estimate for estimate in fit.estimates}
        numbers = (write_number(values[quantity]) for quantity in SHOWN)
        rows.append((name, *numbers, "yes" if fit.model.converged else "NO"))
    show_table(result.stock.title or result.stock.name, ["OM", *SHOWN.values(), "Converged"], rows)
    if any(fit.model.provenance.get("anchored") for fit in result.fits.values()):
        say("Anchors stand in for data, so the intervals do not measure real uncertainty.")
    if any("viable_trajectories" in fit.convergence for fit in result.fits.values()):
        say("CMSY+ gives the 75th percentile of r and the 25th of K, not their medians.")
    say(f"Written to {out}")
    for name, faults in result.faults().items():
        warn(f"error: {name} did not converge: {'; '.join(faults)}. Studies will refuse it.")
    if result.faults():
        raise typer.Exit(1)


def _draw_comparison(result: build.Conditioning, folder: Path) -> None:
    from mse.plots import comparison_figure, style  # Matplotlib is slow to import

    estimates = result.estimates()
    first = estimates[estimates["om"].isin(list(result.fits)[:MAX_COMPARED])]
    style.save(comparison_figure(first, result.stock.fishery.mass_unit), folder / "comparison")
