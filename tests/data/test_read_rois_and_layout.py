import unicodedata

import numpy as np
import pytest

import rccm_prob as rp


def test_rois_are_aligned_by_name_however_it_is_typed(scan, write, reads_as):
    names = ["Précunéus", "Amy L", "7PL", "7Pl"]
    a, b = scan(rois=names), scan(rois=names)
    retyped = [unicodedata.normalize("NFD", "PRÉCUNÉUS "), "amy_l", "7PL", "7Pl"]
    write("a.tsv", a)
    write("b.tsv", b.set_axis(retyped, axis=1).iloc[:, ::-1])
    assert reads_as("*.tsv", a, b).rois == names


def test_an_absent_roi_is_dropped_and_recorded(scan, write, reads_as):
    a, b = scan(rois=6), scan(rois=6).drop(columns="areac2")
    with pytest.warns(rp.RCCMWarning, match="Dropped 1 of 6"):
        cohort = reads_as([write("a.tsv", a), write("b.tsv", b)], a[b.columns], b)
    assert cohort.dropped_rois == {"areac2": "missing or NaN in 'b'"}


def test_choice_comes_before_screening_and_gives_the_order(scan, write, reads_as):
    table = scan().assign(PCC=0.0)
    path = write("a.tsv", table)
    for rois in (["Insula", "mPFC"], "insula, mPFC"):
        assert reads_as(path, table[["Insula", "mPFC"]], rois=rois).rois == ["Insula", "mPFC"]
    assert reads_as(path, table.iloc[:, 1:], exclude="PCC").dropped_rois == {}
    with pytest.raises(rp.InputError, match="Did you mean 'Insula'"):
        rp.read_cohort(path, exclude="Insla")
    with pytest.raises(rp.InputError, match="more than once"):
        rp.read_cohort(path, rois=["mPFC", "mpfc"])


def test_repeated_names_are_matched_only_in_the_same_order(scan, write, reads_as):
    a, b = scan(rois=["A", "B", "A", "C"]), scan(rois=["A", "B", "A.1", "C"])
    paths = [write("a.tsv", a), write("b.tsv", b)]
    with pytest.warns(rp.RCCMWarning, match="'A' repeat"):
        assert reads_as(paths, a, b).rois == ["A", "B", "A_2", "C"]
    write("b.tsv", b.iloc[:, ::-1])
    with pytest.raises(rp.InputError, match="cannot be told apart"):
        rp.read_cohort(paths)
    reads_as(paths, a[["B", "C"]], b[["B", "C"]], exclude=["A", "A_2"])


def test_files_that_cannot_be_aligned_are_named(scan, write):
    usual = [write(f"{name}.tsv", scan()) for name in "ab"]
    with pytest.raises(rp.InputError, match=r"odd\.tsv shares no ROI name"):
        rp.read_cohort([*usual, write("odd.tsv", scan(rois=5))])
    with pytest.raises(rp.InputError, match=r"no ROI names in .*odd\.tsv"):
        rp.read_cohort([*usual, write("odd.tsv", scan(), header=False)])


@pytest.mark.parametrize("smoothness", [0, 0.7])
def test_a_nameless_file_short_of_an_roi_is_not_transposed(scan, write, smoothness):
    for name, width in zip("abc", (10, 10, 9), strict=True):
        write(f"{name}.tsv", scan(100, width, smoothness), header=False)
    with pytest.raises(rp.InputError, match=r"c\.tsv has 9 ROIs where most files have 10"):
        rp.read_cohort("*.tsv")


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(
    "make",
    [
        lambda scan: [scan(80, 6), scan(80, 6)],
        lambda scan: [scan(60, 90), scan(60, 90)],
        lambda scan: [scan(80, 6, 0), scan(70, 6, 0)],
    ],
    ids=["smooth", "smooth_and_wide", "lengths_vary"],
)
def test_layout_is_found_from_the_numbers(scan, write, reads_as, make, transpose):
    tables = make(scan)
    for k, table in enumerate(tables):
        write(f"s{k}.tsv", table.T if transpose else table, header=False)
    reads_as("*.tsv", *tables)


def test_baselines_confirm_the_usual_layout_but_never_transpose(scan, write, reads_as):
    noise = scan(60, 90, smoothness=0)
    for table in (noise + np.arange(90) * 100, noise - noise.mean()):
        reads_as(write("a.tsv", table, header=False), table)
    global_signal = noise.add(30 * scan(60, 1, smoothness=0).iloc[:, 0], axis=0)
    with pytest.raises(rp.InputError, match="Give layout="):
        rp.read_cohort(write("a.tsv", global_signal, header=False))


def test_an_unclear_layout_is_asked_for(scan, write, reads_as):
    table = scan(60, 70, smoothness=0)
    path = write("a.tsv", table, header=False)
    with pytest.raises(rp.InputError, match="Give layout="):
        rp.read_cohort(path)
    reads_as(path, table, layout="time_by_roi")
    reads_as(path, table.T, layout="roi_by_time")


def test_ordered_rois_are_not_taken_for_time(scan, write):
    neighbours_alike = scan(30, 100).T
    with pytest.raises(rp.InputError, match="Give layout="):
        rp.read_cohort(write("a.tsv", neighbours_alike, header=False))


@pytest.mark.parametrize(
    "spelling", [{"index": True, "index_label": "Node"}, {"index": False}, {"header": False}]
)
def test_matrices_are_recognised_and_read_with_n_samples(scan, write, spelling):
    matrices = [scan(rois=6).corr() for _ in range(2)]
    for k, matrix in enumerate(matrices):
        write(f"sub-{k}_relmat.tsv", matrix, **spelling)
    with pytest.raises(rp.InputError, match=r"connectivity, not time series.*n_samples"):
        rp.read_cohort("*.tsv")
    cohort = rp.read_cohort("*.tsv", n_samples=60)
    np.testing.assert_allclose(cohort.covariance, matrices)
    assert cohort.n_samples.tolist() == [60, 60]


def test_matrices_are_aligned_and_screened_like_series(scan, write):
    a, b = scan(rois=6).assign(areaa0=np.nan).corr(), scan(rois=6).corr()
    paths = [write("a.tsv", a, index=True), write("b.tsv", b.iloc[:, ::-1], index=True)]
    with pytest.warns(rp.RCCMWarning, match="Dropped 1 of 6"):
        cohort = rp.read_cohort(paths, n_samples=60)
    np.testing.assert_allclose(cohort.covariance, [a.iloc[1:, 1:], b.iloc[1:, 1:]])
    assert list(cohort.dropped_rois) == ["areaa0"]
    with pytest.raises(rp.InputError, match="leave n_samples out"):
        rp.read_cohort(write("c.tsv", scan()), n_samples=60)
