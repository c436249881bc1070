"""The default fit beside the tangent-space script of rivals.py, which gives only labels.

Needs `rpn`.

python benchmarks/script_speed.py
"""

import warnings
from functools import partial

import numpy as np
from cohorts import two_groups
from common import best_time
from rivals import tangent_script

import rccm_prob as rp

warnings.simplefilter("ignore")
for p in (30, 121):
    cohort = two_groups("rpn", p, 0.3, np.random.default_rng(0))[0]
    ours = best_time(partial(rp.fit, cohort, 2, adjust_for=["site"], progress=False), 1)
    theirs = best_time(partial(tangent_script, cohort, 2), 1)
    print(f"{p} ROIs: fit {ours:.2f} s, script {theirs:.2f} s")
