"""What users add to a result survives saving, or is refused by name."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import rccm_prob as rp


@pytest.fixture(scope="module")
def result():
    return rp.simulate(2, n_subjects=4, n_samples=20)


@pytest.mark.parametrize("name", ["scan site", "age (years)", "größe\u00a0cm", "% censored"])
def test_a_coordinate_with_a_space_stays_one(result, tmp_path, name):
    own = result.assign_coords({name: ("subject", list("abab"))})
    own["my score"] = ("subject", np.arange(4.0))
    rp.save(own, tmp_path / "a.nc")
    loaded = rp.load(tmp_path / "a.nc")
    xr.testing.assert_identical(loaded, own)
    assert name in loaded.label.coords
    assert "my score" in loaded.data_vars


@pytest.mark.parametrize(
    "value", [None, True, 2**100, {"a": [1, None]}, ["one"], [], [1, "a"], "", "a\0b", 0.5]
)
@pytest.mark.parametrize("name", ["note", "a/b", "coordinates"])
def test_attributes_come_back_as_they_were(result, tmp_path, name, value):
    own = result.assign_attrs({name: value}).assign(label=result.label.assign_attrs({name: value}))
    rp.save(own, tmp_path / "a.nc")
    loaded = rp.load(tmp_path / "a.nc")
    assert loaded.attrs.keys() == own.attrs.keys()
    assert loaded.attrs[name] == loaded.label.attrs[name] == value
    assert isinstance(loaded.attrs[name], bool) == isinstance(value, bool)
    assert name not in result.label.attrs


@pytest.mark.parametrize("value", [object(), Path("a"), {1: 2}, {"a"}])
def test_other_attributes_are_refused_by_name(result, tmp_path, value):
    with pytest.raises(rp.InputError, match="attribute 'note'"):
        rp.save(result.assign_attrs(note=value), tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())
