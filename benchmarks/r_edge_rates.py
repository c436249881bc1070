"""Edge rates of the joint method and of the authors' R package, at the same penalties and cohorts.

The penalties are those that stARS and cross-validation typically choose in the study.
Data: simulated here. It needs Rscript and the R package rccm.

python benchmarks/r_edge_rates.py
"""

import sys
import warnings

import pandas as pd
from r_package import fit_in_r, has_r

import rccm_prob as rp
from rccm_prob.study.scores import edge_rates

CASES = [
    ("high", (25, 3000, 5)),
    ("low", (25, 3000, 20)),
    ("high", (1, 1000, 5)),
    ("low", (1, 1000, 20)),
]


def rates(precisions, true_edges):
    scored = edge_rates(abs(precisions) > 0.001, true_edges.values)
    return scored["tpr"], scored["fpr"]


def all_rates(clusters, subjects, truth):
    either_way = [rates(order, truth.cluster_edge) for order in (clusters, clusters[::-1])]
    matched = max(either_way, key=lambda pair: pair[0] - pair[1])
    return *matched, *rates(subjects, truth.subject_edge)


if not has_r("rccm"):
    sys.exit("This needs Rscript and the R package rccm.")
warnings.simplefilter("ignore", rp.RCCMWarning)
rows = []
for magnitude, penalties in CASES:
    options = dict(zip(("lambda1", "lambda2", "lambda3"), penalties, strict=True))
    for seed in range(5):
        truth = rp.simulate(2, magnitude=magnitude, seed=seed)
        fit = rp.fit(truth, 2, method="joint", n_starts=1, **options)
        answers = {
            "ours": (fit.cluster_precision.values, fit.subject_precision.values),
            "R": fit_in_r(rp.Cohort(truth), 2, penalties)[2:],
        }
        rows += [(magnitude, penalties, k, *all_rates(*v, truth)) for k, v in answers.items()]
keys = ["magnitude", "penalties", "solver"]
table = pd.DataFrame(rows, columns=[*keys, "TPR g", "FPR g", "TPR k", "FPR k"])
print(table.groupby(keys, sort=False).mean().round(2).to_string())
