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
