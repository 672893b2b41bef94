import json
import subprocess

import numpy as np
import pytest

import mse
from helpers import CMP40, constant, has_program, write
from mse.cli import run as command_line
from mse.reports import rds, slick

OMS = ["OM01", "OM10", "OM17", "OM18"]
GREEK = "Σταθερό <b>"
COMMON = {"Code", "Label", "Description", "Value", "Preset", "Misc"}
CHARTS = {
    "Boxplot": {"Defaults"},
    "Kobe": {"Time", "TimeLab", "Target", "Limit", "Defaults", "TimeTerminal"},
    "Quilt": {"Color", "MinValue", "MaxValue"},
    "Spider": set(),
    "Timeseries": {"Time", "TimeNow", "TimeLab", "Target", "Limit", "RefPoints"},
    "Tradeoff": set(),
}
pytestmark = pytest.mark.filterwarnings("ignore::mse.Notice")


def in_r(path, **expressions):
    """The value of each R expression about the file, `s`, as a list of numbers or text."""
    if not has_program("Rscript"):
        pytest.skip("R is not installed")
    script = f"""s <- readRDS('{path.name}')
        at <- function(chart, code) match(code, chart@Code)
        show <- function(x) {{
          text <- if (is.numeric(x)) sprintf('%.17g', x) else paste0('x', sapply(
            as.character(x), function(one) paste(charToRaw(one), collapse = '')))
          cat(text, '\\n')
        }}\n"""
    script += "".join(f"show({each})\n" for each in expressions.values())
    printed = subprocess.check_output(["Rscript", "-"], input=script, cwd=path.parent, text=True)
    return {
        name: [bytes.fromhex(w[1:]).decode() if w[0] == "x" else float(w) for w in line.split()]
        for name, line in zip(expressions, printed.splitlines(), strict=True)
    }


@pytest.fixture(scope="module")
def results(pei):
    rules = {"CMP40": CMP40, GREEK: constant(900), "high": constant(1500)}
    results = mse.evaluate(pei, rules, operating_models=OMS, replicates=9)
    study = json.loads(results.attrs["study"]) | {"introduction": "A <i>test", "author": "Équipe"}
    return results.assign_attrs(study=json.dumps(study))


@pytest.fixture(scope="module")
def cube(results, tmp_path_factory):
    path = tmp_path_factory.mktemp("slick") / "results.nc"
    results.to_netcdf(path, engine="h5netcdf")
    return path


@pytest.fixture(scope="module")
def exported(cube):
    command_line.export(cube, path := cube.with_name("all.slick"), None, 6)
    return path


def test_the_bytes_of_an_object_with_a_null_slot():
    assert b"".join(rds.serialised(rds.Object("X", "Slick", {"a": None}))) == bytes.fromhex(
        "00010319 00000402 00000001 00040009 00000001 61"
        "00000001 00040009 00000006 014e554c4c01"
        "00000402 00000001 00040009 00000005 636c617373"
        "00000210 00000001 00040009 00000001 58"
        "00000402 00000001 00040009 00000007 7061636b616765"
        "00000010 00000001 00040009 00000005 536c69636b"
        "000000fe 000000fe"
    )


def test_r_finds_every_slot_and_the_words(exported):
    read = in_r(
        exported,
        **{name: f"names(attributes(s@{name}))" for name in (*CHARTS, "MPs", "OMs")},
        top="names(attributes(s))",
        classes="sapply(attributes(s)[8:15], function(x) if (isS4(x)) attr(x, 'class'))",
        kinds="c(isS4(s), is.null(s@Kobe@Limit), is.data.frame(s@OMs@Factors))",
        mps="s@MPs@Code",
        design="c(rownames(s@OMs@Design), s@OMs@Design$OM, s@OMs@Factors$Level)",
        factors="dim(s@OMs@Factors)",
        reference="s@OMs@Preset$Reference",
        words="c(s@Author, s@Introduction)",
    )
    for name, own in CHARTS.items():
        assert set(read[name]) == COMMON | own | {"class"}
    assert read["MPs"] == ["Code", "Label", "Description", "Color", "Preset", "class"]
    assert read["OMs"] == ["Factors", "Design", "Preset", "class"]
    texts = ["Title", "Subtitle", "Date", "Author", "Email", "Institution", "Introduction"]
    assert read["top"] == [*texts, *read["classes"], "class"]
    assert set(read["classes"]) == {"MPs", "OMs", *CHARTS} and read["kinds"] == ["TRUE"] * 3
    assert read["mps"] == ["CMP40", GREEK, "high"] and read["design"] == OMS * 3
    assert read["factors"] == [4, 3] and read["reference"] == [1, 2, 3]
    author, introduction = read["words"]
    assert author == "Équipe" and introduction.startswith("A &lt;i&gt;test")
    for words in ("no weights", "first 6 of 9 replicates", "reconstructions"):
        assert words in introduction


def test_r_reads_each_value_at_its_own_place(results, exported, pei):
    """Replicate 5, OM 4 and procedure 2, so that swapping any two axes would show."""
    read = in_r(
        exported,
        **{name: f"c(dim(s@{name}@Value), length(s@{name}@Code))" for name in CHARTS},
        box="s@Boxplot@Value[5, 4, 2, at(s@Boxplot, 'final_over_bmsy')]",
        kobe="s@Kobe@Value[5, 4, 2, , match(2025, s@Kobe@Time)]",
        future="s@Timeseries@Value[5, 4, 2, at(s@Timeseries, 'cpue'), s@Timeseries@Time == 2025]",
        past="s@Timeseries@Value[5, 3, 2, , s@Timeseries@Time == s@Timeseries@TimeNow]",
        series="s@Timeseries@Code",
        quilt="s@Quilt@Value[4, 2, at(s@Quilt, 'final_over_bmsy')]",
        tradeoff="s@Tradeoff@Value[3, 2, at(s@Tradeoff, 'p_final_below_limit')]",
        spider="s@Spider@Value[3, 1, at(s@Spider, c('relative_mean_catch_20', 'not_p_large_cut'))]",
        safe="s@Spider@Value[3, , at(s@Spider, 'not_p_ever_below_limit')]",
        reach="range(s@Spider@Value)",
    )
    shapes = {"Boxplot": [6, 4, 3], "Kobe": [6, 4, 3], "Timeseries": [6, 4, 3]}
    for name in CHARTS:
        first = shapes.get(name, [4, 3])
        assert read[name][: len(first) + 1] == [*first, read[name][-1]]
    own = results.sel(procedure=GREEK, om="OM18")
    one, status = own.sel(replicate=4, year=2025), own["spawning_biomass"] / own["b_msy"]
    rate = one["removals"] / one["exploitable_biomass"] / one["harvest_rate_msy"]
    assert read["box"] == pytest.approx([status[4, -1].item()], rel=1e-12)
    assert read["kobe"] == pytest.approx([status[4].sel(year=2025).item(), rate.item()], rel=1e-12)
    assert read["future"] == [one["cpue"].item()]
    past, om17 = dict(zip(read["series"], read["past"], strict=True)), pei.operating_models["OM17"]
    assert past["spawning_biomass"] == om17.history.spawning_biomass[0, -1]
    assert past["cpue"] == pytest.approx(0.520, abs=5e-4)
    assert read["quilt"] == pytest.approx([np.median(status[:, -1])], rel=1e-12)  # of all nine
    low = results["depletion"].sel(om="OM17", year=slice(2019, None)) < 0.2
    assert read["tradeoff"] == pytest.approx([low[1, :, -1].mean().item()])
    assert read["safe"] == pytest.approx(1 - low.any("year").mean("replicate").to_numpy())
    catch = results["catch"].sel(om="OM17")[..., 1:].mean("year").median("replicate").values
    assert read["spider"] == pytest.approx([catch[0] / catch.max(), 1])
    assert 0 <= read["reach"][0] < read["reach"][1] <= 1


def test_variables_choose_the_time_series_or_are_refused(cube, tmp_path):
    out = tmp_path / "some.slick"
    with pytest.raises(mse.InputError, match=r"'recruitmint'.*'recruitment'"):
        command_line.export(cube, out, ["recruitmint"], None)
    command_line.export(cube, out, ["recruitment", "b_over_last"], None)
    read = in_r(out, codes="s@Timeseries@Code", shape="dim(s@Timeseries@Value)[1:4]")
    assert read == {"codes": ["recruitment", "b_over_last"], "shape": [9, 4, 3, 2]}


def test_too_large_a_file_is_refused_with_a_number_that_fits(cube, tmp_path, monkeypatch):
    monkeypatch.setattr(slick, "MAX_BYTES", 150_000)
    out = tmp_path / "small.slick"
    with pytest.raises(mse.InputError, match=r"up to 0.15 MB.*--replicates (\d) or") as refusal:
        command_line.export(cube, out, None, None)
    assert not list(tmp_path.iterdir())
    command_line.export(cube, out, None, int(str(refusal.value).split("--replicates ")[1][0]))
    assert out.stat().st_size < 150_000


def test_only_our_own_export_is_replaced(cube, tmp_path):
    mine = write(tmp_path / "mine.slick", "made in R")
    for _ in range(2):
        command_line.export(cube, mine, None, 1)
    assert [path.read_text() for path in tmp_path.glob("set-aside*/*")] == ["made in R"]


def test_a_failed_rule_and_missing_charts_are_blank_and_said(pei, tmp_path):
    def fails(data):
        return np.nan * data.previous_tac

    rules = {"flat": constant(500), "fails": fails}
    options = {"operating_models": ["OM01"], "replicates": 1, "variables": ["depletion"]}
    with pytest.raises(mse.ProcedureFailed) as failure:
        mse.evaluate(pei, rules, **options)
    with pytest.warns(mse.Notice) as notices:
        slick.write_slick(failure.value.results, out := tmp_path / "few.slick", ["#000000"])
    said = " ".join(str(each.message) for each in notices)
    assert "fails failed under OM01" in said and "Kobe" in said and "Spider" in said
    read = in_r(
        out,
        unused="identical(s@Kobe@Value, array()) && identical(s@Kobe@Code, '')",
        blank="apply(is.na(s@Boxplot@Value), 3, mean)",
        quilt="apply(is.na(s@Quilt@Value), 2, mean)",
    )
    assert read == {"unused": ["TRUE"], "blank": [0, 1], "quilt": [0, 1]}
