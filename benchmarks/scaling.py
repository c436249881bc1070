"""Time and memory as subjects grow: at 10 ROIs, or with --atlas at 100. --wide fits 400 ROIs.

Needs no data: its cohorts are simulated.

Memory is the peak allocated from series in to dataset out, with default settings.

python benchmarks/scaling.py [--wide | --atlas]
"""

import sys
import time
import tracemalloc
from functools import partial

import numpy as np
from common import best_time

import rccm_prob as rp
from rccm_prob.ecm.objective import Objective
from rccm_prob.ecm.solver import Control, minimise
from rccm_prob.model.parameters import Parameters
from rccm_prob.model.saved import scans_of

JOINT = {"method": "joint", "lambda1": 25, "lambda2": 1000, "lambda3": 20}


def iteration_time(fit):
    method, df = fit.attrs["method"], float(fit.lambda2)
    objective = Objective(scans_of(fit), 3, float(fit.lambda1), df, float(fit.lambda3))
    start = Parameters(fit.weight.values, 1.2 * fit.cluster_precision.values, df)
    subjects = fit.subject_precision.values if method == "joint" else None
    iterate = partial(minimise, objective, start, Control(1e-7, max_iter=4), subjects=subjects)
    return best_time(iterate) / len(iterate().trace)


def traced(work):
    tracemalloc.start()
    start, result = time.perf_counter(), work()
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, seconds, f"peak {peak / 1e6:.1f} MB = {peak / result.nbytes:.1f} x result"


if "--wide" in sys.argv:
    rp.fit(rp.simulate(2, n_subjects=10, n_rois=50), 2)
    data = rp.simulate(3, n_subjects=100, n_rois=400, n_samples=300, lambda2=900)
    fit, seconds, memory = traced(partial(rp.fit, list(data.series.values), 3))
    print(f"400 ROIs: {seconds:.0f} s, {memory}, ARI {rp.scores(fit, data)['ari']:.2f}")
elif "--atlas" in sys.argv:
    rp.fit(rp.simulate(2, n_subjects=10, n_rois=50), 2)
    for count in (300, 3000):
        scans = list(rp.simulate(3, n_subjects=count, n_rois=100, lambda2=300).series.values)
        _, seconds, memory = traced(partial(rp.fit, scans, 3))
        print(f"{count} subjects, 100 ROIs: {seconds:.1f} s, {memory}")
else:
    for name, options in {"marginal": {}, "joint": JOINT}.items():
        for count in (104, 1040, 10400):
            scans = list(np.array(rp.simulate(3, n_subjects=count).series))
            work = partial(rp.fit, scans, 3, progress=False, **options)
            seconds, (fit, _, memory) = best_time(work, 1), traced(work)
            step = 1e3 * iteration_time(fit)
            print(f"{name} {count}: fit {seconds:.2f} s, iteration {step:.2f} ms, {memory}")
