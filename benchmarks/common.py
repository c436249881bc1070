"""What the benchmarks share."""

import time
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"


def best_time(work, repeats=5):
    """The least of several wall times, after one call that pays for compiling."""
    work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def rpn_series():
    """The RPN scans, less the second of two identical ones: from ../shared, else downloaded."""
    import warnings

    import numpy as np

    import rccm_prob as rp

    local = SHARED / "data" / "rpn"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rp.RCCMWarning)
        cohort = rp.datasets.fetch_rpn(source=local if local.is_dir() else None, progress=False)
    _, first = np.unique(cohort.covariance[:, 0, 1], return_index=True)
    return [cohort.series[k] for k in sorted(first)]
