"""Are the clusters real, and are their members sure?"""

import numpy as np
import xarray as xr

from diagnostics.checks.optimiser import has_sound_matrices
from diagnostics.checks.outcome import Outcome, grade
from diagnostics.errors import counted
from diagnostics.results import cluster_sizes, of_own_cluster
from diagnostics.tables.separation import LEAST_MEMBERS, separation_table

SURE = 0.8
UNSURE_WARN, UNSURE_FAIL = 0.1, 0.25
SMALLEST_SIZE, SMALLEST_SHARE = 5, 0.01
JACCARD_WARN, JACCARD_FAIL = 0.75, 0.5


def assignment_certainty(fit: xr.Dataset) -> Outcome:
    if fit.sizes["cluster"] == 1:
        return Outcome("pass", 0.0, "With one cluster no subject's label is in doubt.")
    unsure = ~(of_own_cluster(fit, "loo_responsibility") >= SURE)
    share = float(unsure.mean())
    status = grade(warn=share > UNSURE_WARN, fail=share > UNSURE_FAIL)
    advice = (
        f"Left out of the fit, {unsure.sum():,} of {len(unsure):,} subjects would have a "
        f"probability below {SURE} of their label"
    )
    if fit.attrs["method"] == "joint":
        advice += " (the joint method's own responsibilities are overconfident, and are not used)"
    if status != "pass":
        advice += "; ask for fewer clusters, or use loo_responsibility in place of labels"
    return Outcome(status, share, f"{advice}.")


def cluster_separation(fit: xr.Dataset) -> Outcome:
    if fit.sizes["cluster"] == 1:
        advice = "One cluster has nothing to separate; select_n_clusters says if there are more."
        return Outcome("pass", np.nan, advice)
    if not has_sound_matrices(fit) or (table := separation_table(fit)).empty:
        return Outcome(
            "warn",
            np.nan,
            f"Separation needs two clusters with sound matrices and {LEAST_MEMBERS} typical "
            "members each; ask for fewer clusters.",
        )
    pair = table.loc[table["ratio"].idxmin()]
    ratio = float(pair["ratio"])
    found = (
        f"Clusters {pair['cluster']:.0f} and {pair['cluster_2']:.0f}, the least distinct, lie "
        f"{pair['separation']:.1f} standard deviations apart, and it takes {pair['needed']:.1f} to "
        "rule out one group cut in two"
    )
    if ratio > 1:
        return Outcome("pass", ratio, f"{found}.")
    return Outcome(
        "warn",
        ratio,
        f"{found}; they may be parts of a continuum, so compare fewer clusters with "
        "select_n_clusters.",
    )


def cluster_size(fit: xr.Dataset) -> Outcome:
    sizes = cluster_sizes(fit)
    smallest = int(sizes.min())
    found = f"Cluster {sizes.argmin()}, the smallest, has {counted(smallest, 'subject')}"
    remedy = "ask for fewer clusters, or see whether these are faulty scans"
    if len(sizes) == 1:
        found, remedy = f"The one cluster has {counted(smallest, 'subject')}", "add subjects"
    if smallest == 0:
        return Outcome(
            "fail", 0, f"Cluster {sizes.argmin()} has no member; ask for fewer clusters."
        )
    if smallest >= max(SMALLEST_SIZE, SMALLEST_SHARE * sizes.sum()):
        return Outcome("pass", smallest, f"{found}.")
    return Outcome(
        grade(warn=True, fail=smallest < LEAST_MEMBERS),
        smallest,
        f"{found}, too few to stand for a group; {remedy}.",
    )


def cluster_stability(stability: xr.Dataset) -> Outcome:
    means = stability["mean_jaccard"].values
    if np.isnan(means).all():
        return Outcome("fail", np.nan, "No resample could be refitted; ask for fewer clusters.")
    weakest = int(np.nanargmin(means))
    value = float(means[weakest])
    status = grade(warn=value < JACCARD_WARN, fail=value <= JACCARD_FAIL)
    found = (
        f"Cluster {weakest}, the least stable, returns in resampled cohorts with a mean Jaccard "
        f"index of {value:.2f}"
    )
    remedy = "" if status == "pass" else "; do not interpret it, or ask for fewer clusters"
    return Outcome(status, value, f"{found}{remedy}.")
