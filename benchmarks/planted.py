"""Groups planted in the RPN scans: for 40 % of subjects, one ROI is added to another in p/3 pairs.

Each planting draws its own ROIs, subjects, pairs and signs.

python benchmarks/planted.py
"""

import numpy as np
from common import rpn_series
from sklearn.metrics import adjusted_rand_score

import rccm_prob as rp

scans = rpn_series()
for p, strength, plantings in ((10, 0.45, 40), (30, 0.3, 20), (100, 0.3, 10)):
    indices = []
    for seed in range(plantings):
        rng = np.random.default_rng([p, seed])
        rois = rng.permutation(scans[0].shape[1])[:p]
        planted = rng.permutation(len(scans)) < 0.4 * len(scans)
        mixing, pairs = np.eye(p), np.arange(p // 3)
        mixing[2 * pairs, 2 * pairs + 1] = strength * rng.choice([-1, 1], len(pairs))
        data = [
            scan[:, rois] @ (mixing if own else np.eye(p))
            for scan, own in zip(scans, planted, strict=True)
        ]
        indices.append(adjusted_rand_score(planted, rp.fit(data, 2, progress=False).label))
    print(
        f"{p} ROIs, ±{strength}: mean ARI {np.mean(indices):.3f}, median {np.median(indices):.3f}, "
        f"least {min(indices):.2f}; {sum(np.array(indices) >= 0.9)} of {plantings} reach 0.9",
        flush=True,
    )
