"""Two threads against one, on multi-start and on stARS.

python benchmarks/threads.py
"""

import warnings
from functools import partial

from common import best_time, rpn_series

import rccm_prob as rp

warnings.simplefilter("ignore", rp.RCCMWarning)
paper = rp.Cohort(rp.simulate(3, magnitude="low"))
real = {p: rp.Cohort([scan[:, :p] for scan in rpn_series()]) for p in (30, 60)}
joint = {"method": "joint", "lambda1": 25, "lambda2": 1000, "lambda3": 20}
jobs = {
    "40 marginal starts, paper's size": partial(rp.fit, paper, 3, n_starts=40),
    "40 joint starts, paper's size": partial(rp.fit, paper, 3, n_starts=40, **joint),
    "marginal stARS, paper's size": partial(rp.stars, paper, 3),
    "joint stARS, paper's size": partial(rp.stars, paper, 3, method="joint"),
    "20 marginal starts, RPN at 60 ROIs": partial(rp.fit, real[60], 3, n_starts=20),
    "10 joint starts, RPN at 30 ROIs": partial(rp.fit, real[30], 2, **joint),
    "marginal stARS, RPN at 30 ROIs": partial(rp.stars, real[30], 2),
}
for name, job in jobs.items():
    repeats = 5 if "paper" in name else 1
    one, two = (best_time(partial(job, n_jobs=n, progress=False), repeats) for n in (1, 2))
    print(f"{name}: {one:.2f} s, {two:.2f} s, ratio {one / two:.2f}", flush=True)
