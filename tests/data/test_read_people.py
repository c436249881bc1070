"""Each scan gets its own person, session and row, or the user is asked."""

import numpy as np
import pandas as pd
import pytest

import rccm_prob as rp

several_scans = pytest.mark.filterwarnings("ignore:.*have several runs")
FSL = [f"dr_stage1_subject{k:05d}.txt" for k in range(3)]
CONN = [f"dROI_Subject{k:03d}.csv" for k in (1, 2, 3)]


def people(*names, **columns):
    return pd.DataFrame({"participant_id": names, "row": [f"of {n}" for n in names], **columns})


@pytest.fixture(params=["fsl", "conn", "stack", "arrays", "sheets"])
def counted(request, scan, files):
    """Three scans whose only names are their places."""
    if request.param in ("fsl", "conn"):
        return files(*(FSL if request.param == "fsl" else CONN))
    tables = [scan() for _ in range(3)]
    if request.param == "sheets":
        with pd.ExcelWriter("all.xlsx") as book:
            for k, table in enumerate(tables):
                table.to_excel(book, sheet_name=f"Sheet{k + 1}", index=False)
    else:
        np.save("all", tables) if request.param == "stack" else np.savez("all", *tables)
    return "all.*"


def test_positions_are_matched_to_rows_in_order_and_never_to_labels(counted):
    names = ["sub-01", "sub-03", "sub-04"]
    with pytest.warns(rp.RCCMWarning, match="matched to the rows of participants in order"):
        info = rp.read_cohort(counted, participants=people(*names)).subject_info
    assert (info.participant_id.tolist(), info.row.tolist()) == (names, [f"of {n}" for n in names])

    for table in (people("sub-01", "sub-02", *names[1:]), people("sub-03", "sub-01", "sub-02")):
        with pytest.raises(rp.InputError, match="in subjects="):
            rp.read_cohort(counted, participants=table)
    table = people("sub-04", "sub-03", "sub-02", "sub-01")
    cohort = rp.read_cohort(counted, participants=table, subjects=names)
    assert (cohort.subjects, cohort.subject_info.row.tolist()) == (names, info.row.tolist())


def test_a_gap_among_positions_is_asked_about(files):
    with pytest.raises(rp.InputError, match="in subjects="):
        rp.read_cohort(files(FSL[0], FSL[2]), participants=people("sub-1", "sub-2"))


def test_a_table_may_list_the_tools_own_names(files):
    table = people("sub-1", "sub-2", "sub-3", conn=["Subject002", "Subject003", "Subject001"])
    info = rp.read_cohort(files(*CONN), participants=table).subject_info
    assert info.participant_id.tolist() == ["sub-3", "sub-1", "sub-2"]
    assert info.row.tolist() == ["of sub-3", "of sub-1", "of sub-2"]


@pytest.mark.filterwarnings("ignore:.*more than one folder")
@pytest.mark.parametrize("name", [FSL[0], CONN[0]])
def test_with_a_project_for_each_person_the_folder_is_the_name(files, name):
    table = people("sub-01", "sub-05", "sub-07")
    cohort = rp.read_cohort(files(f"sub-07/{name}", f"sub-05/{name}"), participants=table)
    assert cohort.subject_info.row.tolist() == ["of sub-07", "of sub-05"]


@pytest.mark.parametrize("text", ["a\nb\na\n", "participant_id\tage\na\t1\nb\t2\na\t1\n"])
def test_names_come_from_a_file_and_follow_the_positions(files, write, text):
    paths, names = files(*FSL), write("names.txt", text)
    cohort = rp.read_cohort([paths[1], paths[0], paths[2]], subjects=names, join_runs=True)
    assert (cohort.subjects, cohort.n_samples.tolist()) == (["b", "a"], [60, 120])
    with pytest.raises(rp.InputError, match="3 names, but 2 subjects"):
        rp.read_cohort(paths[:2], subjects=names)


def test_default_names_in_memory_are_not_labels(scan):
    table = pd.DataFrame({"age": range(4)}, [f"sub-{k}" for k in range(4)])
    with pytest.raises(rp.InputError, match="have no names"):
        rp.Cohort([scan(), scan()], subject_info=table)


@pytest.mark.parametrize(
    "other", [{"ID": [1, 2, 3]}, {"twin": ["sub-3", "sub-4", "sub-2"]}], ids=["count", "twin"]
)
def test_no_other_column_overrules_participant_id(files, other):
    table = pd.DataFrame(other).join(people("sub-2", "sub-3", "sub-9"))
    with pytest.warns(rp.RCCMWarning, match="no row for"):
        cohort = rp.read_cohort(files(*(f"sub-{k}.tsv" for k in (1, 2, 3, 4))), participants=table)
    assert cohort.subject_info.row.fillna("").tolist() == ["", "of sub-2", "of sub-3", ""]


@pytest.mark.parametrize(
    ("pattern", "parts", "sessions", "runs"),
    [
        (
            "sub-{0}/{1}/sub-{0}_{1}_task-rest_run-1.tsv",
            "ses-a ses-b",
            "ses-a ses-b",
            "run-1 run-1",
        ),
        ("sub-{0}_task-rest_{1}_ts.tsv", "acq-6p+s2 acq-6p+s3", "", "acq-6p+s2 acq-6p+s3"),
        (
            "{0}/rfMRI_{1}/rfMRI_{1}_Atlas.txt",
            "REST1_LR REST2_LR",
            "REST1 REST2",
            "REST1_LR REST2_LR",
        ),
        ("{0}_V1_MR/rfMRI_REST_{1}/ts.txt", "AP PA", "V1_MR V1_MR", "REST_AP REST_PA"),
        ("{0}/tfMRI_{1}/ts.txt", "WM_LR WM_RL", "", "WM_LR WM_RL"),
        ("{0}/{1}.txt", "rest_AP rest_PA", "", "rest_AP rest_PA"),
        ("{0}_{1}.txt", "AP PA", "", "AP PA"),
        ("{0}_visit{1}.txt", "1 2", "visit1 visit2", ""),
        ("errts.{0}.{1}.1D", "r01 r02", "", "r01 r02"),
        ("{0}_session_1/_scan_{1}/roi.1D", "rest_1 rest_2", "session_1 session_1", "rest_1 rest_2"),
        ("{1}Results/{1}ROISignals_FunImgARCWF/ROISignals_{0}.txt", " S2_", "S1 S2", ""),
    ],
)
def test_each_pipelines_runs_and_sessions(files, pattern, parts, sessions, runs):
    paths = files(*(pattern.format(who, own) for who in ("P1", "P2") for own in parts.split(" ")))
    with pytest.warns(rp.RCCMWarning, match="person='participant_id'"):
        info = rp.read_cohort(paths).subject_info
    assert [name[-2:] for name in info.participant_id] == ["P1", "P1", "P2", "P2"]
    assert list(info.get("session", [])) == sessions.split() * 2
    assert list(info.get("run", [])) == runs.split() * 2
    joined = rp.read_cohort(paths, join_runs=True)
    assert joined.subject_info.participant_id.tolist() == list(info.participant_id[::2])
    assert joined.n_samples.tolist() == [120, 120]


def test_names_that_may_be_visits_are_asked_about(files):
    with pytest.warns(rp.RCCMWarning, match="'p1_pre', 'p1_post' are taken as different people"):
        rp.read_cohort(files("p1_pre.tsv", "p1_post.tsv", "p2_pre.tsv"))


@several_scans
def test_marks_within_a_file(scan, folder):
    names = ["sub-1_ses-1", "sub-1_ses-2", "sub-2_ses-2"]
    np.savez("all", **{name: scan() for name in names})
    cohort = rp.read_cohort("all.npz")
    assert cohort.subjects == names
    assert cohort.subject_info.to_dict("list") == {
        "participant_id": ["sub-1", "sub-1", "sub-2"],
        "session": ["ses-1", "ses-2", "ses-2"],
    }
    assert rp.read_cohort("all.npz", join_runs=True).subjects == ["sub-1", "sub-2"]


def test_runs_are_standardised_before_they_are_joined(scan, write):
    a, b = scan(), scan(30)
    paths = [write("sub-1_run-1.tsv", a), write("sub-1_run-2.tsv", b * [100, 50, 300, 100])]
    joined = rp.read_cohort(paths, join_runs=True)
    np.testing.assert_allclose(joined.covariance[0], (2 * a.corr() + b.corr()) / 3)
    with pytest.warns(rp.RCCMWarning, match="differ so much in scale"):
        rp.read_cohort(paths, join_runs=True, standardize=False)


VISITS = [f"out/sub-{s}/ses-0{v}/func/sub-{s}_ses-0{v}_ts.tsv" for s in "ab" for v in (1, 2)]
ROWS = people("sub-b", "sub-a", "sub-b", "sub-a", fd=[0.4, 0.2, 0.3, 0.1])
SESSIONS = ["ses-02", "ses-02", "ses-01", "ses-01"]


@several_scans
@pytest.mark.parametrize(
    "table",
    [
        ROWS.assign(session_id=SESSIONS),
        ROWS.assign(visit=[2, 2, 1, 1]),
        ROWS.assign(participant_id=ROWS.participant_id + "_" + SESSIONS),
        pd.concat([ROWS.assign(session=SESSIONS)] * 2, ignore_index=True),
    ],
)
def test_a_row_for_each_session(files, write, table):
    paths, path = files(*VISITS), write("people.tsv", table)
    assert rp.read_cohort(paths, participants=path).subject_info.fd.tolist() == [0.1, 0.2, 0.3, 0.4]
    assert rp.read_cohort(paths[1::2], participants=path).subject_info.fd.tolist() == [0.2, 0.4]
    with pytest.warns(rp.RCCMWarning, match="'fd'.* were averaged"):
        info = rp.read_cohort(paths, participants=path, join_runs=True).subject_info
    np.testing.assert_allclose(info.fd, [0.15, 0.35])
    assert (info.session.iloc[0], info.row.tolist()) == ("ses-01+ses-02", ["of sub-a", "of sub-b"])


@several_scans
def test_a_session_without_a_row_never_gets_anothers(files):
    with pytest.warns(rp.RCCMWarning, match="no row for the session or run of 'sub-b_ses-02'"):
        cohort = rp.read_cohort(files(*VISITS), participants=ROWS.assign(session=SESSIONS)[1:])
    np.testing.assert_array_equal(cohort.subject_info.fd, [0.1, 0.2, 0.3, np.nan])
    assert cohort.subject_info.row.iloc[-1] == "of sub-b"
    with pytest.raises(rp.InputError, match="several rows for 'sub-a'"):
        rp.read_cohort(files("sub-a.tsv"), participants=ROWS.assign(session=SESSIONS))


@several_scans
@pytest.mark.parametrize("root", ["out", "raw", "elsewhere", "one table"])
def test_bids_sessions_files_are_read(files, write, root):
    rows = ROWS.assign(session_id=SESSIONS).drop(columns="row")
    table = write("raw/participants.tsv", people("sub-a", "sub-b", fd=9.0))
    for person, own in [] if root == "one table" else rows.groupby("participant_id"):
        write(f"{root}/{person}/{person}_sessions.tsv", own.drop(columns="participant_id"))
    if root == "one table":
        write("raw/sessions.tsv", rows)
    given = [table, "elsewhere/*/*_sessions.tsv"] if root == "elsewhere" else table
    files(*VISITS)
    info = rp.read_cohort("out", participants=given).subject_info
    assert (info.fd.tolist(), info.row.iloc[-1]) == ([0.1, 0.2, 0.3, 0.4], "of sub-b")


def test_a_damaged_sessions_file_that_nobody_asked_for_is_passed_over(files, write):
    write("out/sub-a/sub-a_sessions.tsv", "session_id\tage\n")
    with pytest.warns(rp.RCCMWarning, match="sessions files beside the scans were not used"):
        assert rp.read_cohort(files(VISITS[0])).subject_info.session.tolist() == ["ses-01"]


def test_a_site_that_is_part_of_a_name_does_not_name_the_person(files):
    names = ["UM_1_0050272", "UM_1_0050273", "Pitt_0050003"]
    table = pd.DataFrame({"site": ["UM_1", "UM_1", "Pitt"], "file": names, "age": [14, 16, 24]})
    cohort = rp.read_cohort(files(*(f"{name}_rois.1D" for name in names[1:])), participants=table)
    assert cohort.subject_info.age.tolist() == [16, 24]


def test_separate_runs_of_fsl_need_not_number_people_alike(files):
    paths = files(*(f"ses-{v}/{name}" for v in (1, 2) for name in FSL))
    with pytest.warns(rp.RCCMWarning, match="same number were taken as one person's"):
        assert len(rp.read_cohort(paths, join_runs=True)) == 3
    with pytest.raises(rp.InputError, match="different numbers of subjects"):
        rp.read_cohort(paths[:-1])


def test_a_column_of_other_numbers_is_never_matched_in_silence(files):
    with pytest.warns(rp.RCCMWarning, match="by the numbers in its column 'age'"):
        rp.read_cohort(files("sub-21.tsv"), participants=pd.DataFrame({"age": [20, 21]}))
