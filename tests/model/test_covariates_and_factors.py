import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.stats import false_discovery_control, ttest_ind
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.model_selection import cross_val_predict

import rccm_prob as rp
from rccm_prob.data.design import Design
from rccm_prob.data.persons import Persons
from rccm_prob.fitting.clustering import cluster
from rccm_prob.fitting.settings import make_settings
from rccm_prob.geometry import to_edges
from rccm_prob.networks.covariates import covariate_q_values

COLUMNS = ["site", "age"]


@pytest.fixture(scope="module")
def truth():
    """Groups that are weaker than both the sites and the factors."""
    return rp.simulate(
        2,
        n_subjects=160,
        n_rois=12,
        lambda2=150,
        separation=0.4,
        n_sites=4,
        site_effect=0.12,
        covariates={"age": 0.05},
        n_factors=2,
    )


@pytest.fixture(scope="module")
def cohort(truth):
    return rp.Cohort(truth)


@pytest.fixture(scope="module")
def fit(cohort):
    return rp.fit(cohort, 2, adjust_for=COLUMNS)


def with_columns(cohort, **columns):
    other = cohort[:]
    other.subject_info = cohort.subject_info.assign(**columns)
    return other


def test_groups_are_found_that_the_papers_model_misses(truth, cohort, fit):
    assert ari(truth.label, fit.label) > 0.95
    assert ari(truth.label, rp.fit(cohort, 2, n_factors=0, n_starts=3).label) < 0.3
    assert fit.converged
    assert not (fit.objective.diff("iteration") > 1e-8).any()
    assert fit.start_label[fit.best_start].values.tolist() == fit.label.values.tolist()


def test_effects_scores_and_shares_are_recovered(truth, fit):
    slope = np.polyfit(
        truth.covariate_effect.values.ravel(), fit.covariate_effect.values.ravel(), 1
    )
    assert slope[0] == pytest.approx(1, abs=0.15)
    _, left, *_ = np.linalg.lstsq(fit.factor_score.values, truth.factor_score.values)
    assert (left / len(fit.subject) < 0.1).all()
    assert np.allclose(fit.factor_score.std("subject"), 1)
    shares = fit.variance_share.to_series()
    assert shares.sum() == pytest.approx(1)
    assert shares["factors"] > shares["clusters"] > 0
    assert shares["site"] > shares["age"] > 0


def test_subject_matrices_describe_the_scan_as_it_was_taken(truth, cohort, fit):
    def error(result):
        return float(
            abs(
                rp.partial_correlation(result) - rp.partial_correlation(truth.subject_precision)
            ).mean()
        )

    plain = rp.fit(cohort, 2, n_factors=0, n_starts=1)
    assert error(fit.subject_precision) < 0.9 * error(plain.subject_precision)
    model = rp.distribution(fit)
    assert np.allclose(model.log_prob(fit.sample_covariance, fit.n_effective), fit.log_likelihood)


def test_adjusted_scans_lose_the_sites_and_keep_the_groups(fit):
    def spread(matrices, by):
        return float(matrices.groupby(by).mean().std(by.name).mean())

    adjusted = rp.adjusted_covariance(fit)
    assert np.allclose(np.diagonal(adjusted, 0, 1, 2), 1)
    assert spread(adjusted, fit.site) < 0.35 * spread(fit.sample_covariance, fit.site)
    assert spread(adjusted, fit.label) > 0.8 * spread(fit.sample_covariance, fit.label)


def test_cohorts_from_the_papers_model_get_its_fit():
    for truth in (rp.simulate(3), rp.simulate(2, lambda2=60), rp.simulate(1, lambda2=60)):
        auto, plain = (rp.fit(truth, len(truth.cluster), n_factors=r) for r in ("auto", 0))
        assert auto.attrs["n_factors"] == 0
        assert auto.attrs["memberships"] == "matrices"
        same = ["label", "lambda2", "cluster_precision", "subject_precision", "cluster_edge"]
        xr.testing.assert_allclose(auto[same], plain[same], rtol=1e-4, atol=1e-4)
        assert (auto.start_label.sel(start=auto.best_start) == auto.label).all()


def test_the_order_of_subjects_and_the_workers_change_nothing(cohort, fit):
    order = np.random.default_rng(0).permutation(len(cohort))
    other = rp.fit(cohort[order], 2, adjust_for=COLUMNS, n_jobs=1).sel(subject=fit.subject)
    for name in ("label", "factor_score", "cluster_precision", "covariate_edge_q", "subject_edge"):
        xr.testing.assert_allclose(other[name], fit[name], atol=1e-4)


def test_a_pilot_on_some_scans_hardly_moves_the_fit_and_ignores_their_order(
    cohort, fit, monkeypatch
):
    monkeypatch.setattr("rccm_prob.ecm.held._PILOT_SCANS", len(cohort) // 2)
    one, other = (rp.fit(own, 2, adjust_for=COLUMNS) for own in (cohort, cohort[::-1]))
    assert not np.allclose(one.prior_precision, fit.prior_precision, atol=1e-4)
    np.testing.assert_allclose(one.prior_precision, other.prior_precision, atol=1e-5)
    np.testing.assert_allclose(one.cluster_precision, fit.cluster_precision, atol=0.01)


def test_a_covariates_units_scale_its_effect_alone(cohort, fit):
    months = with_columns(cohort, age=500 + 12 * cohort.subject_info.age)
    other = rp.fit(months, 2, adjust_for=COLUMNS)
    assert np.allclose(other.responsibility, fit.responsibility, atol=1e-4)
    effects = (result.covariate_effect.sel(term="age") for result in (other, fit))
    assert np.allclose(12 * next(effects), next(effects), atol=1e-5)


@pytest.mark.parametrize("n_factors", ["auto", 0])
def test_a_saved_fit_predicts_its_own_scans_as_it_fitted_them(cohort, tmp_path, n_factors):
    fit = rp.fit(cohort, 2, adjust_for=COLUMNS, n_factors=n_factors, n_starts=2)
    rp.save(fit, tmp_path / "fit.nc")
    loaded = rp.load(tmp_path / "fit.nc")
    assert loaded.identical(fit)
    again = rp.predict(loaded, cohort)
    for name in set(again.data_vars) - {"model_adjusted_covariance"}:
        xr.testing.assert_allclose(again[name], fit[name], atol=1e-6)


@pytest.mark.parametrize("n_factors", [0, 3])
def test_a_site_never_seen_is_predicted_from_many_scans_or_one(n_factors):
    truth = rp.simulate(2, lambda2=100, separation=0.6, n_sites=4, n_factors=n_factors // 2)
    cohort, out = rp.Cohort(truth), truth.site.values == "site-1"
    fit = rp.fit(cohort[~out], 2, adjust_for="site", n_factors=n_factors)
    together = rp.predict(fit, cohort[out])
    assert ari(truth.label[out], together.label) > 0.8
    alone = [rp.predict(fit, cohort[k]) for k in np.flatnonzero(out)[:8]]
    assert np.mean([one.label.item() for one in alone] == together.label.values[:8]) > 0.8
    # The site's other scans tell where its centre is.
    assert together.log_likelihood[:8].sum() > sum(one.log_likelihood.item() for one in alone)


def test_a_group_that_is_commoner_at_some_sites_is_not_regressed_away():
    options = {"n_subjects": 150, "lambda2": 150, "separation": 0.4, "n_factors": 1}
    labels = rp.simulate(2, **options).label.values
    stray = np.random.default_rng(0).random(150) < 0.2
    site = {"site": np.where(labels ^ stray, "north", "south")}
    truth = rp.simulate(2, **options, covariates={"site": 0.08}, covariate_values=site)
    fit = rp.fit(truth, 2, adjust_for=["site"])
    assert ari(truth.label, fit.label) > 0.9
    assert 0.2 < fit.covariate_overlap[0] < 0.6


def test_a_covariate_that_is_the_clusters_is_warned_of():
    truth = rp.simulate(2, lambda2=100)
    cohort = rp.Cohort(truth.assign_coords(ward=("subject", np.where(truth.label, "a", "b"))))
    with pytest.warns(rp.RCCMWarning, match="'ward'.*cannot be told apart"):
        rp.fit(cohort, 2, adjust_for=["ward"])


def test_tuning_stability_and_scikit_learn_take_the_covariates(truth, cohort, fit):
    assert (rp.stability(fit, n_resamples=3).mean_jaccard > 0.9).all()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.RCCMWarning)
        options = {"lambda1": [0, 30], "n_folds": 2}
        adjusted = rp.cross_validate(cohort, 2, adjust_for=COLUMNS, **options)
        assert (
            adjusted.score.max() > rp.cross_validate(cohort, 2, n_factors=0, **options).score.max()
        )
        curve = rp.stars(cohort, 2, adjust_for=COLUMNS, lambda1=[30, 300], n_subsamples=2)
    sparse = rp.fit(cohort, 2, adjust_for=COLUMNS, lambda1=30)
    assert (sparse.subject_edge == (sparse.subject_precision != 0) & ~np.eye(12, dtype=bool)).all()
    assert to_edges(sparse.subject_edge.values).mean() == pytest.approx(
        float(curve.density[-1]), abs=0.1
    )
    folds = [(np.arange(100), np.arange(100, 160)), (np.arange(60, 160), np.arange(100))]
    labels = cross_val_predict(rp.RCCM(adjust_for=COLUMNS), cohort, cv=folds)
    assert ari(truth.label[100:], labels[100:]) > 0.9


def test_covariate_tests_are_t_tests_and_keep_their_rate():
    rng = np.random.default_rng(0)
    group = np.arange(60) % 2
    design = Design.of(pd.DataFrame({"group": group.astype(str)}), "group", 60)
    given = design, Persons.one_each(60), np.ones((60, 1))
    edges = rng.uniform(-1, 1, (60, 4950)) + 0.3 * group[:, None] * (np.arange(4950) < 500)
    expected = false_discovery_control(ttest_ind(edges[group == 0], edges[group == 1]).pvalue)
    assert np.allclose(to_edges(covariate_q_values(edges, *given)), expected, atol=0.05)
    wild = [rng.standard_t(3, (60, 45)) * rng.lognormal(0, 0.5, (60, 1)) for _ in range(200)]
    assert np.mean([(covariate_q_values(null, *given) <= 0.05).any() for null in wild]) < 0.1


def test_an_edge_that_only_varies_more_at_one_site_is_not_changed_there():
    site = np.arange(200) < 40
    design = Design.of(pd.DataFrame({"site": site}), "site", 200)
    edges = np.random.default_rng(0).normal(size=(200, 4950))
    edges[site, ::5] *= 2.5
    q_values = covariate_q_values(edges, design, Persons.one_each(200), np.ones((200, 1)))
    assert not (q_values <= 0.05).any()


@pytest.mark.parametrize(
    ("adjust_for", "message"),
    [
        (["scanner"], "'scanner'.*'site', 'age'"),
        (["same"], "'same' is '1' for every subject"),
        (["age", "site", "region"], "Columns 'site', 'region' are collinear"),
        (["site", "age", "months"], "Columns 'age', 'months' are collinear"),
        (["holed"], "'holed' has no value for 2 .*'sub-003', 'sub-007'"),
        (["name"], "'name' is text with 160 different values"),
        (np.arange(160), "names of columns"),
    ],
)
def test_unusable_columns_are_named(cohort, adjust_for, message):
    info = cohort.subject_info
    holed = info.age.mask(info.index.isin(["sub-003", "sub-007"]))
    columns = {"same": 1, "region": info.site < "site-3", "months": 12 * info.age, "holed": holed}
    with pytest.raises(rp.InputError, match=message):
        rp.fit(with_columns(cohort, **columns, name=info.index), 2, adjust_for=adjust_for)


def test_other_misuse_is_refused(cohort, fit):
    with pytest.raises(rp.InputError, match="paper's estimator"):
        rp.fit(cohort, 2, method="joint", adjust_for=["site"])
    with pytest.raises(rp.InputError, match="allow at most"):
        rp.fit(cohort, 2, n_factors=500)
    with pytest.raises(rp.InputError, match="'site', but the cohort has no subject_info"):
        rp.predict(fit, cohort.series[:2])
    for cut in (fit.isel(factor=[0]), fit.isel(term=[0]), fit.drop_vars("model_view_gate")):
        with pytest.raises(rp.InputError, match="whole"):
            rp.predict(cut, cohort)


def test_columns_named_like_the_new_dimensions_survive(cohort):
    fit = rp.fit(with_columns(cohort, factor=1.5, level="a", person="b"), 1, adjust_for=["site"])
    assert (fit.subject_factor[0], fit.level[0], fit.person[0]) == (1.5, "a", "b")


def test_groups_planted_in_real_scans_are_found(shared):
    table = pd.read_csv(shared / "data/abide/participants.tsv", sep="\t", index_col=0)
    rng, mixing = np.random.default_rng(0), np.eye(30)
    mixing[np.arange(0, 20, 2), np.arange(1, 20, 2)] = 0.3 * (-1) ** np.arange(10)
    labels, rois = rng.random(len(table)) < 0.4, rng.permutation(111)[:30]
    with np.load(shared / "data/abide/series.npz") as series:
        scans = {
            name: series[name][:, rois].astype(float) @ (mixing if label else np.eye(30))
            for name, label in zip(table.index, labels, strict=True)
        }
    assert (
        ari(labels, rp.fit(rp.Cohort(scans, subject_info=table), 2, adjust_for="site").label) > 0.95
    )


@pytest.mark.parametrize(("n_rois", "n_volumes"), [(10, 200), (100, 75)])
def test_real_scans_are_not_taken_for_the_papers_with_few_rois_or_short_scans(
    shared, n_rois, n_volumes
):
    with np.load(shared / "data/abide/series.npz") as series:
        scans = [series[name][:n_volumes, :n_rois].astype(float) for name in sorted(series)[:100]]
    cohort = rp.Cohort(scans)
    settings = make_settings(cohort, 3)
    assert cluster(settings.scans(cohort), settings).among_scores is not None


def test_a_cut_through_a_continuum_does_not_change_the_covariates_tests():
    truth = rp.simulate(1, lambda2=100, n_sites=3, site_effect=0.03, n_factors=2)
    one, two = (rp.fit(truth, count, adjust_for=["site"]) for count in (1, 2))
    assert two.subtype_n_groups == 1
    assert abs(one.covariate_edge_q - two.covariate_edge_q).median() < 0.05


def test_a_large_cohort_is_searched_on_a_part_and_fitted_on_all():
    truth = rp.simulate(2, n_subjects=1100, n_rois=8, lambda2=150, separation=0.6, n_factors=1)
    assert ari(truth.label, rp.fit(truth, 2, n_starts=2).label) > 0.9


@pytest.mark.parametrize("n_clusters", [2, 3, 4])
def test_one_strong_continuum_is_a_factor_however_finely_it_is_cut(n_clusters):
    cohort = rp.Cohort(rp.simulate(1, lambda2=100, n_factors=1))
    settings = make_settings(cohort, n_clusters, n_starts=1)
    assert cluster(settings.scans(cohort), settings).n_factors > 0


def test_batches_on_threads_give_the_same_fit():
    truth = rp.simulate(2, n_subjects=24, n_rois=41, n_sites=2, site_effect=0.03, n_factors=1)
    one, two = (rp.fit(truth, 1, adjust_for="site", n_factors=2, n_jobs=jobs) for jobs in (1, 2))
    xr.testing.assert_identical(one, two)
