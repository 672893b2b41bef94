"""Fits to many simulated data sets. `scripts/validate --recovery` runs the large version."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import mse
import simulated_stocks
from helpers import write
from pages import markdown


def trials(simulate, seeds):
    """For each seed and quantity: the relative error, and whether the 95% interval held the truth."""
    rows = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            biomass, k = simulate(Path(folder), seed)
            result = mse.condition(folder)
        estimates = result.estimates().set_index("quantity")
        for name, truth in (
            ("k_sp", k),
            ("final_depletion", biomass.iloc[-1] / k),
            ("final_biomass", biomass.iloc[-1]),
        ):
            row = f"spawning_biomass_{biomass.index[-1]}" if name == "final_biomass" else name
            _, estimate, lower, upper, _ = estimates.loc[row]
            rows.append((name, estimate / truth - 1, lower < truth < upper, not result.faults()))
    return pd.DataFrame(rows, columns=["quantity", "error", "covered", "converged"])


def table(count=100):
    rows = []
    for name, simulate in (
        ("PEI", simulated_stocks.toothfish),
        ("Heard Island", simulated_stocks.surveyed),
        ("Cod, already depleted", simulated_stocks.depleted),
    ):
        for quantity, fits in trials(simulate, range(1000, 1000 + count)).groupby("quantity"):
            errors = fits["error"].quantile([0.5, 0.05, 0.95])
            shown = "{:+.1%} ({:+.0%}; {:+.0%})".format(*errors)
            rows.append(
                [
                    name,
                    f"`{quantity}`",
                    shown,
                    f"{fits['covered'].mean():.0%}",
                    f"{fits['converged'].sum()} of {count}",
                ]
            )
    return markdown(
        ["Like", "Quantity", "Error: median (5%; 95%)", "95% intervals cover", "Converged"], rows
    )


def heavy_fishing(rate, seed):
    """The median error of spawning biomass over the years, and the fit."""
    with tempfile.TemporaryDirectory() as folder:
        truth, _ = simulated_stocks.heavily_fished(Path(folder), seed, rate)
        result = mse.condition(folder)
    return np.median(np.abs(result.stock["base"].history.spawning_biomass[0] / truth - 1)), result


def heavy_fishing_table(count=10):
    rows = []
    for rate in (0.3, 0.5, 0.7):
        errors, fits = zip(*(heavy_fishing(rate, 1000 + n) for n in range(count)), strict=True)
        converged = f"{sum(not each.faults() for each in fits)} of {count}"
        rows.append([str(rate), converged, f"{np.median(errors):.1%}", f"{max(errors):.1%}"])
    headings = ["Harvest rate", "Converged", "Error of spawning biomass in the median year"]
    return markdown([*headings, "The same in the worst data set"], rows)


def hessian_table():
    methods = "[operating_models]\nhessian.posterior.method = 'hessian'\nnuts.posterior = {}"
    with tempfile.TemporaryDirectory() as folder:
        simulated_stocks.toothfish(Path(folder), 1)
        path = Path(folder, "stock.toml")
        result = mse.condition(write(path, path.read_text(encoding="utf-8") + methods))
    assert not result.faults()
    closed = mse.evaluate(
        result.stock, {"a": {"rule": "constant_catch", "catch": 700}}, replicates=5000
    )
    columns = []
    for name, model in result.stock.operating_models.items():
        draws = {
            "K (t)": model.k_sp,
            "B_MSY (t)": model.b_msy,
            "Depletion in the last year": model.history.spawning_biomass[:, -1] / model.k_sp,
            "Depletion after 20 years of 700 t": closed["depletion"].sel(om=name).values[0, :, -1],
        }
        columns.append([_interval(values) for values in draws.values()])
    return markdown(["Quantity", "Hessian", "NUTS"], list(zip(draws, *columns, strict=True)))


def _interval(values):
    middle, low, high = (
        f"{each:,.0f}" if each > 9 else f"{each:.3f}"
        for each in np.quantile(values, [0.5, 0.05, 0.95])
    )
    return f"{middle} ({low}; {high})"
