"""Files laid out as each tool's source code writes them."""

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import rccm_prob as rp

pytestmark = pytest.mark.usefixtures("folder")
LABELS = ["Amy_L", "Amy_R", "Hip_L", "PCC"]


def netcc(matrix, labels):
    def row(cells, form):
        return "\t".join(format(cell, form) for cell in cells)

    lines = [f"# {len(matrix)}  # Number of network ROIs", "# 2  # Number of netcc matrices"]
    lines += ["# WITH_ROI_LABELS", row(labels, ">11")] if labels else []
    lines += [row(range(11, 15), "11d"), "# CC", *(row(r, "12.4f") for r in matrix), "# FZ"]
    return "\n".join([*lines, *(row(r, "12.4f") for r in np.arctanh(matrix.clip(max=0.999329)))])


@pytest.mark.parametrize("labels", [LABELS, None])
def test_netcc(scan, write, labels):
    matrix = scan().corr().to_numpy()
    write("sub-1_000.netcc", netcc(matrix, labels))
    with pytest.warns(rp.RCCMWarning, match="left out 'FZ'"):
        cohort = rp.read_cohort(".", n_samples=60)
    assert cohort.rois == (labels or ["11", "12", "13", "14"])
    np.testing.assert_allclose(cohort.covariance[0], matrix, atol=5e-5)
    with pytest.raises(rp.InputError, match=r"is damaged or is not a \.netcc"):
        rp.read_cohort(write("cut.netcc", netcc(matrix, labels)[:280]), n_samples=60)
    write("sub-1_001.netcc", netcc(matrix, labels))
    with pytest.raises(rp.InputError, match="two sets of ROIs"):
        rp.read_cohort("sub-*.netcc", n_samples=60)


def roistats(table, image="errts+tlrc"):
    return table.assign(File=image, **{"Sub-brick": [f"{k}[#{k}]" for k in table.index]})[
        ["File", "Sub-brick", *table]
    ]


@pytest.mark.parametrize("labels", [LABELS, [1, 2, 3, 4]])
def test_3droistats_with_two_statistics_meets_its_atlas(scan, write, reads_as, labels):
    table = scan(rois=[f"{kind}_{label}" for label in labels for kind in ("Mean", "NZMean")])
    atlas = pd.DataFrame({"index": [4, 3, 2, 1], "name": LABELS[::-1], "network": list("dcba")})
    with pytest.warns(rp.RCCMWarning, match="second statistic"):
        cohort = reads_as(write("a.1D", roistats(table)), table.iloc[:, ::2], atlas=atlas)
    assert (cohort.rois, cohort.roi_info.network.tolist()) == (LABELS, list("abcd"))


def test_3droistats_of_several_images_is_not_one_scan(scan, write, reads_as):
    a, b = scan(), scan()
    path = write("a.1D", pd.concat([roistats(a, "p1.nii"), roistats(b, "p2.nii")]))
    with pytest.raises(rp.InputError, match=r"'File'.*subject_column"):
        rp.read_cohort(path)
    reads_as(path, a, b, subject_column="File")


@pytest.mark.filterwarnings("ignore:ROI names")
def test_fslmeants_coordinates_are_not_volumes(scan):
    np.savetxt("a.txt", np.r_[[[30, 31, 30, 31], [40, 40, 41, 41], [20] * 4], scan()], "%g")
    with pytest.raises(rp.InputError, match="voxel coordinates"):
        rp.read_cohort("a.txt")


def test_dpabi_writes_everything_twice(scan, reads_as):
    tables = [scan(), scan()]
    for k, table in enumerate(tables):
        matrix = table.corr().to_numpy()
        z = np.arctanh(matrix - np.eye(4)) + np.diag([np.inf] * 4)
        for name, values in {
            "Signals": table,
            "Correlation": matrix,
            "Correlation_FisherZ": z,
        }.items():
            savemat(f"ROI{name}_S{k}.mat", {f"ROI{name}": np.asarray(values)})
            np.savetxt(f"ROI{name}_S{k}.txt", values, "%24.16e", "\t", "\t\n")
    with pytest.warns(rp.RCCMWarning, match="left out as"):
        assert reads_as(".", *tables).subjects == ["S0", "S1"]
        for fisher_z in (None, True):
            cohort = rp.read_cohort(".", n_samples=60, fisher_z=fisher_z)
            np.testing.assert_allclose(cohort.covariance, [table.corr() for table in tables])
    with pytest.raises(rp.InputError, match="named as Fisher"):
        rp.read_cohort("*FisherZ*.mat", n_samples=60)


@pytest.fixture
def conn(scan):
    """Write one subject's Condition000 and Condition001, given a mask for each session."""

    def cells(items):
        return np.fromiter(items, dtype=object)[None]

    def write_project(*masks):
        within = np.concatenate(masks)
        table = scan(len(within), ["CSF", *LABELS, "MotionMask.1"])
        shared = {
            "data": cells(table[[name]].to_numpy() for name in table),
            "names": cells(table),
            "xyz": cells(np.ones((1, 3)) for _ in table),
            "crop": 0,
        }
        sessions = np.repeat(np.arange(len(masks)) + 1, [*map(len, masks)])
        numbers = np.concatenate([mask * np.arange(1, len(mask) + 1) for mask in masks])
        weights = cells(w[:, None] * 1.0 for w in (within, within, within, numbers, numbers))
        savemat("ROI_Subject001_Condition000.mat", {**shared, "data_sessions": sessions[:, None]})
        savemat("ROI_Subject001_Condition001.mat", {**shared, "conditionweights": weights})
        return [own[LABELS] for _, own in table[within].groupby(sessions[within])]

    return write_project


T = np.arange(50)


@pytest.mark.parametrize(
    ("masks", "sessions", "recorded"),
    [
        ([T < 20, T >= 30], [1, 2], False),
        ([T >= 30, T < 20], [1, 2], False),
        ([T < 0, T >= 0, T < 0, T >= 0], [2, 4], False),
        ([T < 20, T[:33] < 0, T >= 30, T < 0], [1, 3], True),
        ([T < 0, T >= 0], [2], True),
    ],
)
def test_conn_sessions(conn, reads_as, folder, masks, sessions, recorded):
    tables = conn(*masks)
    if not recorded:
        (folder / "ROI_Subject001_Condition000.mat").unlink()
    with pytest.warns(rp.RCCMWarning) as caught:
        cohort = reads_as("ROI_Subject*_Condition*.mat", *tables)
    assert cohort.subject_info.session.tolist() == [f"session-{k}" for k in sessions]
    assert (cohort.rois, list(cohort.dropped_rois)) == (LABELS, ["MotionMask.1"])
    assert any("inferred" in str(w.message) for w in caught) != recorded


@pytest.mark.filterwarnings("ignore:.*left out the volumes")
@pytest.mark.parametrize("interpolated", [True, False])
def test_xcpd_outliers(scan, write, reads_as, interpolated):
    table, flagged = scan(), np.arange(60) % 10 > 6
    name = "sub-1/func/sub-1_task-rest{}_{}.tsv".format
    for run, flags in (("_run-1", flagged), ("_run-2", ~flagged), ("", np.r_[flagged, ~flagged])):
        write(name(run, "outliers"), pd.DataFrame({"framewise_displacement": flags.astype(int)}))
    kind = "space-fsLR_seg-Gordon_stat-mean_timeseries"
    path = write(name("_run-1", kind), table if interpolated else table[~flagged])
    cohort = reads_as("sub-1", table[~flagged])
    assert cohort.n_censored == 18
    np.testing.assert_allclose(cohort.temporal, rp.Cohort([table], censor=[flagged]).temporal)
    assert rp.read_cohort(path, censor=False).n_censored == 0
    with pytest.raises(rp.InputError, match=r"50 volumes, but .*run-1_outliers\.tsv"):
        rp.read_cohort(write(name("_run-1", kind), scan(50)))


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("censor_{}_combined_2.1D", lambda flags: pd.DataFrame(1 - flags)),
        ("{}_flags.txt", pd.DataFrame),
        ("{}_spikes.txt", lambda flags: pd.DataFrame(np.eye(60, dtype=int)[:, flags == 1])),
        (
            "{}_desc-confounds_timeseries.tsv",
            lambda flags: (
                pd.DataFrame(np.eye(60)[:, flags == 1])
                .add_prefix("motion_outlier")
                .assign(framewise_displacement=np.r_[np.nan, np.linspace(0.1, 1, 59)])
            ),
        ),
    ],
)
def test_files_of_censored_volumes_find_their_scans(scan, write, reads_as, name, make):
    tables, flags = [scan(), scan()], [np.arange(60) % 9 == 2, np.arange(60) % 20 == 5]
    for who, table, own in zip(("p1", "p2"), tables, flags, strict=True):
        write(f"scans/{who}.tsv", table)
        write(f"motion/{name.format(who)}", make(own.astype(int)), header="confounds" in name)
    pattern = f"motion/{name.format('*')}"
    reads_as("scans", tables[0][~flags[0]], tables[1][~flags[1]], censor=pattern)
    write("scans/p3.tsv", scan())
    with pytest.raises(rp.InputError, match=r"do not name one scan each.*p3\.tsv"):
        rp.read_cohort("scans", censor=pattern)
