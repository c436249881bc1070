import numpy as np
import pytest
import xarray as xr

import rccm_prob as rp
from rccm_prob.selection import gap, n_clusters
from rccm_prob.selection.stability import best_jaccard


def test_gap_of_a_small_case():
    precisions = np.array([0.0, 2, 10, 14])[:, None, None] * np.ones((2, 2))
    # Deviations ±1 and ±2 in each of four entries sum to 40, over G p² = 8.
    assert gap.dispersion(precisions, np.array([0, 0, 1, 1]), 2) == pytest.approx(np.log(5))
    reference = np.array([[4.0, 6, np.nan], [4, 5, 6], [4.5, 5, 5.5]])
    value, error = gap.gaps(np.array([5.0, 3, 2.8]), reference)
    np.testing.assert_allclose(value, [0, 2, 2.2])
    np.testing.assert_allclose(error**2, [1.5, 8 / 9, 2 / 9])
    assert gap.first_within_error([1, 2, 3], value, error) == 2
    # The error that counts is the next candidate's.
    assert gap.first_within_error([1, 2, 3], value, np.array([9, 0.1, 0.1])) == 3


@pytest.mark.parametrize("true", [1, 3])
def test_gap_statistic_finds_the_groups_and_saves(true, tmp_path):
    cohort = rp.Cohort(rp.simulate(true, lambda2=100))
    result = rp.gap_statistic(cohort, range(1, 5), n_references=6, n_starts=1)
    inverses = np.linalg.inv(cohort.covariance)
    assert result.selected == true
    assert result.dispersion[0] == pytest.approx(
        np.log(((inverses - inverses.mean(0)) ** 2).sum() / 100)
    )
    rp.save(result, tmp_path / "gap.nc")
    xr.testing.assert_identical(rp.load(tmp_path / "gap.nc"), result)


def test_further_joint_starts_never_loosen_the_gap_statistics_clusters():
    cohort = rp.Cohort(rp.simulate(2, overlap=0.8, seed=502))
    options = {"method": "joint", "lambda1": 25, "lambda2": 3000, "lambda3": 5, "n_references": 8}
    one, three = (rp.gap_statistic(cohort, [2, 3], n_starts=n, **options) for n in (1, 3))
    assert (three.reference_dispersion <= one.reference_dispersion + 1e-12).all()
    assert (three.dispersion <= one.dispersion + 1e-12).all()
    assert three.selected == 2


@pytest.mark.parametrize(
    "setting",
    [
        {"n_clusters": 1},
        {"n_clusters": 1, "autocorrelation": 0.8, "lambda2": 60},
        {"n_clusters": 2, "seed": 1},
        {"n_clusters": 3, "magnitude": "low"},
        {"cluster_sizes": [60, 5], "seed": 1},
        {"cluster_sizes": [60, 5]},
    ],
)
def test_default_rule_finds_the_true_number(setting):
    data = rp.simulate(**setting)
    assert rp.select_n_clusters(data, range(1, 5), n_references=0).selected == data.sizes["cluster"]


def test_table_holds_every_criterion_and_a_failure(monkeypatch, tmp_path):
    def cluster(scans, settings, real=n_clusters.cluster, **options):
        if settings.n_clusters == 3:
            raise rp.FitError("no start gave a fit")
        return real(scans, settings, **options)

    monkeypatch.setattr(n_clusters, "cluster", cluster)
    table = rp.select_n_clusters(
        rp.simulate(2, n_subjects=30), range(1, 5), n_references=3, n_starts=2
    )
    assert table.status.values.tolist() == ["ok", "ok", "no start gave a fit", "ok"]
    assert table.bic.isnull().values.tolist() == [False, False, True, False]
    assert {"aic", "bic", "icl", "gap", "loo"} <= set(table.criterion.values)
    assert table.selected == table.choice.sel(criterion="bic") == 2
    rp.save(table, tmp_path / "table.nc")
    xr.testing.assert_identical(rp.load(tmp_path / "table.nc"), table)


@pytest.mark.parametrize("options", [{}, {"adjust_for": "site", "n_factors": 2}])
def test_each_row_describes_the_fit_of_that_count(options):
    data = rp.simulate(2, n_subjects=50, n_rois=6, n_sites=2)
    options = options | {"n_starts": 2}
    row = rp.select_n_clusters(data, [1, 2], n_references=0, **options).sel(n_clusters=2)
    fit = rp.fit(data, 2, **options)
    assert row.loo == pytest.approx(float(fit.loo_log_likelihood.sum()), abs=0.1)
    assert row.icl == pytest.approx(float(rp.information_criteria(fit).icl), abs=0.1)
    assert row.separation == pytest.approx(fit.subtype_separation.item())


def test_groups_are_counted_beside_sites_and_factors():
    for count in (1, 2):
        data = rp.simulate(count, magnitude="low", n_sites=3, site_effect=0.15, n_factors=2)
        table = rp.select_n_clusters(data, range(1, 4), adjust_for="site", n_starts=3)
        assert table.selected == count
        assert "gap" not in table


def test_information_criteria_count_parameters():
    fit = rp.fit(
        rp.simulate(2, n_subjects=40, n_rois=4, n_samples=40, magnitude="low"), 2, n_factors=0
    )
    values, deviance = rp.information_criteria(fit), -2 * float(fit.log_likelihood.sum())
    count = 2 * 10 + 1 + 1
    entropy = -float((fit.responsibility * np.log(fit.responsibility)).sum())
    assert values.aic == pytest.approx(deviance + 2 * count)
    assert values.bic == pytest.approx(deviance + np.log(40) * count)
    assert values.icl - values.bic == pytest.approx(2 * entropy)


def test_each_effect_and_factor_counts_as_a_symmetric_matrix():
    data = rp.simulate(1, n_subjects=30, n_rois=4, n_sites=3, n_factors=1)
    values = rp.information_criteria(rp.fit(data, 1, adjust_for="site", n_factors=1))
    count = 10 + 1 + (2 + 1) * 10  # The cluster, λ2, two contrasts of sites and the factor.
    assert values.bic - values.aic == pytest.approx((np.log(30) - 2) * count)


def test_stability_tells_groups_from_slices():
    np.testing.assert_allclose(
        best_jaccard(np.array([0, 0, 0, 1]), np.array([1, 1, 0, 0]), 3), [2 / 3, 1 / 2, np.nan]
    )
    real, forced = (rp.fit(rp.simulate(count, lambda2=80), 3) for count in (3, 1))
    assert rp.stability(real, n_resamples=4).mean_jaccard.min() > 0.95
    assert rp.stability(forced, n_resamples=4).mean_jaccard.mean() < 0.8


def test_a_choice_of_one_says_whether_there_were_enough_subjects():
    many, few = (
        rp.select_n_clusters(
            rp.simulate(1, n_subjects=count, lambda2=60, n_factors=1), [1, 2], n_references=0
        )
        for count in (200, 8)
    )
    assert many.verdict.values.tolist() == ["", "continuum"]
    assert few.verdict.values.tolist() == ["", "too few"]


def test_a_choice_of_one_does_not_hide_a_gap():
    with pytest.warns(rp.RCCMWarning, match="the fit with 4 has a gap"):
        choice = rp.select_n_clusters(rp.simulate(2, lambda2=100), [1, 4], n_references=0)
    assert choice.selected == 1
