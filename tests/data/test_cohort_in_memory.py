import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rccm_prob as rp
from rccm_prob.data import checks


def test_covariance_is_numpys_with_divisor_n(scan):
    tables = [scan(40).to_numpy() * 3 + 100, scan(55).to_numpy()]
    raw, standard = rp.Cohort(tables, standardize=False), rp.Cohort(tables)
    for k, table in enumerate(tables):
        np.testing.assert_allclose(raw.covariance[k], np.cov(table.T, bias=True))
        np.testing.assert_allclose(standard.covariance[k], np.corrcoef(table.T))
    assert raw.n_samples.tolist() == [40, 55]
    assert raw.subjects == ["sub-0", "sub-1"]


def test_containers_agree(scan):
    a, b = scan(), scan()
    stack = np.stack([a, b])
    labelled = xr.DataArray(
        stack, {"subject": ["a", "b"], "roi": a.columns}, ["subject", "time", "roi"]
    )
    named = [
        {"a": a, "b": b[b.columns[::-1]]},
        labelled,
        labelled.transpose("roi", "subject", "time"),
    ]
    for data in [stack, *named]:
        np.testing.assert_allclose(rp.Cohort(data).covariance[1], b.corr())
    for data in named:
        assert (rp.Cohort(data).subjects, rp.Cohort(data).rois) == (["a", "b"], list(a.columns))


def test_later_changes_to_the_input_do_not_reach_the_cohort(scan):
    values = np.ascontiguousarray(scan())
    cohort, expected = rp.Cohort([values], standardize=False), values - values.mean(axis=0)
    values[:] = 0
    np.testing.assert_allclose(cohort.series[0], expected)


def test_rows_of_nan_are_left_out_and_counted(scan):
    table = scan()
    table.iloc[[0, 7, 8]] = np.nan
    cohort = rp.Cohort([table, scan()])
    assert (cohort.n_samples.tolist(), cohort.n_censored.tolist()) == ([57, 60], [3, 0])
    np.testing.assert_allclose(cohort.covariance[0], table.dropna().corr())


def test_unusable_rois_are_dropped_with_one_warning(scan):
    a, b = scan(rois=10), scan(rois=10)
    with pytest.warns(rp.RCCMWarning, match="Dropped 2 of 10") as caught:
        cohort = rp.Cohort({"a": a.assign(areaa0=3.0), "b": b.assign(areab1=np.nan)})
    assert len(caught) == 1
    assert cohort.dropped_rois == {"areaa0": "constant in 'a'", "areab1": "missing or NaN in 'b'"}


def test_dropping_over_a_fifth_names_the_subject(scan):
    with pytest.raises(rp.InputError, match="responsible are 'bad'"):
        rp.Cohort({"good": scan(), "fine": scan(), "bad": scan().assign(PCC=0.0)})


def with_value(table, value):
    table.iloc[3, 0] = value
    return table


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda scan: [], "no subjects"),
        (lambda scan: scan(), "one subject's scan"),
        (lambda scan: ["a.tsv"], "read_cohort"),
        (lambda scan: 3, "got int"),
        (lambda scan: [scan(4, rois=3)], "4 usable volumes"),
        (lambda scan: [scan(rois=1)], "at least 2 ROIs"),
        (lambda scan: [np.zeros((9, 2001))], "limit of 2,000"),
        (lambda scan: [scan().assign(note="x")], "not numbers: 'note'"),
        (lambda scan: [scan().to_numpy() * 1j], "real numbers"),
        (lambda scan: [scan(), scan().to_numpy()], "no ROI names"),
        (lambda scan: [scan(), scan(), scan().iloc[:, 1:]], "missing: 'PCC'"),
        (lambda scan: [scan().to_numpy(), scan(rois=5).to_numpy()], "5 ROIs where most have 4"),
        (lambda scan: [with_value(scan(), np.nan)], "NaN in ROI 'PCC' at volume 3"),
        (lambda scan: [with_value(scan(), np.inf)], "inf in ROI 'PCC'"),
        (lambda scan: [scan().eval("twin = 1 - 2 * PCC")], "'PCC' and 'twin' are identical"),
        (lambda scan: [scan(rois=8).corr()], "from_covariances"),
        (lambda scan: [np.tril(scan(rois=8).corr())], "from_covariances"),
    ],
)
def test_bad_data_name_the_cause(scan, make, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Cohort(make(scan))


def test_memory_is_refused_with_the_figure():
    with pytest.raises(rp.InputError, match=r"2,980\.2 GiB"):
        checks.check_size(100_000, 2_000)


def test_from_covariances_aligns_matrices_and_counts_by_name(scan):
    a, b = scan().cov(), scan()
    matrices = {"a": a, "b": b[b.columns[::-1]].cov()}
    cohort = rp.Cohort.from_covariances(matrices, n_samples={"b": 80, "a": 60})
    np.testing.assert_allclose(cohort.covariance[1], b.corr())
    assert cohort.n_samples.tolist() == [60, 80]
    with pytest.raises(rp.InputError, match="needs time series"):
        _ = cohort.series


@pytest.mark.parametrize(
    ("matrix", "n_samples", "message"),
    [
        ([[1, 0.5], [0.1, 1]], 50, "not symmetric"),
        ([[1, 2], [2, 1]], 50, "not positive semi-definite"),
        ([[0, 0.5], [0.5, 0]], 50, "Fisher"),
        ([[1, np.nan], [np.nan, 1]], 50, "NaN"),
        (np.ones((3, 2)), 50, "square"),
        (np.eye(2), 50.5, "whole numbers"),
        (np.eye(2), [50, 60], "one for each"),
    ],
)
def test_bad_covariances_name_the_cause(matrix, n_samples, message):
    with pytest.raises(rp.InputError, match=message):
        rp.Cohort.from_covariances([matrix], n_samples)


def test_information_follows_its_subjects(scan):
    sites = pd.DataFrame({"site": ["y", "x"]}, index=["b", "a"])
    cohort = rp.Cohort({"a": scan(), "b": scan(30)}, subject_info=sites)
    second = cohort.select_subjects([1])
    assert cohort.subject_info.site.tolist() == ["x", "y"]
    assert (second.subject_info.site.tolist(), len(second.series[0])) == (["y"], 30)
    with pytest.raises(rp.InputError, match="no row for 'c'"):
        rp.Cohort({"c": scan()}, subject_info=sites)
