"""How each start ended, and how far the starts agree."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score

from diagnostics.errors import DiagnosticsError, name_some
from diagnostics.results import Floats, Ints, first_scans, require

_COMPLETE = ("converged", "merged", "stopped", "max_iter", "stalled")
_SAME_OBJECTIVE = 1e-7


def last_values(trajectories: Floats) -> Floats:
    """Each row's last entry that is not NaN, if it has one."""
    last = trajectories.shape[1] - 1 - (~np.isnan(trajectories))[:, ::-1].argmax(axis=1)
    return trajectories[np.arange(len(trajectories)), last]


def finishing_starts(fit: xr.Dataset) -> Ints:
    """For each start, the one that finished its path: itself, or the one that it merged with."""
    merged, labels = fit["start_status"].values == "merged", fit["start_label"].values
    ranked = np.argsort(last_values(fit["objective"].values), kind="stable")
    finishers = {labels[start].tobytes(): start for start in ranked[::-1] if not merged[start]}
    own = np.arange(len(merged))
    own[merged] = [finishers.get(labels[start].tobytes(), start) for start in own[merged]]
    return own


def _final_objectives(fit: xr.Dataset) -> Floats:
    return last_values(fit["objective"].values)[finishing_starts(fit)]


def compared_starts(fit: xr.Dataset) -> Ints:
    """The starts that ended with a clustering like the best's in kind: it first, then by objective.

    One in which a cluster faded solves a smaller problem, so it counts only if the best did too.
    """
    status, best = fit["start_status"].values[finishing_starts(fit)], int(fit["best_start"])
    final = _final_objectives(fit)
    eligible = np.isin(status, [*_COMPLETE, status[best]]) & np.isfinite(final)
    others = [start for start in np.argsort(final, kind="stable") if eligible[start]]
    return np.array([best, *(start for start in others if start != best)])


def matched_labels(fit: xr.Dataset) -> Ints:
    """(compared start, subject) labels, renumbered to overlap most with the fit's own."""
    reference, n_clusters = fit["label"].values, fit.sizes["cluster"]
    matched = []
    for labels in fit["start_label"].values[compared_starts(fit)]:
        overlap = np.zeros((n_clusters, n_clusters))
        np.add.at(overlap, (labels, reference), 1)
        matched.append(linear_sum_assignment(overlap, maximize=True)[1][labels])
    return np.array(matched)


def _optimum_numbers(labels: Ints, objectives: Floats) -> list[int]:
    """Starts share an optimum if they have the same labels and, to rounding, the same objective."""
    numbers: list[int] = []
    newest: dict[bytes, tuple[int, float]] = {}
    for row, objective in zip(labels, objectives, strict=True):
        number, first = newest.get(row.tobytes(), (-1, np.inf))
        if abs(objective - first) > _SAME_OBJECTIVE * max(abs(objective), 1):
            number = max(numbers, default=-1) + 1
            newest[row.tobytes()] = number, objective
        numbers.append(number)
    return numbers


def convergence_table(fit: xr.Dataset) -> pd.DataFrame:
    """Tell how each start began and ended.

    Parameters
    ----------
    fit
        The result of `rp.fit`.

    Returns
    -------
    DataFrame
        A row a start: `kind`, `status`, `iterations`, `moves`, final `objective` (if merged, that
        of the start it joined), its `gap` above the best's, `residual`, `ari` (adjusted Rand index
        with the fit), `optimum` (its row in `optima_table`) and `best`. A start that broke down or
        lost a cluster has no `ari` or `optimum`.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> convergence_table(rp.fit(rp.simulate(2), 2)).query("best")["status"].item()
    'converged'
    """
    objective = require(fit, "fit")["objective"].values
    final, best, compared = _final_objectives(fit), int(fit["best_start"]), compared_starts(fit)
    index, matched = fit.get_index("start"), matched_labels(fit)
    first = first_scans(fit)
    ari = [adjusted_rand_score(fit["label"].values[first], labels[first]) for labels in matched]
    optima = _optimum_numbers(matched, final[compared])
    return pd.DataFrame(
        {
            "kind": fit["start_kind"].values,
            "status": fit["start_status"].values,
            "iterations": (~np.isnan(objective)).sum(axis=1),
            "moves": fit["start_moves"].values,
            "objective": final,
            "gap": final - final[best],
            "residual": last_values(fit["residual"].values),
            "ari": pd.Series(ari, index[compared]),
            "optimum": pd.Series(optima, index[compared], dtype="Int64"),
            "best": np.arange(len(index)) == best,
        },
        index=index,
    )


def optima_table(fit: xr.Dataset) -> pd.DataFrame:
    """List the distinct points at which the starts ended, the best first.

    Parameters
    ----------
    fit
        The result of `rp.fit`.

    Returns
    -------
    DataFrame
        A row a point: `n_starts`, `n_converged` (with none it may be no optimum), `objective`,
        `gap`, `ari`, `n_moved` (members placed otherwise than in the fit) and the starts' `kinds`.
    """
    starts = convergence_table(fit).iloc[compared := compared_starts(fit)]
    starts = starts.assign(
        converged=(fit["start_status"].values[finishing_starts(fit)] == "converged")[compared],
        moved=(matched_labels(fit) != fit["label"].values)[:, first_scans(fit)].sum(axis=1),
    )
    return starts.groupby("optimum").agg(
        n_starts=("kind", "size"),
        n_converged=("converged", "sum"),
        objective=("objective", "first"),
        gap=("gap", "first"),
        ari=("ari", "first"),
        n_moved=("moved", "first"),
        kinds=("kind", lambda kinds: ", ".join(dict.fromkeys(kinds))),
    )


def pairwise_ari(labels: Ints) -> Floats:
    distinct, which = np.unique(labels, axis=0, return_inverse=True)
    ari = np.ones((len(distinct), len(distinct)))
    for a, b in zip(*np.triu_indices(len(distinct), 1), strict=True):
        ari[a, b] = ari[b, a] = adjusted_rand_score(distinct[a], distinct[b])
    return ari[np.ix_(which.ravel(), which.ravel())]


def start_ari(fit: xr.Dataset) -> pd.DataFrame:
    """Compare the labels of every two starts that ended with a clustering.

    Parameters
    ----------
    fit
        The result of `rp.fit`.

    Returns
    -------
    DataFrame
        (start, start_2), the best first: the adjusted Rand index, 1 for equal labels and 0 by
        chance.

    References
    ----------
    Hubert and Arabie (1985). Comparing partitions. Journal of Classification 2, 193–218.
    """
    index = require(fit, "fit").get_index("start")[compared_starts(fit)]
    return pd.DataFrame(
        pairwise_ari(matched_labels(fit)[:, first_scans(fit)]), index, index.rename("start_2")
    )


def consensus_matrix(fit: xr.Dataset, subjects: Sequence[Any] | None = None) -> pd.DataFrame:
    """Count how often the starts put two subjects in one cluster.

    Parameters
    ----------
    fit
        The result of `rp.fit`.
    subjects
        The names to include; by default all, which takes memory as the cohort's size squared.

    Returns
    -------
    DataFrame
        (subject, subject_2): the share of starts.

    References
    ----------
    Monti, Tamayo, Mesirov and Golub (2003). Consensus clustering: a resampling-based method for
    class discovery and visualization of gene expression microarray data. Machine Learning 52,
    91–118.
    """
    index = require(fit, "fit").get_index("subject")
    names = index if subjects is None else pd.Index(np.atleast_1d(subjects), name="subject")
    if (absent := ~names.isin(index)).any():
        raise DiagnosticsError(
            f"The fit has no subject {name_some(names[absent])}. Take names from fit.subject."
        )
    labels = matched_labels(fit)[:, index.get_indexer(names)]
    members = np.concatenate([labels == g for g in range(fit.sizes["cluster"])]).astype(float)
    return pd.DataFrame(members.T @ members / len(labels), names, names.rename("subject_2"))


def start_support(fit: xr.Dataset) -> Floats:
    """For each subject, the share of starts that give it the fit's label."""
    return (matched_labels(fit) == fit["label"].values).mean(axis=0)


def start_dependent_subjects(fit: xr.Dataset) -> pd.DataFrame:
    """List the subjects that some start puts in another cluster, the least supported first.

    Parameters
    ----------
    fit
        The result of `rp.fit`.

    Returns
    -------
    DataFrame
        A row a subject, or a person's first scan: `label`, `start_support` (the share of starts
        that give it), the commonest `alternative`, and the `gap` of the best start that disagrees.
    """
    labels, matched = require(fit, "fit")["label"].values, matched_labels(fit)
    final = _final_objectives(fit)[compared_starts(fit)]
    differs = matched != labels
    votes = [((matched == g) & differs).sum(axis=0) for g in range(fit.sizes["cluster"])]
    table = pd.DataFrame(
        {
            "label": labels,
            "start_support": start_support(fit),
            "alternative": np.argmax(votes, axis=0),
            "gap": (final - final[0])[differs.argmax(axis=0)],
        },
        index=fit.get_index("subject"),
    )
    first = first_scans(fit)
    return table.iloc[first[differs.any(axis=0)[first]]].sort_values(
        ["start_support", "gap"], kind="stable"
    )
