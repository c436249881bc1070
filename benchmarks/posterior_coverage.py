"""How often 90 % intervals hold the true partial correlations, on cohorts drawn from the model.

Run it as `python benchmarks/posterior_coverage.py [--seeds 20]`.
"""

import argparse
from itertools import product

import numpy as np
import xarray as xr
from scipy.optimize import linear_sum_assignment

import rccm_prob as rp

QUIET = {"n_jobs": 1, "progress": False}


def true_numbers(labels: np.ndarray, truth: xr.Dataset) -> np.ndarray:
    """For each fitted cluster, the number of the true one that it matches."""
    overlap = np.zeros((truth.sizes["cluster"],) * 2)
    np.add.at(overlap, (labels, truth.label.values), 1)
    return linear_sum_assignment(overlap, maximize=True)[1]


def covered(draws: np.ndarray, truth: np.ndarray) -> float:
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return float(np.mean((lower <= truth) & (truth <= upper)))


def coverage(seed: int, draws: int = 500, **cohort) -> tuple[float, float, float]:
    """Coverage for clusters and for subjects, and the posterior median of λ2."""
    truth = rp.simulate(3, seed=seed, **cohort)
    fit = rp.fit(truth, 3, **QUIET)
    posterior = rp.sample_posterior(
        fit, draws=draws, warmup=50, chains=1, keep_subjects=True, seed=seed, **QUIET
    ).posterior
    pairs = (..., *np.triu_indices(truth.sizes["roi"], 1))
    clusters = rp.partial_correlation(truth.cluster_precision.values)[pairs]
    subjects = rp.partial_correlation(truth.subject_precision.values)[pairs]
    matched = clusters[true_numbers(fit.label.values, truth)]
    return (
        covered(posterior["cluster_partial_correlation"].values, matched),
        covered(posterior["subject_partial_correlation"].values[pairs], subjects),
        float(posterior["lambda2"].median()),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    seeds = range(parser.parse_args().seeds)
    print("| Magnitude | True λ2 | AR(1) | Clusters covered | Subjects covered | Median λ2 |")
    print("|---|---|---|---|---|---|")
    for (magnitude, df), lag in product((("high", 60), ("low", 20), ("low", 400)), (0.0, 0.7)):
        settings = {"magnitude": magnitude, "lambda2": df, "autocorrelation": lag}
        results = np.array([coverage(seed, **settings) for seed in seeds])
        means, errors = results.mean(axis=0), results.std(axis=0, ddof=1) / np.sqrt(len(seeds))
        cells = [f"{100 * means[i]:.1f} ± {100 * errors[i]:.1f} %" for i in (0, 1)]
        print(
            f"| {magnitude} | {df} | {lag:g} | {' | '.join(cells)} | {means[2]:.0f} |", flush=True
        )


if __name__ == "__main__":
    main()
