import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.cluster.vq import kmeans2
from scipy.special import logsumexp, softmax
from sklearn.decomposition import PCA
from sklearn.metrics import adjusted_rand_score

from rccm_prob.data.design import Design
from rccm_prob.distributions.scores import Scored, ScoreMixture
from rccm_prob.ecm.starts import k_means
from rccm_prob.effects import components
from rccm_prob.effects.regression import shrunk_regression
from rccm_prob.subtypes.mixture import ScoreProblem
from rccm_prob.subtypes.search import cut_repeatedly


def draw(seed, n_clusters, n_terms=2, count=90):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(3, 3))
    mixture = ScoreMixture(
        3 * rng.normal(size=(n_clusters, 3)),
        rng.normal(size=(n_terms, 3)),
        root @ root.T + np.eye(3),
        rng.normal(size=(1 + n_terms, n_clusters)) / 2,
    )
    design, spread = rng.normal(size=(count, n_terms)), rng.uniform(0.7, 1.4, count)
    scores, labels = mixture.sample(design, spread, rng)
    return mixture, Scored(scores, design, spread), np.eye(n_clusters)[labels]


def stated_objective(mixture, people):
    scores, design = (values / people.spread[:, None] for values in people[:2])
    left = scores - design @ np.linalg.solve(
        design.T @ design + np.eye(design.shape[1]), design.T @ scores
    )
    noise = (scores * left).mean(axis=0).min()
    squares = mixture.effects.T @ mixture.effects + noise * np.eye(3)
    prior = np.trace(np.linalg.solve(mixture.scatter, squares)) + 9 * (mixture.gate[1:] ** 2).sum()
    prior -= 2 * mixture.log_weights(people.design).mean()
    return prior + np.linalg.slogdet(mixture.scatter)[1] - 2 * mixture.log_prob(people).sum()


def test_the_density_is_a_mixture_of_scipys_normals():
    mixture, people, _ = draw(0, 3)
    weights = softmax(np.c_[np.ones(90), people.design] @ mixture.gate, axis=1)
    densities = [
        [
            stats.multivariate_normal(mean + x @ mixture.effects, c**2 * mixture.scatter).logpdf(s)
            for mean in mixture.means
        ]
        for s, x, c in zip(*people, strict=True)
    ]
    np.testing.assert_allclose(mixture.log_prob(people), logsumexp(densities, 1, weights))


@pytest.mark.parametrize(("seed", "n_clusters", "n_terms"), [(0, 1, 2), (1, 2, 0), (2, 3, 2)])
def test_the_compiled_ecm_gives_the_stated_objective_and_never_raises_it(seed, n_clusters, n_terms):
    _, people, _ = draw(seed, n_clusters, n_terms)
    start = np.eye(n_clusters)[np.arange(90) % n_clusters]
    outcome = ScoreProblem.of(people, n_terms).solve(start, 1e-8, 500)
    assert outcome.status == "converged"
    assert np.diff(outcome.trace[:, 0]).max(initial=0) < 1e-8
    assert outcome.trace[-1, 0] == pytest.approx(stated_objective(outcome.mixture, people))
    expected = outcome.mixture.responsibilities(people)
    np.testing.assert_allclose(outcome.responsibility, expected, atol=1e-9)


def test_a_rare_covariates_sign_changes_nothing():
    _, people, start = draw(4, 2, n_terms=1)
    rare = (np.arange(90) < 3)[:, None] - 1 / 30
    one, other = (
        ScoreProblem.of(people._replace(design=x), 1).solve(start, 1e-9, 500) for x in (rare, -rare)
    )
    np.testing.assert_allclose(one.responsibility, other.responsibility, atol=1e-7)


def test_a_converged_start_is_a_stationary_point():
    _, people, members = draw(3, 2)
    found = ScoreProblem.of(people, 2).solve(members, 1e-9, 1000).mixture
    parts = found.means, found.effects, found.scatter, found.gate

    def objective(flat):
        pieces = np.split(flat, np.cumsum([part.size for part in parts])[:-1])
        moved = (
            part + piece.reshape(part.shape) for part, piece in zip(parts, pieces, strict=True)
        )
        return stated_objective(ScoreMixture(*moved), people)

    slopes = optimize.approx_fprime(np.zeros(sum(part.size for part in parts)), objective, 1e-7)
    assert np.abs(slopes).max() < 1e-3


@pytest.mark.parametrize("n_clusters", [2, 3])
def test_pursuit_finds_the_view_with_a_gap_beside_a_far_longer_continuum(n_clusters):
    rng, labels = np.random.default_rng(n_clusters), np.arange(150) % n_clusters
    scores = rng.normal(size=(5, 4, 150)) * np.array([30, 3, 1, 1])[:, None]
    scores[3, 2:] += 8 * np.eye(3)[1:, labels]
    found, views = cut_repeatedly(scores, np.empty((150, 0)), np.ones(150), n_clusters)
    assert adjusted_rand_score(labels, found) > 0.95
    assert set(views) == {3}


@pytest.mark.parametrize("seed", range(6))
def test_k_means_is_scipys(seed):
    points, count = np.random.default_rng(seed).normal(size=(50, 3)), 2 + seed % 3
    found = k_means(points, np.arange(50), count, np.random.default_rng(seed), 1)
    expected = kmeans2(points, count, 11, minit="++", rng=np.random.default_rng(seed))[1]
    np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(("shape", "dense"), [((40, 90), 800), ((90, 40), 800), ((90, 40), 10)])
def test_principal_axes_are_scikit_learns(shape, dense, monkeypatch):
    monkeypatch.setattr(components, "_LARGEST_DENSE", dense)
    rows = np.random.default_rng(0).normal(size=shape) * np.geomspace(5, 1, shape[1])
    rows -= rows.mean(axis=0)
    variances, axes = components.principal_axes(rows, 4)
    expected = PCA(4, svd_solver="full").fit(rows)
    np.testing.assert_allclose(variances, expected.explained_variance_ * (1 - 1 / len(rows)))
    np.testing.assert_allclose(np.abs(axes @ expected.components_.T), np.eye(4), atol=1e-5)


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
