"""Showing and drawing the estimates of OMs, whether fitted or imported."""

from collections.abc import Sequence
from pathlib import Path

from mse.cli.console import show_stated_levels, show_table
from mse.performance.headline import write_number
from mse.reports.conditioning import write_conditioning_report
from operating_models.storage.conditioned import Conditioning

MAX_COMPARED = 35  # OMs in one figure: the number of line styles
SHOWN = {"k_sp": "K", "final_depletion": "Final depletion", "msy": "MSY", "b_msy": "B_MSY"}


def show_estimates(result: Conditioning) -> None:
    rows, stock = [], result.stock
    for name, fit in result.fits.items():
        values = {estimate.quantity: estimate.estimate for estimate in fit.estimates}
        numbers = (write_number(values[key], has_unit=key != "final_depletion") for key in SHOWN)
        last = fit.model.provenance.get("imported_from") or ("yes" if fit.model.converged else "NO")
        rows.append((name, *numbers, last))
    is_imported = "imported_from" in fit.model.provenance
    title = stock.title or stock.name
    fishery = stock.fishery.under(fit.model for fit in result.fits.values())
    if fishery.spawning_unit or fishery.spawners:
        title += (
            f". K and B_MSY are {fishery.spawning_name.lower()} ({fishery.spawning_in}), and MSY "
            f"is in {fishery.mass_unit}."
        )
    header = [fishery.of_msy(label) if "MSY" in label else label for label in SHOWN.values()]
    show_table(title, ["OM", *header, "Source" if is_imported else "Converged"], rows)
    show_stated_levels(fishery)


def write_report(result: Conditioning, folder: Path, others: Sequence[str] = ()) -> None:
    from mse.plots import comparison_figure, style  # Matplotlib is slow to import

    write_conditioning_report(result, folder / "report.html", others)
    estimates = result.estimates()
    fishery = result.stock.fishery.under(fit.model for fit in result.fits.values())
    first = estimates[estimates["om"].isin(list(result.fits)[:MAX_COMPARED])]
    labels = {
        "spawning_biomass": fishery.spawning_label,
        "msy": f"{fishery.of_msy('MSY')} ({fishery.mass_unit})",
    }
    figure = comparison_figure(first, fishery.mass_unit, None, fishery.spawning_unit, labels)
    if any(fit.model.provenance.get("is_assumed") for fit in result.fits.values()):
        figure.suptitle("Assumed, not estimated: medians and 95% of the draws")
    style.save(figure, folder / "figures" / "comparison")
