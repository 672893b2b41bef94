"""Fits to many simulated data sets. `scripts/validate --recovery` runs the large version."""

import tempfile
from pathlib import Path

import pandas as pd

import mse
import simulated_stocks
from pages import markdown


def trials(simulate, seeds):
    """For each seed and quantity: the relative error, and whether the 95% interval held the truth."""
    rows = []
    for seed in seeds:
        with tempfile.TemporaryDirectory() as folder:
            biomass = simulate(Path(folder), seed)
            result = mse.condition(folder)
        estimates = result.estimates().set_index("quantity")
        for name, truth in (
            ("k_sp", biomass.iloc[0]),
            ("final_depletion", biomass.iloc[-1] / biomass.iloc[0]),
        ):
            _, estimate, lower, upper, _ = estimates.loc[name]
            rows.append((name, estimate / truth - 1, lower < truth < upper, not result.faults()))
    return pd.DataFrame(rows, columns=["quantity", "error", "covered", "converged"])


def table(count=100):
    rows = []
    for name, simulate in (
        ("PEI", simulated_stocks.toothfish),
        ("Heard Island", simulated_stocks.surveyed),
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
        ["Size of", "Quantity", "Error: median (5%; 95%)", "95% intervals cover", "Converged"], rows
    )
