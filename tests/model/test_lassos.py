import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.covariance import graphical_lasso as sklearn_lasso

from rccm_prob.ecm.lasso import covariance_lasso, graphical_lasso


def violation(gradient, x, penalty):
    bound = penalty * ~np.eye(x.shape[-1], dtype=bool)
    return np.where(x != 0, abs(gradient + bound * np.sign(x)), abs(gradient) - bound).max()


def correlations(seed, count, n, p, common=0.0):
    rng = np.random.default_rng(seed)
    scans = rng.normal(size=(count, n, p)) + common * rng.normal(size=(count, n, 1))
    return np.stack([np.corrcoef(scan.T) for scan in scans])


@pytest.mark.parametrize("p", [2, 10, 45])
def test_graphical_lasso_matches_scikit_learn(p):
    spread = np.linspace(0.7, 1.5, p)
    covariances = correlations(0, 3, 4 * p + 20, p, common=0.5) * np.outer(spread, spread)
    ours, _ = graphical_lasso(covariances, 0.08, tol=1e-10)
    for covariance, precision in zip(covariances, ours, strict=True):
        theirs = sklearn_lasso(covariance, 0.08, tol=1e-10, enet_tol=1e-12, max_iter=500)[1]
        np.testing.assert_allclose(precision, theirs, atol=1e-6)
        np.testing.assert_array_equal(precision == 0, theirs == 0)


@given(
    st.sampled_from([3, 8, 17, 42]),
    st.sampled_from([4, 12, 100]),
    st.sampled_from([0.0, 1.0, 30.0]),
    st.sampled_from([1e-3, 0.02, 0.3, 2.0]),
    st.integers(0, 99),
)
def test_graphical_lasso_is_optimal_on_singular_and_ill_conditioned_input(
    p, n, common, penalty, seed
):
    covariances = correlations(seed, 2, n, p, common)
    precisions, residuals = graphical_lasso(covariances, penalty, tol=1e-7)
    assert np.linalg.eigvalsh(precisions).min() > 0
    np.testing.assert_array_equal(precisions, precisions.transpose(0, 2, 1))
    worst = violation(covariances - np.linalg.inv(precisions), precisions, penalty)
    assert worst < 2e-7
    assert residuals.max() == pytest.approx(max(worst, 0), abs=1e-9)


@pytest.mark.parametrize("p", [12, 42])
def test_a_misleading_warm_start_changes_nothing(p):
    covariances = correlations(1, 3, p // 2, p, common=2.0)
    misleading = graphical_lasso(correlations(2, 3, 5, p), 0.01)[0]
    cold, warm = (
        graphical_lasso(covariances, 0.05, start=s, tol=1e-10)[0] for s in (None, misleading)
    )
    np.testing.assert_allclose(warm, cold, atol=1e-6)


def test_each_matrix_has_its_own_penalty_and_no_answer_is_admitted():
    covariances = correlations(3, 19, 40, 6)
    penalties = np.linspace(0, 0.4, 19)
    together, _ = graphical_lasso(covariances, penalties, tol=1e-10)
    for k, penalty in enumerate(penalties):
        alone, _ = graphical_lasso(covariances[k : k + 1], penalty, tol=1e-10)
        np.testing.assert_allclose(together[k], alone[0], atol=1e-8)
    assert np.isinf(graphical_lasso(np.ones((1, 4, 4)), 0.0)[1]).all()


@given(
    st.integers(2, 14),
    st.sampled_from([0.0, 2.0]),
    st.sampled_from([1e-3, 0.05, 1]),
    st.integers(0, 99),
)
def test_covariance_lasso_descends_to_a_stationary_point(p, common, penalty, seed):
    target = np.linalg.inv(correlations(seed, 1, 3 * p + 5, p, common)[0])
    target = (target + target.T) / 2

    def objective(x):
        norm = abs(x).sum() - np.trace(x)
        return np.linalg.slogdet(x)[1] + np.trace(np.linalg.solve(x, target)) + penalty * norm

    x, _ = covariance_lasso(target, penalty, tol=1e-8)
    w = np.linalg.inv(x)
    assert np.linalg.eigvalsh(x).min() > 0
    assert objective(x) <= objective(target) + 1e-12
    assert violation(w - w @ target @ w, x, penalty) < 1e-7 * w.max()
