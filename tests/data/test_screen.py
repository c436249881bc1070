"""One screen: each case goes in through files and through memory, and must come out alike."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import squareform

import rccm_prob as rp


@pytest.fixture(params=["memory", "text", "numpy"])
def cohort_of(request, write, folder):
    """Make a cohort of tables, or with `n_samples` of matrices, by each way in."""

    def make(*tables, **options):
        named = {f"s{k}": table for k, table in enumerate(tables)}
        if request.param == "memory" and "n_samples" in options:
            return rp.Cohort.from_covariances(named, **options)
        if request.param == "memory":
            return rp.Cohort(named, drop_incomplete=True, **options)
        for name, table in named.items():
            if request.param == "text":
                write(f"{name}.tsv", pd.DataFrame(table), header=table.ndim == 2)
            elif table.ndim == 2:
                np.savez(name, series=table, roi_names=list(table.columns))
            else:
                np.save(name, table)
        return rp.read_cohort([next(folder.glob(f"{name}.*")) for name in named], **options)

    return make


def is_correlation_of(cohort, table):
    np.testing.assert_allclose(cohort.covariance[0], table.corr(), atol=1e-9)


@pytest.mark.parametrize(("filler", "remark"), [(0, "0 in every ROI"), (-9999, "as missing")])
@pytest.mark.parametrize("whole", [False, True])
def test_filled_volumes_are_censored(scan, cohort_of, filler, remark, whole):
    table = (scan() * 50 + 1000).round(0 if whole else 6)
    spoilt = table.copy()
    spoilt.iloc[[3, 4, 30]] = filler
    with pytest.warns(rp.RCCMWarning, match=remark):
        cohort = cohort_of(spoilt)
    assert cohort.n_censored == 3
    is_correlation_of(cohort, table.drop([3, 4, 30]))


def test_zeros_that_were_centred_afterwards_are_named(scan, cohort_of):
    table = scan()
    table.iloc[[3, 4, 30]] = 0
    with pytest.warns(rp.RCCMWarning, match="one volume recurs"):
        cohort_of(table - table.mean())


def test_a_code_counts_only_where_it_stands_out(scan, cohort_of):
    table = scan(rois=6) * 20 + 1000
    table.iloc[5, 0] = 999
    is_correlation_of(cohort_of(table), table)
    table.iloc[5, 0] = -5
    with pytest.warns(rp.RCCMWarning, match="Dropped 1 of 6"):
        is_correlation_of(cohort_of(table, missing=-5), table.iloc[:, 1:])


@pytest.mark.parametrize("form", [np.asarray, np.flatnonzero, lambda mask: mask.astype(int)])
def test_the_user_censors_volumes(scan, cohort_of, form):
    table, mask = scan(), np.arange(60) % 7 == 1
    for censor in ({"s0": form(mask)}, [form(mask), None]):
        cohort = cohort_of(table, scan(), censor=censor)
        assert cohort.n_censored.tolist() == [9, 0]
        is_correlation_of(cohort, table[~mask])


@pytest.mark.parametrize(
    ("censor", "message"),
    [
        ({"other": [1]}, "names 'other'"),
        ([[60]], "to 59"),
        ([np.zeros(50, bool)], "has 60 volumes, but censor lists 50"),
        ([(np.arange(60) > 5).astype(int)], "marks the volumes to keep"),
        ([np.linspace(0, 1, 60)], "True for each volume"),
        ([[1], [2]], "a list for the 1 scans"),
    ],
)
def test_doubtful_censoring_is_refused(scan, cohort_of, censor, message):
    with pytest.raises(rp.InputError, match=message):
        cohort_of(scan(), censor=censor)


@pytest.mark.parametrize(
    ("rois", "others"),
    [
        (["PCC", "mPFC", "Cuneus"], ["global_signal", "framewise_displacement"]),
        (["atlas.A", "atlas.B", "atlas.C"], ["White Matter_1", "MotionMask.2"]),
        (["Mean_1", "Mean_2"], ["NZMean_1", "Sigma_2", "Max_2"]),
        (["NZMean_Amy_L", "NZMean_PCC"], ["NZMed_Amy_L", "NZMed_PCC"]),
    ],
)
def test_confounds_and_second_statistics_are_left_out(scan, cohort_of, rois, others):
    table = scan(rois=others + rois)
    for data, options in ((table, {}), (table.corr(), {"n_samples": 60})):
        with pytest.warns(rp.RCCMWarning, match=f"Left out the columns {others[0]!r}"):
            cohort = cohort_of(data, **options)
        assert (cohort.rois, list(cohort.dropped_rois)) == (rois, others)
        is_correlation_of(cohort, table[rois])


def test_a_confound_is_kept_when_asked_for(scan, write):
    table = scan(rois=["a", "b", "CSF"])
    assert rp.Cohort([table], keep="CSF").n_rois == 3
    assert rp.read_cohort(write("a.tsv", table), rois="a,CSF").n_rois == 2
    assert rp.Cohort.from_covariances([table.corr()], 60, rois=table.columns).n_rois == 3


def test_clocks_labels_and_copies(scan, cohort_of):
    table = scan()
    with pytest.raises(rp.InputError, match="'onset' that only rises"):
        cohort_of(table.assign(onset=np.arange(60) * 0.72 + 0.01))
    with pytest.raises(rp.InputError, match="'block' that holds a few whole"):
        cohort_of(table.assign(block=np.arange(60) // 20))
    with pytest.warns(rp.RCCMWarning, match="s1 = s0"):
        cohort_of(table, table)
    with pytest.warns(rp.RCCMWarning, match="'time', as each is a clock"):
        is_correlation_of(rp.Cohort([table.assign(time=table.index * 2.0)]), table)


@pytest.mark.parametrize("smoothness", [0, 0.8])
def test_runs_stacked_by_hand_are_named(scan, cohort_of, smoothness):
    a, b = scan(80, 8, smoothness), scan(70, 8, smoothness)
    with pytest.warns(rp.RCCMWarning, match="'s0 at volume 80': the ROIs' baselines step"):
        cohort_of(pd.concat([a, b + np.resize([4, -3, 5], 8)]))
    with pytest.warns(rp.RCCMWarning, match=r"'s0 at volume (79|8[01])': the ROIs' scale steps"):
        cohort_of(pd.concat([a, b * 20]))


def test_drift_slow_signals_and_bursts_are_not_steps(scan):
    drifting = [scan(150, 8).add(np.linspace(0, 9, 150), axis=0) for _ in range(50)]
    slow = [scan(n, 8, 0.95) for n in (50, 100, 200) * 30]
    burst = scan(150, 8)
    burst.iloc[3:8] *= 30
    assert len(rp.Cohort([*drifting, *slow, burst])) == 141  # A warning would be an error.


@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1e12])
def test_units_change_nothing(scan, cohort_of, scale):
    table = scan()
    is_correlation_of(cohort_of(table * scale), table)
    for matrix, standardized in ((table.cov(), False), (table.corr(), True)):
        cohort = cohort_of(matrix * scale, n_samples=60, standardize=False)
        np.testing.assert_allclose(cohort.covariance[0] / scale, matrix)
        assert cohort.standardized == standardized


def test_rois_that_sum_to_zero_pass(scan, cohort_of):
    table = scan(rois=8)
    table = table.sub(table.mean(axis=1), axis=0)
    is_correlation_of(cohort_of(table), table)
    is_correlation_of(cohort_of(table.corr(), n_samples=60), table)


@pytest.mark.parametrize(
    "diagonal",
    [np.inf, np.nan, 0, 4, np.arctanh(0.999), [np.inf, 18.71497388, 18.36840028] * 2],
)
def test_fisher_z_is_named_and_then_undone(scan, cohort_of, diagonal):
    table = scan(rois=6)
    z = np.arctanh(table.corr().to_numpy() * (1 - np.eye(6))) + np.diag(np.resize(diagonal, 6))
    z = pd.DataFrame(z, columns=table.columns)
    with pytest.raises(rp.InputError, match="Fisher z, give fisher_z=True"):
        cohort_of(z, n_samples=60)
    is_correlation_of(cohort_of(z, n_samples=60, fisher_z=True), table)


def test_a_blanked_diagonal_and_an_roi_without_signal(scan, cohort_of):
    table = scan(rois=6)
    blanked = table.corr() * (1 - np.eye(6))
    blanked.iloc[0] = blanked.iloc[:, 0] = 0
    with pytest.warns(rp.RCCMWarning, match="Dropped 1 of 6"):
        is_correlation_of(cohort_of(blanked, n_samples=60, fisher_z=False), table.iloc[:, 1:])


def test_a_singular_matrix_survives_rounding_but_not_thresholding(scan, cohort_of):
    matrix = scan(20, 40).corr()
    cohort = cohort_of(matrix.round(4), n_samples=20)
    np.testing.assert_allclose(cohort.covariance[0], matrix, atol=3e-4)
    assert np.linalg.eigvalsh(cohort.covariance[0])[0] > -1e-12
    with pytest.raises(rp.InputError, match="not positive semi-definite"):
        cohort_of(matrix.where(matrix.abs() > 0.3, 0).round(4), n_samples=20)


def nilearns_vector(matrix):
    return (matrix / np.where(np.eye(len(matrix)), np.sqrt(2), 1))[np.tril_indices(len(matrix))]


VECTORS = {
    "lower": lambda m: m[np.tril_indices(len(m), -1)],
    "upper": lambda m: squareform(m, checks=False),
    "lower+diagonal": lambda m: m[np.tril_indices(len(m))],
    "upper+diagonal": lambda m: m[np.triu_indices(len(m))],
    "nilearn": nilearns_vector,
}


@pytest.mark.parametrize("order", VECTORS)
def test_vectors_are_named_and_then_unfolded(scan, cohort_of, order):
    table = scan(rois=6)
    vector = VECTORS[order](table.corr().to_numpy())
    for options in ({}, {"n_samples": 60}):
        with pytest.raises(rp.InputError, match="If these are vectorised connectomes"):
            cohort_of(vector, **options)
    is_correlation_of(cohort_of(vector, n_samples=60, vectorized=order), table)
    if order in ("lower", "upper"):
        z = cohort_of(np.arctanh(vector), n_samples=60, vectorized=order, fisher_z=True)
        is_correlation_of(z, table)
    else:
        with pytest.raises(rp.InputError, match="includes the diagonal"):
            cohort_of(vector, n_samples=60, vectorized="upper" if "upper" in order else "lower")


def test_a_table_with_a_connectome_in_each_row(scan, write):
    mixing = np.random.default_rng(1).normal(size=(5, 5))
    matrices = [np.corrcoef((scan(200, 5).to_numpy() @ mixing).T) for _ in range(30)]
    table = pd.DataFrame(map(VECTORS["upper"], matrices), [f"p{k}" for k in range(30)])
    path = write("all.tsv", table.add_prefix("edge"), index=True, index_label="subject")
    with pytest.raises(rp.InputError, match="looks like one connectome a subject"):
        rp.read_cohort(path)
    for make, data in ((rp.read_cohort, path), (rp.Cohort.from_covariances, table)):
        cohort = make(data, n_samples=200, vectorized="upper")
        assert cohort.subjects == list(table.index)
        np.testing.assert_allclose(cohort.covariance, matrices)
    numbered = table.add_prefix("edge").assign(who=range(130, 100, -1))
    cohort = rp.read_cohort(
        write("b.tsv", numbered), n_samples=200, vectorized="upper", subject_column="who"
    )
    assert cohort.subjects[0] == "130"
    np.testing.assert_allclose(cohort.covariance, matrices)
