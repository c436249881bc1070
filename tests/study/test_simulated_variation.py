import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import expm, inv, sqrtm

import rccm_prob as rp

UPPER = np.triu_indices(10, 1)


def test_the_new_parts_leave_the_rest_as_it_was():
    plain = rp.simulate(2, n_subjects=12)
    still = rp.simulate(2, n_subjects=12, n_sites=2, site_effect=0, n_factors=1, factor_strength=0)
    np.testing.assert_allclose(still.series, plain.series, atol=1e-9)
    assert list(plain.coords) == ["subject", "cluster", "roi", "roi_2"]
    assert rp.Cohort(plain).subject_info is None


def test_stated_effects_are_the_slopes_of_the_partial_correlations():
    # One cluster of all but identical persons sits at the pooled matrix.
    age = np.random.default_rng(0).normal(40, 10, 60)
    data = rp.simulate(
        1,
        n_subjects=60,
        lambda2=1e14,
        n_sites=3,
        site_effect=1e-4,
        covariates={"age": 2e-4},
        covariate_values={"age": age},
        n_factors=2,
        factor_strength=[1e-3, 5e-4],
    )
    sites = pd.get_dummies(data.site.values).to_numpy(float)
    columns = np.c_[sites, age - age.mean(), data.factor_score]
    slopes = np.r_[data.covariate_effect, data.factor_loading][:, *UPPER]
    change = rp.partial_correlation(data.subject_precision.values)
    change -= rp.partial_correlation(data.cluster_precision.values)
    np.testing.assert_allclose(change[:, *UPPER], columns @ slopes, atol=1e-5)
    assert abs(change).max() > 1e-3
    assert data.covariate_edge.values[:, *UPPER].sum(axis=1).tolist() == [10] * 4
    np.testing.assert_allclose(abs(slopes[3]).max() * age.std(), 2e-4)


def test_a_scan_is_its_person_mixed_by_the_covariates():
    plain = rp.simulate(2, cluster_sizes=[4, 2])
    data = rp.simulate(2, cluster_sizes=[4, 2], covariates={"age": 0.1})
    pooled = np.average(np.linalg.inv(data.cluster_precision), axis=0, weights=[4, 2])
    root, scale = sqrtm(pooled), np.sqrt(np.diag(inv(pooled)))
    direction = root @ (data.covariate_effect.values[0] * np.outer(scale, scale)) @ root
    mixing = root @ expm(direction * float(data.age[0] - data.age.mean()) / 2) @ inv(root)
    expected = mixing @ inv(plain.subject_precision[0]) @ mixing.T
    np.testing.assert_allclose(inv(data.subject_precision[0]), expected, atol=1e-9)


def test_visits_scatter_about_their_person():
    data = rp.simulate(2, n_subjects=80, n_visits=[1, 3] * 40, lambda2=50, lambda_visit=200)
    assert data.subject.values[:3].tolist() == ["sub-00_ses-1", "sub-01_ses-1", "sub-01_ses-2"]
    own = data.sel(person=data.participant_id)
    np.testing.assert_array_equal(own.person_label, data.label)
    ratio = np.linalg.solve(own.person_precision, data.subject_precision) - np.eye(10)
    assert 110 / np.einsum("kij,kji->k", ratio, ratio).mean() == pytest.approx(200, rel=0.06)


def test_coordinates_become_subject_info_and_survive_saving(tmp_path):
    data = rp.simulate(2, n_subjects=8, n_sites=2, covariates={"年齢": 0.1}, n_visits=2)
    for source in (data, data.series):
        info = rp.Cohort(source).subject_info
        assert list(info.columns) == ["participant_id", "session", "site", "年齢"]
        assert info.groupby("participant_id").site.nunique().max() == 1
    rp.save(data, tmp_path / "truth.nc")
    xr.testing.assert_equal(rp.load(tmp_path / "truth.nc"), data)


def test_no_separation_is_no_groups():
    first, second = rp.simulate(2, n_subjects=4, separation=0).cluster_precision.values
    np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["age"]}, "map names to sizes"),
        ({"covariates": {"label": 0.1}}, "cannot be named"),
        ({"covariates": {"age": 30}}, "almost singular"),
        ({"covariates": {"age": 0.1}, "covariate_values": {"age": [1, 2]}}, "each of 8 scans"),
        ({"covariate_values": {"age": range(8)}}, "give its size"),
        ({"n_sites": 5}, "each site needs two"),
        ({"n_visits": [1, 2]}, "2 numbers for 8 persons"),
        ({"lambda_visit": 50}, "give n_visits"),
        ({"n_factors": 3, "factor_strength": [1, 1]}, "2 numbers for 3 factors"),
    ],
)
def test_bad_settings_are_named(options, message):
    with pytest.raises(rp.InputError, match=message):
        rp.simulate(2, n_subjects=8, **options)
