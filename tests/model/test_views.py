import json

import numpy as np
import pytest
from scipy import stats
from sklearn.metrics import adjusted_rand_score as ari

import rccm_prob as rp
from rccm_prob.data.scans import Scans
from rccm_prob.effects.embedding import Embedded
from rccm_prob.subtypes.views import Views

pytestmark = pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")


def with_local_groups(n_clusters, count=130):
    """Strong whole-brain continua; each group but the first has one more edge."""
    data = rp.simulate(1, n_subjects=count, n_rois=30, lambda2=80, n_factors=12, n_samples=120)
    scans, labels = rp.Cohort(data).series, np.arange(count) % n_clusters
    for scan, label in zip(scans := [scan.copy() for scan in scans], labels, strict=True):
        scan[:, 7 * label] += 1.5 * bool(label) * scan[:, 7 * label + 1]
    return scans, labels


@pytest.mark.parametrize("n_clusters", [2, 3])
def test_groups_that_differ_in_one_edge_are_found_named_and_predicted(n_clusters):
    scans, labels = with_local_groups(n_clusters)
    fit = rp.fit(scans[:100], n_clusters)
    changed = {fit.roi.values[7 * g + k] for g in range(1, n_clusters) for k in (0, 1)}
    assert ari(labels[:100], fit.label) > 0.9
    assert set() < set(json.loads(fit.attrs["view"])) <= changed
    assert fit.roi_evidence.idxmax().item() in changed
    assert fit.subtype_n_groups == n_clusters
    predicted = rp.predict(fit, scans)
    assert ari(labels[100:], predicted.label[100:]) > 0.8
    np.testing.assert_allclose(predicted.responsibility[:100], fit.responsibility, atol=1e-6)


def test_roi_evidence_is_wilks_likelihood_ratio():
    cohort, labels = rp.Cohort(data := rp.simulate(2, n_rois=6)), data.label.values
    views = Views(Embedded.of(Scans.of(cohort, cohort.n_samples * 1.0), 2))
    weight = 1 / views.embedded.spread[:, None]

    def log_likelihood(scores, members):
        left = scores - members @ np.linalg.lstsq(members * weight, scores * weight)[0]
        scatter = (left * weight).T @ (left * weight) / len(left)
        return stats.multivariate_normal(cov=scatter).logpdf(left * weight).sum()

    expected = [
        log_likelihood(own.T, np.eye(2)[labels]) - log_likelihood(own.T, np.ones((104, 1)))
        for own in views.roi_scores
    ]
    np.testing.assert_allclose(views.roi_evidence(np.eye(2)[labels]), expected, rtol=1e-5)


@pytest.mark.parametrize("count", [0, 2, 5])
def test_the_factors_that_are_there_are_counted(count):
    data = rp.simulate(2, n_subjects=80, n_rois=15, lambda2=150, n_factors=count)
    assert rp.fit(data, 2).attrs["n_factors"] == count


def test_scan_length_makes_no_factor():
    data = rp.simulate(1, n_subjects=80, n_rois=30, lambda2=150, n_samples=[60, 600] * 40)
    assert rp.fit(data, 1).attrs["n_factors"] == 0


def test_large_site_effects_are_removed_whole():
    data = rp.simulate(1, n_subjects=90, lambda2=200, n_sites=3, site_effect=0.4)
    edges = rp.adjusted_covariance(rp.fit(data, 1, adjust_for="site")).values
    edges = edges[:, *np.triu_indices(10, 1)]
    by_site = [edges[data.site == site] for site in np.unique(data.site)]
    assert stats.f_oneway(*by_site).statistic.mean() < 1


@pytest.mark.parametrize(
    ("simulated", "options"),
    [
        ({"n_factors": 3}, {}),
        ({"n_factors": 2, "n_sites": 3}, {"adjust_for": "site"}),
        ({"n_visits": 2, "lambda_visit": 60}, {"person": "participant_id"}),
    ],
)
def test_the_distribution_and_predict_give_the_fits_own_memberships(simulated, options):
    data = rp.simulate(2, n_subjects=60, lambda2=100, separation=0.3, **simulated)
    fit = rp.fit(data, 2, **options)
    shares = rp.distribution(fit).responsibilities(fit.sample_covariance, fit.n_effective)
    np.testing.assert_allclose(shares, fit.marginal_responsibility, atol=1e-4)
    rounded = rp.predict(fit, data.assign(series=data.series.astype(np.float32)))
    np.testing.assert_allclose(rounded.responsibility, fit.responsibility, atol=1e-3)
    if "n_factors" in simulated:
        np.testing.assert_allclose(rounded.factor_score, fit.factor_score, atol=1e-3)


def test_the_distribution_refuses_other_people_where_covariates_are_needed():
    fit = rp.fit(rp.simulate(2, n_subjects=30, n_sites=2), 2, adjust_for="site")
    with pytest.raises(rp.InputError, match="use predict"):
        rp.distribution(fit).responsibilities(fit.sample_covariance[:5], 100)


def test_left_out_likelihoods_with_factors_are_those_of_people_left_out():
    cohort = rp.Cohort(rp.simulate(1, n_subjects=60, n_rois=20, lambda2=100, n_factors=2))
    fit, held_out = rp.fit(cohort, 1, n_factors=4), np.empty(60)
    for out in np.arange(60) % 15 == np.arange(15)[:, None]:
        held_out[out] = rp.predict(rp.fit(cohort[~out], 1, n_factors=4), cohort[out]).log_likelihood
    optimism = float(fit.log_likelihood.mean()) - held_out.mean()
    assert abs(float(fit.loo_log_likelihood.mean()) - held_out.mean()) < optimism / 3


def test_patients_are_adjusted_by_a_fit_to_controls():
    cohort = rp.Cohort(data := rp.simulate(1, lambda2=100, n_sites=2, site_effect=0.15))
    fit = rp.fit(cohort[:70], 1, adjust_for="site")
    adjusted, first = rp.adjusted_covariance(rp.predict(fit, cohort)), data.site.values == "site-1"
    np.testing.assert_allclose(adjusted[:70], rp.adjusted_covariance(fit), atol=1e-9)
    after, before = (
        np.linalg.norm(m[70:][first[70:]].mean(0) - m[70:][~first[70:]].mean(0))
        for m in (adjusted.values, cohort.covariance)
    )
    assert after < before / 3


def test_the_order_of_a_persons_scans_at_old_and_new_sites_changes_nothing():
    data = rp.simulate(2, n_subjects=50, lambda2=100, n_visits=2, n_factors=2)
    site = np.where((np.arange(100) >= 80) & (np.arange(100) % 2 == 1), "new", [*"aabb"] * 25)
    data = data.assign_coords(site=("subject", site))
    fit = rp.fit(data.isel(subject=slice(80)), 2, adjust_for="site", person="participant_id")
    one, other = (rp.predict(fit, data.isel(subject=np.arange(80, 100) ^ k)) for k in (0, 1))
    for name in ("responsibility", "factor_score", "log_likelihood"):
        np.testing.assert_allclose(one[name], other[name].sel(subject=one.subject), atol=1e-8)


def test_new_people_score_on_the_scale_of_the_fitted_ones():
    size = {"n_rois": 40, "n_samples": 100, "lambda2": 100, "separation": 0.4}
    cohort = rp.Cohort(data := rp.simulate(cluster_sizes=[170, 30], **size))
    fit, small = rp.fit(cohort[:80], 2, n_factors=1), data.label.values == 1
    model = rp.distribution(fit)
    scores = model.scores(cohort.covariance).scores @ np.diff(model.score_mixture.means, axis=0)[0]
    fitted, new = (
        scores[part][small[part]].mean() - scores[part][~small[part]].mean()
        for part in (slice(80), slice(80, None))
    )
    assert new / fitted == pytest.approx(1, abs=0.2)
    assert ari(small[80:], rp.predict(fit, cohort[80:]).label) > 0.9


def test_one_faulty_scan_is_an_outlier_and_no_factor():
    series = rp.simulate(2, n_subjects=40, n_rois=50, lambda2=200).series.values
    series[0] = np.random.default_rng(0).permutation(series[0], axis=1)
    fit = rp.fit(series, 2, n_starts=2)
    assert (fit.attrs["n_factors"], int(fit.distance.argmax("subject"))) == (0, 0)
