"""Subject matrices from the first half of each RPN scan, scored on the second half.

The score is the mean Gaussian log-likelihood of a volume; each half is standardised by itself.
The ridge and the group-sparse model get the penalty that scores best on the second half.

Needs `rpn`. The group-sparse model takes minutes, and --quick leaves it out.

python benchmarks/held_out.py [--quick]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from cohorts import real
from nilearn.connectome import GroupSparseCovariance
from sklearn.covariance import LedoitWolf

import rccm_prob as rp


def score(precisions, test):
    precisions = (precisions + np.swapaxes(precisions, -1, -2)) / 2
    return rp.GaussianLikelihood(precisions).log_likelihood(test.covariance, 1).mean()


def group_sparse(train, test):
    """Walk down the penalties until the score turns."""
    best = -np.inf
    for alpha in 0.04 / 2.0 ** np.arange(8):
        model = GroupSparseCovariance(alpha=alpha).fit(train.series)
        if (value := score(model.precisions_.transpose(2, 0, 1), test)) < best:
            break
        best = value
    return best


warnings.simplefilter("ignore")
scans, table = real("rpn")[0], {}
for p in (10, 30, 100):
    rois = np.random.default_rng(0).permutation(scans[0].shape[1])[:p]
    train, test = (
        rp.Cohort([np.array_split(scan[:, rois], 2)[half] for scan in scans]) for half in (0, 1)
    )
    ridges = [
        np.linalg.inv((1 - a) * train.covariance + a * np.eye(p))
        for a in np.linspace(0.02, 0.98, 25)
    ]
    table[p] = {
        "rccm-prob": score(rp.fit(train, 2, progress=False).subject_precision.values, test),
        "n_factors=0": score(
            rp.fit(train, 2, n_factors=0, progress=False).subject_precision.values, test
        ),
        "plain pooling": score(np.linalg.inv(train.covariance.mean(axis=0)), test),
        "best ridge": max(score(ridge, test) for ridge in ridges),
        "Ledoit-Wolf": score(
            np.stack([LedoitWolf().fit(scan).precision_ for scan in train.series]), test
        ),
    }
    if "--quick" not in sys.argv:
        table[p]["GroupSparseCovariance"] = group_sparse(train, test)
print(pd.DataFrame(table).round(2).to_string())
