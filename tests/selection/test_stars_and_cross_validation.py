import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.covariance import graphical_lasso

import rccm_prob as rp
from rccm_prob.selection.resampling import fold_volumes, subsample_size, subsample_volumes
from rccm_prob.selection.stars import choose, edge_instability

pytestmark = pytest.mark.filterwarnings("ignore:.*edge of the grid")


@pytest.fixture(scope="module")
def cohort():
    return rp.Cohort(rp.simulate(2, n_subjects=24, n_rois=8))


def lasso(scan, penalty):
    return graphical_lasso(np.corrcoef(scan.T), penalty, tol=1e-9, enet_tol=1e-11, max_iter=300)[1]


def test_instability_of_a_small_case():
    # Two subjects and three pairs: 2θ(1 − θ) is 0, 1/2, 0 and 3/8, 3/8, 0.
    assert edge_instability(np.array([[0, 0.5, 1], [0.25, 0.75, 1]])) == pytest.approx(1.25 / 6)


def test_choice_stops_at_the_first_unstable_candidate():
    density = np.array([0.9, 0.1, np.nan, 0.5, 0.2, 0.3])
    order, monotone, selected = choose(
        density, np.array([0.01, 0.03, np.nan, 0.2, 0.02, 0.05]), 0.05
    )
    assert order.tolist() == [1, 4, 5, 3, 0, 2]
    np.testing.assert_array_equal(monotone, [0.03, 0.03, 0.05, 0.2, 0.2, np.nan])
    assert selected == 2


@pytest.mark.filterwarnings("ignore:No stARS candidate is stable")
def test_stars_matches_a_plain_count_of_disagreeing_subsamples():
    cohort = rp.Cohort(rp.simulate(2, n_subjects=4, n_rois=5, n_samples=80))
    curve = rp.stars(cohort, 2, method=rp.GLassoKMeans(), lambda1=0.15, n_subsamples=6, seed=5)
    draws = [subsample_volumes(80, 1, np.random.default_rng([5, b, 80])) for b in range(6)]
    edges = np.array([[lasso(scan[rows], 0.15) != 0 for scan in cohort.series] for rows in draws])
    pairs = edges[:, :, *np.triu_indices(5, 1)]
    assert curve.instability.item() == pytest.approx(np.mean(pairs[:, None] != pairs[None]))
    assert curve.instability.item() > 0
    assert curve.density.item() == pytest.approx(pairs.mean())
    np.testing.assert_allclose(curve.subject_edge_frequency, edges.mean(axis=0) - np.eye(5))


def test_cross_validation_matches_a_plain_loop():
    cohort = rp.Cohort(rp.simulate(2, n_subjects=3, n_rois=4, n_samples=60))
    table = rp.cross_validate(cohort, 2, method=rp.GLassoKMeans(), lambda1=0.1, n_folds=3)
    for fold in range(3):
        train, test = fold_volumes(60, fold, 3, 1, 0)
        scores = [
            stats.multivariate_normal(cov=np.linalg.inv(lasso(scan[train], 0.1))).logpdf(
                (scan[test] - scan[train].mean(axis=0)) / scan[train].std(axis=0)
            )
            for scan in cohort.series
        ]
        assert table.fold_score.values[0, fold] == pytest.approx(np.mean(scores), abs=1e-5)
    assert table.score_se.item() == pytest.approx(stats.sem(table.fold_score[0]))
    edges = [lasso(scan, 0.1)[np.triu_indices(4, 1)] != 0 for scan in cohort.series]
    assert table.density.item() == pytest.approx(np.mean(edges))


@given(st.integers(20, 600), st.integers(1, 16), st.integers(0, 99))
def test_subsamples_and_folds(n, block, seed):
    volumes = subsample_volumes(n, block, np.random.default_rng(seed))
    assert len(set(volumes)) == subsample_size(n) < 0.84 * n
    assert np.count_nonzero(np.diff(volumes) > 1) <= n / block
    folds = [fold_volumes(n, fold, 5, block, seed) for fold in range(5)]
    assert sorted(np.concatenate([test for _, test in folds])) == list(range(n))
    for train, test in folds:
        assert abs(train[:, None] - test).min() > block // 4


@pytest.mark.parametrize("method", ["marginal", "joint"])
@pytest.mark.parametrize("function", [rp.stars, rp.cross_validate])
def test_default_grids_bracket_the_choice_and_results_save(cohort, function, method, tmp_path):
    small = {"n_subsamples": 6} if function is rp.stars else {"n_folds": 3}
    result = function(cohort, 2, method=method, n_jobs=2, **small)
    xr.testing.assert_identical(result, function(cohort, 2, method=method, n_jobs=1, **small))
    assert (result.density.diff("candidate") >= 0).all()
    assert result.density.min() < 0.1 < result.density[result.selected] < 0.95
    assert result.selected_lambda1 == result.lambda1[result.selected]
    rp.save(result, tmp_path / "result.nc")
    xr.testing.assert_identical(rp.load(tmp_path / "result.nc"), result)


def test_autocorrelated_scans_are_resampled_in_blocks(cohort):
    slow = rp.simulate(2, n_subjects=10, autocorrelation=0.8)
    assert rp.cross_validate(cohort, 2, lambda1=5).attrs["block_length"] == 1
    blocked, leaky = (rp.cross_validate(slow, 2, lambda1=5, blocks=on) for on in (None, False))
    assert blocked.attrs["block_length"] > 8
    assert blocked.score < leaky.score


def test_doubtful_choices_warn(cohort):
    for grid, message in [
        ([1e4, 2e4], "empty graph"),
        ([60, 70], "edge of the grid"),
        ([1, 2], "stable"),
    ]:
        with pytest.warns(rp.RCCMWarning, match=message):
            rp.stars(cohort, 2, lambda1=grid, n_subsamples=4)


@pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")
@pytest.mark.parametrize("function", [rp.stars, rp.cross_validate])
def test_a_failed_candidate_is_recorded(function):
    singular = rp.simulate(2, n_subjects=4, n_rois=30, n_samples=20)
    result = function(singular, 2, method=rp.GLassoKMeans(), lambda1=[0, 0.5])
    assert result.status.values[0] == "ok"
    assert "no answer" in result.status.values[1]
    assert result.selected_lambda1 == 0.5
    if function is rp.stars:
        assert result.n_failed.values.tolist() == [0, result.attrs["n_subsamples"]]
    with pytest.raises(rp.FitError, match="failed"):
        function(singular, 2, method=rp.GLassoKMeans(), lambda1=0)


def test_joint_fit_takes_missing_penalties_from_stars(cohort):
    fit = rp.fit(cohort, 2, method="joint", lambda2=500, n_starts=1)
    curve = rp.stars(cohort, 2, method="joint", lambda2=500)
    assert (fit.lambda1, fit.lambda2, fit.lambda3) == (
        curve.selected_lambda1,
        500,
        curve.selected_lambda3,
    )
    assert fit.attrs["chosen_by_stars"] == '["lambda1", "lambda3"]'


def test_matrices_cannot_be_subsampled(cohort):
    with pytest.raises(rp.InputError, match="needs time series"):
        rp.stars(rp.Cohort.from_covariances(cohort.covariance, 177), 2)
