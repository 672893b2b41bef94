import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import mse
from described import rich, stock_of
from helpers import CMP40, assert_same_cube, constant
from operating_models.population.description import Tags
from operating_models.storage.folder import BUNDLED, FORMAT_VERSION, save_stock
from operating_models.storage.netcdf import encode
from operating_models.support.files import atomic, safe_file_names


def test_a_stock_survives_saving_whatever_its_names(pei, tmp_path):
    stock = pei.with_model(replace(pei["OM01"], name="a/b é")).with_model(
        replace(pei["OM02"], name="A_b")
    )
    save_stock(stock, tmp_path)
    again = mse.load_stock(tmp_path)
    assert again.fishery == stock.fishery
    assert list(again.operating_models) == list(stock.operating_models)
    assert encode(again["A_b"], 2) == encode(stock["A_b"], 2)


def test_a_description_with_every_feature_survives_saving(tmp_path):
    stock = stock_of(rich(), draws=3)
    save_stock(stock, tmp_path)
    cubes = [
        mse.evaluate(s, {"a": constant(150)}, replicates=5)
        for s in (stock, mse.load_stock(tmp_path))
    ]
    assert_same_cube(*cubes)


def test_shipped_files_are_small_and_say_how_they_were_made(pei):
    assert list(pei.operating_models) == [f"OM{n:02}" for n in range(1, 19)]
    for path in (BUNDLED / "pei" / "conditioned").glob("*.nc"):
        assert len(encode(replace(pei[path.stem], past=None), FORMAT_VERSION)) < 30_000
        assert pei[path.stem].past.bytes < 40_000
        with xr.open_dataset(path) as file:
            provenance = json.loads(file.attrs["provenance"])
        assert provenance["settings"]["biology"]["max_age"] == 35
        assert len(provenance["data_fingerprint"]) == 64
        assert provenance["convergence"]["faults"] == []
        assert provenance["convergence"]["max_gradient"] < 1e-2


def test_damaged_mixed_or_newer_files_are_refused(pei, tmp_path):
    save_stock(pei, tmp_path)
    (tmp_path / "OM01.nc").write_bytes((tmp_path / "OM02.nc").read_bytes())
    with pytest.raises(mse.InputError, match=r"OM01\.nc has changed"):
        mse.load_stock(tmp_path)
    for text, message in (('{"format_version": 99}', "format 99"), ("{", "damaged")):
        (tmp_path / "stock.json").write_text(text)
        with pytest.raises(mse.InputError, match=message):
            mse.load_stock(tmp_path)


def test_an_unconverged_om_is_never_used_silently(pei):
    stock = pei.with_model(replace(pei["OM01"], name="bad", converged=False))
    with pytest.raises(mse.InputError, match="bad did not converge"):
        mse.evaluate(stock, {"a": CMP40})
    results = mse.evaluate(stock, {"a": CMP40}, replicates=2, allow_unconverged=True)
    assert "bad did not converge" in results.attrs["caveats"]


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_file_names_are_safe_and_distinct():
    names = safe_file_names(["a/b", "A:b", "../..", "CON", "=1+1"])
    assert list(names.values()) == ["a_b", "A_b_2", "unnamed", "CON_2", "1_1"]


def damaged(om, name, value):
    population = om.population
    *start, season, age = population.steps
    if name in ("lag", "steepness"):
        changes = {"recruitment": [replace(population.recruitment[0], **{name: value})]}
    elif name in ("harvest_limit", "gears"):
        changes = {"steps": [*start, replace(season, **{name: value}), age]}
    elif name in ("numbers", "tags"):
        changes = {name: value}
    else:
        return replace(om, **{name: value})
    return replace(om, population=replace(population, **changes))


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("lag", -10_000_000, "lag"),
        ("lag", 5, "lag"),
        ("harvest_limit", 1, "harvest_limit"),
        ("steepness", 7, "steepness cannot be 7"),
        ("k_sp", np.array([np.nan]), "k_sp cannot be nan"),
        ("numbers", -np.ones(36), "numbers cannot be -1"),
        ("gears", (), "tac_share"),
        ("role", "main", "role"),
        ("population", 7, "damaged"),
        ("tags", Tags(releases=1, at_large=np.zeros(3)), "at_large must be by draw, release"),
    ],
)
def test_a_stored_om_is_checked_even_if_its_checksum_is_right(pei, tmp_path, name, value, message):
    save_stock(replace(pei, operating_models={"OM01": damaged(pei["OM01"], name, value)}), tmp_path)
    with pytest.raises(mse.InputError, match=rf"stock\.json: .*{message}"):
        mse.load_stock(tmp_path)
