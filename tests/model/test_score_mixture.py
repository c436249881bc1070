"""The upper level's mathematics, against SciPy, scikit-learn and plain refits."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp, softmax
from scipy.stats import multivariate_t
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score as ari

from rccm_prob.data.design import Design
from rccm_prob.distributions.scores import TAIL_DF, Scored, ScoreMixture
from rccm_prob.ecm.factors.components import principal_axes
from rccm_prob.ecm.factors.mixture import ScoreProblem
from rccm_prob.ecm.factors.pursuit import pursue_gaps
from rccm_prob.model.regression import shrunk_regression

NOISE = 0.3


def draw(seed, n_clusters=2, count=150, gap=3.0):
    rng = np.random.default_rng(seed)
    mixture = ScoreMixture(
        gap * np.eye(n_clusters, 4),
        rng.normal(size=(2, 4)),
        np.diag([1, 1, 1, 25.0]),
        rng.normal(size=(3, n_clusters)) / 3,
    )
    design, spread = rng.normal(size=(count, 2)), rng.uniform(0.8, 1.2, count)
    scores, labels = mixture.sample(design, spread, rng)
    return mixture, Scored(scores, design, spread), labels


def stated_objective(mixture, people):
    inverse = np.linalg.inv(mixture.scatter)
    prior = np.trace(inverse @ mixture.effects.T @ mixture.effects) + NOISE * np.trace(inverse)
    prior += np.linalg.slogdet(mixture.scatter)[1] + (mixture.gate[1:] ** 2).sum()
    return -2 * mixture.log_prob(people).sum() + prior


def test_the_density_is_a_mixture_of_scipys_t():
    mixture, people, _ = draw(0, 3, count=6)
    for k, (scores, x, spread) in enumerate(zip(*people, strict=True)):
        shape = spread**2 * mixture.scatter
        parts = [
            multivariate_t(mean + x @ mixture.effects, shape, TAIL_DF).logpdf(scores)
            for mean in mixture.means
        ]
        weights = softmax(np.r_[1, x] @ mixture.gate)
        assert mixture.log_prob(people)[k] == pytest.approx(logsumexp(parts, b=weights))


@given(st.integers(0, 10**6), st.integers(1, 3))
def test_the_compiled_step_gives_the_stated_objective_and_never_raises_it(seed, n_clusters):
    mixture, people, _ = draw(seed, n_clusters, count=60)
    problem = ScoreProblem(people, n_clusters, NOISE)
    here = problem.e_step(mixture)
    assert here.objective == pytest.approx(stated_objective(mixture, people))
    assert np.allclose(here.responsibility, mixture.responsibilities(people))
    outcome = problem.solve(np.arange(60) % n_clusters, 1e-6, 30)
    assert (np.diff(outcome.trace[:, 0]) < 1e-8).all()
    assert outcome.trace[-1, 0] == pytest.approx(stated_objective(outcome.mixture, people))


def test_a_converged_start_is_a_stationary_point():
    _, people, labels = draw(1, 3)
    outcome = ScoreProblem(people, 3, NOISE).solve(labels, 1e-9, 1000)
    assert outcome.status == "converged"
    rng, parts = np.random.default_rng(0), list(vars(outcome.mixture).values())
    for _ in range(5):
        steps = [1e-5 * rng.normal(size=part.shape) for part in parts]
        steps[2] += steps[2].T
        up, down = (
            stated_objective(ScoreMixture(*map(np.add, parts, [s * x for x in steps])), people)
            for s in (1, -1)
        )
        assert abs(up - down) / 2e-5 < 1e-4


def test_left_out_memberships_are_nearer_to_true_refits_than_the_fits_own():
    _, people, labels = draw(2, count=50, gap=2.0)
    problem = ScoreProblem(people, 2, NOISE)
    outcome = problem.solve(labels, 1e-8, 1000)
    refits = []
    for k in range(50):
        rest = np.arange(50) != k
        refit = ScoreProblem(people.take(rest), 2, NOISE).solve(outcome.labels[rest], 1e-4, 200)
        refits.append(refit.mixture.responsibilities(people)[k])
    left_out = softmax(problem.left_out(outcome.mixture), axis=1)
    assert abs(left_out - refits).mean() < 0.8 * abs(outcome.responsibility - refits).mean()


@pytest.mark.parametrize("n_clusters", [2, 3])
def test_pursuit_finds_a_gap_beside_a_far_longer_continuum(n_clusters):
    _, people, labels = draw(3, n_clusters, gap=5.0)
    assert ari(labels, pursue_gaps(people, n_clusters, np.random.default_rng(0))) > 0.9


@pytest.mark.parametrize("shape", [(30, 80), (80, 30), (820, 810)])
def test_principal_axes_are_scikit_learns(shape):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=shape) * np.r_[9, 7, 5, np.ones(shape[1] - 3)]
    rows -= rows.mean(axis=0)
    variances, axes = principal_axes(rows, 3)
    pca = PCA(3, svd_solver="covariance_eigh").fit(rows)
    assert np.allclose(variances, pca.explained_variance_ * (1 - 1 / len(rows)))
    assert np.allclose(abs(axes @ pca.components_.T), np.eye(3), atol=1e-5)


def test_shrinkage_recovers_the_variance_of_effects_and_fades_a_useless_covariate():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"site": np.arange(80) % 8, "noise": rng.normal(size=80)})
    design = Design.of(table.astype({"site": str}), ["site", "noise"], 80)
    response = 0.5 * rng.normal(size=(8, 2000))[table.site] + rng.normal(size=(80, 2000))
    found = shrunk_regression(np.ones((80, 1)), design, response, np.ones(80))
    assert found.penalty[0] == pytest.approx(1 / 0.5**2, rel=0.1)
    assert found.penalty[-1] > 500
    ridge = design.matrix.T @ design.matrix + np.diag(found.penalty)
    assert np.allclose(found.effects, np.linalg.solve(ridge, design.matrix.T @ response))
