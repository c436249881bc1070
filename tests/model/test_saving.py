from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import diagnostics as dx
import rccm_prob as rp


@pytest.fixture(scope="module")
def fit():
    names = [f"é <{k}>" for k in range(20)]
    info = pd.DataFrame(
        {"site": ["Köln", None] * 10, "age": np.arange(20.0), "ok": True}, index=names
    )
    return rp.fit(rp.Cohort(rp.simulate(2, n_subjects=20), subjects=names, subject_info=info), 2)


def test_round_trip_is_exact_and_can_be_repeated(fit, tmp_path):
    rp.save(fit, tmp_path / "new" / "fit.nc")
    loaded = rp.load(tmp_path / "new" / "fit.nc")
    xr.testing.assert_identical(loaded, fit)
    assert loaded.subject_edge.dtype == loaded.converged.dtype == bool
    rp.save(loaded, tmp_path / "new" / "fit.nc")
    xr.testing.assert_identical(rp.load(tmp_path / "new" / "fit.nc"), fit)


def test_a_failed_save_keeps_the_old_file_and_leaves_nothing(fit, tmp_path):
    rp.save(fit, path := tmp_path / "fit.nc")
    before = path.read_bytes()
    with pytest.raises(rp.InputError, match="unstorable"):
        rp.save(fit.assign_attrs(unstorable=object()), path)
    with pytest.raises(rp.InputError, match="exists"):
        rp.save(fit, path, overwrite=False)
    assert path.read_bytes() == before
    assert list(tmp_path.iterdir()) == [path]


def test_damaged_foreign_and_newer_files_are_refused(fit, tmp_path):
    rp.save(fit, path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    at = whole.index(fit.subject_precision.values.tobytes()[:64]) + 9
    for damaged in (whole[:5000], b"", whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
        path.write_bytes(damaged)
        with pytest.raises(rp.InputError, match=r"fit\.nc is damaged"):
            rp.load(path)
    for dataset, message in [
        (fit.assign_attrs(format_version=99), "Upgrade"),
        (fit.drop_attrs(), "not an rccm-prob result"),
        (fit.drop_vars("weight"), "'weight'"),
    ]:
        dataset.to_netcdf(path, engine="h5netcdf")
        with pytest.raises(rp.InputError, match=message):
            rp.load(path)


def test_a_fit_saved_in_format_1_still_serves():
    fit = rp.load(Path(__file__).with_name("fit_format_1.nc"))
    assert fit.attrs["format_version"] >= 1
    assert np.bincount(fit.label).tolist() == [6, 6]
    assert dx.audit(fit).loc["convergence", "status"] == "pass"
    scans = rp.Cohort.from_covariances(fit.sample_covariance, fit.n_samples)
    again = rp.predict(fit, scans, effective_n=fit.n_effective)
    np.testing.assert_allclose(again.log_likelihood, fit.log_likelihood)
