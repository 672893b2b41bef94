import json
from dataclasses import fields, replace

import numpy as np
import pytest
import xarray as xr

import mse
from helpers import CMP40
from operating_models.files import atomic, safe_file_names
from operating_models.storage import BUNDLED, save_stock


def test_a_stock_survives_saving_whatever_its_names(pei, tmp_path):
    stock = pei.with_model(replace(pei["OM01"], name="a/b é")).with_model(
        replace(pei["OM02"], name="A_b")
    )
    save_stock(stock, tmp_path)
    again = mse.load_stock(tmp_path)
    assert again.fishery == stock.fishery
    assert list(again.operating_models) == list(stock.operating_models)
    for field in fields(stock["A_b"]):
        if field.name != "history":
            np.testing.assert_equal(
                getattr(again["A_b"], field.name), getattr(stock["A_b"], field.name)
            )


def test_shipped_files_are_small_and_say_how_they_were_made(pei):
    assert list(pei.operating_models) == [f"OM{n:02}" for n in range(1, 19)]
    for path in (BUNDLED / "pei" / "conditioned").glob("*.nc"):
        assert path.stat().st_size < 30_000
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
