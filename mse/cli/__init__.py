"""The `mse` command. Each command imports what it needs, so that `--help` is instant."""

import gc
import os
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Literal

import typer

import mse
from mse.cli import completion
from mse.cli.startup import (
    EachOptionOnce,
    do_without_dask,
    drop_unwritable_output,
    keep_freed_memory,
    print_notices,
    write_any_name,
)
from mse.engine.failures import ProcedureFailed
from operating_models.support.errors import InputError

app = typer.Typer(
    help="Test fishery management procedures in closed loop.",
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
command = partial(app.command, cls=EachOptionOnce)

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="A study file (TOML).")]
Replicates = Annotated[int | None, typer.Option(help="Override the study's replicates.")]
Seed = Annotated[int | None, typer.Option(help="Override the study's seed.")]
FinalYear = Annotated[int | None, typer.Option(help="Override the study's final year.")]
Jobs = Annotated[int | None, typer.Option(help="Cores to use. Default: all, up to 8.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
]
ProcedureName = Annotated[
    str,
    typer.Option(
        help="The name of a procedure in the study.", autocompletion=completion.procedures
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Decimal = Annotated[
    Literal[".", ","] | None, typer.Option(help="The file's decimal mark, if that is unclear.")
]
Report = Annotated[bool, typer.Option(help="Draw the figures and the report.")]
Worms = Annotated[
    list[str] | None,
    typer.Option(metavar="OM", help="Also draw worms for this OM, or for all; may be repeated."),
]


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"toothfish-mse {mse.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


@command("run")
def run_command(
    study: StudyPath,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder to write. Default: output/NAME beside the study."),
    ] = None,
    replicates: Replicates = None,
    seed: Seed = None,
    final_year: FinalYear = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    report: Report = True,
    worms: Worms = None,
    resume: Annotated[bool, typer.Option("--resume", help="Finish a broken run.")] = False,
    add: Annotated[
        bool, typer.Option("--add", help="Simulate only the procedures that a finished run lacks.")
    ] = False,
) -> None:
    """Evaluate a study's procedures; write results, tables and figures."""
    if not scheduler:
        do_without_dask(study)
    from mse.cli import run

    loaded = mse.load_study(study, replicates=replicates, seed=seed, final_year=final_year)
    out = out or study.parent / "output" / study.stem
    options = {"jobs": jobs, "scheduler": scheduler, "report": report, "resume": resume}
    run.run(loaded, out, add, worms or (), **options)


@command("serve")
def serve_command(
    study: StudyPath,
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any that is free.")] = 0,
    browser: Annotated[bool, typer.Option(help="Open the page in the web browser.")] = True,
    replicates: Replicates = None,
    seed: Seed = None,
    final_year: FinalYear = None,
) -> None:
    """Open a live page on which a meeting can change the study and see the results."""
    do_without_dask(study)
    from mse.cli import serve

    serve.serve(study, port, browser, replicates=replicates, seed=seed, final_year=final_year)


@command("join")
def join_command(
    runs: Annotated[list[Path], typer.Argument(help="Each a results.nc, or its folder.")],
    out: Annotated[Path, typer.Option(help="The folder to write.")],
    report: Report = True,
) -> None:
    """Compare the procedures of runs that share their OMs and seed, without simulating."""
    do_without_dask()
    from mse.cli import run

    run.join(runs, out, report)


@command("report")
def report_command(
    results: Annotated[Path, typer.Argument(help="results.nc, or its folder.")],
    out: Annotated[
        Path | None, typer.Option(help="The folder to write. Default: beside the results.")
    ] = None,
    worms: Worms = None,
) -> None:
    """Make the tables, figures and report again from stored results."""
    do_without_dask()
    from mse.cli import run

    run.report(results / "results.nc" if results.is_dir() else results, out, worms or ())


@command("export")
def export_command(
    results: Annotated[Path, typer.Argument(help="results.nc, or its folder.")],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="The file to write, ending in .csv or .slick.")
    ],
    variable: Annotated[list[str] | None, typer.Option(help="Only this; may be repeated.")] = None,
    replicates: Annotated[int | None, typer.Option(min=1, help="Only the first so many.")] = None,
) -> None:
    """Write stored trajectories as tidy CSV, or the results as a file for Slick."""
    do_without_dask()
    from mse.cli import run

    run.export(results, out, variable, replicates)


@command("tune")
def tune_command(
    study: StudyPath,
    procedure: ProcedureName,
    parameter: Annotated[str, typer.Option(help="The parameter or limit to solve for.")],
    target: Annotated[
        list[float], typer.Option(help="The value that the statistic should have; may be repeated.")
    ],
    om: Annotated[str, typer.Option(help="An operating model, or the weighted pool.")] = "pooled",
    statistic: Annotated[str, typer.Option(help="See `mse list`.")] = "final_depletion",
    quantile: Annotated[
        float | None, typer.Option(help="The quantile to tune. Default: the median.")
    ] = None,
    mean: Annotated[bool, typer.Option("--mean", help="Tune the mean instead.")] = False,
    bounds: Annotated[
        tuple[float, float] | None, typer.Option(metavar="LOWER UPPER", help="Search only here.")
    ] = None,
    replicates: Replicates = None,
    seed: Seed = None,
    final_year: FinalYear = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Solve one parameter so that a statistic meets a target."""
    do_without_dask(study)
    from mse.cli import decide

    loaded = mse.load_study(study, replicates=replicates, seed=seed, final_year=final_year)
    measure = {"om": om, "statistic": statistic, "quantile": quantile, "mean": mean}
    decide.tune(loaded, procedure, parameter, target, measure, as_json, bounds=bounds, jobs=jobs)


@command("search")
def search_command(
    study: StudyPath,
    out: Annotated[
        Path | None, typer.Option(help="The folder to write. Default: output/NAME_search.")
    ] = None,
    replicates: Replicates = None,
    seed: Seed = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
) -> None:
    """Search several parameters for the best procedure that meets the objectives."""
    from mse.cli import decide

    loaded = mse.load_study(study, replicates=replicates, seed=seed)
    decide.search(loaded, out or study.parent / "output" / f"{study.stem}_search", jobs, scheduler)


@command("stress")
def stress_command(
    study: StudyPath,
    setting: Annotated[
        list[str] | None,
        typer.Option(
            help="Only this kind of trial; may be repeated.",
            autocompletion=completion.kinds_of_trial,
        ),
    ] = None,
    om: Annotated[
        list[str] | None, typer.Option(help="Only this OM, or pooled; may be repeated.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="The folder to write. Default: output/NAME_stress.")
    ] = None,
    replicates: Replicates = None,
    seed: Seed = None,
    jobs: Jobs = None,
    as_json: Json = False,
) -> None:
    """Find the smallest trial of each kind at which each procedure fails an objective."""
    do_without_dask(study)
    from mse.cli import stress

    loaded = mse.load_study(study, replicates=replicates, seed=seed)
    out = out or study.parent / "output" / f"{study.stem}_stress"
    stress.stress(loaded, out, setting or [], om or [], as_json, jobs)


@command("ccamlr")
def ccamlr_command(
    stock: Annotated[
        str,
        typer.Argument(
            help="A stock, or a study file (for its OMs and trials).",
            autocompletion=completion.stocks,
        ),
    ],
    om: Annotated[list[str] | None, typer.Option(help="Only this OM; may be repeated.")] = None,
    years: Annotated[int, typer.Option(help="Of constant catch.")] = 35,
    replicates: Annotated[int, typer.Option(help="Simulated futures under each OM.")] = 1000,
    seed: Annotated[int, typer.Option(help="Of the random numbers.")] = 1,
    as_json: Json = False,
) -> None:
    """Find the constant catch that meets the CCAMLR decision rule."""
    do_without_dask(Path(stock))
    from mse.cli import decide

    options = {"years": years, "replicates": replicates, "seed": seed}
    if Path(stock).is_file():
        study = mse.load_study(stock)
        loaded, models = study.stock, list(study.plan.models)
        options["allow_unconverged"] = study.file.allow_unconverged
    else:
        loaded = mse.load_stock(stock)
        models = loaded.select()
    oms = [model.name for model in (loaded.select(om) if om else models)]
    decide.ccamlr(loaded, oms, as_json, **options)


@command("advise")
def advise_command(
    study: StudyPath,
    procedure: ProcedureName,
    data: Annotated[
        list[str],
        typer.Option(metavar="FILE", help="year, cpue, tac and any other series; may be repeated."),
    ],
    results: Annotated[
        Path | None, typer.Option(help="Flag data unlike these simulations.")
    ] = None,
    sample: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=FILE", help="Real ages or lengths; may be repeated."),
    ] = None,
    numbers: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="An assessment's numbers at age, as each year starts."),
    ] = None,
    envelope: Annotated[float, typer.Option(help="The share of simulations that is usual.")] = 0.95,
    decimal: Decimal = None,
    as_json: Json = False,
) -> None:
    """Give next season's TAC from real data, and show the working."""
    do_without_dask(study)
    from mse.cli import decide

    loaded = mse.load_study(study)
    options = {"envelope": envelope, "decimal": decimal, "numbers": numbers}
    decide.advise(loaded, procedure, data, results, as_json, sample or [], **options)


@command("condition")
def condition_command(
    stock: Annotated[
        str,
        typer.Argument(
            help="A bundled stock, or a stock file (TOML).", autocompletion=completion.stocks
        ),
    ],
    out: Annotated[
        Path | None,
        typer.Option(help="The folder to write. Default: conditioned/ or NAME-conditioned/."),
    ] = None,
    om: Annotated[list[str] | None, typer.Option(help="Fit only this OM; may be repeated.")] = None,
    report: Report = True,
) -> None:
    """Fit a stock's operating models to its data."""
    from mse.cli import condition

    condition.condition(stock, out, om, report)


@command("import")
def import_command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH...",
            help="Folders or reports of Stock Synthesis; a Casal2 config, its output and any MCMC "
            "samples; an import file (TOML) of choices, tables or life history.",
        ),
    ],
    out: Annotated[Path, typer.Option(help="The folder for the operating models.")] = Path(
        "imported"
    ),
    accept_mismatch: Annotated[
        bool, typer.Option("--accept-mismatch", help="Go on even if the replay misses.")
    ] = False,
    as_draws: Annotated[
        bool, typer.Option("--as-draws", help="Take several fits as the draws of one OM.")
    ] = False,
    report: Report = True,
) -> None:
    """Make operating models from an assessment, or from life history alone."""
    from mse.cli import import_stock

    import_stock.import_stock(paths, out, accept_mismatch, as_draws, report)


@command("standardise")
def standardise_command(
    sets: Annotated[
        str, typer.Argument(help="A file with a row for each set: year, catch, effort, ...")
    ],
    method: Annotated[str, typer.Option(help="lognormal, glmm or loglink.")] = "lognormal",
    out: Annotated[
        Path | None,
        typer.Option(help="The folder to write. Default: standardised/ beside the file."),
    ] = None,
    catch: Annotated[str, typer.Option(help="The column of catch.")] = "catch",
    effort: Annotated[str, typer.Option(help="The column of effort.")] = "effort",
    factor: Annotated[
        list[str] | None,
        typer.Option(help="May be repeated. Default: any of vessel, month, area, region, gear."),
    ] = None,
    covariate: Annotated[
        list[str] | None, typer.Option(help="A numeric column; may be repeated.")
    ] = None,
    interaction: Annotated[
        list[str] | None, typer.Option(help="Such as year:area, or none; may be repeated.")
    ] = None,
    areas: Annotated[
        str | None, typer.Option(metavar="FILE", help="With the columns area and size.")
    ] = None,
    offset: Annotated[float | None, typer.Option(help="Added to CPUE before taking logs.")] = None,
    threshold: Annotated[
        float | None, typer.Option(help="The rise in R² that lets a term in. Default: 0.005.")
    ] = None,
    decimal: Decimal = None,
) -> None:
    """Turn set-by-set catch and effort into a yearly index with standard errors."""
    from mse.cli import standardise

    terms = {"factors": factor, "covariates": covariate or (), "interactions": interaction}
    options = {"areas": areas, "offset": offset, "threshold": threshold, "decimal": decimal}
    out = out or Path(sets).parent / "standardised"
    standardise.standardise(sets, method, out, catch=catch, effort=effort, **terms, **options)


@command("init")
def init_command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="It is made if it does not exist.")],
) -> None:
    """Copy starter files into a folder."""
    from mse.cli import init

    init.init(folder)


@command("list")
def list_command(
    stock: Annotated[
        str | None,
        typer.Argument(
            help="Show this stock's OMs and statistics.", autocompletion=completion.stocks
        ),
    ] = None,
) -> None:
    """Show the stocks, operating models, rules and statistics."""
    from mse.cli import list_stocks

    list_stocks.show(stock)


def main() -> None:
    """Exit with 2 for bad input, 1 for any other failure and 130 after Ctrl-C."""
    os.environ.setdefault("MPLBACKEND", "agg")
    keep_freed_memory()
    gc.set_threshold(200_000)  # collecting garbage during the imports would take a third of a run
    write_any_name()
    print_notices()
    try:
        app(prog_name="mse")
    except InputError as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(2)
    except ProcedureFailed as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(1)
    except OSError as error:
        drop_unwritable_output()
        place = f"{error.filename}: " if error.filename else ""
        typer.echo(f"error: {place}{error.strerror or error}", err=True)
        sys.exit(1)
    finally:
        gc.freeze()  # nor is there any point in collecting it on the way out
