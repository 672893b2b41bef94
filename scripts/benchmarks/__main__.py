"""The tables of docs/evidence/performance.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # one core means one core for the baseline too

import argparse
import functools
import gzip
import io
import json
import multiprocessing
import platform
import re
import subprocess
import sys
import tempfile
import time
import zipfile
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import numpy as np

import catch_at_age_fits
import imports
import mse
import pages
from benchmarks import engine_timer, live_page, waits
from benchmarks.baseline import (
    CPUE_ONLY,
    OMS,
    PROCEDURES,
    STOCK,
    TARGETS,
    YEARS,
    best_times,
    plain_time,
)
from described import scaled, simple, stock_of
from helpers import CMP40, PUBLISHED_FILES, ROOT, command, constant, published_file, write
from mse.cli.startup import keep_freed_memory

RELEASE = "a73d8fb"


def followed_cpue(data):
    return data.tac[:, -1] * np.clip(data.cpue[:, -3:].mean(axis=1) / 0.768, 0.85, 1.15)


def engine_row(timers, replicates, everything):
    options = {"procedures": PROCEDURES, "replicates": replicates}
    options["variables"] = None if everything else CPUE_ONLY
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        plain = pool.apply(plain_time, (replicates, everything))
    times, start = [], time.perf_counter()
    while len(times) < 3 or time.perf_counter() - start < (4 if replicates < 1000 else 20):
        times.append([timer(jobs=jobs, **options) for jobs in (1, 2) for timer in timers])
    one, released, two, released_two = np.transpose(times)
    rates = (rate(replicates, np.min(seconds)) for seconds in (plain, one, two))
    ratios = plain / one.min(), np.median(one / released), np.median(two / released_two)
    outputs = "all" if everything else "CPUE only"
    return [outputs, f"{replicates:,}", *rates, *(f"{each:.2f}" for each in ratios)]


def engine_rows(sizes):
    with released_source() as release, timer_of(ROOT) as ours, timer_of(release) as theirs:
        for everything in (False, True):
            yield from (engine_row([ours, theirs], size, everything) for size in sizes)


@contextmanager
def timer_of(source):
    """Times the engine in `source`, in a process that allocates memory as the command does."""
    line, environment = [sys.executable, engine_timer.__file__], {"PYTHONPATH": str(source)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(line, env=os.environ | environment, cwd=source, **pipes) as child:

        def seconds(**options):
            print(json.dumps(options), file=child.stdin, flush=True)
            return float(child.stdout.readline())

        seconds(procedures=PROCEDURES, replicates=1)  # compile, or load the cache
        yield seconds


@contextmanager
def released_source():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASE], cwd=ROOT)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield folder


def relative_times(stocks, **options):
    """Each stock's time over the first one's."""
    works = [
        functools.partial(engine_timer.seconds, stock, replicates=10_000, **options)
        for stock in stocks
    ]
    first, *others = best_times(works, 3)
    return [f"{seconds / first:.2f}" for seconds in others]


def scaling_rows():
    options = {"procedures": {"a": constant(100)}, "variables": ["depletion"]}
    for fishing in ("pulse", "continuous"):
        for size in ("groups", "seasons", "fleets"):
            stocks = [stock_of(simple(**{size: n}, fishing=fishing)) for n in (1, 2, 4, 8, 16)]
            yield f"{size}, {fishing} fishing", *relative_times(stocks, **options)


def feature_rows():
    """The reference study with every output, and with one thing more."""

    def reads_ages(data):
        data.samples["ages"]
        return followed_cpue(data)

    def by_fleet(data):
        return mse.Control(tac={"trotline": followed_cpue(data)})

    aged = STOCK.with_sample("ages", fleet="trotline", by="age", size=300)
    cases = {
        "": (STOCK, followed_cpue),
        "300 ages a year, which the rule reads": (aged, reads_ages),
        "A TAC for each fleet": (STOCK, by_fleet),
        "Mean F": (STOCK.with_fbar_ages(8, 15), followed_cpue),
        "Random survival": (STOCK.with_process_error(survival_sd=0.1), followed_cpue),
    }
    columns = []
    for replicates in (100, 5000):
        works = [
            functools.partial(
                mse.evaluate, stock, dict.fromkeys(TARGETS, rule), replicates=replicates, jobs=1
            )
            for stock, rule in cases.values()
        ]
        first, *others = best_times(works, 12 if replicates < 1000 else 30)
        columns.append([f"{seconds / first:.2f}" for seconds in others])
    return zip(list(cases)[1:], *columns, strict=True)


def posterior_rows():
    """OM01 as 1,000 draws that differ in every parameter that a fit can estimate."""
    om, random = STOCK["OM01"], np.random.default_rng(1)
    estimated = {"numbers", "selectivity", "natural_mortality", "r0", "unfished", "steepness"}
    estimated |= {"catchability", "sd", "at_large", "loss", "reporting"}

    @functools.cache
    def wobble(name, shape):
        by_age = shape[-1] if name in ("numbers", "selectivity", "at_large") else 1
        return random.uniform(0.98, 1, (1000, *[1] * (len(shape) - 2), by_age))

    factors = {name: lambda values, name=name: wobble(name, values.shape) for name in estimated}
    history = replace(om.history, spawning_biomass=om.history.spawning_biomass.repeat(1000, 0))
    points = {
        name: getattr(om, name).repeat(1000) for name in ("k_sp", "b_msy", "harvest_rate_msy")
    }
    draws = replace(
        om, name="draws", population=scaled(om.population, factors), history=history, **points
    )
    stocks = [replace(STOCK, operating_models={}).with_model(each) for each in (om, draws)]
    for outputs, variables in (("CPUE only", CPUE_ONLY), ("all", None)):
        yield outputs, *relative_times(stocks, procedures=PROCEDURES, variables=variables)


def rate(replicates, seconds):
    return f"{len(TARGETS) * len(OMS) * replicates * YEARS / 1e6 / seconds:.1f}"


def own_rule_rate(replicates):
    rules, options = dict.fromkeys(TARGETS, followed_cpue), {"variables": CPUE_ONLY, "jobs": 1}
    (seconds,) = best_times(
        [lambda: mse.evaluate(STOCK, rules, replicates=replicates, **options)], 3
    )
    return f"{rate(replicates, seconds)} million replicate-years a second"


def process(*arguments, repeats=1, **environment):
    """The best wall time, and the peak memory, of a whole command."""
    # A small parent does the measuring, because a child's peak starts from its parent's.
    measure = (
        "import resource, subprocess, sys, time; t = time.perf_counter(); "
        "subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "print(time.perf_counter() - t, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    line = [sys.executable, "-c", measure, *command(*arguments)]
    runs = [
        subprocess.check_output(line, env=os.environ | environment).split() for _ in range(repeats)
    ]
    seconds, peak = np.array(runs, dtype=float).min(axis=0)
    return f"{seconds:.2f} s, {peak / (1e6 if sys.platform == 'darwin' else 1e3):,.0f} MB"


def job_rows(largest):
    (tuning,) = best_times([lambda: mse.tune(STOCK, CMP40, "t", 0.4, om="OM10")], 2)
    yield "Tuning t under OM10, 1,000 replicates, with its interval and check", f"{tuning:.2f} s"
    for replicates in (100, 10_000):
        yield (
            f"`mse.evaluate` of a user's function, CPUE only, one core, {replicates:,} replicates",
            own_rule_rate(replicates),
        )
    yield "`mse --help`", process("--help", repeats=5)
    with tempfile.TemporaryDirectory() as folder:
        run = "run", ROOT / "runs/reference_set.toml", "--out", folder
        yield (
            "`mse run --no-report`, the first time (compiling)",
            process(*run, "--no-report", NUMBA_CACHE_DIR=folder),
        )
        yield "`mse run --no-report`", process(*run, "--no-report", repeats=3)
        flags = "--no-report", "--replicates", largest
        lean = write(Path(folder, "lean.toml"), "keep_replicates = 500\n" + waits.STUDY)
        for job, study in (("the whole cube", run[1]), ("`keep_replicates = 500`", lean)):
            Path(folder, "results.nc").unlink()
            measured = process("run", study, *run[2:], *flags)
            disk = Path(folder, "results.nc").stat().st_size / 1e6
            yield f"{largest:,} replicates, with {job}", f"{measured}; {disk:,.0f} MB of disk"
        yield from other_stocks(Path(folder))
        yield "`mse stress`: 3 procedures, 10 kinds, 2 OMs, 500 replicates", stress_time(folder)


def other_stocks(folder):
    rules = "".join(
        f'procedures.P{n} = {{ rule = "cpue_slope", slope_gain = {n} }}\n' for n in (1, 2, 3)
    )
    stocks = {"a posterior OM (the Falklands' JABBA)": '"falklands"\noperating_models = ["JABBA"]'}
    stocks["`pei-ensemble`, 16 OMs of 40 draws"] = '"pei-ensemble"'
    if PUBLISHED_FILES:
        imported = mse.import_stock(imports.real_ss3("two_areas_two_seasons")).stock
        mse.save_stock(imported, folder / "imported")
        stocks["an imported OM (Stock Synthesis, two areas and two seasons)"] = '"imported"'
    for label, stock in stocks.items():
        study = write(folder / "other.toml", f"stock = {stock}\n{rules}")
        yield f"`mse run` of 3 procedures on {label}, with every file", process("run", study)


def stress_time(folder):
    text = (ROOT / "runs/robustness.toml").read_text(encoding="utf-8")
    three = re.sub(r"(?ms)^\[(procedures\.(TAGS|SAFE)|trials|stress)\]$.*?^$", "", text)
    kinds = "illegal_catch depredation catch_multiplier catchability_creep hyperstability cpue_sd"
    kinds += " tag_loss recruitment_multiplier selectivity_shift natural_mortality"
    flags = [f"--setting={kind}" for kind in kinds.split()]
    return process("stress", write(Path(folder, "stress.toml"), three), *flags)


def wait_rows():
    with released_source() as release:
        yield from waits.rows(release)


def rule_rows():
    study = mse.load_study(ROOT / "runs/standard_rules.toml")
    for count in (10, len(study.procedures)):
        some = dict(list(study.procedures.items())[:count])
        run = functools.partial(mse.evaluate, study.stock, some)
        yield f"{count} procedures", f"{best_times([run], 3)[0]:.2f} s"


def fit_rows():
    from benchmarks import (
        fits,
    )  # only now, so that JAX's threads do not disturb the engine's timings
    from operating_models.conditioning import double_precision

    with double_precision():  # as `mse.condition` has it
        yield from fits.rows(best_times)
    with tempfile.TemporaryDirectory() as folder:
        for stock in ("pei", "falklands"):
            yield (
                f"`mse condition {stock}`, with its diagnostics and report",
                process("condition", stock, "--out", folder),
            )
        for write_stock in (
            catch_at_age_fits.haddock,
            catch_at_age_fits.cod,
        ) * bool(PUBLISHED_FILES):
            yield (
                f"`mse condition` on {write_stock.__name__}, with compiling and its report",
                process("condition", write_stock(Path(folder))[0]),
            )


def import_rows():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        report = gzip.decompress(
            (imports.real_ss3("sablefish_2015") / "Report.sso.gz").read_bytes()
        )
        # Every row of the tables by age and length is given again, so all of them are parsed.
        rows = rb"(?m)^(Asel2?|bodywt|F|Fecund|Lsel|Keep|Dead) .*\n"
        large = re.sub(rows, lambda row: row[0] * 14, report)
        (folder / "Report.sso").write_bytes(large)
        samples = published_file(f"casal2/{imports.ROUGHY}/samples.1")
        for job, paths in {
            f"a Stock Synthesis report padded to {len(large) / 1e6:.0f} MB": [
                folder / "Report.sso"
            ],
            "Casal2's orange roughy, with 1,000 MCMC draws": [
                *imports.real_casal2("orange_roughy"),
                samples,
            ],
        }.items():
            yield f"`mse import` of {job}", process("import", *paths, "--out", folder / "out")
    three = {f"gain {gain}": {"rule": "cpue_slope", "slope_gain": gain} for gain in (0.5, 1, 2)}
    for name, paths in {
        "Stock Synthesis's two areas and two seasons (328 cells, continuous F)": imports.real_ss3(
            "two_areas_two_seasons"
        ),
        "Casal2's hoki (170 cells, five time steps)": imports.real_casal2("hoki"),
    }.items():
        stock = mse.import_stock(paths).stock
        run = functools.partial(
            mse.evaluate, stock, three, final_year=stock.fishery.first_year + 29
        )
        yield (
            f"Three procedures, 100 replicates and 30 years on {name}",
            f"{best_times([run], 2)[0]:.2f} s",
        )


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba"))
    processor = named[1] if named else platform.processor()
    system = f"{platform.system()}; Python {platform.python_version()}"
    return f"{os.cpu_count()} cores of {processor}; {system}, {libraries}."


def main():
    parser = argparse.ArgumentParser(description="Time the engine.")
    parser.add_argument("--quick", action="store_true", help="stop at 10,000 replicates")
    parser.add_argument("--write", action="store_true", help="update docs/evidence/performance.md")
    parser.add_argument(
        "tables",
        nargs="*",
        help="the names in the page's comments, such as engine and jobs; default: all",
    )
    options = parser.parse_args()
    sizes = (100, 10_000) if options.quick else (100, 10_000, 100_000)
    mse.evaluate(STOCK, PROCEDURES, replicates=1)  # compile, or load the cache

    def shown(rows):
        for row in rows:
            print(*row, sep="  ", file=sys.stderr, flush=True)
            yield row

    def table(header, rows):
        return pages.markdown(header, list(shown(rows)))

    keep_freed_memory()
    header = ["Outputs", "Replicates", "Plain NumPy", "One core", "Two cores", "One core ÷ plain"]
    header += ["Time ÷ release's, one core", "Time ÷ release's, two cores"]
    sections = {
        "hardware": hardware,
        "waits": lambda: table(["Job", "Now", "Release", "Ratio"], wait_rows()),
        "live": lambda: table(["Change", "Median", "Longest"], live_page.rows()),
        "growth": lambda: table(["Study", "Time", "Figures"], waits.growth_rows()),
        "engine": lambda: table(header, engine_rows(sizes)),
        "scaling": lambda: table(["Number of", 2, 4, 8, 16], scaling_rows()),
        "draws": lambda: table(["Outputs", "Time ÷ best fit's"], posterior_rows()),
        "features": lambda: table(["With", "100 replicates", "5,000"], feature_rows()),
        "jobs": lambda: table(["Job", "Measured"], job_rows(sizes[-1])),
        "rules": lambda: table(["Job", "Measured"], rule_rows()),
        "imports": lambda: table(["Job", "Measured"], import_rows()),
        "fits": lambda: table(["Job", "Measured"], fit_rows()),
    }
    for name in options.tables or sections:
        print(text := sections[name](), end="\n\n")
        if options.write:
            pages.rewrite("evidence/performance.md", name, text)


if __name__ == "__main__":
    main()
