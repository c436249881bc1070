"""Convergence of the sampler's defaults, and effective draws for each second of one core.

Run it as `python benchmarks/posterior_speed.py [--wide]`; --wide also times sweeps at more ROIs.
"""

import argparse
import time

import arviz as az
import xarray as xr

import rccm_prob as rp

QUIET = {"n_jobs": 1, "progress": False}
COHORTS = {
    "paper's, high magnitude": {},
    "paper's, low magnitude": {"magnitude": "low"},
    "paper's, low magnitude, AR(1) at 0.7": {"magnitude": "low", "autocorrelation": 0.7},
    "from the model, λ2 = 20": {"lambda2": 20},
    "identical subjects": {"lambda2": 1e7},
}


def timed(fit: xr.Dataset, **settings):
    began = time.process_time()
    draws = rp.sample_posterior(fit, **settings, **QUIET)
    return draws, time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--wide", action="store_true")
    wide = parser.parse_args().wide
    print("| Cohort | Seconds | Largest R-hat | Least bulk ESS | Least ESS a second |")
    print("|---|---|---|---|---|")
    for name, cohort in COHORTS.items():
        fit = rp.fit(rp.simulate(3, **cohort), 3, **QUIET)
        timed(fit, draws=1, warmup=1)  # Compile, or load the compiled code.
        draws, seconds = timed(fit)
        clusters = [v for v in draws.posterior.data_vars if v != "membership_logit"]
        r_hat = max(float(v.max()) for v in az.rhat(draws, var_names=clusters).data_vars.values())
        ess = min(float(v.min()) for v in az.ess(draws, var_names=clusters).data_vars.values())
        print(f"| {name} | {seconds:.1f} | {r_hat:.3f} | {ess:,.0f} | {ess / seconds:.0f} |")
    if wide:
        print("\n| ROIs | Milliseconds a sweep | Minutes for the default 4,800 |\n|---|---|---|")
        for p, sweeps in ((30, 400), (60, 100), (120, 40)):
            fit = rp.fit(rp.simulate(3, n_rois=p, lambda2=2 * p), 3, n_starts=1, **QUIET)
            timed(fit, draws=1, warmup=0, chains=1)
            each = timed(fit, draws=1, warmup=sweeps - 1, chains=1)[1] / sweeps
            print(f"| {p} | {1000 * each:.0f} | {80 * each:.1f} |", flush=True)


if __name__ == "__main__":
    main()
