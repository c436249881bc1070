"""Two threads against one, on multi-start and on stARS.

Needs `rpn`.

The ceiling is what the machine gives two separate processes that each do the one-thread job.

python benchmarks/threads.py
"""

import time
import warnings
from functools import partial

import cohorts
from joblib.externals.loky import get_reusable_executor

import rccm_prob as rp


def seconds(job, n_jobs):
    with warnings.catch_warnings(action="ignore", category=rp.RCCMWarning):
        start = time.perf_counter()
        job(n_jobs=n_jobs, progress=False)
        return time.perf_counter() - start


paper = rp.Cohort(rp.simulate(3, magnitude="low"))
real = {p: rp.Cohort([scan[:, :p] for scan in cohorts.real("rpn")[0]]) for p in (30, 60)}
joint = {"method": "joint", "lambda1": 25, "lambda2": 1000, "lambda3": 20}
jobs = {
    "40 marginal starts, paper's size": partial(rp.fit, paper, 3, n_starts=40),
    "40 joint starts, paper's size": partial(rp.fit, paper, 3, n_starts=40, **joint),
    "marginal stARS, paper's size": partial(rp.stars, paper, 3),
    "joint stARS, paper's size": partial(rp.stars, paper, 3, method="joint"),
    "20 marginal starts, RPN at 60 ROIs": partial(rp.fit, real[60], 3, n_starts=20),
    "20 joint starts, RPN at 30 ROIs": partial(rp.fit, real[30], 2, n_starts=20, **joint),
    "marginal stARS, RPN at 30 ROIs": partial(rp.stars, real[30], 2),
}
processes = get_reusable_executor(2, timeout=600)
for name, job in jobs.items():
    rounds = [
        (seconds(job, 1), seconds(job, 2), max(processes.map(seconds, [job] * 2, [1, 1])))
        for _ in range(6 if "paper" in name else 2)
    ]
    one, two, apart = map(min, zip(*rounds, strict=True))
    ratios = f"ratio {one / two:.2f}, ceiling {2 * one / apart:.2f}"
    print(f"{name}: {one:.2f} s, {two:.2f} s, {ratios}", flush=True)
