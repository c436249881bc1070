from dataclasses import replace

import numpy as np
import pytest
from scipy.special import entr
from scipy.stats import false_discovery_control
from sklearn.covariance import graphical_lasso
from sklearn.metrics import adjusted_rand_score

import diagnostics as dx
import rccm_prob as rp
from rccm_prob.data.scans import Scans
from rccm_prob.ecm import sweeps
from rccm_prob.ecm.descent import Descent
from rccm_prob.ecm.held import fit_held
from rccm_prob.ecm.moves import Splitter, partition
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.pilot import run_pilot, with_prior
from rccm_prob.ecm.solver import Control
from rccm_prob.fitting.settings import make_settings
from rccm_prob.geometry import to_edges
from rccm_prob.networks.edges import benjamini_hochberg
from rccm_prob.selection.paths import make_path


def objective(fit, weight, clusters, df):
    """The documented objective, from the public distribution and the result's variables."""
    s, n, prior = fit.sample_covariance.values, fit.n_effective.values, fit.prior_precision.values
    ratio = np.linalg.solve(clusters, prior)
    divergence = np.trace(ratio, axis1=1, axis2=2) - np.linalg.slogdet(ratio)[1] - len(prior)
    norm = abs(clusters).sum() - np.trace(clusters, axis1=1, axis2=2).sum()
    return (
        -2 * rp.MarginalLikelihood(weight, clusters, df).log_prob(s, n).sum()
        + float(fit.prior_strength) * divergence.sum()
        + float(fit.lambda3) * norm
        - float(fit.lambda2_correction) * np.log(1 / df + 1 / n).sum()
    )


@pytest.mark.parametrize(("p", "lambda3"), [(5, None), (5, 60.0), (42, None)])
def test_result_is_a_minimum_of_the_documented_objective(p, lambda3):
    lengths = np.linspace(30, 90, 40).astype(int)
    data = rp.simulate(
        2, n_subjects=40, n_rois=p, n_samples=lengths, magnitude="low", lambda2=3 * p + 30
    )
    fit = rp.fit(data, 2, lambda3=lambda3, n_starts=4, n_factors=0)
    weight, clusters, df = fit.weight.values, fit.cluster_precision.values, float(fit.lambda2)
    least = objective(fit, weight, clusters, df)
    assert fit.converged
    assert fit.objective.sel(start=fit.best_start).min() == pytest.approx(least, rel=1e-11)
    assert fit.objective.diff("iteration").max() < 1e-11 * least
    rng = np.random.default_rng(0)
    for step in 1e-4 * rng.normal(size=(6, *clusters.shape)):
        step = step + step.transpose(0, 2, 1)
        assert (
            objective(fit, weight, clusters + step, df)
            > least
            < objective(fit, weight, clusters - step, df)
        )
    for sign in (-1, 1):
        assert objective(fit, weight, clusters, df * (1 + sign * 1e-3)) > least
        assert objective(fit, weight + sign * np.array([1e-3, -1e-3]), clusters, df) > least

    model, scans = (
        rp.MarginalLikelihood(weight, clusters, df),
        (fit.sample_covariance, fit.n_effective),
    )
    np.testing.assert_allclose(fit.responsibility, model.responsibilities(*scans), atol=1e-9)
    np.testing.assert_allclose(fit.log_likelihood, model.log_prob(*scans), rtol=1e-10)
    n = fit.n_effective.values[:, None, None]
    rate = df * np.tensordot(fit.responsibility, np.linalg.inv(clusters), 1) + n * scans[0].values
    np.testing.assert_allclose(
        np.linalg.inv(fit.subject_precision), rate / (df + n - p - 1), atol=1e-9
    )
    if lambda3:
        assert (clusters == 0).any()
        np.testing.assert_array_equal(fit.cluster_edge, (clusters != 0) & ~np.eye(p, dtype=bool))


@pytest.mark.parametrize("p", [5, 42])
def test_held_memberships_give_the_minimum_of_their_weighted_objective(p):
    cohort = rp.Cohort(rp.simulate(2, n_subjects=21, n_rois=p, n_samples=80, lambda2=3 * p + 30))
    settings, rng = make_settings(cohort, 2), np.random.default_rng(0)
    scans, shares = Scans.of(cohort, settings.n), rng.dirichlet([0.3, 0.3], 21)
    shares[:4] = [1, 0]
    problem, solution = fit_held(replace(scans, absorbed=1.5), shares, settings)
    found, prior = solution.parameters, problem.prior

    def weighted(clusters, df):
        model = rp.MarginalLikelihood(found.weight, clusters, df)
        terms = model.component_log_prob(scans.covariance, scans.n) + np.log(found.weight)
        ratio = np.linalg.solve(clusters, prior.precision)
        return (
            -2 * (shares * terms + entr(shares)).sum()
            + prior.strength * (np.einsum("gii->g", ratio) - np.linalg.slogdet(ratio)[1] - p).sum()
            - problem.df_correction * np.log(1 / df + 1 / scans.n).sum()
        )

    assert solution.status == "converged"
    assert problem.df_correction == fit_held(scans, shares, settings)[0].df_correction + 1.5
    np.testing.assert_array_equal(solution.responsibility, shares)
    np.testing.assert_allclose(found.weight, shares.mean(axis=0))
    least = weighted(found.precision, found.df)
    assert solution.value == pytest.approx(least, rel=1e-11)
    for step in 1e-4 * rng.normal(size=(3, 2, p, p)):
        for sign in (-1, 1):
            assert weighted(found.precision + sign * (step + step.mT), found.df) > least
            assert weighted(found.precision, found.df * (1 + sign * 1e-3)) > least


@pytest.mark.parametrize("lambda2", [None, 15, 2000])
def test_a_tuning_path_fits_what_fit_does(lambda2):
    cohort = rp.Cohort(rp.simulate(2, n_subjects=20))
    given = {"lambda1": [0, 15], "lambda2": lambda2, "lambda3": None}
    path = make_path(cohort, 2, "marginal", given, None, seed=0, n_jobs=1)
    along = path.fit(Scans.of(cohort, path.n), independent=True)
    for lambda1, estimate in zip(given["lambda1"], along, strict=True):
        fit = rp.fit(cohort, 2, lambda1=lambda1, lambda2=lambda2)
        np.testing.assert_allclose(estimate.subject_precision, fit.subject_precision, atol=2e-3)


def test_lambda1_gives_the_papers_subject_step():
    fit = rp.fit(rp.simulate(2, n_subjects=20), 2, lambda1=15, lambda2=80)
    one = fit.isel(subject=3)
    n, pull = (
        float(one.n_effective),
        np.tensordot(one.responsibility, np.linalg.inv(fit.cluster_precision), 1),
    )
    pooled = (n * one.sample_covariance.values + 80 * pull) / (n + 69)
    expected = graphical_lasso(pooled, 15 / (n + 69), tol=1e-10, enet_tol=1e-12)[1]
    assert fit.lambda2 == 80
    np.testing.assert_allclose(one.subject_precision, expected, atol=1e-5)
    np.testing.assert_array_equal(one.subject_edge, (expected != 0) & ~np.eye(10, dtype=bool))


@pytest.mark.parametrize("autocorrelation", [0.0, 0.8])
@pytest.mark.parametrize("true", [25, 60, 150])
def test_lambda2_is_recovered(true, autocorrelation):
    cohorts = (
        rp.simulate(2, lambda2=true, autocorrelation=autocorrelation, seed=s) for s in range(3)
    )
    estimates = [float(rp.fit(data, 2, n_starts=1).lambda2) for data in cohorts]
    assert np.mean(estimates) == pytest.approx(true, rel=0.2)


@pytest.mark.parametrize("autocorrelation", [0.0, 0.5, 0.8])
def test_effective_size_predicts_the_variance_of_null_correlations(autocorrelation):
    rng = np.random.default_rng(0)
    scans = rng.normal(size=(300, 260, 6))
    for t in range(1, 260):
        scans[:, t] += autocorrelation * scans[:, t - 1]
    scans = scans[:, 60:]
    scans[:150, 50:70] = np.nan
    cohort = rp.Cohort(scans)
    variance = np.mean(cohort.covariance[:, *np.triu_indices(6, 1)] ** 2, axis=1)
    assert np.mean(variance * cohort.temporal.n_effective) == pytest.approx(1, abs=0.07)
    assert cohort.temporal.autocorrelation.mean() == pytest.approx(autocorrelation, abs=0.03)


def test_leave_one_out_scores_match_refits():
    cohort = rp.Cohort(
        rp.simulate(2, n_subjects=30, n_rois=12, n_samples=60, magnitude="low", lambda2=60)
    )
    fit = rp.fit(cohort, 2, lambda2=60, n_factors=0)
    s, n, prior = cohort.covariance, fit.n_effective.values, fit.prior_precision.values
    strength, exact = float(fit.prior_strength), []
    for k in range(6):
        shares, clusters = (
            fit.responsibility.values * (np.arange(30) != k)[:, None],
            fit.cluster_precision.values,
        )
        for _ in range(60):
            means = np.linalg.inv(60 * np.linalg.inv(clusters) + (n[:, None, None] * s)[:, None])
            sums = np.einsum("kg,kgij->gij", shares * (60 + n)[:, None], means)
            clusters = (60 * sums + strength * prior) / (60 * shares.sum(0) + strength)[
                :, None, None
            ]
        exact.append(rp.MarginalLikelihood(fit.weight, clusters, 60).log_prob(s[k], n[k]))
    optimism = fit.log_likelihood.values[:6] - exact
    np.testing.assert_allclose(
        (fit.log_likelihood - fit.loo_log_likelihood)[:6], optimism, rtol=0.15
    )
    assert fit.loo_responsibility.min("cluster").sum() > fit.responsibility.min("cluster").sum()


def test_moves_free_what_plain_em_leaves_stuck():
    data = rp.simulate(3, n_subjects=36, n_rois=36, n_samples=40, lambda2=90, magnitude="low")
    stuck, freed = (
        rp.fit(data, 3, init="random", n_starts=3, moves=on, n_factors=0) for on in (False, True)
    )
    assert adjusted_rand_score(data.label, stuck.label) < 0.9
    assert adjusted_rand_score(data.label, freed.label) == 1
    assert freed.start_moves.min() > 0
    assert (freed.objective.min("iteration") < stuck.objective.min("iteration")).all()
    assert freed.objective.diff("iteration").max() < 1e-6


def test_a_start_that_reaches_anothers_labels_ends_there_and_counts_as_agreeing():
    fit = rp.fit(rp.simulate(2), 2, n_starts=6, n_factors=0)
    assert sorted(fit.start_status.values) == ["converged"] + ["merged"] * 5
    assert fit.start_status.sel(start=fit.best_start) == "converged"
    assert (fit.start_label == fit.label).all()
    lengths = fit.objective.count("iteration")
    assert 0 < lengths.min() < lengths.sel(start=fit.best_start)
    assert dx.optima_table(fit)[["n_starts", "n_converged"]].values.tolist() == [[6, 6]]
    assert dx.audit(fit).loc["start_agreement", "status"] == "pass"


@pytest.mark.parametrize("seed", range(4))
def test_merging_starts_loses_no_optimum(seed):
    data = rp.simulate(2, n_subjects=30, n_rois=8, n_samples=25, lambda2=20, seed=seed)
    cohort, rng = rp.Cohort(data), np.random.default_rng(seed)
    scans = Scans.of(cohort, cohort.temporal.n_effective)
    pilot = run_pilot(scans, None)
    descent = Descent(with_prior(Objective(scans, 3), pilot), Control(), pilot.df)
    starts = [rng.permutation(30) % 3 for _ in range(12)]
    together = descent.run(starts, n_jobs=2, progress=False)
    for labels, ended in zip(starts, together, strict=True):
        (alone,) = descent.run([labels], n_jobs=1, progress=False)
        assert adjusted_rand_score(alone.labels, ended.labels) == 1
        np.testing.assert_array_equal(ended.trace, alone.trace[: len(ended.trace)])
    assert "merged" in [ended.status for ended in together]


def test_a_move_to_labels_that_another_start_holds_is_not_fitted_again(monkeypatch):
    data = rp.simulate(3)
    cohort, true = rp.Cohort(data), data.label.values
    scans = Scans.of(cohort, cohort.temporal.n_effective)
    pilot = run_pilot(scans, None)
    splitter = Splitter(to_edges(pilot.shrunk))
    descent = Descent(with_prior(Objective(scans, 3), pilot), Control(), pilot.df, splitter)
    fitted, from_labels = [], Descent._from_labels

    def record(self, labels, *guess):
        fitted.append(partition(labels))
        return from_labels(self, labels, *guess)

    monkeypatch.setattr(Descent, "_from_labels", record)
    cut_in_two = np.where(true == 0, np.arange(104) % 2, 2)
    (alone,) = descent.run([cut_in_two], n_jobs=1, progress=False)
    assert partition(true) in fitted
    fitted.clear()
    first, second = descent.run([true, cut_in_two], n_jobs=1, progress=False)
    assert fitted.count(partition(true)) == 1
    assert (first.status, second.status, second.moves) == ("converged", "merged", alone.moves)
    assert second.value == pytest.approx(alone.value, abs=0.01)


def test_labels_are_fitted_even_where_the_first_guess_already_passes(monkeypatch):
    # Random labels in thousands of large scans leave residuals under the usual tolerance.
    monkeypatch.setattr("rccm_prob.ecm.descent._SETTLE", Control(tol=10.0, max_iter=8))
    data = rp.simulate(2)
    fit = rp.fit(data, 2, init="random", n_starts=2, n_factors=0, moves=False)
    assert adjusted_rand_score(data.label, fit.label) == 1


def test_a_split_is_clear_only_if_it_gains_far_more_than_its_merge_costs():
    true = np.arange(90) // 30
    splitter = Splitter(10 * np.eye(3)[true] + np.random.default_rng(0).normal(size=(90, 3)))
    best, _ = splitter.proposals(np.where(true == 0, np.arange(90) % 2, 2))
    assert best.clear
    assert partition(best.labels) == partition(true)
    assert not any(split.clear for split in splitter.proposals(true))


def test_short_real_scans_converge_in_few_iterations(shared):
    series = np.load(shared / "data/abide/series.npz")
    cohort = rp.Cohort([series[name][:75, :100].astype(float) for name in series.files[:40]])
    settings = make_settings(cohort, 2)
    _, solution = fit_held(Scans.of(cohort, settings.n), np.eye(2)[np.arange(40) % 2], settings)
    assert solution.status == "converged"
    assert len(solution.trace) <= 15


def test_split_and_merge_mends_a_cluster_cut_in_two():
    data = rp.simulate(3)
    wrong = np.where(data.label == 0, np.arange(104) % 2, 2)
    assert (
        adjusted_rand_score(
            data.label, rp.fit(data, 3, init=wrong, n_factors=0, n_starts=1, moves=False).label
        )
        < 0.8
    )
    assert (
        adjusted_rand_score(data.label, rp.fit(data, 3, init=wrong, n_factors=0, n_starts=1).label)
        == 1
    )


def test_an_outlier_is_distant_but_leads_no_cluster():
    data = rp.simulate(2, magnitude="low")
    scans = data.series.values.copy()
    scans[7] += 3 * np.random.default_rng(0).normal(size=(177, 1))
    fit = rp.fit(scans, 2)
    assert fit.distance.argmax("subject") == 7
    assert adjusted_rand_score(data.label, fit.label) > 0.9


def test_more_rois_than_volumes():
    data = rp.simulate(2, n_subjects=24, n_rois=45, n_samples=25)
    fit = rp.fit(data, 2, n_starts=3)
    assert np.linalg.eigvalsh(fit.subject_precision).min() > 0
    assert adjusted_rand_score(data.label, fit.label) == 1


def test_too_few_volumes_to_estimate_lambda2_warn():
    data = rp.simulate(1, n_subjects=10, n_rois=40, n_samples=16, lambda2=80)
    with pytest.warns(rp.RCCMWarning, match="lambda2 .* far too large"):
        assert rp.fit(data, 1).lambda2 > 160


@pytest.mark.parametrize("fdr", [0.05, 0.2])
def test_false_discoveries_stay_near_the_stated_rate(fdr):
    cohorts = [rp.simulate(2, magnitude=m, seed=seed) for m in ("high", "low") for seed in range(6)]
    table = np.mean(
        [
            rp.scores(rp.fit(c, 2, fdr=fdr, n_starts=1), c)[
                ["cluster_ppv", "subject_ppv", "subject_tpr"]
            ]
            for c in cohorts
        ],
        axis=0,
    )
    assert 1 - table[:2].min() < fdr * 1.3
    assert table[2] > 0.9


def test_adjusted_p_values_match_scipy():
    p_values = np.random.default_rng(0).beta(0.3, 1, size=(4, 30))
    np.testing.assert_allclose(
        benjamini_hochberg(p_values), false_discovery_control(p_values, axis=1)
    )


@pytest.mark.filterwarnings("ignore::rccm_prob.RCCMWarning")
def test_real_scans_give_sizeable_clusters(shared):
    cohort = rp.read_cohort(shared / "data/rpn/*/regional_timeseries/*.tsv", exclude="GlobSig")
    fit = rp.fit(cohort, 3, n_starts=2, moves=False)
    assert fit.converged
    assert np.bincount(fit.label).min() >= 3
    assert np.linalg.eigvalsh(fit.subject_precision).min() > 0
    assert 0.2 < (fit.n_effective / fit.n_samples).median() < 0.5


@pytest.mark.parametrize("lambda3", [None, 30.0])
def test_sweeps_shared_among_threads_take_the_steps_of_one_pass(monkeypatch, lambda3):
    cohort = rp.Cohort(rp.simulate(2, n_subjects=27, n_rois=42, magnitude="low", lambda2=150))
    scans, options = Scans.of(cohort, cohort.n_samples), {"n_factors": 0, "lambda3": lambda3}
    assert sweeps.SharedSweeps.for_work(scans, 2) is None
    whole = rp.fit(cohort, 2, n_starts=4, **options)
    monkeypatch.setattr(sweeps, "_LEAST_WORK", 1)
    assert sweeps.SharedSweeps.for_work(scans, 2).bounds == [0, 9, 18, 27]
    one, two = (rp.fit(cohort, 2, n_starts=4, n_jobs=jobs, **options) for jobs in (1, 2))
    assert one.identical(two)
    for name in ("objective", "start_label", "cluster_precision", "lambda2"):
        np.testing.assert_allclose(two[name], whole[name], rtol=1e-8, atol=1e-8)
