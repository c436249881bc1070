"""How often a continuum planted in real scans is taken for groups. Needs rpn and abide.

python benchmarks/subtype_continua.py [COHORTS_A_SHAPE_AT_30_ROIS [AT_60]]

Each person has their own effect e, whose spread is once or twice that of two planted groups.
"""

import sys
import warnings
from itertools import product

import numpy as np
import pandas as pd
from cohorts import available, mixed, pair_pattern, real
from tqdm import tqdm

import rccm_prob as rp

COHORTS = {30: 20, 60: 6} | dict(zip((30, 60), map(int, sys.argv[1:]), strict=False))
SPREAD = {30: 0.15, 60: 0.1}
SHAPES = {
    "normal": lambda rng, n: rng.normal(size=n),
    "skewed": lambda rng, n: (rng.gamma(2, size=n) - 2) / np.sqrt(2),
    "uniform": lambda rng, n: rng.uniform(-1, 1, n) * np.sqrt(3),
    "heavy-tailed": lambda rng, n: rng.standard_t(3, n) / np.sqrt(3),
}

warnings.simplefilter("ignore", rp.RCCMWarning)
cases = product(available("rpn", "abide"), COHORTS, SHAPES)
rows = []
for seed, (name, p, shape, k) in enumerate(
    tqdm([(*case, k) for case in cases for k in range(COHORTS[case[1]])])
):
    rng = np.random.default_rng([1, seed])
    effects = SPREAD[p] * (1 + k % 2) * SHAPES[shape](rng, len(real(name)[0]))
    cohort = mixed(name, p, effects[:, None, None] * pair_pattern(p), rng)
    table = rp.select_n_clusters(cohort, range(1, 4), adjust_for="site", n_jobs=1, progress=False)
    rejected = table.p_value.sel(n_clusters=2).item() <= 0.05
    rows.append((name, p, shape, 1, rejected, table.selected.item() == 1))
table = pd.DataFrame(rows, columns=["cohort", "ROIs", "shape", "cohorts", "rejected", "selected 1"])
for keys in (["cohort", "ROIs"], ["shape"]):
    print(table.groupby(keys)[["cohorts", "rejected", "selected 1"]].sum().to_string(), "\n")
