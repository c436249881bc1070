"""Each guard on the way in, by the smallest input that must meet it and the words of its reply."""

import gzip
import os

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import rccm_prob as rp
from rccm_prob.data import checks

ROIS = ["a", "b", "c"]
SCANS = np.random.default_rng(0).normal(size=(2, 30, 3))
TABLE = pd.DataFrame(SCANS[0], columns=ROIS)
MATRIX = TABLE.corr()


def with_entry(row, column, value):
    matrix = MATRIX.copy()
    matrix.loc[row, column] = matrix.loc[column, row] = value
    return [matrix]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"censor": [[[1, 2]], [[1, 2]]]}, "'sub-0', censor must hold"),
        ({"n_confounds": -1}, "at least 0; subject 'sub-0' has -1"),
        ({"n_confounds": {"sub-0": 1}}, "no value for subjects.*sub-1"),
        ({"n_confounds": 1.5}, "takes whole numbers"),
        ({"n_confounds": [1, 29]}, "is 29 for subject 'sub-1', who has only 30"),
        ({"missing": True}, "missing must be a number"),
        ({"subjects": ["p"]}, "1 names for 2 subjects"),
        ({"subjects": ["p", "p"]}, "Subject names repeat"),
        ({"rois": ["a", "b"]}, "2 names for 3 ROIs"),
        ({"rois": ["a", "csf", "global_signal"]}, "No network is left"),
        ({"subject_info": {"age": [1, 2]}}, "must be a DataFrame"),
        (
            {"subjects": ["p", "q"], "subject_info": pd.Series([1, 2], ["p", "p"]).to_frame()},
            "more than once",
        ),
    ],
    ids=str,
)
def test_arguments_for_series(options, words):
    with pytest.raises(rp.InputError, match=words):
        rp.Cohort(SCANS, **options)


def test_a_data_array_needs_three_dimensions():
    with pytest.raises(rp.InputError, match="needs dimensions"):
        rp.Cohort(xr.DataArray(SCANS[0]))


@pytest.mark.parametrize(
    ("matrices", "options", "words"),
    [
        ([MATRIX], {"fisher_z": "yes"}, "True, False or None"),
        (with_entry("b", "c", np.inf), {}, "NaN or infinity at ROI 'b'"),
        (with_entry("b", "b", -1), {}, "variance -1 at ROI 'b'"),
        ([MATRIX, MATRIX.rename(index={"c": "d"}, columns={"c": "d"})], {}, "'sub-1'.*\\bd\\b"),
        ([np.full(4, 0.1)], {"vectorized": "lower"}, "4 values, which is no triangle"),
        ([np.sqrt([0.5, 0, 0.5, 0, 0, 0.5])], {"vectorized": "lower+diagonal"}, "'nilearn'"),
        (pd.DataFrame(np.full((2, 3), 0.1), ["p", "p"]), {"vectorized": "lower"}, "names repeat"),
    ],
)
def test_matrices(matrices, options, words):
    with pytest.raises(rp.InputError, match=words):
        rp.Cohort.from_covariances(matrices, 30, **options)


def test_doubts_about_data_in_memory():
    with pytest.warns(rp.RCCMWarning, match="as plain correlations do"):
        rp.Cohort.from_covariances([MATRIX], 30, fisher_z=True)
    with pytest.warns(rp.RCCMWarning, match="'WM' may be nuisance"):
        rp.Cohort(SCANS, rois=["a", "b", "WM"])
    with pytest.warns(rp.RCCMWarning, match="later uses are suffixed"):
        assert rp.Cohort(SCANS, rois=["a", "b", "a"]).rois == ["a", "b", "a_2"]


@pytest.mark.parametrize(
    ("adjust_for", "words"),
    [([["A", "B"]], "takes names of columns"), (["age", "fd"], "2 effects to estimate from 4")],
)
def test_covariates(adjust_for, words):
    info = pd.DataFrame({"age": [20.5, 31, 45, 38], "fd": [0.1, 0.4, 0.2, 0.3]}, list("pqrs"))
    cohort = rp.Cohort([*SCANS, *SCANS**3], subjects=info.index, subject_info=info)
    with pytest.raises(rp.InputError, match=words):
        rp.fit(cohort, 1, adjust_for=adjust_for)


def test_too_many_subjects(monkeypatch, files):
    monkeypatch.setattr(checks, "MAX_SUBJECTS", 1)
    with pytest.raises(rp.InputError, match="2 subjects is over the limit"):
        rp.Cohort(SCANS)
    with pytest.raises(rp.InputError, match="2 files is over the limit"):
        rp.read_cohort(files("p.tsv", "q.tsv"))


STACKED = TABLE.melt(var_name="roi", ignore_index=False).reset_index(names="time")
NETCC = "# 3 # Number of network ROIs\n# WITH_ROI_LABELS\n{}\n1 2 3\n# {}\n" + MATRIX.to_csv(
    sep=" ", header=False, index=False
)


@pytest.mark.parametrize(
    ("content", "options", "words"),
    [
        (TABLE, {"fisher_z": True}, "Give n_samples too"),
        (TABLE, {"exclude": True}, "exclude must be a name"),
        (TABLE, {"participants": pd.DataFrame()}, "participants is an empty table"),
        (TABLE, {"participants": 3}, "a path or a DataFrame; got int"),
        (TABLE, {"atlas": pd.DataFrame({"name": ROIS, "x": "left", "y": 0, "z": 0})}, "'left'"),
        (TABLE.rename(columns={"b": ""}), {}, "no name for column 2"),
        (TABLE.assign(subject="p"), {"ignore": "p"}, "leaves no subject"),
        (TABLE.assign(subject="p", participant_id=["q", "r"] * 15), {}, "several columns that may"),
        (
            "a\tb\tc\td\te\n" + TABLE.to_csv(sep="\t", header=False, index=False),
            {"header": True},
            "5 cells do not name the 3 columns",
        ),
        (STACKED.drop(columns="time")[1:], {}, "more rows for some ROIs"),
        (STACKED.assign(time=STACKED.time.clip(1)), {}, "two values for ROI 'a' at time 1"),
        (NETCC.format("a b c", "FZ"), {"n_samples": 30}, "no matrix of correlations"),
        (NETCC.format("a b", "CC"), {"n_samples": 30}, "labels for 3 ROIs"),
        (NETCC.format("a b c", "CC"), {"n_samples": 30, "fisher_z": True}, "plain correlations"),
        ("0.1\n0.3\n0.2\n0.5\n0.4\n0.15\n", {}, "is one vector of 6 values"),
    ],
    ids=lambda value: "" if isinstance(value, pd.DataFrame | dict) else value[:20],
)
def test_text_files(write, content, options, words):
    with pytest.raises(rp.InputError, match=words):
        rp.read_cohort(write("scan.txt", content), **options)


@pytest.mark.parametrize(
    ("argument", "name", "content", "words"),
    [
        ("atlas", "atlas.nii.gz", "x", "is an image"),
        ("censor", "p_censor.tsv", "0.2\t1\n" * 30, "not a list of censored volumes"),
    ],
)
def test_files_beside_the_scans(write, argument, name, content, words):
    with pytest.raises(rp.InputError, match=words):
        rp.read_cohort(write("p.tsv", TABLE), **{argument: write(name, content)})


def test_numbered_rois_must_find_their_rows_in_the_atlas(write):
    path = write("p.tsv", TABLE.set_axis(["#10", "#20", "#30"], axis=1))
    atlas = pd.DataFrame({"index": [20, 10, 40], "name": ROIS})
    with pytest.raises(rp.InputError, match="ROI numbers '30', which atlas lacks"):
        rp.read_cohort(path, atlas=atlas)
    with pytest.raises(rp.InputError, match="a column called index"):
        rp.read_cohort(path, atlas=ROIS)
    with pytest.warns(rp.RCCMWarning, match="atlas is not sorted by 'index'"):
        rp.read_cohort(write("q.tsv", TABLE, header=False), atlas=atlas, layout="time_by_roi")


@pytest.mark.parametrize(
    ("arrays", "options", "words"),
    [
        ({"note": np.array("text")}, {}, "no table of real numbers"),
        ({"rest": SCANS, "task": SCANS}, {"variable": "*"}, "Choose one with variable"),
        (
            {"rest": SCANS, "subjects": np.array(["p", "q", "r"])},
            {"subject_axis": 0},
            "3 subject names for 2 scans",
        ),
    ],
)
def test_archives_of_arrays(folder, arrays, options, words):
    np.savez("scans.npz", **arrays)
    with pytest.raises(rp.InputError, match=words):
        rp.read_cohort("scans.npz", **options)


@pytest.mark.parametrize(
    ("name", "words"), [("sample_covariance", "the result of a fit"), ("bold", "Save one variable")]
)
def test_netcdf(folder, name, words):
    xr.Dataset({name: (("subject", "x", "y"), SCANS)}).to_netcdf("scans.nc", engine="h5netcdf")
    with pytest.raises(rp.InputError, match=words):
        rp.read_cohort("scans.nc")


def test_a_compressed_array_and_an_empty_workbook(write, folder):
    np.save("p.npy", SCANS[0])
    with pytest.raises(rp.InputError, match="Unpack it with gunzip"):
        rp.read_cohort(write("p.npy.gz", gzip.compress((folder / "p.npy").read_bytes())))
    openpyxl.Workbook().save("empty.xlsx")
    with pytest.raises(rp.InputError, match="no sheet of numbers"):
        rp.read_cohort("empty.xlsx")


def test_paths(write, folder):
    write("notes/read.me", "x")
    with pytest.raises(rp.InputError, match="no file with a known extension"):
        rp.read_cohort("notes")
    path = write("p.tsv", TABLE)
    with pytest.raises(rp.InputError, match="to both 'p' and 'q'"):
        rp.read_cohort({"p": path, "q": path})
    with pytest.warns(rp.RCCMWarning, match="no subject with several runs"):
        rp.read_cohort(path, join_runs=True)


@pytest.mark.skipif(os.name == "nt", reason="makes a symbolic link")
def test_paths_that_are_no_files(folder):
    (folder / "p.tsv").symlink_to("absent")
    with pytest.raises(rp.InputError, match="datalad get"):
        rp.read_cohort("p*.tsv")
    with pytest.raises(rp.InputError, match="a pipe or a device"):
        rp.read_cohort(os.devnull)
