"""The benchmark's timings of assessments."""

import tempfile
from pathlib import Path

import pandas as pd

import mse
import simulated_sets
import simulated_stocks
from helpers import write
from operating_models.conditioning.build import prepare


def rows(best_times):
    def once(work):
        return f"{best_times([work], 1e-3)[0]:.1f} s"

    def compiled_fit(path):
        prepare(path).fit()
        return once(prepare(path).fit)

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        simulated_stocks.toothfish(folder, 1)
        path = folder / "stock.toml"
        settings = path.read_text(encoding="utf-8")
        yield (
            "A PEI-sized fit with lengths and tags, and its intervals, once compiled",
            compiled_fit(path),
        )
        longer = settings.replace("1960", "1902").replace("1961", "1903")
        yield (
            "The same with twice the years, and twice the deviations",
            compiled_fit(write(path, longer)),
        )
        catch = pd.read_csv(folder / "catch.csv", index_col="year") / 2
        catch.join(catch, rsuffix="2").to_csv(folder / "catch.csv")
        twins = "".join(
            f'[fleets.{f}2]\nlike = "{f.replace("iuu", "longline")}"\nillegal = true\n'
            for f in catch
        )
        pd.read_csv(folder / "tags.csv").eval("released = 2 * released").to_csv(
            folder / "tags.csv", index=False
        )
        yield "The same with twice the fleets", compiled_fit(write(path, settings + twins))

        for om, fitter in prepare("falklands").fitters.items():
            results = []
            seconds = once(lambda f=fitter, r=results: r.append(f.fit(f.settings, f.data)))
            draws = results[0].convergence.get("min_effective_draws")
            yield (
                f"{om} on the Falklands"
                + f", compiling included; {draws or 0:,.0f} effective draws" * bool(draws),
                seconds,
            )

        stock, rule = mse.load_stock("pei"), {"model": {"rule": "production_model"}}
        yield (
            "`production_model` on 16 OMs, 100 replicates",
            once(lambda: mse.evaluate(stock, rule)),
        )
        simulated_sets.simulate(100_000, wobble=0.05)[0].to_csv(folder / "sets.csv", index=False)
        for method in ("lognormal", "glmm", "loglink"):
            seconds = once(
                lambda method=method: mse.standardise(
                    folder / "sets.csv", method, covariates=["depth"]
                )
            )
            yield f"Standardising 100,000 sets, `{method}`", seconds
