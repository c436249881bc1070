"""The passes that share work among scans, against plain versions that take one scan at a time."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.special import expit, logit, ndtr
from scipy.stats import false_discovery_control

import rccm_prob as rp
from rccm_prob.ecm import conditionals
from rccm_prob.effects.estimation import working_edges, working_response
from rccm_prob.fitting.saved import centres_of, parameters_of, scans_of
from rccm_prob.geometry import from_vectors, to_edges, to_vectors
from rccm_prob.networks.subjects import ClusterNetworks, subject_edges


@pytest.fixture(scope="module")
def fit():
    data = rp.simulate(2, n_subjects=60, n_factors=2, n_sites=3, site_effect=0.05)
    return rp.fit(data, 2, adjust_for="site", n_factors=2)


@pytest.fixture(scope="module")
def given(fit):
    shares = fit.marginal_responsibility.values.round()
    shares[::3] = np.random.default_rng(0).dirichlet([1, 1], 20)
    return centres_of(fit).adjust(scans_of(fit)), parameters_of(fit), shares


def means_as_taken(given):
    return given[0].precisions_as_taken(conditionals.expected_precision(*given))


def test_subject_matrices_follow_from_posterior_means(given):
    found = conditionals.precision_from_means(*given, means_as_taken(given))
    np.testing.assert_allclose(found, conditionals.subject_precision(*given), atol=1e-10)


@pytest.mark.parametrize(("fdr", "absence"), [(0.05, 0.1), (0.4, 0.6), (1e-200, 0.1)])
def test_subject_edges_are_those_of_the_plain_rule(fit, given, fdr, absence):
    (scans, parameters, shares), means = given, means_as_taken(given)
    clusters, df = ClusterNetworks(fit.cluster_edge.values, np.array([900, 500])), parameters.df
    edges = to_edges(subject_edges(*given, means, clusters, fdr, absence)[0])
    for k, (n, unmixing, mean) in enumerate(zip(scans.n, scans.unmixing, means, strict=True)):
        centre = unmixing.T @ np.tensordot(shares[k], parameters.precision, 1) @ unmixing
        unit = np.sqrt(n / np.outer(centre.diagonal(), centre.diagonal()))
        own, common = to_edges((mean + df / n * (mean - centre)) * unit), to_edges(centre * unit)
        label = shares[k].argmax()
        inherited = 1 / clusters.information[label]
        spread = 1 + n / df + n * inherited
        lacking = expit(
            logit(absence) - (own**2 - (own - common) ** 2 / spread - np.log(spread)) / 2
        )
        deviation = np.sqrt(1 / (df + n) + (df / (df + n)) ** 2 * inherited)
        opposed = ndtr(to_edges(rp.partial_correlation(mean)) * np.sign(common) / deviation)
        error = np.where(to_edges(clusters.edge[label]), lacking + (1 - lacking) * opposed, 1)
        p_values, order = 2 * ndtr(-abs(own)), np.argsort(error)
        running = error[order].cumsum() / np.arange(1, len(order) + 1)
        p_values[order[(running <= fdr / 2) & (error[order] <= 0.5)]] = 0
        np.testing.assert_array_equal(edges[k], false_discovery_control(p_values) <= fdr / 2)


def test_the_working_response_and_the_jacobian_are_those_of_scipys_exponential(fit, given):
    scans, centres, adjusted = scans_of(fit), centres_of(fit), given[0]
    space, shift = centres.space, from_vectors(centres.shift(slice(None)))
    removal = expm(-shift / 2)
    exact = shift + removal @ space.whiten(scans.covariance) @ removal - np.eye(scans.n_rois)
    np.testing.assert_allclose(working_response(scans, centres), to_vectors(exact), atol=1e-5)
    edges = to_edges(space.partial_change(exact))
    np.testing.assert_allclose(working_edges(adjusted, centres), edges, atol=1e-10)
    volume = scans.n * np.linalg.slogdet(adjusted.unmixing)[1]
    np.testing.assert_allclose(adjusted.log_jacobian, volume, atol=1e-8)
