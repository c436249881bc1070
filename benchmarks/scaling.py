"""Time and memory as subjects grow tenfold: at 10 ROIs, or with --atlas at 100.

Needs no data: its cohorts are simulated.

Memory is the peak allocated from series in to dataset out, with default settings.

python benchmarks/scaling.py [--atlas]
"""

import sys
import tracemalloc
import warnings
from functools import partial

from common import best_time

import rccm_prob as rp

JOINT = {"method": "joint", "lambda1": 25, "lambda2": 1000, "lambda3": 20}
# How each kind of cohort is simulated, and how it is fitted.
KINDS = {
    "clusters alone": ({}, {}),
    "factors": ({"n_factors": 2}, {}),
    "factors, sites": ({"n_factors": 2, "n_sites": 5, "site_effect": 0.02}, {"adjust_for": "site"}),
}
if "--atlas" in sys.argv:
    SIZE, COUNTS, REPEATS = {"n_rois": 100, "lambda2": 300}, (300, 3000), 1
else:
    SIZE, COUNTS, REPEATS = {}, (1000, 10_000), 3
    KINDS["factors, two visits"] = {"n_factors": 2, "n_visits": 2}, {"person": "participant_id"}
    KINDS["joint"] = {}, JOINT

warnings.simplefilter("ignore", rp.RCCMWarning)
for name, (variation, options) in KINDS.items():
    seconds = []
    for count in COUNTS:
        data = rp.simulate(3, n_subjects=count, **SIZE, **variation)
        work = partial(rp.fit, data, 3, progress=False, **options)
        seconds.append(best_time(work, REPEATS))
        tracemalloc.start()
        size, peak = work().nbytes, tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        memory = f"{peak / 1e6:.0f} MB = {peak / size:.2f} x result"
        print(f"{name}, {count}: {seconds[-1]:.2f} s, {memory}")
    print(f"{name}: time grows {seconds[1] / seconds[0]:.1f}-fold", flush=True)
