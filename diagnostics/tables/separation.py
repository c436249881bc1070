"""The evidence that clusters are groups, and not slices of one continuum."""

import math
from itertools import combinations

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from diagnostics.errors import DiagnosticsError
from diagnostics.results import (
    Bools,
    Floats,
    count_persons,
    evenly_spaced,
    first_scans,
    is_held_out,
    person_noun,
    require,
    require_same,
    unit_diagonal,
    view,
)

LEAST_MEMBERS = 3
LEVEL = 0.05
HOW_TO_TEST = "pass subtypes=rp.subtype_test(fit)"
_MOST_MEMBERS = 80
_MOST_GROWTH = 20
_PREFIX = "subtype_"
_COLUMNS = [
    "cluster",
    "cluster_2",
    "separation",
    "chance",
    "dominance",
    "needed",
    "ratio",
    "valley",
    "p_value",
]


def evidence(fit: xr.Dataset, subtypes: xr.Dataset | None = None) -> xr.Dataset | None:
    """The given result of `rp.subtype_test`, or else the one that the fit holds, if it does."""
    if subtypes is not None:
        require_same(fit, require(subtypes, "subtype_test", argument="subtypes"), "subject")
        subtypes = subtypes.sel(subject=fit["subject"].values)
        if not np.array_equal(subtypes["label"], fit["label"]):
            raise DiagnosticsError("subtypes tests other clusters than this fit's; test this fit.")
        return subtypes
    if f"{_PREFIX}verdict" not in fit.data_vars:
        return None
    stored = [name for name in map(str, fit.data_vars) if name.startswith(_PREFIX)]
    names = [*stored, "pair_first", "pair_second"]
    return xr.Dataset({n.removeprefix(_PREFIX): fit[n].variable for n in names}, attrs=fit.attrs)


def has_slices(tested: xr.Dataset | None) -> bool:
    """Whether the test left two clusters in one group."""
    groups = [] if tested is None else [group for group in tested["group"].values if group >= 0]
    return len(set(groups)) < len(groups)


def pairs_of(tested: xr.Dataset) -> list[tuple[int, int]]:
    ends = (tested[name].values.tolist() for name in ("pair_first", "pair_second"))
    return list(zip(*ends, strict=True))


def p_words(p_value: float) -> str:
    """
    >>> p_words(0.001), p_words(0.3127)
    ('p ≤ 0.001', 'p = 0.31')
    """
    return "p ≤ 0.001" if round(p_value, 4) <= 0.001 else f"p = {p_value:.2g}"


def what_would_settle(fit: xr.Dataset, result: xr.Dataset, p_value: float) -> str:
    """A held-out z-score grows with the root of the number of persons."""
    noun, depth = person_noun(fit), -ndtri(p_value)
    if is_held_out(result) and depth > 0 and (growth := (ndtri(LEVEL) / depth) ** 2) > 1:
        if growth <= _MOST_GROWTH:
            needed = math.ceil(count_persons(fit) * growth / 10) * 10
            return f"about {needed:,} {noun}s would give an even chance of confirming the dip seen"
        return f"confirming so slight a dip would take over {_MOST_GROWTH} times the {noun}s"
    return f"more {noun}s or longer scans could settle it"


def separation_table(fit: xr.Dataset, *, subtypes: xr.Dataset | None = None) -> pd.DataFrame:
    """Give the evidence of a gap between every two clusters that are large enough to test.

    Parameters
    ----------
    fit
        The result of `rp.fit`.
    subtypes
        The result of `rp.subtype_test`, read in place of the test that the fit holds.

    Returns
    -------
    DataFrame
        A row for each `cluster` and `cluster_2`. `valley` and `p_value` are those of
        `rp.subtype_test`, and `ratio` is the valley over that needed for p = 0.05. `separation` is
        their distance in standard deviations, and `chance`, also named `needed`, about the least
        that would be found. `dominance` is the sum of squares between them over the largest along
        an axis within. Without a test, only `separation` and `dominance` have values.

    Examples
    --------
    >>> import rccm_prob as rp
    >>> (separation_table(rp.fit(rp.simulate(3), 3))["ratio"] > 1).tolist()
    [True, True, True]
    """
    tested, rows = evidence(require(fit, "fit"), subtypes), {}
    for pair, (gram, in_first) in _clouds(fit).items():
        along = _positions(gram, in_first)
        rows[pair] = {
            "separation": along[~in_first].mean() - along[in_first].mean(),
            "dominance": _dominance(gram, in_first),
        }
    if tested is not None:
        found = tested[["separation", "chance", "valley", "needed", "p_value"]].to_dataframe()
        found = found.assign(ratio=found["valley"] / found["needed"], needed=found["chance"])
        records = zip(pairs_of(tested), found.to_dict("records"), strict=True)
        rows = {
            pair: rows.get(pair, {}) | row for pair, row in records if np.isfinite(row["valley"])
        }
    named = [{**row, "cluster": a, "cluster_2": b} for (a, b), row in rows.items()]
    return pd.DataFrame(named, columns=_COLUMNS)


def projections(
    fit: xr.Dataset, subtypes: xr.Dataset | None
) -> dict[tuple[int, int], tuple[Floats, np.ndarray, float]]:
    """For each pair: members' places on the line between the two, their labels, and the p-value."""
    tested, first = evidence(fit, subtypes), first_scans(fit)
    if tested is None:
        return {
            pair: (_positions(gram, in_first), np.where(in_first, *pair), np.nan)
            for pair, (gram, in_first) in _clouds(fit).items()
        }
    places, labels = tested["position"].values[:, first], fit["label"].values[first]
    rows = zip(pairs_of(tested), places, tested["p_value"], tested["valley"], strict=True)
    return {
        pair: (along[shown], labels[shown], float(p_value))
        for pair, along, p_value, valley in rows
        if np.isfinite(valley) and (shown := np.isfinite(along) & np.isin(labels, pair)).any()
    }


def _clouds(fit: xr.Dataset) -> dict[tuple[int, int], tuple[Floats, Bools]]:
    """For each pair, centred inner products of its members, and which are in the first cluster.

    Members are described by the correlations of the fit's view. Up to format 2 the factors held
    the clusters, and their scores serve instead.
    """
    first = first_scans(fit)
    labels, clouds = fit["label"].values, {}
    seen = np.isin(fit["roi"].values, view(fit) or fit["roi"].values)
    entries = np.triu(seen[:, None] | seen, 1)
    for cluster in range(fit.sizes["cluster"]):
        if (
            len(own := evenly_spaced(first[labels[first] == cluster], _MOST_MEMBERS))
            < LEAST_MEMBERS
        ):
            continue
        if "factor_score" in fit.data_vars and not is_held_out(fit):
            clouds[cluster] = fit["factor_score"].values[own]
        else:
            clouds[cluster] = unit_diagonal(fit["sample_covariance"].values[own])[:, entries]
    pairs = {}
    for a, b in combinations(clouds, 2):
        points = np.concatenate([clouds[a], clouds[b]])
        points -= points.mean(axis=0)
        pairs[a, b] = points @ points.T, np.arange(len(points)) < len(clouds[a])
    return pairs


def _positions(gram: Floats, in_first: Bools) -> Floats:
    """Positions on the line between the means of two sides, each subject left out of the means.

    The origin is midway, and the unit is the standard deviation within a side.
    """
    others = gram - np.diag(np.diag(gram))
    first, second = (others @ side / (side.sum() - side) for side in (in_first, ~in_first))
    along = second - first
    low, high = along[in_first].mean(), along[~in_first].mean()
    spread = np.sqrt(((along - np.where(in_first, low, high)) ** 2).sum() / (len(along) - 2))
    return (along - (low + high) / 2) / max(spread, 1e-12 * abs(high - low), 1e-300)


def _dominance(gram: Floats, in_first: Bools) -> float:
    same_side = in_first[:, None] == in_first
    centring = np.eye(len(gram)) - same_side / same_side.sum(axis=1)
    within = centring @ gram @ centring
    between = np.trace(gram - within)
    return float(between / max(np.linalg.eigvalsh(within)[-1], 1e-12 * between, 1e-300))
