"""On a first run, compile the ECM kernels in a second process while this one compiles the rest.

They are half of the work, and numba compiles one at a time. The helper only saves time: what it
does not deliver, the command compiles itself.
"""

import gc
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from subprocess import Popen
from typing import Any

from rccm_prob.cli.processes import started_module

_POLL_SECONDS = 0.05


@contextmanager
def loop_compiled_meanwhile() -> Iterator[None]:
    """For a command that is about to fit few ROIs by the marginal method."""
    from rccm_prob.kernels.ecm.loop import advance
    from rccm_prob.kernels.ecm.reweighting import expected_precisions, reweigh
    from rccm_prob.parallel import count_workers

    cache: Any = getattr(advance, "_cache", None)  # It has none under NUMBA_DISABLE_JIT.
    wanted = count_workers(None) > 1 and cache is not None and cache.is_empty_and_writable()
    with started_module(__name__, wanted) as helper:
        if helper:
            for kernel in (advance, expected_precisions, reweigh):
                kernel._cache.wait_for = partial(_wait_for, helper)
        yield


def _wait_for(helper: Popen[bytes], path: Path) -> None:
    while helper.poll() is None and not path.exists():
        time.sleep(_POLL_SECONDS)


def _fit_a_small_cohort() -> None:
    import numpy as np

    import rccm_prob as rp

    # Matrices, since series would have their own kernels compiled first.
    matrices = [np.cov(scan) for scan in np.random.default_rng(0).normal(size=(8, 4, 50))]
    rp.fit(rp.Cohort.from_covariances(matrices, 50), 1, n_factors=0, n_jobs=1)


if __name__ == "__main__":
    gc.disable()
    _fit_a_small_cohort()
