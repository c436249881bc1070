"""Make the table of the valleys that the search finds in flat continua. Needs no data.

python benchmarks/subtype_null.py

Run it again after a change to the search or to the statistic.
"""

import numpy as np
import pandas as pd
from tqdm import tqdm

from rccm_prob.ecm.subtypes.chance import (
    SPARE_PERSONS,
    TABLE,
    TAIL_SHARES,
    flat_depth,
    most_persons,
)

# The spread of the depth is small beside its size where there are many directions.
DRAWS = {1: 1000, 2: 800, 3: 600, 5: 500, 8: 400, 13: 400, 20: 200, 32: 150}
TAIL = 0.2


def quantiles(depths):
    """The highest fifth is taken as exponential, which overstates the far tail a little."""
    body = np.quantile(depths.clip(-50), 1 - TAIL_SHARES[TAIL_SHARES >= TAIL])
    excess = (depths[depths > body[-1]] - body[-1]).mean()
    return np.r_[body, body[-1] + excess * np.log(TAIL / TAIL_SHARES[TAIL_SHARES < TAIL])]


cells = [
    (r, round(n))
    for r in DRAWS
    for n in np.geomspace(r + SPARE_PERSONS + (r == 1), most_persons(r), 7)
]
rows = []
for r, n in tqdm(cells):
    rng = np.random.default_rng([r, n])
    rows.append([r, n, *quantiles(np.array([flat_depth(n, r, rng) for _ in range(DRAWS[r])]))])
table = pd.DataFrame(rows, columns=["directions", "persons", *TAIL_SHARES])
# With few people a direction the search often fails, though a fit's longer one would not. So no
# cohort is given a lower limit than a larger one has.
table[list(TAIL_SHARES)] = table[::-1].groupby("directions")[list(TAIL_SHARES)].cummax()
table.to_csv(TABLE, index=False, float_format="%.2f")
