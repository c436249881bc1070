"""A fresh process's import and first fit, with and without the compiled cache.

Needs no data: its cohorts are simulated.

python benchmarks/startup.py
"""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial

from common import best_time

FIT = "import rccm_prob as rp; rp.fit(rp.simulate(2, n_subjects=20), 2{})"
JOINT = ", method='joint', lambda1=25, lambda2=1000, lambda3=20"


def run(code, **environment):
    subprocess.run([sys.executable, "-c", code], check=True, env=os.environ | environment)


libraries = best_time(partial(run, "import numba, xarray, sklearn"))
for name, code in {"marginal": FIT.format(""), "joint": FIT.format(JOINT)}.items():
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        run(code, NUMBA_CACHE_DIR=cache)
        cold, warm = (
            time.perf_counter() - start,
            best_time(partial(run, code, NUMBA_CACHE_DIR=cache)),
        )
    ratio = warm / libraries
    print(
        f"{name}: first ever {cold:.0f} s; then {warm:.2f} s = {ratio:.2f} x the libraries' import"
    )
