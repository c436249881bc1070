from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import diagnostics as dx
import rccm_prob as rp
from diagnostics.tables import covariates, separation, subjects


def ari_by_counting_pairs(first, second):
    pairs = list(combinations(range(len(first)), 2))
    a, b = (np.array([labels[i] == labels[j] for i, j in pairs]) for labels in (first, second))
    chance = a.mean() * b.mean()
    return ((a & b).mean() - chance) / ((a.mean() + b.mean()) / 2 - chance)


@pytest.fixture
def four_starts(sound):
    """Starts 0 and 1 differ only in numbering; start 2 moves one subject; start 3 broke down."""
    fit = sound.isel(start=range(4), iteration=range(3)).assign_attrs(n_starts=4)
    labels = fit.label.values
    moved = np.r_[(labels[0] + 1) % 3, labels[1:]]
    objective = [[9, 5, 5], [8, 5, np.nan], [9, 8, 7], [np.nan] * 3]
    return fit.assign(
        best_start=0,
        start_label=(("start", "subject"), [labels, (labels + 1) % 3, moved, 0 * labels]),
        start_status=("start", ["converged", "converged", "max_iter", "breakdown"]),
        objective=(("start", "iteration"), objective),
    )


def test_convergence_table(four_starts):
    table = dx.convergence_table(four_starts)
    assert table["iterations"].tolist() == [3, 2, 3, 0]
    np.testing.assert_array_equal(table["gap"], [0, 0, 2, np.nan])
    assert table["optimum"].tolist() == [0, 0, 1, pd.NA]
    assert table["best"].tolist() == [True, False, False, False]


def test_optima_ignore_the_numbering_of_clusters(four_starts):
    table = dx.optima_table(four_starts)[["n_starts", "n_converged", "gap", "n_moved"]]
    assert table.to_numpy().tolist() == [[2, 2, 0, 0], [1, 0, 2, 1]]


def test_equal_labels_at_another_objective_are_another_optimum(four_starts):
    four_starts.objective[1, 1] = 6
    assert dx.optima_table(four_starts)["gap"].tolist() == [0, 1, 2]


def test_start_dependent_subjects(four_starts):
    table, label = dx.start_dependent_subjects(four_starts), int(four_starts.label[0])
    assert table.index.tolist() == [four_starts.subject.values[0]]
    assert table.iloc[0].tolist() == [label, 2 / 3, (label + 1) % 3, 2]


def test_ari_and_consensus_match_counts_of_pairs(forced):
    ari = dx.start_ari(forced)
    labels = forced.start_label.sel(start=ari.index.to_numpy()).values
    assert ari.to_numpy().min() < 0.9
    expected = [[ari_by_counting_pairs(a, b) for b in labels] for a in labels]
    np.testing.assert_allclose(ari, expected)
    np.testing.assert_allclose(dx.convergence_table(forced).loc[ari.index, "ari"], expected[0])
    together = (labels[:, :, None] == labels[:, None, :]).mean(axis=0)
    np.testing.assert_allclose(dx.consensus_matrix(forced), together)
    some = dx.consensus_matrix(forced, forced.subject.values[[5, 2]])
    np.testing.assert_allclose(some, together[np.ix_([5, 2], [5, 2])])
    with pytest.raises(dx.DiagnosticsError, match="no subject nobody"):
        dx.consensus_matrix(forced, ["nobody"])


def test_entropy_matches_scipy_at_each_level(forced):
    own, left_out = (
        stats.entropy(forced[name], base=3, axis=1)
        for name in ("responsibility", "loo_responsibility")
    )
    table = dx.entropy(forced)
    np.testing.assert_allclose(table[["entropy", "loo_entropy"]].T, [own, left_out], atol=1e-12)
    by_cluster = [left_out[forced.label == g].mean() for g in range(3)]
    np.testing.assert_allclose(dx.entropy(forced, by="cluster")["loo_entropy"], by_cluster)
    assert dx.entropy(forced, by="overall")["entropy"].item() == pytest.approx(own.mean())


def test_entropy_with_one_cluster_or_an_empty_one(single, faded):
    assert (dx.entropy(single)["loo_entropy"] == 0).all()
    assert dx.entropy(faded, by="cluster")["n_subjects"].tolist() == [18, 22, 0]


def test_subject_table_keeps_a_covariate_whose_name_is_taken(sound):
    fit = sound.assign_coords(entropy=("subject", np.arange(40)), sex=("subject", ["f", ""] * 20))
    table = dx.subject_table(fit)
    assert table.index.tolist() == fit.subject.values.tolist()
    assert table["subject_entropy"].tolist() == list(range(40))
    assert table["sex"].isna().sum() == 20
    assert table["n_edges"].iloc[3] == np.triu(fit.subject_edge[3]).sum()


def test_edge_table_gives_the_correlation_of_regression_residuals(sound):
    table = dx.edge_table(sound).set_index(["cluster", "roi", "roi_2"])
    assert len(table) == 3 * 28
    assert table["edge"].sum() == sound.cluster_edge.sum() / 2
    covariance = np.linalg.inv(sound.cluster_precision.values[1])
    for pair in combinations(range(8), 2):
        rest = np.setdiff1d(range(8), pair)
        across = covariance[np.ix_(pair, rest)]
        explained = across @ np.linalg.solve(covariance[np.ix_(rest, rest)], across.T)
        (a, b), (_, c) = covariance[np.ix_(pair, pair)] - explained
        row = table.loc[(1, *sound.roi.values[list(pair)])]
        assert row["partial_correlation"] == pytest.approx(b / np.sqrt(a * c))


def test_edge_variance_is_the_variance_over_members(faded):
    variance = dx.edge_variance(faded)
    np.testing.assert_allclose(variance[1], faded.subject_edge.values[faded.label == 1].var(axis=0))
    assert variance[1].max() > 0
    assert variance[2].isnull().all()


def test_a_small_table_gets_the_exact_p_value(sound):
    fit = sound.assign(label=("subject", [0] * 20 + [1] * 20))
    table = dx.covariate_table(fit, ["ill"] * 5 + ["well"] * 34 + ["ill"])
    assert table.to_numpy().tolist() == [[5, 15], [1, 19], [0, 0]]
    exact = stats.fisher_exact([[5, 15], [1, 19]]).pvalue
    assert table.attrs["p_value"] == pytest.approx(exact, abs=0.015)
    phi = np.corrcoef(fit.label, [0] * 5 + [1] * 34 + [0])[0, 1]
    assert table.attrs["effect"] == pytest.approx(abs(phi))


def test_a_numeric_covariate_is_aligned_by_name_and_may_be_missing(sound):
    age = pd.Series(np.random.default_rng(0).normal(sound.label), sound.subject.values)[4:]
    table = dx.covariate_table(sound, age[::-1])
    ranks, labels = age.rank(), sound.label.values[4:]
    explained = ranks.groupby(labels).transform("mean").var() / ranks.var()
    assert table["count"].sum() == table.attrs["n_subjects"] == 36
    assert table.attrs["effect"] == pytest.approx(np.sqrt(explained))


def test_identifiers_and_constants_are_not_tested(sound):
    columns = {"id": sound.subject.values, "study": ["a"] * 40, "site": np.arange(40) % 4}
    tests = dx.covariate_tests(sound.assign_coords({k: ("subject", v) for k, v in columns.items()}))
    assert tests.index.tolist() == ["site"]
    assert tests["test"].item().startswith("chi-squared")


@pytest.mark.parametrize(
    ("covariate", "remedy"),
    [
        ("age", "it has n_samples"),
        ([1, 2], "each of the 40"),
        (pd.Series(range(40)), "by subject name"),
        ([None] * 40, "missing for every"),
    ],
)
def test_a_bad_covariate_is_refused(sound, covariate, remedy):
    with pytest.raises(dx.DiagnosticsError, match=remedy):
        dx.covariate_table(sound, covariate)


def gram_of(points):
    centred = points - points.mean(axis=0)
    return centred @ centred.T


def test_separation_recovers_a_known_distance_in_many_dimensions():
    side = np.arange(600) < 400
    points = np.random.default_rng(0).normal(size=(600, 100))
    points[side, 0] += 6

    def distance(points):
        along = separation._positions(gram_of(points), side)
        return along[~side].mean() - along[side].mean()

    assert distance(points) == pytest.approx(6, rel=0.07)
    # Without leaving subjects out, arbitrary labels would lie about 0.9 apart.
    assert abs(distance(points[:, 1:])) < 0.4


def test_positions_match_a_loop_that_leaves_each_subject_out():
    side, points = np.arange(12) < 5, np.random.default_rng(0).normal(size=(12, 3))
    points[side] += 2
    along = []
    for k, point in enumerate(points):
        rest, first = np.delete(points, k, axis=0), np.delete(side, k)
        along.append(point @ (rest[~first].mean(axis=0) - rest[first].mean(axis=0)))
    low, high = np.array(along)[side], np.array(along)[~side]
    pooled = np.sqrt((4 * low.var(ddof=1) + 6 * high.var(ddof=1)) / 10)
    expected = (along - (low.mean() + high.mean()) / 2) / pooled
    np.testing.assert_allclose(separation._positions(points @ points.T, side), expected)


@pytest.mark.parametrize(
    ("n_rois", "spread", "expected"),
    [
        (10, 0.3, 1 + 0.3 * stats.expon.isf(0.05 / 41)),
        (40, 0.3, 1 + 0.3 * (stats.expon.isf(0.05 / 41) + stats.norm.isf(0.05 / 41)) / 2),
        (10, 0.01, stats.chi2(45).isf(0.05 / 41) / stats.chi2(45).median()),
        (100, 0.01, 1.25),
    ],
)
def test_the_outlier_limit_is_the_largest_of_the_three_documented(n_rois, spread, expected):
    relative = 1 + spread * stats.norm.ppf(0.75) * np.linspace(-2, 2, 41)
    fit = xr.Dataset(
        {"distance": ("subject", 3 * relative), "label": ("subject", np.zeros(41, int))},
        {"roi": range(n_rois), "cluster": [0]},
    )
    found, limit = subjects.relative_distances(fit)
    np.testing.assert_allclose(found, relative)
    assert limit == pytest.approx(expected)


def test_codes_are_tested_by_what_their_levels_explain_beyond_a_line(sound, monkeypatch):
    label = np.arange(40) % 2
    code = np.where(label & (np.arange(40) < 24), 2.0, np.random.default_rng(0).integers(1, 5, 40))
    fit = sound.assign(label=("subject", label)).assign_coords(code=("subject", code))
    monkeypatch.setattr(covariates, "covariate_types", lambda _: {"code": "a line"})
    about_line = np.sum((label - np.polyval(np.polyfit(code, label, 1), code)) ** 2)
    about_levels = np.sum((label - pd.Series(label).groupby(code).transform("mean")) ** 2)
    gain, k = about_line - about_levels, len(set(code))
    p_value = stats.f.sf(gain / (k - 2) / (about_levels / (40 - k)), k - 2, 40 - k)
    found = covariates.tests_as_categories(fit).loc["code"]
    assert found.tolist() == pytest.approx([2 * p_value, np.sqrt(gain / 10)])


def test_the_design_effect_of_copied_scans_is_their_number():
    rng, persons = np.random.default_rng(0), np.arange(2000).repeat(4)
    first, second = (pd.get_dummies(rng.integers(k, size=2000)[persons]) for k in (2, 3))
    assert covariates._design_effect(first, second, persons) == pytest.approx(4, rel=0.01)
    assert covariates._design_effect(first, second, np.arange(8000)) == pytest.approx(1, rel=0.01)


def test_dominance_compares_sums_of_squares():
    points = np.array([[-3, -1], [-3, 1], [3, -2], [3, 2.0]])
    assert separation._dominance(gram_of(points), points[:, 0] < 0) == pytest.approx(36 / 10)


def test_separation_is_the_stored_test(forced, sound):
    for fit in (forced, sound):
        table = dx.separation_table(fit)
        tested = np.isfinite(fit.subtype_valley.values)
        np.testing.assert_array_equal(table["p_value"], fit.subtype_p_value[tested])
        np.testing.assert_array_equal(table["ratio"] > 1, table["p_value"] <= 0.05)
    assert table[["cluster", "cluster_2"]].to_numpy().tolist() == [[0, 1], [0, 2], [1, 2]]


def test_differences_set_each_cluster_against_the_others_by_size(sound):
    partial = rp.partial_correlation(sound.cluster_precision)
    table = dx.difference_table(sound)
    assert table["difference"].abs().is_monotonic_decreasing
    row = table[table["cluster"] == 1].iloc[0]
    a, b, c = partial.sel(roi=row["roi"], roi_2=row["roi_2"]).values
    assert row["difference"] == pytest.approx(b - (18 * a + 10 * c) / 28)
    assert "descriptive" in table.attrs["note"]
