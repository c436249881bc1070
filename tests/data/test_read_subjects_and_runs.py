import numpy as np
import pandas as pd
import pytest

import rccm_prob as rp


@pytest.mark.parametrize(
    "expected",
    [
        {"sub-01_task-rest_timeseries.tsv": "sub-01", "sub-02_run-2_timeseries.tsv": "sub-02"},
        {"d/sub-A/func/ts.tsv": "sub-A", "d/sub-B/func/ts.tsv": "sub-B"},
        {"d/p1/rest/ts.tsv": "p1", "d/p2/rest/ts.tsv": "p2"},
        {"sub-study/p1.tsv": "p1", "sub-study/p2.tsv": "p2"},
        {"ts_a+1_aal.tsv.gz": "a+1", "ts_b+2_aal.tsv.gz": "b+2"},
        {
            "patients/01.tsv": "patients_01",
            "controls/01.tsv": "controls_01",
            "controls/02.tsv": "controls_02",
        },
        {
            "dr_stage1_subject00000.txt": "subject00000",
            "dr_stage1_subject00001.txt": "subject00001",
        },
        {"s1.tsv": "s1", "s1_b.tsv": "s1_b"},
        {"ts.tsv": "ts"},
    ],
)
def test_subject_names(files, expected):
    assert rp.read_cohort(files(*expected)).subjects == list(expected.values())


def test_patterns_folders_and_lists_agree(files, write):
    paths = files("my [data]/s2.tsv", "my [data]/s10.tsv")
    write("my [data]/._s2.tsv", b"\0\5\26\7")
    write("my [data]/s2.json", "{}")
    for given in ("my [data]", "my [data]/*.tsv", "**/s*.tsv", [*paths, "my [data]/s2.tsv"]):
        assert rp.read_cohort(given).subjects == ["s2", "s10"]
    assert rp.read_cohort({"x": paths[1], "y": paths[0]}).subjects == ["x", "y"]
    for pattern in ("s1*", "*/s10.tsv", paths[1]):
        assert rp.read_cohort(".", ignore=pattern).subjects == ["s2"]


def test_files_that_are_something_else_are_named(scan, files, write):
    files("sub-1_timeseries.tsv", "sub-2_timeseries.tsv")
    confounds = scan(rois=["trans_x", "trans_y", "rot_z", "csf", "framewise_displacement"])
    for name in ("sub-1_desc-confounds_timeseries.tsv", "nuisance.tsv"):
        path = write(name, confounds)
        with pytest.warns(rp.RCCMWarning, match=f"'{name}': left out as a confounds table"):
            assert rp.read_cohort("*.tsv").subjects == ["sub-1", "sub-2"]
        with pytest.raises(rp.InputError, match="is a confounds table"):
            rp.read_cohort(name)
        path.unlink()


@pytest.mark.parametrize(
    "names",
    [
        ("sub-1_run-1_ts.tsv", "sub-1_run-2_ts.tsv", "sub-2_run-1_ts.tsv"),
        ("sub-1/ses-a/ts.tsv", "sub-1/ses-b/ts.tsv", "sub-2/ses-a/ts.tsv"),
        ("p1_run1.tsv", "p1_run2.tsv", "p2_run1.tsv"),
        ("session1/p1.tsv", "session2/p1.tsv", "session1/p2.tsv"),
    ],
)
def test_runs_are_kept_apart_or_joined_each_centred(scan, write, reads_as, names):
    a, b, c = scan(), scan(40) + 1000, scan()
    paths = [write(name, table) for name, table in zip(names, (a, b, c), strict=True)]
    with pytest.warns(rp.RCCMWarning, match="join_runs=True"):
        assert len(set(reads_as(paths, a, b, c).subjects)) == 3
    cohort = reads_as(paths, pd.concat([a - a.mean(), b - b.mean()]), c, join_runs=True)
    assert [name[-1] for name in cohort.subjects] == ["1", "2"]
    assert (cohort.n_samples.tolist(), cohort.n_censored.tolist()) == ([100, 60], [0, 0])
    np.testing.assert_allclose(cohort.covariance[0], np.cov(cohort.series[0].T, bias=True))


def test_autocorrelation_is_not_estimated_across_a_join(scan, write):
    a, b = scan(smoothness=0.97), scan(smoothness=0.97)
    b.iloc[[10, 11]] = np.nan
    paths = [write("a.tsv", a), write("b.tsv", b)]
    forward, backward = (rp.read_cohort({"s": p}, join_runs=True) for p in (paths, paths[::-1]))
    # Only pairs of volumes that straddle the join depend on which run comes first.
    np.testing.assert_allclose(forward.temporal, backward.temporal, rtol=1e-12)
    assert forward.n_censored == 2


def test_an_roi_constant_in_one_run_is_dropped(scan, write):
    write("sub-1_run-1.tsv", scan(rois=6))
    write("sub-1_run-2.tsv", scan(rois=6).assign(areaa0=0.0))
    with pytest.warns(rp.RCCMWarning, match="constant in 'sub-1_run-2'"):
        assert rp.read_cohort(".", join_runs=True).n_rois == 5


@pytest.mark.parametrize(
    "names",
    [
        ("sub-1_atlas-A_timeseries.tsv", "sub-1_atlas-B_timeseries.tsv"),
        ("sub-1_task-rest_run-1_timeseries.tsv", "sub-1_task-rest_timeseries.tsv"),
        ("p1.tsv", "p1.csv"),
    ],
)
def test_two_versions_of_a_scan_are_never_joined(files, names):
    with pytest.raises(rp.InputError, match="narrower pattern"):
        rp.read_cohort(files(*names), join_runs=True)


def test_one_label_at_two_sites_is_two_people(files):
    with pytest.warns(rp.RCCMWarning, match="different people"):
        cohort = rp.read_cohort(files("a/sub-1/ts.tsv", "b/sub-1/ts.tsv"))
    assert cohort.subjects == ["a_sub-1", "b_sub-1"]


def test_copies_of_a_scan_are_named(scan, write):
    table = scan()
    with pytest.warns(rp.RCCMWarning, match="b = a"):
        rp.read_cohort([write("a.tsv", table), write("b.tsv", table)])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"paths": "absent*.tsv"}, "No file matches"),
        ({"paths": []}, "empty"),
        ({"paths": np.zeros((2, 9, 3))}, r"Cohort\(data\)"),
        ({"ignore": "*"}, "is left"),
        ({"layout": "wide"}, "layout must be"),
        ({"header": 0}, "header must be"),
        ({"encoding": "klingon"}, "unknown"),
        ({"subject_axis": 3}, "subject_axis must be"),
        ({"atlas": "absent.tsv"}, "no file absent.tsv"),
        ({"n_samples": 50, "join_runs": True}, "needs time series"),
    ],
)
def test_bad_arguments_name_the_cause(files, arguments, message):
    with pytest.raises(rp.InputError, match=message):
        rp.read_cohort(**{"paths": files("a.tsv"), **arguments})
