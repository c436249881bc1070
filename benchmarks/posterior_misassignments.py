"""Misassignments that membership probabilities predict on overlapping clusters, and those made.

Run it as `python benchmarks/posterior_misassignments.py [--seeds 20]`.
"""

import argparse
import warnings

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import lfilter

import rccm_prob as rp
from diagnostics.posterior import membership_probabilities

QUIET = {"n_jobs": 1, "progress": False}
LAMBDA2 = 60
COHORTS = [(2, 0.35, 0.0), (2, 0.25, 0.0), (3, 0.45, 0.0), (3, 0.35, 0.0), (2, 0.35, 0.7)]
"""The number of clusters, the share of their differences that is kept, and AR(1)."""


def overlapping(n_clusters: int, kept: float, lag: float, seed: int) -> tuple[np.ndarray, ...]:
    """Scans and labels at the paper's size, its low-magnitude clusters drawn toward their mean."""
    paper = rp.simulate(n_clusters, magnitude="low", seed=seed)
    clusters, labels = paper.cluster_precision.values, paper.label.values
    clusters = kept * clusters + (1 - kept) * clusters.mean(axis=0)
    rng = np.random.default_rng([seed, 1])
    subjects = rp.Wishart(clusters[labels], LAMBDA2).sample(seed=rng)
    noise = rp.GaussianLikelihood(subjects).sample(paper.sizes["time"] + 50, rng)
    return lfilter([1], [1, -lag], noise, axis=1)[:, 50:], labels


def predicted_and_made(probabilities: np.ndarray, labels: np.ndarray) -> tuple[float, int]:
    confusion = np.eye(probabilities.shape[1])[probabilities.argmax(axis=1)].T
    confusion = confusion @ np.eye(probabilities.shape[1])[labels]
    right = confusion[linear_sum_assignment(confusion, maximize=True)].sum()
    return float((1 - probabilities.max(axis=1)).sum()), int(len(labels) - right)


def misassignments(
    n_clusters: int, kept: float, lag: float, seed: int, draws: int = 400
) -> tuple[float, int, float, int]:
    """Predicted and made by the posterior, then by the fit's responsibilities."""
    scans, labels = overlapping(n_clusters, kept, lag, seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.RCCMWarning)
        fit = rp.fit(scans, n_clusters, **QUIET)
    posterior = rp.sample_posterior(fit, draws=draws, chains=2, seed=seed, **QUIET)
    return (
        *predicted_and_made(membership_probabilities(posterior).to_numpy(), labels),
        *predicted_and_made(fit.responsibility.values, labels),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    print(
        "| Clusters | Difference kept | AR(1) | Predicted | Made | Made ÷ predicted | For the fit |"
    )
    print("|---|---|---|---|---|---|---|")
    for cohort in COHORTS:
        predicted, made, fit_predicted, fit_made = np.sum(
            [misassignments(*cohort, seed) for seed in seeds], axis=0
        )
        setting = " | ".join(f"{value:g}" for value in cohort)
        ratios = f"{made / predicted:.2f} | {fit_made / fit_predicted:.2f}"
        print(f"| {setting} | {predicted:.0f} | {made:.0f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
