"""How often predictive checks flag a cohort, and what they show on the RPN scans.

Run it as `python benchmarks/posterior_predictive.py [--seeds 20]`, or with `--scans GLOB` for
scans on disk, such as those that `rp.datasets.fetch_rpn` downloads.
"""

import argparse
import warnings

import numpy as np

import rccm_prob as rp
from diagnostics.posterior import posterior_checks, predictive_checks

QUIET = {"n_jobs": 1, "progress": False}


def from_the_model(seed: int, **cohort) -> np.ndarray:
    return rp.simulate(3, lambda2=60, seed=seed, **cohort).series.values


def heavy_tailed(seed: int, count: int) -> np.ndarray:
    """The volumes of the first subjects follow a multivariate t with 3 degrees of freedom."""
    series = from_the_model(seed)
    shape = (count, series.shape[1], 1)
    series[:count] /= np.sqrt(np.random.default_rng([seed, 1]).chisquare(3, shape) / 3)
    return series


def far_flung(seed: int, count: int) -> np.ndarray:
    """The first subjects' matrices have λ2 = 15, and the others' 60."""
    series = from_the_model(seed)
    series[:count] = rp.simulate(3, lambda2=15, seed=seed).series.values[:count]
    return series


COHORTS = {
    "from the model": from_the_model,
    "from the model, AR(1) at 0.7": lambda seed: from_the_model(seed, autocorrelation=0.7),
    "10 subjects with t(3) volumes": lambda seed: heavy_tailed(seed, 10),
    "every subject with t(3) volumes": lambda seed: heavy_tailed(seed, 104),
    "10 subjects with λ2 = 15, not 60": lambda seed: far_flung(seed, 10),
}


def replicates(data, n_clusters: int, seed: int = 0, draws: int = 200):
    fit = rp.fit(data, n_clusters, **QUIET)
    posterior = rp.sample_posterior(fit, draws=draws, warmup=100, chains=1, seed=seed, **QUIET)
    return rp.posterior_predictive(posterior, keep_cohorts=False, seed=seed, **QUIET)


def on_simulations(seeds: int) -> None:
    print(f"| Flagged, of {seeds} cohorts | `edge_spread` | `distance` | `eigenvalue` |")
    print("|---|---|---|---|")
    for name, make in COHORTS.items():
        checks = [posterior_checks(None, replicates(make(seed), 3, seed)) for seed in range(seeds)]
        counts = np.sum([[status != "pass" for _, status, *_ in rows] for rows in checks], axis=0)
        print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)


def on_scans(pattern: str) -> None:
    warnings.simplefilter("ignore", rp.RCCMWarning)  # Of repeated names and a constant ROI.
    rois = rp.read_cohort(pattern, exclude=["GlobSig"], progress=False).rois
    print("| ROIs | Clusters | Statistic | Misfit | p | Above the band | Below it |")
    print("|---|---|---|---|---|---|---|")
    for p, n_clusters in ((10, 1), (10, 2), (30, 2)):
        chosen = [rois[i] for i in np.linspace(0, len(rois) - 1, p).round().astype(int)]
        cohort = rp.read_cohort(pattern, rois=chosen, progress=False)
        table = predictive_checks(replicates(cohort, n_clusters))
        for statistic, row in table.iterrows():
            shares = f"{100 * row['above']:.0f} % | {100 * row['below']:.0f} %"
            figures = f"{row['misfit']:.1f} | {row['p_value']:.3f} | {shares}"
            print(f"| {p} | {n_clusters} | `{statistic}` | {figures} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--scans", help="a glob of RPN time series")
    arguments = parser.parse_args()
    if arguments.scans:
        on_scans(arguments.scans)
    else:
        on_simulations(arguments.seeds)


if __name__ == "__main__":
    main()
