import numpy as np
import pytest
import xarray as xr

import rccm_prob as rp


def mean_edge(precision):
    partial = rp.partial_correlation(precision)[..., *np.triu_indices(10, 1)]
    return abs(partial[partial != 0]).mean()


@pytest.mark.parametrize("magnitude", ["high", "low"])
def test_simulator_resembles_the_authors(shared, magnitude):
    reference = np.load(shared / "reference" / "simulations.npz")
    overlaps = (0.2, 0.5, 0.8)
    ours = [
        rp.simulate(3, magnitude=magnitude, overlap=o, seed=s) for o in overlaps for s in range(8)
    ]
    for name in ("cluster_precision", "subject_precision"):
        theirs = np.concatenate([reference[f"{magnitude}_G3_o{o}/{name}"] for o in overlaps])
        mine = np.stack([cohort[name].values for cohort in ours])
        assert mean_edge(mine) == pytest.approx(mean_edge(theirs), abs=0.03)
        assert np.mean(mine != 0) == pytest.approx(np.mean(theirs != 0), abs=0.02)


@pytest.mark.parametrize("options", [{"graph": "random"}, {"magnitude": "low"}, {"lambda2": 40}])
def test_series_follow_the_stated_truth(options):
    data = rp.simulate(2, n_subjects=3, n_samples=30_000, autocorrelation=0.5, **options)
    for scan, precision in zip(data.series.values, data.subject_precision.values, strict=True):
        np.testing.assert_allclose(np.linalg.inv(np.cov(scan.T)), precision, atol=0.08)
        assert np.corrcoef(scan[1:, 0], scan[:-1, 0])[0, 1] == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("magnitude", ["high", "low"])
@pytest.mark.parametrize("p", [2, 30, 150])
def test_matrices_are_positive_definite_at_any_size(p, magnitude):
    data = rp.simulate(2, n_subjects=4, n_rois=p, n_samples=10, magnitude=magnitude)
    assert np.linalg.eigvalsh(data.subject_precision).min() > 0
    assert np.linalg.eigvalsh(data.cluster_precision).min() > 0


def test_scores_of_a_small_case():
    def dataset(labels, cluster_edges):
        edges = np.zeros((2, 3, 3), dtype=bool)
        edges[:, *np.triu_indices(3, 1)] = cluster_edges
        variables = {
            "label": ("subject", labels),
            "cluster_edge": (("cluster", "roi", "roi_2"), edges),
            "subject_edge": (("subject", "roi", "roi_2"), edges[labels]),
        }
        return xr.Dataset(
            variables, {"subject": list("abcde"), "roi": list("xyz"), "roi_2": list("xyz")}
        )

    truth = dataset([0, 0, 0, 1, 1], [[1, 0, 0], [0, 1, 1]])
    found = dataset([1, 1, 0, 0, 0], [[0, 1, 0], [1, 1, 1]])
    scores = rp.scores(found, truth)
    expected = {
        "ri": 0.6,
        "cluster_tpr": 2 / 3,
        "cluster_fpr": 2 / 3,
        "cluster_ppv": 0.5,
        "cluster_f1": 4 / 7,
    }
    assert scores[list(expected)].to_dict() == pytest.approx(expected)
    assert scores["subject_tpr"] == pytest.approx(4 / 7)


def test_group_lasso_baseline_is_optimal_and_tunable(capsys):
    data = rp.simulate(2, n_subjects=12, n_rois=6)
    result = rp.WardGGL().fit(data, 2, lambda1=0.1, lambda2=0.1)
    assert rp.scores(result, data)["ari"] == 1
    members = (result.label == 0).values
    precision = result.subject_precision.values[members]
    gradient = rp.Cohort(data).covariance[members] - np.linalg.inv(precision)
    pull = 0.1 * np.sign(precision) + 0.1 * precision / (np.linalg.norm(precision, axis=0) + 1e-30)
    assert abs(gradient + pull)[result.subject_edge.values[members]].max() < 1e-3
    with pytest.warns(rp.RCCMWarning, match="edge of the grid"):
        table = rp.cross_validate(data, 2, method=rp.WardGGL(), lambda1=[0.03, 0.8], n_folds=2)
    assert table.selected_lambda1 == 0.03
    assert capsys.readouterr().out == ""
