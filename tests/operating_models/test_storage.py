import json
from dataclasses import fields, replace

import numpy as np
import pytest
import xarray as xr

import mse
from helpers import CMP40
from operating_models.inputs.files import atomic, safe_file_names
from operating_models.population.dynamics import Cycle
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


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ({"cycle": Cycle(recruitment_lag=-10_000_000)}, "recruitment_lag"),
        ({"cycle": Cycle(recruitment_lag=5)}, "recruitment_lag"),
        ({"cycle": Cycle(harvest_limit=1)}, "harvest_limit"),
        ({"index_fleet": 9}, "index_fleet"),
        ({"steepness": np.array([7.0])}, "steepness cannot be 7"),
        ({"k_sp": np.array([np.nan])}, "k_sp cannot be nan"),
        ({"numbers": -np.ones((1, 36))}, "numbers cannot be -1"),
        ({"tac_share": np.zeros(4)}, "tac_share"),
        ({"role": "main"}, "role"),
        ({"cycle": 7}, "damaged"),
    ],
)
def test_a_stored_om_is_checked_even_if_its_checksum_is_right(pei, tmp_path, damage, message):
    save_stock(replace(pei, operating_models={"OM01": replace(pei["OM01"], **damage)}), tmp_path)
    with pytest.raises(mse.InputError, match=rf"stock\.json: .*{message}"):
        mse.load_stock(tmp_path)


def test_arrays_of_the_wrong_shape_never_reach_the_kernel(pei):
    with pytest.raises(mse.InputError, match="tagged must be by draw and age"):
        pei.with_model(replace(pei["OM01"], name="short", tagged=np.zeros((1, 3))))


def test_format_1_had_fishing_relative_to_the_index_and_is_corrected(pei, tmp_path, monkeypatch):
    old = replace(pei["OM01"], index_fleet=0, harvest_rate_msy=np.array([0.5]))
    monkeypatch.setattr("operating_models.storage.FORMAT_VERSION", 1)
    save_stock(replace(pei, operating_models={"OM01": old}), tmp_path)
    om = mse.load_stock(tmp_path)["OM01"]
    assert om.harvest_rate_msy == pytest.approx(pei["OM01"].harvest_rate_msy)
    assert "corrected on loading" in list(om.doubts())[-1]
