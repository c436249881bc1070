"""The gap statistic beside the authors' `gapSelect`, stage by stage, with 2 to 4 clusters.

Data: ../shared/reference/simulations.npz, five cohorts from the authors' simulator for each of the
paper's 12 settings. The comparison needs their R package under two names, `rccm` and `rcm`:
`gapSelect` calls it by the second, and never returns if that is absent.

python benchmarks/gap.py [--cohorts 5] [--r-cohorts 2] [--references 10] [--r-iterations 2]
"""

import argparse
import sys
from itertools import product

import numpy as np
import pandas as pd
from common import SHARED
from r_package import READ_COHORT, call_r, has_r
from tqdm import tqdm

import rccm_prob as rp
from rccm_prob.selection.gap import dispersion, first_within_error, gaps
from rccm_prob.study.design import SETTINGS

COUNTS = [2, 3, 4]
SUBJECTS, VOLUMES, ROIS = 104, 177, 10
METHODS = ("joint", "marginal")
# Every fit passes through `watched`, which caps its iterations and keeps its data and labels.
GAP_SELECT = """
set.seed(v[6]); kept <- list(); labels <- matrix(0, 104, 3); fit <- rccm::rccm
watched <- function(x, lambda1, lambda2, lambda3, nclusts, ...) {
  result <- fit(x, lambda1, lambda2, lambda3, nclusts, max.iters = v[5])
  labels[, nclusts - 1] <<- apply(result$weights, 2, which.max)
  if (nclusts == 4) kept[[length(kept) + 1]] <<- c(labels, sapply(x, cov))
  result
}
invisible(loadNamespace("rcm")); assignInNamespace("rccm", watched, "rcm")
for (count in 2:4) watched(x, v[1], v[2], v[3], count)
observed <- labels
penalties <- data.frame(lambda1 = v[1], lambda2 = v[2], lambda3 = v[3], G = 2:4)
answer <- rccm::gapSelect(x, gMax = 4, B = v[4], zs = observed, optLambdas = penalties)
writeBin(c(answer$nclusts, answer$gaps, answer$sigmas, unlist(kept)), "out")
"""


def penalties(setting):
    """What stARS typically chooses from the authors' grid."""
    return {"lambda1": 25, "lambda2": 3000, "lambda3": 20 if setting.magnitude == "low" else 5}


def series_with(covariances):
    """Only covariances are stored, and R takes series."""
    noise = np.random.default_rng(0).normal(size=(SUBJECTS, VOLUMES, ROIS))
    white = np.linalg.qr(noise - noise.mean(axis=1, keepdims=True)).Q * np.sqrt(VOLUMES - 1)
    return white @ np.linalg.cholesky(covariances).mT


def stages(true, selected, observed, reference, error):
    """The choice, and what decides whether one cluster more than the truth is taken."""
    at = COUNTS.index(true)

    def fall(values):
        return -np.diff(values + np.log(COUNTS))[at]

    return {
        "right": selected == true,
        "too_many": selected > true,
        "data_fall": fall(observed),
        "reference_fall": fall(np.nanmean(reference, axis=1)),
        "error": error[at + 1],
    }


def ours(covariances, setting, method, references):
    options = {"method": method} | (penalties(setting) if method == "joint" else {})
    cohort = rp.Cohort.from_covariances(covariances, VOLUMES)
    options |= {"effective_n": "nominal", "n_references": references, "progress": False}
    gap = rp.gap_statistic(cohort, COUNTS, n_jobs=1, **options)
    parts = (gap[part].values for part in ("dispersion", "reference_dispersion", "gap_se"))
    return stages(setting.n_clusters, int(gap.selected), *parts)


def theirs(covariances, setting, references, iterations, seed):
    """R's answer, and how far our formulas are from it on R's own references and labels."""
    numbers = (*penalties(setting).values(), references, iterations, seed)
    script, limit = READ_COHORT + GAP_SELECT, 60 * (references + 1) * iterations
    answer = call_r(script, series_with(covariances), numbers, timeout=limit)
    (selected,), gap, error, kept = np.split(answer, [1, 5, 9])
    values = []
    for cohort in kept.reshape(references + 1, -1):
        labels, matrices = np.split(cohort, [len(COUNTS) * SUBJECTS])
        precisions = np.linalg.inv(matrices.reshape(SUBJECTS, ROIS, ROIS))
        each = zip(labels.reshape(-1, SUBJECTS), COUNTS, strict=True)
        values.append([dispersion(precisions, own, count) for own, count in each])
    observed, reference = np.array(values[0]), np.array(values[1:]).T
    our_gap, our_error = gaps(observed, reference)
    # R also reports one cluster, first, and divides the variance by B - 1 where the paper has B.
    our_error *= np.sqrt(references / (references - 1))
    return stages(setting.n_clusters, selected, observed, reference, error[1:]) | {
        "selected": selected,
        "gap_differs_by": abs(our_gap - gap[1:]).max(),
        "error_differs_by": abs(our_error - error[1:]).max(),
        "choice_differs": first_within_error(COUNTS, gap[1:], error[1:]) != selected,
    }


def measure(options):
    cohorts = np.load(SHARED / "reference" / "simulations.npz")
    for index, setting in tqdm(list(product(range(options.cohorts), SETTINGS)), disable=None):
        name = f"{setting.magnitude}_G{setting.n_clusters}_o{setting.overlap}/covariance"
        covariances = cohorts[name][index].astype(float)
        key = setting._asdict() | {"cohort": index}
        for by in METHODS:
            yield key | {"by": by} | ours(covariances, setting, by, options.references)
        if index < options.r_cohorts:
            row = theirs(covariances, setting, options.references, options.r_iterations, index)
            yield key | {"by": "R"} | row


def show(table, r_cohorts):
    parts = {"All cohorts": table[table.by != "R"]}
    if r_cohorts:
        parts["Those that R was given"] = table[table.cohort < r_cohorts]
    for title, part in parts.items():
        groups = part.groupby(["magnitude", "n_clusters", "by"])
        counts = groups[["right", "too_many"]].sum().assign(of=groups.size())
        means = groups[["data_fall", "reference_fall", "error"]].mean().round(3)
        print(title, counts.join(means).to_string(), counts.groupby("by").sum(), "", sep="\n")
    if r_cohorts:
        print("Our formulas on R's references and labels, at worst")
        print(table.filter(like="differs").dropna().max().to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in {
        "cohorts": 5,
        "r-cohorts": 2,
        "references": 10,
        "r-iterations": 2,
    }.items():
        parser.add_argument(f"--{flag}", type=int, default=default)
    options = parser.parse_args()
    if options.r_cohorts and not (has_r("rccm") and has_r("rcm")):
        sys.exit("This needs Rscript with the packages rccm and rcm, or --r-cohorts 0.")
    show(pd.DataFrame(measure(options)), options.r_cohorts)
