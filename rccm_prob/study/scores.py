"""Score a result against the truth, as the paper does."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, rand_score

from rccm_prob.arrays import Bools
from rccm_prob.errors import InputError


def scores(result: xr.Dataset, truth: xr.Dataset) -> pd.Series:
    """Score a result's labels and edges against the truth.

    Clusters are first matched by shared members; one without a match counts as empty.

    Parameters
    ----------
    result
        A result of `fit` or of a baseline.
    truth
        The result of `simulate`, with the same subjects and ROIs.

    Returns
    -------
    pandas.Series
        The Rand index `ri` and its adjusted form `ari`; and the edges' `tpr`, `fpr`, `ppv` and
        `f1`, prefixed `cluster_` and `subject_`, which pool all matrices of their level. A score
        that is undefined, such as the PPV of no edges, is NaN.

    References
    ----------
    Hubert and Arabie (1985), Comparing partitions, Journal of Classification 2, 193–218.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> truth = rp.simulate(2)
    >>> float(scores(rp.fit(truth, 2), truth)["ari"])
    1.0
    """
    for name in ("subject", "roi"):
        if name not in result.coords or set(result[name].values) != set(truth[name].values):
            raise InputError(f"result and truth must be datasets with the same {name} names.")
    result = result.sel(subject=truth.subject.values, roi=truth.roi.values, roi_2=truth.roi.values)
    true, found = truth.label.values, result.label.values
    values = {"ri": rand_score(true, found), "ari": adjusted_rand_score(true, found)}
    cluster_rates = dict.fromkeys(("tpr", "fpr", "ppv", "f1"), np.nan)
    if "cluster_edge" in result:
        size = max(truth.sizes["cluster"], result.sizes["cluster"])
        shared = np.zeros((size, size))
        np.add.at(shared, (true, found), 1)
        match = linear_sum_assignment(shared, maximize=True)[1]
        ours, theirs = (_pad(side.cluster_edge.values, size) for side in (result, truth))
        cluster_rates = edge_rates(ours[match], theirs)
    subject_rates = edge_rates(result.subject_edge.values, truth.subject_edge.values)
    for level, rates in (("cluster", cluster_rates), ("subject", subject_rates)):
        values |= {f"{level}_{name}": value for name, value in rates.items()}
    return pd.Series(values)


def _pad(edges: Bools, size: int) -> Bools:
    return np.pad(edges, ((0, size - len(edges)), (0, 0), (0, 0)))


def edge_rates(found: Bools, true: Bools) -> dict[str, float]:
    rows, columns = np.triu_indices(true.shape[-1], 1)
    found, true = found[..., rows, columns], true[..., rows, columns]
    hits = (found & true).sum()
    ratios = {
        "tpr": (hits, true.sum()),
        "fpr": (found.sum() - hits, (~true).sum()),
        "ppv": (hits, found.sum()),
        "f1": (2 * hits, found.sum() + true.sum()),
    }
    return {name: float(a / b) if b else np.nan for name, (a, b) in ratios.items()}
