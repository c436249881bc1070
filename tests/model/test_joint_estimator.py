import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax
from sklearn.covariance import graphical_lasso
from sklearn.metrics import adjusted_rand_score

import rccm_prob as rp
from rccm_prob.data.scans import Scans
from rccm_prob.ecm import joint
from rccm_prob.ecm.joint import from_labels
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import Control
from rccm_prob.ecm.starts import ward_labels

PENALTIES = {"lambda1": 8.0, "lambda2": 150.0, "lambda3": 30.0}


def norm(matrices):
    return abs(matrices).sum() - np.trace(matrices, axis1=-2, axis2=-1).sum()


def log_joint(weight, clusters, subjects, df):
    densities = [stats.wishart(df, c / df).logpdf(subjects.transpose(1, 2, 0)) for c in clusters]
    return np.log(weight) + np.column_stack(densities)


def equation_1(covariance, n, weight, clusters, subjects, lambda1, lambda2, lambda3):
    gaussian = n @ (np.einsum("kij,kij->k", covariance, subjects) - np.linalg.slogdet(subjects)[1])
    mixture = logsumexp(log_joint(weight, clusters, subjects, lambda2), axis=1).sum()
    return gaussian - 2 * mixture + lambda1 * norm(subjects) + lambda3 * norm(clusters)


def slow_covariance_lasso(target, penalty):
    x, bound = target.copy(), penalty * (1 - np.eye(len(target)))
    for _ in range(1500):
        w = np.linalg.inv(x)
        step = 0.5 * np.linalg.eigvalsh(x)[0] ** 2
        moved = x - step * (w - w @ target @ w)
        x = np.sign(moved) * np.maximum(abs(moved) - step * bound, 0)
    return x


def slow_paper_steps(covariance, n, labels, subjects, iterations, lambda1, lambda2, lambda3):
    shares, p, trace = np.eye(labels.max() + 1)[labels], covariance.shape[-1], []
    for _ in range(iterations):
        counts = shares.sum(axis=0)
        weight = counts / len(n)
        means = np.einsum("kg,kij->gij", shares / counts, subjects)
        clusters = np.stack(
            [
                slow_covariance_lasso(a, lambda3 / lambda2 / c)
                for a, c in zip(means, counts, strict=True)
            ]
        )
        shares = softmax(log_joint(weight, clusters, subjects, lambda2), axis=1)
        pulls = lambda2 * np.einsum("kg,gij->kij", shares, np.linalg.inv(clusters))
        subjects = np.stack(
            [
                graphical_lasso(
                    (size * s + pull) / total, lambda1 / total, tol=1e-11, enet_tol=1e-13
                )[1]
                for s, pull, size, total in zip(
                    covariance, pulls, n, n + lambda2 - p - 1, strict=True
                )
            ]
        )
        shares = softmax(log_joint(weight, clusters, subjects, lambda2), axis=1)
        trace.append(
            equation_1(covariance, n, weight, clusters, subjects, lambda1, lambda2, lambda3)
        )
    return weight, clusters, subjects, shares, trace


def test_compiled_loop_takes_the_papers_steps():
    lengths = np.linspace(40, 90, 18).astype(int)
    cohort = rp.Cohort(rp.simulate(2, n_subjects=18, n_rois=4, n_samples=lengths, magnitude="low"))
    n, labels, first = 1.0 * lengths, np.arange(18) % 2, np.linalg.inv(cohort.covariance)
    first = (first + first.transpose(0, 2, 1)) / 2
    penalties = {"lambda1": 4.0, "lambda2": 40.0, "lambda3": 12.0}
    weight, clusters, subjects, shares, trace = slow_paper_steps(
        cohort.covariance, n, labels, first, 4, **penalties
    )
    objective = Objective(Scans.of(cohort, n), 2, **penalties)
    ours = from_labels(objective, Control(tol=1e-8, max_iter=4, accelerate=False), (labels, first))
    assert shares.min(axis=1).max() > 0.01, (
        "memberships should be soft, or the E-step goes untested"
    )
    np.testing.assert_allclose(ours.trace[:, 0], trace, rtol=1e-9)
    np.testing.assert_allclose(ours.parameters.weight, weight, atol=1e-7)
    np.testing.assert_allclose(ours.parameters.precision, clusters, atol=1e-7)
    np.testing.assert_allclose(ours.responsibility, shares, atol=1e-6)
    np.testing.assert_array_equal(ours.parameters.precision == 0, clusters == 0)
    assert (subjects == 0).any()


@pytest.mark.parametrize(("n_clusters", "p"), [(1, 6), (3, 10), (2, 42)])
def test_result_is_a_stationary_point_of_equation_1(n_clusters, p):
    lengths = np.linspace(120, 260, 21).astype(int)
    data = rp.simulate(n_clusters, n_subjects=21, n_rois=p, n_samples=lengths)
    fit = rp.fit(data, n_clusters, method="joint", n_starts=3, **PENALTIES)
    l1, df, l3 = PENALTIES.values()
    s, n, x = fit.sample_covariance.values, fit.n_effective.values, fit.subject_precision.values
    weight, clusters, shares = (
        fit.weight.values,
        fit.cluster_precision.values,
        fit.responsibility.values,
    )
    reported = fit.objective.sel(start=fit.best_start).dropna("iteration").values[-1]
    assert fit.converged
    assert reported == pytest.approx(equation_1(s, n, weight, clusters, x, l1, df, l3), rel=1e-11)

    terms = rp.GaussianLikelihood(x).log_likelihood(s, n) + rp.WishartMixture(
        weight, clusters, df
    ).log_prob(x)
    np.testing.assert_allclose(fit.log_likelihood, terms, rtol=1e-10)
    from_objects = (
        -2 * terms.sum() - n.sum() * p * np.log(2 * np.pi) + l1 * norm(x) + l3 * norm(clusters)
    )
    assert reported == pytest.approx(from_objects, rel=1e-11)

    w, total = np.linalg.inv(clusters), (n + df - p - 1)[:, None, None]
    subject_gradient = (
        n[:, None, None] * s + df * np.tensordot(shares, w, 1) - total * np.linalg.inv(x)
    )
    cluster_gradient = df * (
        shares.sum(0)[:, None, None] * w - w @ np.tensordot(shares.T, x, 1) @ w
    )
    for gradient, at, penalty in ((subject_gradient, x, l1), (cluster_gradient, clusters, l3)):
        bound = penalty * (1 - np.eye(p))
        assert (
            np.where(at != 0, abs(gradient + bound * np.sign(at)), abs(gradient) - bound).max()
            < 5e-3
        )
    np.testing.assert_array_equal(fit.subject_edge, (x != 0) & ~np.eye(p, dtype=bool))
    assert 0 < fit.subject_edge.mean() < 0.8
    assert fit.objective.diff("iteration").max() < 1e-11 * abs(reported)


@pytest.mark.filterwarnings("ignore:In every start a cluster faded")
def test_objective_is_no_higher_than_the_r_packages(shared):
    reference = np.load(shared / "reference" / "r_fits.npz")
    names = {key.split("/")[0] for key in reference}
    assert len(names) == 4
    for name in names:
        cohort = rp.Cohort.from_covariances(reference[f"{name}/covariance"], 177)
        count = reference[f"{name}/label"].max() + 1
        for row, theirs in zip(
            reference[f"{name}/lambdas"], reference[f"{name}/objective"], strict=True
        ):
            penalties = dict(zip(PENALTIES, row, strict=True))
            fit = rp.fit(cohort, count, method="joint", n_starts=1, **penalties)
            trace = fit.objective.values[0]
            assert fit.converged
            assert trace[-1] <= theirs
            assert np.diff(trace).max() < 1e-11 * theirs


def test_the_papers_rule_stops_early_and_does_not_claim_convergence():
    options = {"method": "joint", "lambda1": 25, "lambda2": 3000, "lambda3": 20, "n_starts": 1}
    early, full = (
        rp.fit(rp.simulate(2), 2, stop=rule, **options) for rule in ("paper", "residual")
    )
    assert early.start_status.item() == "stopped"
    assert not early.converged
    assert full.objective.min() < early.objective.min()


def test_ward_start_is_the_lance_williams_recursion_on_unsquared_distances():
    points = np.random.default_rng(0).standard_t(2, size=(30, 3))
    distance = {(i, j): np.linalg.norm(points[i] - points[j]) for i in range(30) for j in range(i)}
    labels = np.arange(30)
    while len(set(labels)) > 4:
        a, b = min(distance, key=distance.get)
        between, size = distance.pop((a, b)), np.bincount(labels)
        for c in set(labels) - {a, b}:
            to_a, to_b = distance.pop((max(a, c), min(a, c))), distance[max(b, c), min(b, c)]
            merged = (size[a] + size[c]) * to_a + (size[b] + size[c]) * to_b - size[c] * between
            distance[max(b, c), min(b, c)] = merged / size[[a, b, c]].sum()
        labels[labels == a] = b
    assert adjusted_rand_score(labels, ward_labels(points, 4)) == 1


def test_failed_starts_are_recorded_and_all_failing_is_explained():
    data = rp.simulate(2, n_subjects=24)
    options = {"method": "joint", "lambda1": 5, "lambda2": 3000, "lambda3": 5}
    # One subject of each group makes a cluster that both then leave.
    labels = data.label.values.copy()
    labels[[np.argmax(labels == 0), np.argmax(labels == 1)]] = 2
    fit = rp.fit(data, 3, init=labels, n_starts=4, **options)
    assert fit.start_status.values[0] == "empty_cluster"
    assert fit.start_status.sel(start=fit.best_start) == "converged"
    with pytest.raises(rp.FitError, match=r"emptied a cluster\. Try fewer clusters"):
        rp.fit(data, 3, init=labels, n_starts=1, **options)


def test_starts_that_begin_alike_run_once_and_keep_the_record_they_would_have(monkeypatch):
    data, runs = rp.simulate(2, n_subjects=40), []
    monkeypatch.setattr(joint, "from_labels", lambda *given: runs.append(1) or from_labels(*given))
    fit = rp.fit(data, 2, method="joint", **PENALTIES)
    assert len(runs) < 10
    runs.clear()
    monkeypatch.setattr(joint, "partition", id)
    each = rp.fit(data, 2, method="joint", **PENALTIES)
    assert len(runs) == 10
    assert each.start_status.equals(fit.start_status)
    for name in ("objective", "start_label", "subject_precision"):
        np.testing.assert_allclose(fit[name], each[name], atol=1e-7)
