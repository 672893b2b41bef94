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

SHOWN = {"k_sp": "K", "final_depletion": "Final depletion", "msy": "MSY", "b_msy": "B_MSY"}


def condition(stock: str, out: Path | None, oms: list[str] | None, with_report: bool) -> None:
    if out is None:
        beside = Path(stock) if Path(stock).is_dir() else Path(stock).parent
        out = Path(f"{stock}-conditioned") if stock in bundled_stocks() else beside / "conditioned"
    checked = build.prepare(stock, oms)
    with Folder.locked(out) as folder, progress_stages() as stages:
        result = checked.fit(stages("Fitting"))
        with folder.staging() as stage:
            save_stock(result.stock, stage)
            write_csv(stage / "estimates.csv", result.estimates().drop(columns="cv"))
            if with_report:
                write_conditioning_report(result, stage / "report.html")
            folder.clear_outputs()
    rows = []
    for name, fit in result.fits.items():
        values = {estimate.quantity: estimate.estimate for estimate in fit.estimates}
        numbers = (write_number(values[quantity]) for quantity in SHOWN)
        rows.append((name, *numbers, "yes" if fit.model.converged else "NO"))
    show_table(result.stock.title or result.stock.name, ["OM", *SHOWN.values(), "Converged"], rows)
    say(f"Written to {out}")
    for name, faults in result.faults().items():
        warn(f"error: {name} did not converge: {'; '.join(faults)}. Studies will refuse it.")
    if result.faults():
        raise typer.Exit(1)
