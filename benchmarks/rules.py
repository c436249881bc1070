"""What is lost without each rule of the default fit, on a case that it is there for.

Needs rpn, abide and rest-task, from ../shared.

python benchmarks/rules.py [RULE...]
"""

import sys
import warnings
from unittest.mock import patch

import numpy as np
from forms import groups
from planted import uneven_shares
from sklearn.metrics import adjusted_rand_score as ari
from states import repeated

import rccm_prob as rp
from rccm_prob.subtypes.search import Search

SITE = {"adjust_for": "site"}


def real(plant, *cell):
    return lambda rng: (*plant(*cell, rng), SITE)


def simulated(*count, **setting):
    def make(rng):
        data = rp.simulate(*count, seed=int(rng.integers(2**31)), **setting)
        return data, data.label.values, {}

    return make


def far_group(rng):
    labels, pairs = np.arange(150) < 12, np.kron(np.eye(3), [[0, 1], [0, 0]])
    places = rng.normal(0.6 * labels, 0.05)
    return [rng.normal(size=(300, 6)) @ (np.eye(6) + x * pairs) for x in places], labels, {}


def groups_by_site(rng):
    data, labels, _ = simulated(3)(rng)
    site = np.where(rng.random(104) < 0.9, labels, rng.integers(3, size=104))
    return data.assign_coords(site=("subject", site)), labels, SITE


def rest_and_task(rng):
    cohort = repeated("rest-task", rng.permutation(25)[:24])
    return cohort, cohort.subject_info.condition, {"adjust_for": "participant_id"}


def agreement(fit, labels):
    return ari(labels, fit.label)


def right_count(fit, labels):
    return fit.subtype_n_groups == len(set(labels))


def setting(name, value):
    return patch(f"rccm_prob.{name}", value)


def without_starts(word):
    plan = Search.plan
    return patch.object(Search, "plan", lambda *a: [s for s in plan(*a) if word not in s[1]])


WEAK = real(groups, "abide", "many_edges", 30, 0.17)
RULES = {
    "spread": (
        setting("effects.embedding.Embedding.spread", lambda _, rows: np.ones(len(rows))),
        WEAK,
        agreement,
    ),
    "cap": (setting("effects.embedding._CAP", 1e9), far_group, right_count),
    "gate": (
        setting("subtypes.mixture.GATE_SD", 0),
        real(uneven_shares, "rpn", 45, 0.22),
        agreement,
    ),
    "gated starts": (without_starts("gated"), real(uneven_shares, "rpn", 45, 0.25), agreement),
    "k-means starts": (without_starts("k-means"), groups_by_site, agreement),
    "small levels": (setting("subtypes.mixture.SMALL_LEVEL", 0), rest_and_task, agreement),
    "last word": (
        setting("effects.variation.CLEAR", -1),
        simulated(3, magnitude="low", n_subjects=40),
        agreement,
    ),
    "test of separation": (
        setting("effects.variation.NOISE", 0),
        simulated(3, magnitude="low"),
        right_count,
    ),
    "same split": (
        setting("subtypes.gaps._SAME_SPLIT", -1),
        real(groups, "abide", "many_edges", 30, 0.19),
        right_count,
    ),
    "least separation": (setting("subtypes.gaps._CUT_NOISE", 0), simulated(1), right_count),
}


def measure(make, score):
    values = []
    for seed in range(20):
        data, labels, options = make(np.random.default_rng([6, seed]))
        fit = rp.fit(data, max(len(set(labels)), 2), n_jobs=1, progress=False, **options)
        values.append(score(fit, labels))
    return np.mean(values)


warnings.simplefilter("ignore", rp.RCCMWarning)
for name in sys.argv[1:] or RULES:
    removed, make, score = RULES[name]
    whole = measure(make, score)
    with removed:
        print(
            f"{name}: {score.__name__} {whole:.2f}, without {measure(make, score):.2f}", flush=True
        )
