"""The marginal E-step's pass over many large matrices, cut into parts that threads can share."""

from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from rccm_prob.arrays import Floats
from rccm_prob.data.scans import Scans
from rccm_prob.kernels.ecm.marginal import sweep
from rccm_prob.kernels.ecm.state import Point, Problem, Scratch
from rccm_prob.kernels.simd.workspace import LARGEST_IN_LANES, aligned
from rccm_prob.parallel import share_out

MOST_PARTS = 8
_LEAST_WORK = 2e7
"""Of a part, in scans × ROIs³ × clusters: a few milliseconds."""
_FEWEST_SCANS = 8


@dataclass(frozen=True)
class SharedSweeps:
    """The parts depend on the problem alone, so sums round alike for any number of threads."""

    bounds: list[int]
    sums: Floats
    """(part, cluster, p, p)"""

    @classmethod
    def for_work(cls, scans: Scans, n_clusters: int) -> Self | None:
        """None if there is too little to share."""
        count, p = len(scans), scans.n_rois
        work = count * p**3 * n_clusters
        n_parts = min(MOST_PARTS, int(work / _LEAST_WORK), count // _FEWEST_SCANS)
        if p <= LARGEST_IN_LANES or n_parts < 2:
            return None
        bounds = [count * part // n_parts for part in range(n_parts + 1)]
        return cls(bounds, aligned(n_parts, n_clusters, p, p))

    def run(self, problem: Problem, point: Point, scratch: Scratch) -> None:
        def run_part(part: int) -> None:
            own = scratch._replace(sums=self.sums[part], blocks=aligned(*scratch.blocks.shape))
            sweep(problem, point, own, *self.bounds[part : part + 2])

        share_out(partial(run_part, part) for part in range(len(self.sums)))
        np.sum(self.sums, axis=0, out=scratch.sums)
