"""Whether `az.loo` can compare numbers of clusters at 30 ROIs and more.

Run it as `python benchmarks/posterior_loo.py`. All rows but the first need the real cohorts of
cohorts.py. Each cell is the difference in elpd from the true number, with its standard error.
"""

import warnings

import arviz as az
import cohorts
import numpy as np

import rccm_prob as rp
from diagnostics import pareto_k

QUIET = {"n_jobs": 1, "progress": False}
COUNTS = (1, 2, 3, 4)
PLANTINGS = [(30, 0.3), (60, 0.2), (30, 0.0)]


def row(title: str, data, true: int, **options) -> None:
    terms, high = {}, 0
    for count in COUNTS:
        fit = rp.fit(data, count, **options, **QUIET)
        draws = rp.sample_posterior(fit, draws=100, **QUIET)
        loo = az.loo(draws, pointwise=True, reff=1.0)
        terms[count] = np.asarray(loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i)
        high += int((pareto_k(draws) > 0.7).sum())
    gaps = [terms[count] - terms[true] for count in COUNTS]
    cells = [f"{d.sum():+.0f} ± {d.std() * len(d) ** 0.5:.0f}" if d.any() else "0" for d in gaps]
    print(f"| {title} | {' | '.join(cells)} | {high} of {np.size(gaps):,} |", flush=True)


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"| Cohort | {' | '.join(map(str, COUNTS))} | Pareto k above 0.7 |")
    print("|---" * (len(COUNTS) + 2) + "|")
    row("simulated, 30 ROIs, 3 clusters", rp.simulate(3, n_rois=30, lambda2=120), 3)
    for name in cohorts.available("rpn", "abide"):
        for n_rois, effect in PLANTINGS:
            cohort = cohorts.two_groups(name, n_rois, effect, np.random.default_rng(0))[0]
            groups = f"2 groups at e = {effect}" if effect else "nothing planted"
            row(f"`{name}`, {n_rois} ROIs, {groups}", cohort, 1 + (effect > 0), adjust_for=["site"])


if __name__ == "__main__":
    main()
