"""The batched graphical lasso beside R's glasso, scikit-learn and GGLasso, on one thread.

Needs `rpn`.

Each peer gets the loosest of its tolerances at which its worst optimality residual is within
TARGET. A peer that cannot reach it is timed at its tightest, which flatters it.

python benchmarks/lasso_speed.py
"""

import contextlib
import io
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from cohorts import real
from common import best_time
from gglasso.solver.single_admm_solver import ADMM_SGL
from r_package import call_r, has_r
from sklearn.covariance import graphical_lasso as sklearn_lasso
from threadpoolctl import threadpool_limits

import rccm_prob as rp
from rccm_prob.ecm.lasso import graphical_lasso

PENALTY, TARGET = 0.1, 1e-5
R_CALL = """
library(glasso)
s <- array(readBin("in", "double", v[1] * v[2]^2), c(v[2], v[2], v[1]))
s <- lapply(1:v[1], function(k) s[, , k])
run <- function() lapply(s, function(m) glasso(m, v[3], thr = v[4], penalize.diagonal = FALSE)$wi)
answer <- run(); repeats <- if (v[2] < 50) 50 else 1
seconds <- system.time(for (i in 1:repeats) run())[["elapsed"]] / repeats
writeBin(c(seconds, unlist(answer)), "out")
"""


def residual(covariances, precisions):
    precisions = (precisions + precisions.transpose(0, 2, 1)) / 2
    gradient = covariances - np.linalg.inv(precisions)
    bound = PENALTY * (1 - np.eye(covariances.shape[-1]))
    active = abs(gradient + bound * np.sign(precisions))
    return np.where(precisions != 0, active, abs(gradient) - bound).max()


def one_by_one(solve, covariances, tol):
    with contextlib.redirect_stdout(io.StringIO()):
        solve(covariances[0], 0.1)
        start = time.perf_counter()
        precisions = np.stack([solve(covariance, tol) for covariance in covariances])
    return time.perf_counter() - start, precisions


def with_sklearn(covariance, tol):
    return sklearn_lasso(covariance, PENALTY, tol=tol, enet_tol=tol / 100, max_iter=200)[1]


def with_gglasso(covariance, tol):
    return ADMM_SGL(covariance, PENALTY, np.eye(len(covariance)), tol=tol / 100, rtol=tol)[0][
        "Theta"
    ]


def with_r(covariances, tol):
    answer = call_r(R_CALL, covariances, (*covariances.shape[:2], PENALTY, tol))
    return answer[0], answer[1:].reshape(covariances.shape)


peers = {
    "scikit-learn": partial(one_by_one, with_sklearn),
    "GGLasso": partial(one_by_one, with_gglasso),
}
if has_r("glasso"):
    peers["R glasso"] = with_r
scans = real("rpn")[0]
cases = {
    "simulated, 10 ROIs": rp.Cohort(rp.simulate()).covariance,
    "RPN, 10 ROIs": rp.Cohort([scan[:, :10] for scan in scans]).covariance,
    "simulated, 100 ROIs": rp.Cohort(rp.simulate(2, n_subjects=4, n_rois=100)).covariance,
    "RPN, 100 ROIs": rp.Cohort([scan[:, :100] for scan in scans[::30]]).covariance,
}
warnings.simplefilter("ignore")
rows, row = [], ()
with threadpool_limits(1):
    for case, covariances in cases.items():
        ours = partial(graphical_lasso, covariances, PENALTY, tol=TARGET)
        base = best_time(ours, 10)
        rows.append((case, "rccm-prob", base, residual(covariances, ours()[0]), 1))
        for name, peer in peers.items():
            for tol in 10.0 ** np.arange(-3, -9, -1):
                with contextlib.suppress(FloatingPointError):
                    seconds, precisions = peer(covariances, tol)
                    row = (case, name, seconds, residual(covariances, precisions), seconds / base)
                    if row[3] <= TARGET:
                        break
            rows.append(row if row[:2] == (case, name) else (case, name, np.nan, np.nan, np.nan))
table = pd.DataFrame(rows, columns=["matrices", "solver", "seconds", "residual", "ratio"])
print(table.to_string(index=False, float_format="{:.3g}".format))
