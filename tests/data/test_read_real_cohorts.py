import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import rccm_prob as rp
from rccm_prob.readers.formats.detect import read_file
from rccm_prob.readers.scan import Options


def test_rpn(shared, reads_as):
    root = shared / "data/rpn"
    files = sorted(root.glob("*/regional_timeseries/*.tsv"))
    tables = [pd.read_csv(file, sep="\t").drop(columns=["GlobSig", "CER7b_l"]) for file in files]
    with pytest.warns(rp.RCCMWarning) as caught:
        cohort = reads_as(root, *tables, exclude="GlobSig", atlas=root / "MIST_122.csv")
    assert (len(cohort), cohort.subjects[0]) == (119, "bochum-004_pumi-0")
    assert cohort.rois == [name.replace(".1", "_2") for name in tables[0]]
    assert list(cohort.dropped_rois) == ["CER7b_l"]
    assert cohort.roi_info.loc["CER6_p", "y"] == -75.94
    assert cohort.roi_info.x.isna().sum() == 8
    assert any("essen-005_pumi-18_pumi+019 = essen-004" in str(w.message) for w in caught)


def test_rpn_scrubbed(shared, reads_as):
    folder = shared / "data/rpn-scrubbed"
    tables = [pd.read_csv(file, index_col=0) for file in sorted(folder.iterdir())]
    with pytest.warns(rp.RCCMWarning, match="'GlobSig' may be nuisance"):
        assert reads_as(folder, *tables).rois == list(tables[0].columns)


def test_halfpipe(shared, reads_as):
    folder = shared / "data/halfpipe"
    tables = [np.loadtxt(file) for file in sorted(folder.glob("*schaefer400_timeseries.tsv"))]
    complete = ~np.isnan(tables).any(axis=(0, 1))
    atlas = next(folder.glob("*_dseg.tsv"))
    with pytest.warns(rp.RCCMWarning) as caught:
        cohort = reads_as(
            folder / "*_timeseries.tsv", *(t[:, complete] for t in tables), atlas=atlas
        )
    assert cohort.rois == pd.read_csv(atlas, sep="\t", header=None)[1][complete].tolist()
    assert cohort.subjects[0] == "sub-10159"
    assert len(caught) == 2
    assert "desc-confounds" in str(caught[0].message)


def test_cifti_is_read_but_too_short_for_a_cohort(shared):
    path = next((shared / "data/cifti").glob("*.nii"))
    (scan,) = read_file(path, Options())
    np.testing.assert_array_equal(scan.values, nib.load(path).get_fdata())
    assert (len(scan.columns), scan.columns[0]) == (54, "MEDIAL.WALL")
    with pytest.raises(rp.InputError, match="2 usable volumes of 54 ROIs"):
        rp.read_cohort(path)
