"""Real cohorts, and groups or continua planted in them.

`rpn` comes from ../shared if that exists, and otherwise from `fetch_rpn` and its cache. `abide`
(ABIDE I, Di Martino et al. 2014) and `retest` (the STAGES trial) may not be redistributed with the
package, so they need ../shared/data.
"""

import warnings
from functools import cache

import numpy as np
import pandas as pd
from common import SHARED

import rccm_prob as rp


def rpn_folder():
    """Where the RPN files are; they are downloaded if need be."""
    if (local := SHARED / "data" / "rpn").is_dir():
        return local
    rp.datasets.fetch_rpn()
    return rp.datasets.default_cache()


@cache
def real(name):
    """Standardised series, and their table: with `site`, or with `participant_id` and `session`."""
    if name == "rpn":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rp.RCCMWarning)
            cohort = rp.datasets.fetch_rpn(source=rpn_folder(), progress=False)
        # Two of the scans are identical.
        _, first = np.unique(cohort.covariance[:, 0, 1], return_index=True)
        cohort = cohort.select_subjects(np.sort(first))
        return cohort.series, cohort.subject_info[["site"]]
    with np.load(SHARED / "data" / name / "series.npz") as stored:
        scans = {key: stored[key].astype(np.float64) for key in sorted(stored)}
    if name == "abide":
        table = pd.read_csv(SHARED / "data" / name / "participants.tsv", sep="\t", index_col=0)
    else:
        parts = [key.split("_") for key in scans]
        table = pd.DataFrame(parts, list(scans), ["participant_id", "session"])
    return [scans[key] for key in table.index], table


def available(*names):
    """Those of the cohorts that can be had here."""
    return [name for name in names if name == "rpn" or (SHARED / "data" / name).is_dir()]


def pair_pattern(n_rois):
    """One ROI is added to its neighbour in p/3 pairs, with alternating sign."""
    pattern, pairs = np.zeros((n_rois, n_rois)), np.arange(-(-n_rois // 3))
    pattern[2 * pairs, 2 * pairs + 1] = (-1.0) ** pairs
    return pattern


def members(count, share, rng):
    return (rng.permutation(count) < share * count).astype(int)


def mixed(name, n_rois, changes, rng, subjects=None):
    """A cohort of random ROIs in which each scan x becomes x (I + its entry of `changes`)."""
    series, table = real(name)
    chosen = np.arange(len(series)) if subjects is None else subjects
    rois = rng.permutation(series[0].shape[1])[:n_rois]
    scans = {
        table.index[k]: series[k][:, rois] @ (np.eye(n_rois) + change)
        for k, change in zip(chosen, changes, strict=True)
    }
    return rp.Cohort(scans, subject_info=table.iloc[chosen], copy=False)


def two_groups(name, n_rois, effect, rng, share=0.4):
    """The standard planting: a cohort, and its labels."""
    labels = members(len(real(name)[0]), share, rng)
    return mixed(name, n_rois, effect * labels[:, None, None] * pair_pattern(n_rois), rng), labels
