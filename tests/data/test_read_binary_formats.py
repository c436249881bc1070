import pickle
from pathlib import Path

import h5py
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from nibabel import cifti2
from scipy.io import savemat

import rccm_prob as rp

pytestmark = pytest.mark.usefixtures("folder")


def cell(items):
    array = np.empty((1, len(items)), dtype=object)
    for k, item in enumerate(items):
        array[0, k] = item
    return array


def savemat_73(path, variables):
    """Lay out HDF5 as MATLAB does: axes reversed, text as UTF-16, cells as references."""

    def store(group, name, value):
        kind = "double"
        if isinstance(value, str):
            kind, value = "char", np.array([[ord(c) for c in value]], dtype="<u2")
        elif value.dtype == object:
            refs = group.file.require_group("#refs#")
            stored = [store(refs, str(len(refs)), item).ref for item in value.ravel()]
            kind, value = "cell", np.array([stored], dtype=h5py.ref_dtype)
        node = group.create_dataset(name, data=np.atleast_2d(value).T)
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            store(file, name, value)
    with Path(path).open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


both_versions = pytest.mark.parametrize("save", [savemat, savemat_73])


def test_npy_of_one_subject_and_of_all(scan, reads_as):
    a, b = scan(), scan()
    np.save("a.npy", a)
    np.save("b.npy", np.asfortranarray(b).astype(">f8"))
    assert reads_as("?.npy", a, b).subjects == ["a", "b"]
    np.save("all.npy", np.stack([a, b]))
    assert reads_as("all.npy", a, b).subjects == ["sub-0", "sub-1"]


def test_a_stack_with_time_first_is_not_taken_for_subjects(scan, reads_as):
    tables = [scan(rois=20) for _ in range(6)]
    np.save("all.npy", np.stack(tables, axis=-1))
    with pytest.raises(rp.InputError, match="subject_axis"):
        rp.read_cohort("all.npy")
    reads_as("all.npy", *tables, subject_axis=2)


def test_npz_with_names_or_with_an_array_a_subject(scan, reads_as):
    a, b = scan(), scan(45)
    np.savez("a.npz", signals=a.T, roi_names=list(a.columns), tr=2.0)
    assert reads_as("a.npz", a).rois == list(a.columns)
    np.savez_compressed("all.npz", s1=a, s2=b)
    assert reads_as("all.npz", a, b).subjects == ["s1", "s2"]


def test_several_arrays_need_variable(scan, reads_as):
    raw, clean = scan(), scan()
    np.savez("a.npz", raw=raw, clean=clean)
    with pytest.raises(rp.InputError, match=r"'raw', 'clean'.*variable"):
        rp.read_cohort("a.npz")
    with pytest.raises(rp.InputError, match="Did you mean 'clean'"):
        rp.read_cohort("a.npz", variable="clear")
    reads_as("a.npz", clean, variable="clean")
    assert reads_as("a.npz", raw, clean, variable="*").subjects == ["raw", "clean"]


class LeavesAMark:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled(write):
    np.save("a.npy", np.array([LeavesAMark()]))
    np.savez("b.npz", series=np.array([LeavesAMark()]))
    write("c.pkl", pickle.dumps(LeavesAMark()))
    for name in ("a.npy", "b.npz", "c.pkl"):
        with pytest.raises(rp.InputError, match="never loaded"):
            rp.read_cohort(name)
    assert not Path("unpickled").exists()


def test_an_enormous_array_is_refused_before_it_is_allocated():
    with Path("a.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    with pytest.raises(rp.InputError, match="GiB of memory"):
        rp.read_cohort("a.npy")


def test_workbooks(scan, reads_as):
    a, b = scan(), scan(45)
    a.to_excel("a.xlsx", startrow=2, startcol=1)
    assert reads_as("a.xlsx", a).rois == list(a.columns)
    with pd.ExcelWriter("all.xlsx") as book:
        a.to_excel(book, sheet_name="P1", index=False)
        b.to_excel(book, sheet_name="P2", index=False)
    assert reads_as("all.xlsx", a, b).subjects == ["P1", "P2"]
    reads_as("all.xlsx", b, variable="P2")
    with pytest.raises(rp.InputError, match="several sheets"):
        rp.read_cohort("*.xlsx")


@both_versions
def test_dpabi_folder(scan, reads_as, save):
    tables = [scan(12, rois=30, smoothness=0) for _ in range(2)]
    for k, table in enumerate(tables):
        save(f"ROISignals_S{k}.mat", {"ROISignals": table.to_numpy()})
        save(f"ROICorrelation_S{k}.mat", {"ROICorrelation": table.corr().to_numpy()})
    with pytest.warns(rp.RCCMWarning, match="left out as a connectivity matrix"):
        assert reads_as(".", *tables).subjects == ["S0", "S1"]


@both_versions
def test_matlab_cells_and_stacks(scan, reads_as, save):
    a, b = scan(), scan()
    save("cells.mat", {"x": cell([a.to_numpy(), b.to_numpy()]), "labels": cell(a.columns)})
    assert reads_as("cells.mat", a, b).rois == list(a.columns)
    save("stack.mat", {"x": np.stack([a, b], axis=-1)})
    with pytest.raises(rp.InputError, match="subject_axis"):
        rp.read_cohort("stack.mat")
    save("stack.mat", {"x": np.stack([a, b], axis=-1), "subjects": cell(["p", "q"])})
    assert reads_as("stack.mat", a, b).subjects == ["p", "q"]


def test_matlab_structure(scan, reads_as):
    table = scan()
    savemat("a.mat", {"study": {"bold": table.to_numpy(), "names": list(table.columns)}})
    assert reads_as("a.mat", table, variable="study.bold").rois == list(table.columns)


def conn_variables(table, scan):
    n = len(table)
    data = [scan(n, k).to_numpy() for k in (1, 16, 16)]
    data += [*(table[[name]].to_numpy() for name in table), scan(n, 6).to_numpy()]
    places = [np.array([[j, 2.0, 3.0]]) for j in range(7)] + [np.full((1, 3), np.nan)]
    names = ["Grey Matter", "White Matter", "CSF", *table.columns, "realignment"]
    return {"data": cell(data), "names": cell(names), "xyz": cell(places)}


@both_versions
def test_conn_keeps_only_rois_and_knows_its_sessions(scan, reads_as, save):
    table = scan()
    sessions = np.repeat([1.0, 2.0], 30)[:, None]
    save(
        name := "ROI_Subject001_Condition000.mat",
        {**conn_variables(table, scan), "data_sessions": sessions},
    )
    cohort = reads_as(name, table - table.groupby(sessions[:, 0]).transform("mean"), join_runs=True)
    assert (cohort.subjects, cohort.rois) == (["Subject001"], list(table.columns))
    assert cohort.roi_info.x.tolist() == [3, 4, 5, 6]


@both_versions
def test_conn_keeps_only_the_volumes_of_its_condition(scan, reads_as, save):
    table = scan()
    within = np.repeat([0.0, 1.0], 30)[:, None]
    weights = cell([within, within, within, within.cumsum(axis=0), within.cumsum(axis=0)])
    save("a.mat", {**conn_variables(table, scan), "conditionweights": weights})
    assert reads_as("a.mat", table[30:]).n_censored == 0


def test_a_saved_simulation_reads_as_it_was(reads_as):
    simulation = rp.simulate(2, n_subjects=4, n_samples=[20, 30, 25, 30])
    rp.save(simulation, "simulation.nc")
    expected = rp.Cohort(simulation, standardize=False)
    cohort = reads_as("simulation.nc", *expected.series)
    assert (cohort.subjects, cohort.rois) == (expected.subjects, expected.rois)
    assert not cohort.n_censored.any()


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_axes_are_known_by_name(scan, reads_as, engine):
    a, b = scan(), scan()
    coords = {"subject": ["p", "q"], "region": list(a.columns), "site": ("subject", ["x", "y"])}
    array = xr.DataArray(np.stack([a, b]), coords, ["subject", "time", "region"], "bold")
    array.transpose("region", "subject", "time").to_netcdf("all.nc", engine=engine)
    cohort = reads_as("all.nc", a, b)
    assert (cohort.rois, cohort.subject_info.site.tolist()) == (list(a.columns), ["x", "y"])


def test_cifti_parcels_are_read_and_images_refused(scan, reads_as):
    table = scan()
    parts = [cifti2.BrainModelAxis.from_surface([j], 10, "CortexLeft") for j in range(4)]
    parcels = cifti2.ParcelsAxis.from_brain_models(list(zip(table.columns, parts, strict=True)))
    time = cifti2.SeriesAxis(0, 2, len(table))
    cifti2.Cifti2Image(table.to_numpy(), (time, parcels)).to_filename("sub-1.ptseries.nii")
    cohort = reads_as("sub-1.ptseries.nii", table)
    assert (cohort.subjects, cohort.rois) == (["sub-1"], list(table.columns))

    dense = cifti2.BrainModelAxis.from_surface(range(4), 10, "CortexLeft")
    cifti2.Cifti2Image(table.to_numpy(), (time, dense)).to_filename("a.dtseries.nii")
    nib.Nifti1Image(np.zeros((2, 2, 2, 9)), np.eye(4)).to_filename("a.nii.gz")
    for name in ("a.dtseries.nii", "a.nii.gz"):
        with pytest.raises(rp.InputError, match="Parcellate it first"):
            rp.read_cohort(name)


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("a.npy", np.save),
        ("a.npz", np.savez),
        ("a.xlsx", lambda name, table: table.to_excel(name)),
        ("a.mat", lambda name, table: savemat(name, {"x": table.to_numpy()})),
        ("b.mat", lambda name, table: savemat_73(name, {"x": table.to_numpy()})),
        ("a.nc", lambda name, table: xr.DataArray(table).to_netcdf(name, engine="h5netcdf")),
    ],
)
def test_a_file_cut_short_is_named(scan, write, name, save):
    save(name, scan())
    whole = Path(name).read_bytes()
    for length in (20, len(whole) // 2, len(whole) - 30):
        with pytest.raises(rp.InputError, match=f"{name} is damaged"):
            rp.read_cohort(write(name, whole[:length]))
