"""Adjusting real scans for site, and the edges that a shuffled covariate is said to change.

Needs `rpn`; with ../shared, also `abide`.

python benchmarks/covariates.py [site] [shuffles] [simulated]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from cohorts import available, real, two_groups
from scipy.stats.contingency import association, crosstab
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import rccm_prob as rp
from rccm_prob.geometry import to_edges

SHUFFLES = 50


def site():
    series, table = real("rpn")
    cohort = rp.Cohort(dict(zip(table.index, series, strict=True)), subject_info=table)
    for count in (2, 3):
        fit = rp.fit(cohort, count, adjust_for=["site"], progress=False)
        crossed = crosstab(table.site, fit.label.values).count
        print(f"{count} clusters of {crossed.sum(axis=0)}: Cramér's V {association(crossed):.2f}")
    classifiers = {
        "logistic": make_pipeline(StandardScaler(), LogisticRegression(C=0.01)),
        "forest": RandomForestClassifier(200, random_state=0),
    }
    folds = StratifiedKFold(5, shuffle=True, random_state=0)
    print(f"Accuracy for site; the largest site's share is {crossed.sum(1).max() / len(table):.2f}")
    for name, classifier in classifiers.items():
        before, after = (
            cross_val_score(classifier, to_edges(matrices.values), table.site, cv=folds).mean()
            for matrices in (fit.sample_covariance, rp.adjusted_covariance(fit))
        )
        print(f"  {name}: {before:.2f} as taken, {after:.2f} adjusted")


def shuffles():
    """Site is shuffled alone; any other column is shuffled beside the true site."""
    cases = [("rpn", "site"), *(("abide", name) for name in ("site", "mean_fd", "diagnosis"))]
    for name, column in [case for case in cases if available(case[0])]:
        found = []
        for seed in range(SHUFFLES):
            rng = np.random.default_rng([seed, 2])
            cohort = two_groups(name, 30, 0, rng)[0]
            values = rng.permutation(cohort.subject_info[column].to_numpy())
            cohort.subject_info = cohort.subject_info.assign(shuffled=values)
            columns = ["shuffled"] if column == "site" else ["shuffled", "site"]
            fit = rp.fit(cohort, 1 + seed % 2, adjust_for=columns, n_starts=2, progress=False)
            found.append((fit.covariate_edge_q[fit.term_covariate == "shuffled"] <= 0.05).any())
        print(
            f"{name}, {column}: {np.sum(found)} of {SHUFFLES} shuffles report an edge", flush=True
        )


def simulated():
    rows = []
    for seed in range(40):
        truth = rp.simulate(2, n_sites=3, covariates={"age": 0.05}, n_factors=2, seed=seed)
        fit = rp.fit(truth, 2, adjust_for=["site", "age"], progress=False)
        found, true = (
            (fit.covariate_edge_q <= 0.05).sel(term="age"),
            truth.covariate_edge.sel(term="age"),
        )
        edges, real_edges = fit.cluster_edge, truth.cluster_edge
        if (fit.label == truth.label).mean() < 0.5:
            real_edges = real_edges[::-1].values
        rows.append(
            {
                "age: false discovery rate": (found & ~true).sum() / max(found.sum(), 1),
                "age: power": (found & true).sum() / true.sum(),
                "clusters: false discovery rate": (edges & ~real_edges).sum() / edges.sum(),
                "ARI": rp.scores(fit, truth).ari,
            }
        )
    print(pd.DataFrame(rows).astype(float).mean().round(3).to_string())


warnings.simplefilter("ignore")
for part in sys.argv[1:] or ("site", "shuffles", "simulated"):
    globals()[part]()
