"""The model's page is enough to reimplement the default fit."""

import json

import numpy as np
import pytest

import rccm_prob as rp
from tests.model import plain_fit


def simulated(n_clusters, **settings):
    return rp.simulate(n_clusters, **{"n_subjects": 80, "n_factors": 2} | settings)


def compare(data, n_clusters, adjust_for=()):
    """The package's fit, once the plain one is found to agree with it."""
    fit = rp.fit(data, n_clusters, adjust_for=list(adjust_for), n_jobs=1, progress=False)
    given = fit.sample_covariance.values, fit.n_effective.values, n_clusters
    plain = plain_fit.fit(*given, [fit[name].values for name in adjust_for])
    order = plain.label[np.unique(fit.label, return_index=True)[1]]
    np.testing.assert_array_equal(plain.label, order[fit.label])
    assert fit.roi.values[plain.rois].tolist() == json.loads(fit.attrs["view"])
    assert (plain.verdict, plain.n_groups) == (fit.subtype_verdict, fit.subtype_n_groups)
    assert (plain.n_factors, plain.memberships) == (fit.attrs["n_factors"], fit.memberships)
    valleys = plain.z[order[fit.pair_first], order[fit.pair_second]]
    np.testing.assert_allclose(valleys, fit.subtype_valley, atol=0.02)
    np.testing.assert_allclose(plain.responsibility[:, order], fit.responsibility, atol=0.003)
    if not (plain.n_factors or adjust_for):
        np.testing.assert_allclose(plain.precision[order], fit.cluster_precision, atol=1e-4)
        assert plain.lambda2 == pytest.approx(fit.lambda2.item(), rel=1e-4)
    return fit


def doubt(fit):
    return 1 - fit.responsibility.max("cluster").min().item()


def test_groups_across_the_whole_brain():
    fit = compare(simulated(2, separation=0.5), 2)
    assert (fit.subtype_verdict, fit.attrs["view"], fit.attrs["n_factors"]) == ("groups", "[]", 2)


def test_groups_that_differ_in_one_edge():
    data = simulated(1, n_subjects=90, n_rois=24, lambda2=70, n_factors=9)
    scans = [scan.copy() for scan in rp.Cohort(data).series]
    for scan in scans[:35]:
        scan[:, 3] += 1.3 * scan[:, 9]
    assert compare(scans, 2).attrs["view"] in ('["roi-03"]', '["roi-09"]')


@pytest.mark.parametrize(("seed", "n_groups"), [(0, 3), (4, 2)])
def test_three_clusters(seed, n_groups):
    fit = compare(simulated(3, separation=0.5, seed=seed), 3)
    assert fit.subtype_n_groups == n_groups
    assert doubt(fit) > 0.1


@pytest.mark.parametrize(("n_sites", "separation", "seed"), [(3, 0.35, 1), (20, 0.25, 4)])
def test_sites_and_a_number(n_sites, separation, seed):
    data = simulated(2, n_sites=n_sites, covariates={"age": 0.05}, separation=separation, seed=seed)
    assert doubt(compare(data, 2, ["site", "age"])) > 0.1


@pytest.mark.parametrize(("seed", "verdict"), [(2, "too few"), (3, "groups")])
def test_weak_groups(seed, verdict):
    fit = compare(simulated(2, separation=0.3, seed=seed), 2)
    assert fit.subtype_verdict == verdict
    assert doubt(fit) > 0.3


@pytest.mark.parametrize(
    ("n_clusters", "seed", "verdict"), [(2, 1, "continuum"), (3, 1, "continuum"), (2, 0, "too few")]
)
def test_no_groups(n_clusters, seed, verdict):
    fit = compare(simulated(n_clusters, separation=0, seed=seed), n_clusters)
    assert fit.subtype_verdict == verdict


def test_the_last_word_and_the_networks():
    fit = compare(simulated(2, n_factors=0, lambda2=60, separation=0.3), 2)
    assert fit.attrs["memberships"] == "matrices"
    assert doubt(fit) > 0.1
