import json

import numpy as np
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import rccm_prob as rp


def less_the_mean(scan):
    return scan - scan.mean(axis=1, keepdims=True)


def less_its_regression_on_the_mean(scan):
    mean = scan.mean(axis=1, keepdims=True)
    return scan - mean @ np.linalg.lstsq(mean, scan)[0]


def with_the_mean_as_a_column(scan):
    return np.column_stack([scan, scan.mean(axis=1)])


def rounded_in_a_file(scan):
    return less_the_mean(scan).round(4)


@pytest.fixture(scope="module")
def data():
    return rp.simulate(2, n_subjects=40, lambda2=60)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize(
    "change",
    [less_the_mean, less_its_regression_on_the_mean, with_the_mean_as_a_column, rounded_in_a_file],
)
def test_rois_that_sum_to_zero_are_fitted_and_named(data, change, standardize):
    whole = rp.fit(rp.Cohort(data, standardize=standardize), 2, n_starts=2)
    cohort = rp.Cohort([change(scan) for scan in data.series.values], standardize=standardize)
    with pytest.warns(rp.RCCMWarning, match="weighted sum of ROIs 'roi-.*mean signal"):
        fit = rp.fit(cohort, 2, n_starts=2)
    assert json.loads(whole.attrs["dependent_rois"]) == []
    assert [list(signal) for signal in json.loads(fit.attrs["dependent_rois"])] == [cohort.rois]
    assert fit.converged
    assert adjusted_rand_score(fit.label, whole.label) == 1
    assert float(fit.lambda2) == pytest.approx(float(whole.lambda2), rel=0.35)
    same = ["n_effective", "log_likelihood", "subject_precision"]
    xr.testing.assert_allclose(rp.predict(fit, cohort)[same], fit[same], atol=1e-6)


@pytest.mark.parametrize("scale", [1e-18, 1e-10, 1e10])
def test_units_change_nothing(data, scale):
    matrices = rp.Cohort(data, standardize=False).covariance
    first, second = (
        rp.fit(rp.Cohort.from_covariances(matrices * unit, 177, standardize=False), 2, n_starts=2)
        for unit in (1, scale)
    )
    assert float(second.lambda2) == pytest.approx(float(first.lambda2), rel=1e-5)
    np.testing.assert_allclose(second.cluster_precision * scale, first.cluster_precision, atol=1e-5)
    xr.testing.assert_equal(second.subject_edge, first.subject_edge)
