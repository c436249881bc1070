import numpy as np
import pandas as pd
import pytest
from scipy.linalg import logm, sqrtm
from sklearn.metrics import adjusted_rand_score as ari

import rccm_prob as rp
from rccm_prob.effects.embedding import tangent_features
from rccm_prob.geometry import TangentSpace, from_vectors

STATES = {"person": "participant_id", "cluster_by": "scan"}
pytestmark = pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")


@pytest.fixture(scope="module")
def data():
    visits = [1, 2, 4, 6] * 10
    return rp.simulate(
        2, n_subjects=40, n_visits=visits, lambda2=25, separation=0.6, cluster_by="scan", n_sites=2
    )


@pytest.fixture(scope="module")
def fit(data):
    return rp.fit(data, 2, adjust_for="site", **STATES)


def test_states_are_found_where_persons_would_hide_them(data, fit):
    assert ari(data.label, fit.label) > 0.9 > ari(data.label, rp.fit(data, 2).label)
    assert fit.subtype_verdict == "groups"


def test_a_held_out_persons_effect_is_judged_from_their_other_scans():
    rng, labels = np.random.default_rng(0), np.arange(120) % 2
    pairs = np.kron(np.eye(3), [[0, 1], [0, 0]])
    # People differ along the very direction in which the states do.
    places = 0.4 * labels + rng.normal(0, 0.15, 20).repeat(6)
    scans = [rng.normal(size=(400, 6)) @ (np.eye(6) + place * pairs) for place in places]
    table = pd.DataFrame({"participant_id": [f"p{k // 6}" for k in range(120)]})
    fit = rp.fit(rp.Cohort(dict(enumerate(scans)), subject_info=table), 2, **STATES)
    assert ari(labels, fit.loo_responsibility.argmax("cluster")) > 0.9
    assert {"gated gap", "gated k-means"} <= set(fit.start_kind.values)


def test_occupancy_is_each_persons_share_of_scans(fit, tmp_path):
    expected = (fit.label == fit.cluster).groupby("subject_person").mean()
    np.testing.assert_allclose(fit.occupancy, expected.sel(subject_person=fit.person.values).T)
    rp.save(fit, tmp_path / "fit.nc")
    assert rp.load(tmp_path / "fit.nc").identical(fit)


def test_new_persons_and_new_scans_of_known_ones_are_placed(data):
    person = np.unique(data.participant_id, return_inverse=True)[1]
    stranger, later = person >= 32, (person < 32) & (data.session.values == "ses-4")
    known = ~stranger & ~later
    fit = rp.fit(data.isel(subject=known), 2, adjust_for="site", **STATES)
    placed = rp.predict(fit, data)
    np.testing.assert_allclose(placed.responsibility[known], fit.responsibility, atol=1e-6)
    right = (placed.label == data.label).values == (placed.label == data.label)[
        known
    ].values.mean().round()
    assert right[later].mean() > 0.9
    assert right[stranger].mean() > 0.85
    assert placed.occupancy.shape == (40, 2)


def test_the_order_of_scans_changes_nothing(data, fit):
    order = np.random.default_rng(0).permutation(data.sizes["subject"])
    other = rp.fit(data.isel(subject=order), 2, adjust_for="site", **STATES)
    np.testing.assert_allclose(other.responsibility, fit.responsibility[order], atol=1e-5)


def test_refits_keep_the_states(data, fit):
    assert rp.stability(fit, n_resamples=2).mean_jaccard.min() > 0.85
    assert rp.replication(fit, n_splits=1, n_continua=0).mean_agreement.min() > 0.6
    assert rp.select_n_clusters(data, [1, 2, 3], adjust_for="site", **STATES).selected == 2
    assert ari(rp.RCCM(2, adjust_for="site", **STATES).fit(data).labels_, fit.label) == 1
    assert rp.stars(data, 2, lambda1=[5, 50], n_subsamples=2, **STATES).status[0] == "ok"


@pytest.mark.parametrize("n_visits", [2, 6])
def test_people_without_states_have_none(n_visits):
    data = rp.simulate(1, n_subjects=40, lambda2=40, n_visits=n_visits, lambda_visit=100)
    assert rp.select_n_clusters(data, [1, 2], **STATES).selected == 1


def test_a_states_edges_allow_for_scans_of_a_person_being_alike():
    false = found = 0
    for seed in range(4):
        data = rp.simulate(2, n_subjects=25, n_visits=8, lambda2=40, cluster_by="scan", seed=seed)
        fit = rp.fit(data, 2, **STATES)
        truth = data.cluster_edge.values[
            [data.label[fit.label == g].median().astype(int) for g in (0, 1)]
        ]
        false, found = false + (fit.cluster_edge & ~truth).sum(), found + fit.cluster_edge.sum()
    assert false / found < 0.12
    assert found > 80


def test_states_need_persons_with_several_scans():
    with pytest.raises(rp.InputError, match="needs person"):
        rp.fit(rp.simulate(2, n_subjects=10), 2, cluster_by="scan")
    with pytest.raises(rp.InputError, match=r"nobody in column .* has two"):
        rp.fit(rp.simulate(2, n_subjects=10, n_visits=1), 2, **STATES)


def test_features_of_states_are_the_stated_logarithms():
    rng = np.random.default_rng(0)
    covariance = np.array(
        [np.cov(rng.normal(size=(5, 5)) @ rng.normal(size=(5, 9))) for _ in "abc"]
    )
    pooled = covariance.mean(axis=0)
    variances = 0.2 * np.diag(np.diag(pooled))
    whitener = np.linalg.inv(sqrtm(0.8 * pooled + variances))
    found = from_vectors(tangent_features(TangentSpace(pooled), covariance, variances / 0.2))
    for own, features in zip(covariance, found, strict=True):
        a = np.trace(whitener @ own @ whitener) / np.trace(whitener @ pooled @ whitener)
        expected = logm(whitener @ (0.8 * own / a + variances) @ whitener)
        np.testing.assert_allclose(features, expected + 0.8 * np.log(a) * np.eye(5), atol=1e-10)


@pytest.mark.parametrize(
    ("name", "step", "least"), [("rest-task", 1, 0.95), ("multitask", 4, 0.85)]
)
def test_real_tasks_are_found_with_a_third_of_the_scans_missing(shared, name, step, least):
    table = pd.read_csv(shared / "data" / name / "scans.tsv", sep="\t", index_col=0)
    with np.load(shared / "data" / name / "series.npz") as stored:
        scans = {key: stored[key][:, ::step].astype(float) for key in table.index}
    whole = rp.Cohort(scans, subject_info=table)
    kept = np.sort(np.random.default_rng(0).permutation(len(whole))[len(whole) // 3 :])
    for cohort, needed in (whole, least), (whole.select_subjects(kept), least - 0.1):
        truth = cohort.subject_info.condition
        assert ari(truth, rp.fit(cohort, truth.nunique(), **STATES).label) > needed
