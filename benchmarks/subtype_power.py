"""How often two groups planted in real scans are found, by number of people. Needs rpn and abide.

python benchmarks/subtype_power.py [COHORTS_A_CELL]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from cohorts import available, members, mixed, pair_pattern, real
from tqdm import tqdm

import rccm_prob as rp

COHORTS = int(sys.argv[1]) if len(sys.argv) > 1 else 10
SIZES = {"rpn": (40, 60, 80, 118), "abide": (60, 120, 288)}
EFFECTS = {30: 0.3, 60: 0.2}

warnings.simplefilter("ignore", rp.RCCMWarning)
cells = [(name, p, n) for name in available(*SIZES) for p in EFFECTS for n in SIZES[name]]
rows = []
for seed, (name, p, n) in enumerate(tqdm(cells * COHORTS)):
    rng = np.random.default_rng([2, seed])
    chosen, labels = np.sort(rng.permutation(len(real(name)[0]))[:n]), members(n, 0.4, rng)
    cohort = mixed(name, p, EFFECTS[p] * labels[:, None, None] * pair_pattern(p), rng, chosen)
    fit = rp.fit(cohort, 2, adjust_for="site", n_jobs=1, progress=False)
    rows.append((name, p, n, rp.subtype_test(fit).verdict.item()))
table = pd.DataFrame(rows, columns=["cohort", "ROIs", "people", "verdict"])
print(pd.crosstab([table.cohort, table.ROIs, table.people], table.verdict).to_string())
