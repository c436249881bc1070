"""Several scans of a person. All but `simulated` need `retest`, from ../shared.

python benchmarks/repeated_scans.py [next_visit] [simulated] [planted] [swapped]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from cohorts import members, mixed, pair_pattern, real
from scipy.optimize import minimize_scalar
from sklearn.metrics import adjusted_rand_score as ari

import rccm_prob as rp

PERSON = {"person": "participant_id", "progress": False}


def retest(p, rng, effect=0.0):
    """Both visits of everyone, person by person, and the planted label of each scan."""
    labels = members(len(real("retest")[0]) // 2, 0.4, rng).repeat(2)
    return mixed("retest", p, effect * labels[:, None, None] * pair_pattern(p), rng), labels


def score(precision, covariance):
    precision = (precision + np.swapaxes(precision, -1, -2)) / 2
    return rp.GaussianLikelihood(precision).log_likelihood(covariance, 1).mean()


def best_shrinkage(pooled, first, second):
    def loss(weight):
        return -score(np.linalg.inv(pooled + weight * (first - pooled)), second)

    return -minimize_scalar(loss, bounds=(0, 0.9), method="bounded").fun


def next_visit():
    """Nats a volume over the best linear shrinkage, for people whose second visit is held out."""
    for p in (10, 30, 75):
        rows = []
        for seed in range(5):
            rng = np.random.default_rng([p, seed, 3])
            cohort = retest(p, rng)[0]
            rest = np.sort(rng.permutation(len(cohort) // 2)[: len(cohort) // 4 + 1])
            train = cohort.select_subjects(np.setdiff1d(np.arange(len(cohort)), 2 * rest + 1))
            first, second = cohort.covariance[2 * rest], cohort.covariance[2 * rest + 1]
            base, row = best_shrinkage(train.covariance.mean(axis=0), first, second), {}
            for count in (1, 2):
                fit = rp.fit(train, count, **PERSON)
                row[f"{count} clusters"] = score(fit.person_precision.values[rest], second) - base
            rows.append(row)
        print(p, "ROIs:", pd.DataFrame(rows).agg(["mean", "min"]).round(3).to_dict(), flush=True)


def simulated():
    settings = [
        {"n_rois": 10, "lambda2": 60, "lambda_visit": 150, "n_visits": 2},
        {"n_rois": 10, "lambda2": 150, "lambda_visit": 60, "n_visits": 4},
        {"n_rois": 30, "lambda2": 200, "lambda_visit": 200, "n_visits": 2, "autocorrelation": 0.5},
        {"n_rois": 20, "lambda2": 100, "lambda_visit": 200, "n_visits": 2, "n_factors": 2},
    ]
    for options in settings:
        fits = [rp.fit(rp.simulate(2, **options, seed=seed), 2, **PERSON) for seed in range(5)]
        person = np.array([fit.lambda_person / options["lambda2"] for fit in fits])
        visit = np.array([fit.lambda_visit / options["lambda_visit"] for fit in fits])
        print(options, "estimate over truth: person", person.round(2), "visit", visit.round(2))
    rows = []
    for seed in range(40):
        magnitude = ("high", "low")[seed % 2]
        truth = rp.simulate(
            2, magnitude=magnitude, lambda2=60, lambda_visit=300, n_visits=4, seed=seed
        )
        fits = {
            "by person": rp.fit(truth, 2, **PERSON),
            "by scan": rp.fit(truth, 2, progress=False),
        }
        rows.append({name: 1 - rp.scores(fit, truth).cluster_ppv for name, fit in fits.items()})
    print("Four scans each, cluster edges' FDR:", pd.DataFrame(rows).mean().round(3).to_dict())


def planted():
    for p, effect in ((30, 0.2), (30, 0.25), (75, 0.2)):
        rows = []
        for seed in range(10):
            cohort, labels = retest(p, np.random.default_rng([p, seed, 4]), effect)
            once = rp.fit(cohort.select_subjects(range(0, len(cohort), 2)), 2, **PERSON)
            twice = rp.fit(cohort, 2, **PERSON)
            rows.append([ari(labels[::2], fit.person_label) for fit in (once, twice)])
        print(f"{p} ROIs, e = {effect}: ARI from one visit and two", np.mean(rows, axis=0).round(2))


def swapped(trials=20):
    caught, alarms = [], []
    for seed in range(trials):
        rng = np.random.default_rng([seed, 5])
        cohort = retest(75, rng)[0]
        alarms.append(int((rp.fit(cohort, 1, **PERSON).scan_mismatch > 0.5).sum()))
        two = 2 * rng.choice(len(cohort) // 2, 2, replace=False) + rng.integers(2, size=2)
        names = cohort.subject_info.participant_id.to_numpy().copy()
        names[two] = names[two[::-1]]
        cohort.subject_info = cohort.subject_info.assign(participant_id=names)
        caught.append(bool((rp.fit(cohort, 1, **PERSON).scan_mismatch[two] > 0.5).all()))
    print(f"Both swapped scans flagged in {sum(caught)} of {trials} trials.")
    print(f"Scans flagged in each untouched cohort: {alarms}")


warnings.simplefilter("ignore")
for part in sys.argv[1:] or ("next_visit", "simulated", "planted", "swapped"):
    globals()[part]()
