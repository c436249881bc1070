"""Whether neighbouring clusters lie further apart than the two halves of a single group.

Any cloud can be cut in two, and with many ROIs the halves look distinct even to leave-one-out
probabilities. So the gap is compared with what cutting gives in one Gaussian cloud of the same
shape. Given its principal variances, such a cloud is a random rotation of the subjects, whatever
its covariance and dimension.
"""

import numpy as np
import pandas as pd
import xarray as xr

from diagnostics.results import Bools, Floats, Ints, evenly_spaced, require
from diagnostics.tables.subjects import is_outlier

LEAST_MEMBERS = 3
FLAT_SEPARATION = np.sqrt(12)
"""Between the halves of a uniform distribution, the flattest that has no dip."""
MINOR_AXIS_MARGIN = 1.5
"""Among a group's many minor axes some are lumpier than a Gaussian's, and a fit finds them."""
_MOST_MEMBERS = 80
_ROTATIONS = 40
_CHANCE_DEVIATIONS = 3
_COLUMNS = ["cluster", "cluster_2", "separation", "chance", "dominance", "needed", "ratio"]


def separation_table(fit: xr.Dataset) -> pd.DataFrame:
    """One row for each cluster and its nearest neighbour.

    `separation` is the distance between the two, in standard deviations of their members along
    the line that joins them. `chance` is the most that cutting one Gaussian group would plausibly
    give. `dominance` is the sum of squares between the two over the largest along any axis within
    them. `needed` is 1.5 times `chance` up to a dominance of 1, and falls to `chance` at 1.5. A
    `ratio` of `separation` to `needed` above 1 is evidence of two groups. Outliers take no part,
    and nor do clusters with fewer than three other members.
    """
    rows = []
    for (a, b), (positions, in_first) in neighbours(require(fit, "fit")).items():
        gram = _gram(fit, a, b, positions)
        observed, chance = _separation(gram, in_first), _chance_separation(gram)
        dominance = _dominance(gram, in_first)
        needed = chance * max(1, MINOR_AXIS_MARGIN / max(1, dominance))
        rows.append((a, b, observed, chance, dominance, needed, observed / needed))
    return pd.DataFrame(rows, columns=_COLUMNS)


def projections(fit: xr.Dataset) -> dict[tuple[int, int], tuple[Floats, Floats]]:
    """For each row of `separation_table`, both clusters' members on the line that joins them."""
    found = {}
    for (a, b), (positions, in_first) in neighbours(fit).items():
        along = _standard_positions(_gram(fit, a, b, positions), in_first)
        found[a, b] = along[in_first], along[~in_first]
    return found


def neighbours(fit: xr.Dataset) -> dict[tuple[int, int], tuple[Ints, Bools]]:
    """Each pair of nearest clusters, with its subjects' positions and which are in the first."""
    labels = np.where(is_outlier(fit), -1, fit["label"].values)
    members = {g: np.flatnonzero(labels == g) for g in range(fit.sizes["cluster"])}
    clusters = [g for g, own in members.items() if len(own) >= LEAST_MEMBERS]
    if len(clusters) < 2:
        return {}
    precision = fit["cluster_precision"].values[clusters]
    traces = np.einsum("aij,bij->ab", precision, np.linalg.inv(precision))
    divergence = traces + traces.T + np.diag(np.full(len(clusters), np.inf))
    nearest = zip(clusters, np.take(clusters, divergence.argmin(axis=1)).tolist(), strict=True)
    pairs = {}
    for a, b in sorted({(min(pair), max(pair)) for pair in nearest}):
        first, second = (evenly_spaced(members[g], _MOST_MEMBERS) for g in (a, b))
        positions = np.concatenate([first, second])
        pairs[a, b] = positions, labels[positions] == a
    return pairs


def _gram(fit: xr.Dataset, a: int, b: int, positions: Ints) -> Floats:
    """Centred inner products of the subjects' scores for a matrix midway between two clusters.

    `subject_precision` would not do: it is shrunk toward the subject's own cluster.
    """
    root = np.linalg.cholesky(fit["cluster_precision"].values[[a, b]].mean(axis=0))
    df, identity = float(fit["lambda2"]), np.eye(len(root))
    upper = np.triu_indices(len(root))
    once = np.where(upper[0] == upper[1], np.sqrt(0.5), 1.0)
    covariance, sizes = fit["sample_covariance"].values, fit["n_effective"].values
    scores = np.empty((len(positions), len(once)))
    for row, k in enumerate(positions):
        own = sizes[k] / (df + sizes[k])
        expected = np.linalg.inv((1 - own) * identity + own * root.T @ covariance[k] @ root)
        scores[row] = (expected - identity)[upper] * once / own
    scores -= scores.mean(axis=0)
    return scores @ scores.T


def _standard_positions(gram: Floats, in_first: Bools) -> Floats:
    """Positions on the line between the means of two sides, each subject left out of the means.

    The origin is midway, and the unit is the standard deviation within a side.
    """
    others = gram - np.diag(np.diag(gram))
    first, second = (others @ side / (side.sum() - side) for side in (in_first, ~in_first))
    along = second - first
    low, high = along[in_first].mean(), along[~in_first].mean()
    spread = np.sqrt(((along - np.where(in_first, low, high)) ** 2).sum() / (len(along) - 2))
    return (along - (low + high) / 2) / max(spread, 1e-12 * abs(high - low), 1e-300)


def _separation(gram: Floats, in_first: Bools) -> float:
    along = _standard_positions(gram, in_first)
    return float(along[~in_first].mean() - along[in_first].mean())


def _dominance(gram: Floats, in_first: Bools) -> float:
    same_side = in_first[:, None] == in_first
    centring = np.eye(len(gram)) - same_side / same_side.sum(axis=1)
    within = centring @ gram @ centring
    between = np.trace(gram - within)
    return float(between / max(np.linalg.eigvalsh(within)[-1], 1e-12 * between, 1e-300))


def _chance_separation(gram: Floats) -> float:
    """The upper limit of the separation of the best cut, over rotations of the subjects."""
    count, rng = len(gram), np.random.default_rng(0)
    variances = np.linalg.eigvalsh(gram)[:0:-1].clip(0)
    separations = []
    for _ in range(_ROTATIONS):
        noise = rng.standard_normal((count, count - 1))
        axes = np.linalg.qr(noise - noise.mean(axis=0))[0]
        rotated = (axes * variances) @ axes.T
        separations.append(_separation(rotated, _best_cut(rotated, axes[:, 0])))
    limit = np.mean(separations) + _CHANCE_DEVIATIONS * np.std(separations, ddof=1)
    return float(max(limit, FLAT_SEPARATION))


def _best_cut(gram: Floats, first_axis: Floats) -> Bools:
    """Two-means: halve the first axis, then move one subject at a time while that helps."""
    count, side = len(gram), first_axis.argsort().argsort() < len(gram) // 2
    between = 0.0
    while True:
        step, pull = np.where(side, -1, 1), gram @ side
        sizes = side.sum() + step
        allowed = np.minimum(sizes, count - sizes) >= LEAST_MEMBERS
        between = max(between, pull @ side / (side.sum() * (count - side.sum())))
        moved = allowed * (pull @ side + 2 * step * pull + np.diag(gram))
        moved /= np.maximum(sizes * (count - sizes), 1)
        if moved.max() <= between * (1 + 1e-9):
            return side
        side[moved.argmax()] ^= True
