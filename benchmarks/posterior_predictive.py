"""How often predictive checks flag a simulated cohort, and what they show on real scans.

    python benchmarks/posterior_predictive.py simulated
    python benchmarks/posterior_predictive.py with_centres
    python benchmarks/posterior_predictive.py real

`real` needs the real cohorts of cohorts.py.
"""

import argparse
import warnings
from itertools import product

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


def replicates(data, n_clusters: int, seed: int = 0, draws: int = 200, count: int = 200, **options):
    fit = rp.fit(data, n_clusters, **options or {"n_factors": 0}, **QUIET)
    posterior = rp.sample_posterior(fit, draws=draws, warmup=100, chains=1, seed=seed, **QUIET)
    return rp.posterior_predictive(
        posterior, replicates=count, keep_cohorts=False, seed=seed, **QUIET
    )


def simulated(seeds: int) -> None:
    print(f"| Flagged, of {seeds} cohorts | `edge_spread` | `distance` | `eigenvalue` |")
    print("|---|---|---|---|")
    for name, make in COHORTS.items():
        checks = [posterior_checks(None, replicates(make(seed), 3, seed)) for seed in range(seeds)]
        counts = np.sum([[status != "pass" for _, status, *_ in rows] for rows in checks], axis=0)
        print(f"| {name} | {' | '.join(map(str, counts))} |", flush=True)


def with_centres(seeds: int) -> None:
    """The same table for the approximation, on cohorts with sites, a covariate and factors."""
    model = {"n_sites": 3, "covariates": {"age": 0.05}, "n_factors": 2, "magnitude": "low"}
    print(f"| Flagged, of {seeds} cohorts | `edge_spread` | `distance` | `eigenvalue` |")
    print("|---|---|---|---|")
    for p in (10, 30):
        checks = []
        for seed in range(seeds):
            cohort = rp.simulate(3, n_rois=p, lambda2=3 * p + 30, seed=seed, **model)
            predictive = replicates(cohort, 3, seed, 50, 50, adjust_for=["site", "age"])
            checks.append(
                [status != "pass" for _, status, *_ in posterior_checks(None, predictive)]
            )
        print(f"| {p} ROIs | {' | '.join(map(str, np.sum(checks, axis=0)))} |", flush=True)


def real(seeds: int) -> None:
    """Two clusters on 30 random ROIs, adjusted for site; a row for each choice of ROIs."""
    import cohorts

    names = " | ".join(f"`{name}`" for name in ("edge_spread", "distance", "eigenvalue"))
    print(f"| Cohort | Spread ÷ replicates' | Edges within 1.3 | {names} |")
    print("|---|---|---|---|---|---|")
    for name, seed in product(cohorts.available("rpn", "abide"), range(seeds)):
        cohort = cohorts.two_groups(name, 30, 0.0, np.random.default_rng(seed))[0]
        predictive = replicates(cohort, 2, seed, 100, 100, adjust_for=["site"])
        replicated = predictive.posterior_predictive["edge_spread"].mean(["chain", "draw"])
        ratios = (predictive.observed_data["edge_spread"] / replicated).values
        within = np.mean(np.abs(np.log(ratios)) <= np.log(1.3))
        table = predictive_checks(predictive)
        cells = " | ".join(f"{row.misfit:.2f} ({row.p_value:.2f})" for row in table.itertuples())
        print(
            f"| `{name}` | {np.median(ratios):.2f} | {100 * within:.0f} % | {cells} |", flush=True
        )


def main() -> None:
    tables = {table.__name__: table for table in (simulated, with_centres, real)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rp.RCCMWarning)
    tables[arguments.table](arguments.seeds)


if __name__ == "__main__":
    main()
